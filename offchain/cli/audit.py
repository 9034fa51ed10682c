"""`peerwatt audit`."""

from pathlib import Path
from typing import Annotated

import typer

from offchain.cli.console import print_json, say
from offchain.cli.options import JsonFlag, NetworksOption, with_location
from offchain.errors import PeerwattError
from offchain.ledger.location import Location


@with_location
def audit(
    location: Location,
    networks: NetworksOption = None,
    key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The oracle's keystore, to check sealed bids too."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Recheck a whole ledger. Status 1 names the first thing that is wrong."""
    from offchain.chain.keys import load_key
    from offchain.ledger.audit import audit_ledger

    findings = audit_ledger(location, networks, load_key(key) if key else None).to_json()
    if as_json:
        print_json(findings)
    else:
        for title, part in (("Proved", "proved"), ("Not proved", "not_proved")):
            if findings[part]:
                say(title)
            for sentence in findings[part]:
                say(f"  - {sentence}")
        say("The audit passed." if findings["ok"] else "The audit stopped at a fault.")
    if not findings["ok"]:
        raise PeerwattError(findings["fault"])
