"""The utility's standing terms."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from offchain.cli.console import moment, say, warn
from offchain.cli.options import CaseArgument, KeyOption, NetworksOption, with_location
from offchain.cli.session import Session, require_role, session
from offchain.errors import InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from offchain.parties.window_opener import WindowOpener


def _seconds(text: str, least: int = 1) -> object:
    return typer.Option(metavar="N", min=least, max=30 * 86_400, help=text)


LeadSeconds = Annotated[int, _seconds("From the close of bidding to the start.", 0)]
BiddingSeconds = Annotated[int, _seconds("How long bidding stays open.")]
StepSeconds = Annotated[int, _seconds("Time to clear, and to approve, before anyone may cancel.")]
ChallengeSeconds = Annotated[int, _seconds("Time for a sealed bid's trader to object.")]
ApproverOption = Annotated[
    Literal["oracle", "utility"], typer.Option(help="Who checks trades against the network.")
]


def opener_for(
    opened: Session, case: str, networks: Path | None, step_s: int, challenge_s: int, approver: str
) -> "WindowOpener":
    from offchain.cases import read_case
    from offchain.parties.utility import Rules, Utility
    from offchain.parties.window_opener import WindowOpener

    require_role("This market's utility", opened.market.view("utility"), opened.key)
    read = read_case(case, without=("bids", "meters"))
    warn(read.warnings)
    store = opened.ledger.networks(networks)
    if store is None:
        raise InputError("Give a folder for the windows' secret grids with --networks DIR.")
    rules = Rules(step_s, challenge_s, approver == "oracle")
    return WindowOpener(Utility(opened.market, opened.key, store), read, rules, warn)


@with_location
def terms(
    location: Location,
    case: CaseArgument,
    key: KeyOption,
    networks: NetworksOption = None,
    lead_seconds: LeadSeconds = 300,
    bidding_seconds: BiddingSeconds = 600,
    step_seconds: StepSeconds = 600,
    challenge_seconds: ChallengeSeconds = 120,
    approver: ApproverOption = "oracle",
) -> None:
    """Post standing terms: windows then follow each other with no further call.

    The case gives the members, the network, and the prices and tariffs of each time of day. They
    hold from the first window whose bidding has not begun, until they are posted again.
    """
    from offchain.parties.standing_terms import TermsKeeper, Timing

    with session(location, key) as opened:
        opener = opener_for(opened, case, networks, step_seconds, challenge_seconds, approver)
        timing = Timing(lead_seconds, bidding_seconds)
        keeper = TermsKeeper(opener.utility, opener.case, opener.rules, timing, warn)
        start, is_new = keeper.post()
    say(f"{'Posted the terms' if is_new else 'These terms hold already'} from {moment(start)} on.")
