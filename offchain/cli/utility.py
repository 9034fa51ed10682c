"""`peerwatt utility`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from offchain.chain.times import moment
from offchain.cli import accounts, service
from offchain.cli.console import say, warn
from offchain.cli.options import (
    CaseArgument,
    KeyOption,
    NetworksOption,
    TimeLimitOption,
    with_location,
    with_options,
)
from offchain.cli.readings import deviations, readings
from offchain.cli.session import WindowArgument, group, require_role, session, session_as
from offchain.errors import InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from offchain.ledger.record import WindowRecord
    from offchain.parties.window_opener import WindowOpener

app = group("Open windows, approve trades and post meter readings.")


def _seconds(text: str, least: int = 1) -> object:
    return typer.Option(metavar="N", min=least, max=30 * 86_400, help=text)


LeadSeconds = Annotated[int, _seconds("From the close of bidding to the start.", 0)]


@dataclass(kw_only=True)
class _Windows:
    """The case and the options from which `open`, `terms` and `schedule` make windows."""

    case: CaseArgument
    key: KeyOption
    networks: NetworksOption = None
    bidding_seconds: Annotated[int, _seconds("How long bidding stays open.")] = 600
    step_seconds: Annotated[
        int, _seconds("Time to clear, and to approve, before anyone may cancel.")
    ] = 600
    challenge_seconds: Annotated[int, _seconds("Time for a sealed bid's trader to object.")] = 120
    approver: Annotated[
        Literal["oracle", "utility"], typer.Option(help="Who checks trades against the network.")
    ] = "oracle"

    @contextmanager
    def opener(self, location: Location) -> Iterator["WindowOpener"]:
        from offchain.cases import read_case
        from offchain.parties.utility import Rules, Utility
        from offchain.parties.window_opener import WindowOpener

        with session_as("utility", location, self.key) as (market, account, ledger):
            read = read_case(self.case, without=("bids", "meters"))
            warn(read.warnings)
            if (store := ledger.networks(self.networks)) is None:
                raise InputError("Give a folder for the windows' secret grids with --networks DIR.")
            rules = Rules(self.step_seconds, self.challenge_seconds, self.approver == "oracle")
            yield WindowOpener(Utility(market, account, store), read, rules, warn)


def _announcement(record: "WindowRecord") -> str:
    start, closes_at = moment(record.terms.start), moment(record.terms.closes_at)
    return f"{record.number}: opened for delivery at {start}; bidding closes at {closes_at}"


@app.command("open")
@with_location
@with_options(_Windows)
def open_window(
    windows: _Windows,
    location: Location,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When delivery begins.  [default: the next free slot]"),
    ] = None,
) -> None:
    """Open one window now.

    The case gives its traders, prices, tariffs and network. Its bids are not read.
    """
    from offchain.cases.party_input import parse_time

    asked = None if start is None else int(parse_time(start, "--start").timestamp())
    with windows.opener(location) as opener:
        closes_at = opener.market.chain.now() + windows.bidding_seconds
        # Version 2 takes no step once delivery has begun, so there must be time for them.
        lead_s = windows.challenge_seconds + windows.step_seconds * opener.market.keeps_time
        chosen = opener.next_start(closes_at + lead_s) if asked is None else asked
        if chosen is None:
            raise InputError("The case has no later window. To open a past one, give --start.")
        say(f"Window {_announcement(opener.open(chosen, closes_at))}.")


@app.command()
@with_location
@with_options(_Windows)
def terms(windows: _Windows, location: Location, lead_seconds: LeadSeconds = 300) -> None:
    """Post standing terms: windows then follow each other with no further call.

    The case gives the members, the network, and the prices and tariffs of each time of day. They
    hold from the first window whose bidding has not begun, until they are posted again.
    """
    from offchain.parties.standing_terms import TermsKeeper, Timing

    with windows.opener(location) as opener:
        timing = Timing(lead_seconds, windows.bidding_seconds)
        start, is_new = TermsKeeper(opener.utility, opener.case, opener.rules, timing, warn).post()
    say(f"{'Posted the terms' if is_new else 'These terms hold already'} from {moment(start)} on.")


@app.command()
@with_location
@with_options(_Windows)
def schedule(
    windows: _Windows,
    location: Location,
    lead_seconds: LeadSeconds = 300,
    standing: Annotated[
        bool, typer.Option("--standing", help="Keep standing terms posted instead.")
    ] = False,
    time_limit: TimeLimitOption = None,
    health_port: service.HealthOption = None,
) -> None:
    """Open windows on time until stopped.

    A case with times gives its own windows, and one without repeats in every slot. With
    --approver utility, this also approves them.
    """
    from offchain.market.models import choose_model
    from offchain.parties.approver import Approver
    from offchain.parties.following import Chore, Watcher
    from offchain.parties.keeper import Keeper
    from offchain.parties.scheduled_windows import ScheduledWindows
    from offchain.parties.standing_terms import TermsKeeper, Timing

    if lead_seconds <= windows.challenge_seconds:
        warn(["with no more lead than challenge time, sealed windows cannot settle in time"])
    bidding_seconds = windows.bidding_seconds
    with windows.opener(location) as opener:
        market, account = opener.market, opener.utility.key
        model = choose_model("ac", time_limit, opener.case.time_limit_s)
        approving = Approver(market, account, opener.utility.networks, model.decide)

        opener.warn = service.log_warnings

        def open_next(now: int) -> str | None:
            # A window that would have less than half its bidding time is passed over.
            start = opener.next_start(now + lead_seconds + bidding_seconds // 2 + 1)
            if start is None:
                raise InputError("The case has no later window. Add some, and start again.")
            if now < start - lead_seconds - bidding_seconds:
                return None
            return f"window {_announcement(opener.open(start, start - lead_seconds))}"

        keeper = Keeper(market, account)
        chores: list[Chore] = [open_next]
        if standing:
            timing = Timing(lead_seconds, bidding_seconds)
            kept = TermsKeeper(opener.utility, opener.case, opener.rules, timing, opener.warn)
            chores = [ScheduledWindows(approving).act, kept.act]
        duties = [
            keeper.cancel_if_pointless,
            keeper.seat_members,
            approving.act,
            keeper.act_if_late,
        ]
        watcher = Watcher(market, duties, *chores)
        service.serve(watcher, f"the utility {account.address}", health_port)


@app.command()
@with_location
def approve(
    location: Location,
    window: WindowArgument,
    key: KeyOption,
    networks: NetworksOption = None,
    time_limit: TimeLimitOption = None,
) -> None:
    """Approve one cleared window.

    This is for windows opened with --approver utility. It waits for the challenge time to end.
    """
    from offchain.ledger.terms import Phase
    from offchain.market.models import choose_model
    from offchain.parties.approver import Approver

    model = choose_model("ac", time_limit)
    with session(location, key) as (market, account, ledger):
        record = market.window(window)
        require_role(f"The approver of window {window}", record.approver, account)
        if record.phase == Phase.CLEARED:
            if market.chain.now() < record.until:
                warn([f"waiting, as challenges may come until {moment(record.until)}"])
            market.chain.wait_until(record.until)
            record = market.window(window)
        approver = Approver(market, account, ledger.networks(networks), model.decide)
        step = approver.act(record, market.chain.now())
        if market.is_too_late(record, market.chain.now()) and step is None:
            raise InputError(f"Delivery has begun, so window {window} can only be cancelled.")
        if step is None:
            raise InputError(f"Window {window} is {record.phase.name.lower()}, not cleared.")
        say(f"Window {window}: {step}.")


for command in (readings, deviations):
    app.command()(command)
accounts.add_to(app)
