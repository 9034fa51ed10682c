"""The market and its token: their addresses, ABI and source, and the market's parts."""

from pathlib import Path

import contracts as package
from contracts import emulated
from contracts.abi import MARKET, MARKET_2, TOKEN, TOKEN_2, Interface
from ledger_ui.explorer.site import Page, Problem, Site
from ledger_ui.values import Data

_SOURCES = Path(package.__file__).parent
_VERSIONS = {"market": (MARKET, MARKET_2), "token": (TOKEN, TOKEN_2)}


def contracts(site: Site) -> Page:
    parties = {role: site.party(address) for role, address in site.officers.items()}
    rows = [_summary(site, name) for name in _VERSIONS]
    successor = site.state("successor") if site.client.version > 1 else "0"
    data = {
        "contracts": rows,
        "parts": _parts(site),
        "parties": parties,
        "successor": site.party(successor) if int(successor, 16) else None,
    }
    return Page("contracts.html", data)


def contract(site: Site, name: str) -> Page:
    if name not in _VERSIONS:
        raise Problem(404, "No such contract", "A market has two contracts: market and token.")
    summary = _summary(site, name)
    form, version = summary["form"], summary["version"]
    data = summary | {
        "abi": _VERSIONS[name][version - 1].abi if form else [],
        "sources": _sources(name, form, version) if form else {},
    }
    return Page("contract.html", data)


def _summary(site: Site, name: str) -> Data:
    """`form` says which of our builds the deployed code is, and is `None` for an outside token."""
    address = site.client.address if name == "market" else site.client.token.address
    builds = {
        code: (form, version)
        for version, interface in enumerate(_VERSIONS[name], 1)
        for form, code in _codes(interface).items()
    }
    form, version = builds.get(site.chain.code(address), (None, None))
    return {"name": name, "address": address, "form": form, "version": version}


def _codes(interface: Interface) -> dict[str, bytes]:
    return {"python": emulated.marker(interface.name), "evm": interface.runtime}


def _parts(site: Site) -> list[Data]:
    """Only the deployment names them, and a node may have forgotten it."""
    interface = site.client.interface
    if site.client.form != "evm" or not interface.parts:
        return []
    mined = site.chain.transaction(site.view.events("Deployed")[0].transaction)
    if mined is None or not mined.data.startswith(interface.bytecode):
        return []
    given = interface.constructor.inputs.decode(mined.data[len(interface.bytecode) :], 0)
    return [{"address": part, "bytes": len(site.chain.code(part))} for part in given["parts"]]


def _sources(name: str, form: str, version: int) -> dict[str, str]:
    """The contract's own file first. Version 2 is written as what differs from version 1."""
    paths = [*_SOURCES.glob("vyper/**/*.vy")]
    if form == "python":
        shared = ["money", "limits", *(("scheduled", "signing") if version > 1 else ())]
        paths = [*_SOURCES.glob("emulated/**/*.py"), *(_SOURCES / f"{each}.py" for each in shared)]

    def contract_of(path: Path) -> str:
        return path.stem.lower().removesuffix("2")

    own = [
        path
        for path in paths
        if (contract_of(path) == "token") == (name == "token")
        and (version > 1 or path.parent.name != "v2")
    ]
    own.sort(key=lambda path: (path.parent.name != "v2", contract_of(path) != name, path))
    return {path.relative_to(_SOURCES).as_posix(): path.read_text(encoding="utf-8") for path in own}
