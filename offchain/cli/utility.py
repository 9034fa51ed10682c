"""`peerwatt utility`."""

from typing import TYPE_CHECKING, Annotated

import typer

from offchain.cli import accounts, service
from offchain.cli.console import moment, say, warn
from offchain.cli.deviations import deviations
from offchain.cli.options import (
    CaseArgument,
    KeyOption,
    NetworksOption,
    TimeLimitOption,
    with_location,
)
from offchain.cli.readings import readings
from offchain.cli.session import WindowArgument, group, require_role, session
from offchain.cli.terms import (
    ApproverOption,
    BiddingSeconds,
    ChallengeSeconds,
    LeadSeconds,
    StepSeconds,
    opener_for,
    terms,
)
from offchain.errors import InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from offchain.ledger.record import WindowRecord

app = group("Open windows, approve trades and post meter readings.")


def _announcement(record: "WindowRecord") -> str:
    start, closes_at = moment(record.terms.start), moment(record.terms.closes_at)
    return f"{record.number}: opened for delivery at {start}; bidding closes at {closes_at}"


@app.command("open")
@with_location
def open_window(
    location: Location,
    case: CaseArgument,
    key: KeyOption,
    networks: NetworksOption = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When delivery begins.  [default: the next free slot]"),
    ] = None,
    bidding_seconds: BiddingSeconds = 600,
    step_seconds: StepSeconds = 600,
    challenge_seconds: ChallengeSeconds = 120,
    approver: ApproverOption = "oracle",
) -> None:
    """Open one window now.

    The case gives its traders, prices, tariffs and network. Its bids are not read.
    """
    from offchain.cases.party_input import parse_time

    asked = None if start is None else int(parse_time(start, "--start").timestamp())
    with session(location, key) as opened:
        opener = opener_for(opened, case, networks, step_seconds, challenge_seconds, approver)
        closes_at = opened.market.chain.now() + bidding_seconds
        # Version 2 takes no step once delivery has begun, so there must be time for them.
        lead_s = challenge_seconds + step_seconds * opened.market.keeps_time
        chosen = opener.next_start(closes_at + lead_s) if asked is None else asked
        if chosen is None:
            raise InputError("The case has no later window. To open a past one, give --start.")
        say(f"Window {_announcement(opener.open(chosen, closes_at))}.")


@app.command()
@with_location
def schedule(
    location: Location,
    case: CaseArgument,
    key: KeyOption,
    networks: NetworksOption = None,
    lead_seconds: LeadSeconds = 300,
    bidding_seconds: BiddingSeconds = 600,
    step_seconds: StepSeconds = 600,
    challenge_seconds: ChallengeSeconds = 120,
    approver: ApproverOption = "oracle",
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

    if lead_seconds <= challenge_seconds:
        warn(["with no more lead than challenge time, sealed windows cannot settle in time"])
    with session(location, key) as opened:
        market, account, _ = opened
        opener = opener_for(opened, case, networks, step_seconds, challenge_seconds, approver)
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


for command in (readings, terms, deviations):
    app.command()(command)
accounts.add_to(app)
