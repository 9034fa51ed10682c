"""Opening a market where it lives.

A ledger folder holds `chain.sqlite`, the embedded chain, or else `node.json`, which names a market
on a node. Beside either stand `index.sqlite`, `networks/` and the throw-away `keys/` of `run`.
"""

import json
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from eth_account.signers.local import LocalAccount

from contracts.abi import MARKET
from offchain.chain.addresses import parse_address
from offchain.chain.interface import Chain, ChainError
from offchain.chain.new_files import write_new
from offchain.errors import InputError, PeerwattError
from offchain.ledger.client import FORMS, Form, MarketClient, deploy
from offchain.ledger.grid_store import Networks
from offchain.ledger.location import Location

CHAIN_FILE = "chain.sqlite"
NODE_FILE = "node.json"
FORMAT = 1
MAX_NODE_FILE_BYTES = 4096


class NoMarket(InputError):
    """Nothing has been deployed there yet."""


@dataclass(frozen=True)
class Ledger:
    market: MarketClient
    folder: Path | None
    is_first: bool = True  # An embedded chain holds a second market after an upgrade.

    @property
    def index_path(self) -> Path | None:
        name = "index" if self.is_first else f"index-{self.market.address[2:10].lower()}"
        return self.folder and self.folder / f"{name}.sqlite"

    def networks(self, folder: Path | None = None) -> Networks | None:
        """The grids in `folder`, or else those kept with the ledger."""
        folder = folder or (self.folder and self.folder / "networks")
        return Networks(folder) if folder else None

    def close(self) -> None:
        self.market.chain.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_ledger(location: Location, *, read_only: bool = False) -> Ledger:
    """Open a market that exists. Raises `NoMarket`, `InputError` or `ChainError`."""
    location = complete(location)
    with ExitStack() as on_error:
        chain = connect(location, read_only=read_only)
        on_error.callback(chain.close)
        market = find_market(chain, location)
        if market is None:
            raise _no_market(location)
        is_chosen = location.market is not None and location.rpc is None
        first = find_market(chain, replace(location, market=None)) if is_chosen else market
        on_error.pop_all()
    return Ledger(market, location.folder, first is None or first.address == market.address)


def complete(location: Location) -> Location:
    """Check the location, and fill in what its folder remembers."""
    folder = location.folder
    if location.market is not None:
        location = replace(location, market=parse_address(location.market, "--market"))
    if folder is None:
        if location.rpc is None:
            raise InputError("Say where the market is: --ledger DIR, or --rpc URL with --market.")
        return location
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a ledger is a folder. Choose another name.")
    if location.rpc and (folder / CHAIN_FILE).exists():
        raise InputError(f"{folder} holds an embedded chain. With --rpc, use another folder.")
    return _recall(location, folder / NODE_FILE) if (folder / NODE_FILE).exists() else location


def _recall(location: Location, path: Path) -> Location:
    try:
        stored = json.loads(path.read_bytes()[:MAX_NODE_FILE_BYTES])
        if stored["format"] > FORMAT:
            raise ChainError(f"{path} was written by a newer Peerwatt. Upgrade to open it.")
        market, chain_id = parse_address(stored["market"], str(path)), int(stored["chain_id"])
        rpc = location.rpc or stored["rpc"]
    except (ValueError, KeyError, TypeError, RecursionError, InputError):
        raise ChainError(f"{path} is damaged. Restore it from a backup.") from None
    if location.market not in (None, market) or location.chain_id not in (None, chain_id):
        raise InputError(
            f"{path.parent} belongs to the market {market} on chain {chain_id}. "
            "For another, give --rpc and --market without this folder."
        )
    if not isinstance(rpc, str):
        raise InputError(f"The market of {path.parent} is on a node. Give its URL with --rpc.")
    return replace(location, rpc=rpc, market=market, chain_id=chain_id)


def choose_form(location: Location, form: Form | None) -> Form:
    """The contracts for a new market in this location."""
    if form not in (None, *FORMS):
        raise InputError(f"There are no {form!r} contracts. Choose python or evm.")
    if location.rpc and form == "python":
        raise InputError("A node runs only the Vyper contracts. Leave out --contracts python.")
    return form or ("evm" if location.rpc else "python")


def deploy_at(
    chain: Chain,
    location: Location,
    operator: LocalAccount,
    form: Form,
    currency: str,
    token: str | None = None,
    **settings: Any,
) -> MarketClient:
    market = deploy(chain, operator, form, currency, token, **settings)
    _remember(location, market)
    return market


def _remember(location: Location, market: MarketClient) -> None:
    """Note a node's market in the folder, with the URL unless that could hold a secret."""
    if location.folder is None or location.rpc is None:
        return
    url = urlsplit(location.rpc)
    is_bare = "@" not in url.netloc and not (url.path.strip("/") or url.query)
    stored = {
        "format": FORMAT,
        "chain_id": market.chain.chain_id,
        "market": market.address,
        "rpc": location.rpc if is_bare else None,
    }
    write_new(location.folder / NODE_FILE, json.dumps(stored, indent=1).encode() + b"\n", 0o644)


def connect(
    location: Location,
    *,
    read_only: bool = False,
    create: bool = False,
    scripted: bool = False,
    funder: LocalAccount | None = None,
) -> Chain:
    """The chain of a completed location. The three flags matter only to the embedded one."""
    if location.rpc is not None:
        from offchain.chain.node import NodeChain

        given = {"confirmations": location.confirmations, "patience_s": location.patience_s}
        settings: dict[str, Any] = {k: value for k, value in given.items() if value is not None}
        return NodeChain(location.rpc, chain_id=location.chain_id, funder=funder, **settings)

    from offchain.chain.embedded import EmbeddedChain

    assert location.folder is not None
    path = location.folder / CHAIN_FILE
    if not path.exists():
        if any((location.folder / name).exists() for name in ("networks", "index.sqlite")):
            raise PeerwattError(f"{path} is missing from its ledger. Restore it from a backup.")
        if not create:
            raise _no_market(location)
    return EmbeddedChain(path, create=create, read_only=read_only, scripted=scripted)


def find_market(chain: Chain, location: Location) -> MarketClient | None:
    """The market at the given address, or else the first one on an embedded chain."""
    if location.market is not None:
        return MarketClient(chain, location.market)
    if location.rpc is not None:
        return None
    deployed = (MARKET.topic("Deployed"),)
    for number in range(1, chain.head() + 1):
        block = chain.block(number)
        for mined in map(chain.transaction, block.transactions if block else ()):
            # It is known by its event, so that another version's is refused and not overlooked.
            if mined and mined.created and any(log.topics[:1] == deployed for log in mined.logs):
                return MarketClient(chain, mined.created)
    return None


def _no_market(location: Location) -> NoMarket:
    if location.rpc is not None:
        return NoMarket("Give the market's address on that node with --market.")
    return NoMarket(
        f"{location.folder} holds no market yet. "
        "Make one with `peerwatt demo`, `peerwatt run` or `peerwatt operator deploy`."
    )
