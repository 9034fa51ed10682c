"""The market's two contracts: their addresses, ABI and source."""

from pathlib import Path

import contracts as package
from contracts import emulated
from contracts.abi import MARKET, TOKEN
from ledger_ui.explorer.site import Page, Problem, Site
from ledger_ui.values import Data

_SOURCES = Path(package.__file__).parent
_INTERFACES = {"market": MARKET, "token": TOKEN}


def contracts(site: Site) -> Page:
    parties = {role: site.party(address) for role, address in site.officers.items()}
    rows = [_summary(site, name) for name in _INTERFACES]
    return Page("contracts.html", {"contracts": rows, "parties": parties})


def contract(site: Site, name: str) -> Page:
    if name not in _INTERFACES:
        raise Problem(404, "No such contract", "A market has two contracts: market and token.")
    summary = _summary(site, name)
    ours = summary["form"] is not None
    data = summary | {
        "abi": _INTERFACES[name].abi if ours else [],
        "sources": _sources(name, summary["form"]) if ours else {},
    }
    return Page("contract.html", data)


def _summary(site: Site, name: str) -> Data:
    """`form` says which of our builds the deployed code is, and is `None` for an outside token."""
    address = site.client.address if name == "market" else site.client.token.address
    interface = _INTERFACES[name]
    forms = {emulated.marker(interface.name): "python", interface.runtime: "evm"}
    return {"name": name, "address": address, "form": forms.get(site.chain.code(address))}


def _sources(name: str, form: str) -> dict[str, str]:
    """The contract's own file first. Every file that is not the token's is the market's."""
    paths = [*_SOURCES.glob("vyper/*.vy")]
    if form == "python":
        paths = [*_SOURCES.glob("emulated/**/*.py"), _SOURCES / "money.py", _SOURCES / "limits.py"]
    own = (path for path in paths if (path.stem.lower() == "token") == (name == "token"))
    return {
        path.relative_to(_SOURCES).as_posix(): path.read_text(encoding="utf-8")
        for path in sorted(own, key=lambda path: (path.stem.lower() != name, path))
    }
