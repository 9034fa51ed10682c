"""`peerwatt pilot`."""

import shlex
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from offchain.cli import service
from offchain.cli.console import print_json, print_table, say, warn
from offchain.cli.options import JsonFlag
from offchain.cli.session import group
from offchain.errors import InputError
from offchain.ledger.location import Location

if TYPE_CHECKING:
    from offchain.parties.following import Health
    from offchain.pilot.pilot import Pilot

app = group("Run a live market, with a portal for its members, from one folder.")

Dir = Annotated[Path, typer.Argument(metavar="DIR", help="The pilot's folder.")]
Roles = Annotated[
    str | None,
    typer.Option(metavar="LIST", help="agent, utility or both.  [default: those with keys here]"),
]
Rpc = Annotated[
    str | None,
    typer.Option(metavar="URL", envvar="PEERWATT_RPC", show_envvar=False, help="A node to use."),
]


@contextmanager
def _opened(folder: Path, roles: str | None, rpc: str | None) -> Iterator["Pilot"]:
    from offchain.pilot.pilot import Pilot

    with closing(Pilot(folder, roles, rpc)) as pilot:
        yield pilot


@app.command()
def new(
    folder: Dir,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="SOURCE", help="A community, a case or a bundled case."),
    ] = None,
    url: Annotated[
        str, typer.Option("--url", metavar="URL", help="Where members will reach the portal.")
    ] = "",
    rpc: Rpc = None,
    token: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="An ERC-20.  [default: play money]")
    ] = None,
    funder: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A keystore with ether, for gas on a node.")
    ] = None,
    utility: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A utility that has made its own key.")
    ] = None,
    recovery_days: Annotated[
        int, typer.Option(metavar="N", min=1, max=90, help="How long a key may refuse recovery.")
    ] = 14,
    as_json: JsonFlag = False,
) -> None:
    """Make the keys, the market and the settings."""
    from offchain.pilot.creating import Deployment, new_pilot
    from offchain.pilot.folder import Settings, read_url
    from offchain.tables.findings import BadValueError

    try:
        settings = Settings(url and read_url(url))
    except BadValueError as error:
        raise InputError(error.at("--url")) from None
    deployment = Deployment(Location(rpc=rpc), token, utility, funder, recovery_days * 86_400)
    made = new_pilot(folder, source, settings, deployment, warn)
    if as_json:
        print_json(made)
    else:
        _say_what_is_next(folder, made, is_on_node=bool(rpc), has_token=bool(token))


def _say_what_is_next(
    folder: Path, made: dict[str, Any], is_on_node: bool, has_token: bool
) -> None:
    from offchain.pilot.folder import PilotFolder
    from offchain.units import counted

    say(f"Made the pilot {made['name']}, with {counted(len(made['members']), 'member')} to invite.")
    if is_on_node:
        say("Keep these supplied with ether for gas:")
        for party, address in made["addresses"].items():
            say(f"  {party:<10} {address}")
    if has_token:
        paths = PilotFolder(folder)
        options = shlex.join(("--ledger", str(paths.ledger), "--key", str(paths.key("utility"))))
        say(f"Send the utility some of the token, then: peerwatt utility deposit AMOUNT {options}")
    say(f"Start it with: peerwatt pilot serve {shlex.quote(str(folder))}")


def _is_well(health: "Health") -> bool:
    return bool(service.health_json(health)["healthy"])


@app.command()
def serve(
    folder: Dir,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65_535, help="0 takes any free port.")
    ] = 8000,
    roles: Roles = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Listen here instead of on loopback.")
    ] = "127.0.0.1",
    rpc: Rpc = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the market, the portal and the explorer until stopped."""
    from ledger_ui.pilot_server import serving
    from offchain.pilot.pilot import Pilot

    pilot = Pilot(folder, roles, rpc)
    with service.running() as stop, serving(pilot, host, port, _is_well) as local:
        if host not in ("127.0.0.1", "localhost", "::1"):
            warn(["this is plain HTTP, on which a phone cannot join. Put an HTTPS proxy in front"])
        links = {"portal": f"{pilot.url}/portal"} if "agent" in pilot.roles else {}
        links |= {"explorer": f"{pilot.url}/", "organiser": pilot.organiser_link()}
        if as_json:
            print_json({"url": local, "roles": pilot.roles, **links})
        else:
            say(f"{pilot.name} is served at {local}/ (Ctrl+C stops it)")
            for name, link in links.items():
                say(f"  {name:<10} {link}")
        _wait_for(stop)


def _wait_for(stop: threading.Event) -> None:
    sys.stdout.flush()
    while not stop.is_set():  # On Windows, Ctrl+C does not interrupt `stop.wait`.
        time.sleep(service.POLL_SECONDS)


def serve_demo(ledger: Path, port: int) -> None:
    """The explorer of the demo's ledger, and beside it a synthetic neighbourhood to join."""
    from ledger_ui.explorer.app import Source, create_app
    from ledger_ui.pilot_server import serving
    from offchain.ledger.index import Index
    from offchain.ledger.opening import open_ledger
    from offchain.pilot.demo import kept_up, open_demo

    opened = open_ledger(Location(ledger), read_only=True)
    source = Source(Index(opened.market, opened.index_path), opened.networks())
    pilot, explorer = open_demo(ledger / "neighbourhood"), create_app(lambda: source)
    with (
        service.running(is_quiet=True) as stop,
        serving(pilot, "127.0.0.1", port, _is_well, explorer) as url,
        kept_up(pilot),
    ):
        print(f"The explorer is at {url}/ (Ctrl+C stops it)")
        print(f"Join a synthetic neighbourhood and trade, at {url}/portal")
        _wait_for(stop)


@app.command()
def invite(
    folder: Dir,
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="It is public, so best no person's.")
    ] = None,
    recover: Annotated[
        bool, typer.Option("--recover", help="For a member that has lost its key.")
    ] = False,
    organiser: Annotated[
        bool, typer.Option("--organiser", help="For the organiser's pages, with no NAME.")
    ] = False,
    roles: Roles = None,
    rpc: Rpc = None,
    as_json: JsonFlag = False,
) -> None:
    """Print a link that works once."""
    if organiser == (name is not None) or (organiser and recover):
        raise InputError("Give a member's NAME, or else --organiser.")
    with _opened(folder, roles, rpc) as pilot:
        url = pilot.organiser_link() if name is None else pilot.invite(name, recover)
    if as_json:
        print_json({"url": url})
    else:
        print(url)


@app.command()
def readings(
    folder: Dir,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Meter exports.")],
    repeats: Annotated[
        Literal["skip", "join", "keep"] | None,
        typer.Option(help="For readings that repeat another meter's.  [default: refuse]"),
    ] = None,
    rpc: Rpc = None,
    as_json: JsonFlag = False,
) -> None:
    """Add meter exports. Newer readings replace older ones."""
    from offchain.pilot import uploads
    from offchain.tables.findings import listed

    with _opened(folder, "utility", rpc) as pilot:
        seen = uploads.preview(pilot.books, files)
        repeating = {each.series.meter: each.repeats for each in seen.meters if each.repeats}
        choices = dict.fromkeys(repeating, repeats) if repeats else {}
        kept = uploads.decided(pilot.books, seen, choices)
        uploads.keep(pilot.books, kept, {})
    warn([*seen.warnings, *(f"meter {listed([m])} {each}" for m, each in repeating.items())])
    if unowned := [each.series.meter for each in kept if not each.member]:
        warn([f"no member has the meter {listed(unowned)}. Give it one on the organiser's pages"])
    meters = [each.summary() for each in kept]
    if as_json:
        print_json({"meters": meters})
    else:
        keys = "meter", "member", "intervals", "replaces", "import_kwh", "export_kwh"
        print_table(keys, ([m[k] if m[k] is not None else "" for k in keys] for m in meters), 2)


@app.command()
def bill(
    folder: Dir,
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="The month to bill.")],
    rpc: Rpc = None,
    as_json: JsonFlag = False,
) -> None:
    """Issue a month's bills, and post them on the ledger."""
    from offchain.pilot.billing import issue_bills

    with _opened(folder, "utility", rpc) as pilot:
        result = issue_bills(pilot, month, warn)
    if as_json:
        print_json(result)
        return
    rows = ((b["number"], b["member"], _on_the_ledger(b), b["total"]) for b in result["bills"])
    print_table(("Number", "Member", "On the ledger", "Total"), rows, 3)
    say(f"The PDFs are beside {result['csv']}")


def _on_the_ledger(bill: dict[str, Any]) -> str:
    if bill["not_posted"]:
        return f"no: {bill['not_posted']}"
    debtor = "the utility" if bill["unpaid"].startswith("-") else "the member"
    return (
        "yes" if bill["unpaid"] == "0" else f"yes, but {debtor} owes {bill['unpaid'].lstrip('-')}"
    )


@app.command()
def backup(
    folder: Dir,
    out: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="[default: DIR-TIME.tar.gz, beside DIR]")
    ] = None,
    roles: Roles = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the pilot into one archive. It may be running."""
    from offchain.pilot.backup import back_up

    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    result = back_up(folder, out or Path(f"{folder.resolve()}-{stamp}.tar.gz"), roles)
    if as_json:
        print_json(result)
    else:
        say(f"Wrote {result['file']}. It holds keys and readings, so keep it private.")
