"""One search box. It lists everything that a text could mean, and never picks among them."""

import re
from collections.abc import Iterator

from ledger_ui.explorer.site import ADDRESS, HASH, NUMBER, Page, Site
from ledger_ui.values import Data

MOST_NAMES = 50
_NUMBERED = re.compile(rf"(window|block)?\s*#?({NUMBER.pattern})", re.IGNORECASE)


def search(site: Site) -> Page:
    text = site.query.get("q", "").strip()
    found = [*_by_number(site, text), *_by_hex(site, text), *_by_name(site, text)] if text else []
    only = found[0]["path"] if len(found) == 1 else None
    return Page("search.html", {"query": text, "matches": found}, leads_to=only)


def _match(kind: str, label: str, path: str) -> Data:
    return {"kind": kind, "label": label, "path": path}


def _by_number(site: Site, text: str) -> Iterator[Data]:
    if not (numbered := _NUMBERED.fullmatch(text)):
        return
    kind, number = (numbered[1] or "").lower(), int(numbered[2])
    if kind != "block" and 0 < number <= site.view.window_count():
        yield _match("window", f"Window {number}", f"/windows/{number}")
    if kind != "window" and number <= site.view.tip[0]:
        yield _match("block", f"Block {number}", f"/blocks/{number}")


def _by_hex(site: Site, text: str) -> Iterator[Data]:
    spelled = text.lower() if text.lower().startswith("0x") else f"0x{text.lower()}"
    if ADDRESS.fullmatch(spelled):
        address = site.address(spelled)
        role = site.party(address)["role"]
        if role in ("market", "token"):
            yield _match("contract", address, f"/contracts/{role}")
        else:
            yield _match("account", address, f"/accounts/{address}")
    elif HASH.fullmatch(spelled):
        digest = bytes.fromhex(spelled[2:])
        if (number := site.view.block_with(digest)) is not None:
            yield _match("block", f"Block {number}", f"/blocks/{number}")
        elif site.chain.transaction(digest):
            yield _match("transaction", spelled, f"/transactions/{spelled}")


def _by_name(site: Site, text: str) -> Iterator[Data]:
    if address := site.officers.get(text.lower()):
        yield _match("party", f"The {text.lower()}", f"/accounts/{address}")
    addresses = site.view.traders_like(text, MOST_NAMES)
    named = [address for address in addresses if site.name(address).casefold() == text.casefold()]
    for address in named or addresses:
        yield _match("trader", site.name(address), f"/accounts/{address}")
