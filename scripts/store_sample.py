"""Pack what this version writes, for later versions to open: python -m scripts.store_sample NAME.

Run it when a stored format changes, and add NAME.zip to `tests/data/stored` beside the others.
"""

import json
import os
import shutil
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

from offchain import api
from offchain.cases.reading import BUNDLED
from offchain.chain.keys import create_key, load_key
from offchain.ledger.client import MarketClient
from offchain.ledger.index import Index
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.ledger.signed import sign_calls
from offchain.market.models import Model
from offchain.parties.rehearsal.running import run_case
from offchain.parties.rehearsal.window_steps import Script
from offchain.parties.relay import Relay

PASSWORD = "sample"
FORMS: tuple[Literal["python", "evm"], ...] = ("python", "evm")
METERING = "\n[metering]\nshortfall_price = 0.40\nsurplus_price = 0.02\n"
# One reading leaves a debt, one is small, and one never comes.
READINGS = "trader,injection_kw\nbakery,-400\nsolar-farm,61\n"


def write_case(folder: Path) -> None:
    shutil.copytree(BUNDLED / "tiny", folder)
    with (folder / "case.toml").open("a", encoding="utf-8") as settings:
        settings.write(METERING)
    (folder / "meters.csv").write_text(READINGS, encoding="utf-8")


def make_members_calls(market: MarketClient, keys: Path) -> None:
    """Calls that `run` never makes, signed and relayed."""
    operator, member = load_key(keys / "operator.json"), load_key(min(keys.glob("trader-*")))
    calls = [
        market.call(member, "agree_fee", operator.address, 1000, 10, 86_400),
        market.call(member, "withdraw", 1000),
        market.call(member, "refuse_recovery", True),
    ]
    Relay(market, operator).send(sign_calls(market, calls, market.chain.now() + 600))


def write_ledger(case: Path, ledger: Path, form: Literal["python", "evm"]) -> dict[str, Any]:
    """An open window, a sealed one and one on standing orders, and what must be found in them."""
    api.run(case, ledger, contracts=form)
    result = api.run(case, ledger, sealed=True, again=True)
    standing = Script(Model(), again=True, standing=True)
    run_case(api.read_case(case), Location(ledger), standing, lambda _: None)
    with open_ledger(Location(ledger)) as opened:
        market = opened.market
        make_members_calls(market, ledger / "keys")
        with closing(Index(market, opened.index_path)) as index:
            index.read(lambda view: view.tip)
        last = market.chain.block(market.chain.head())
        assert last is not None
        free = {name: market.account(address).free for address, name in market.names().items()}
    return {"result": result, "block": last.number, "hash": last.hash.hex(), "free": free}


def main(name: str) -> None:
    if Path(f"{name}.zip").exists():
        sys.exit(f"{name}.zip exists, and a released sample is never made again.")
    os.environ["PEERWATT_PASSWORD"] = PASSWORD
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_case(folder / "case")
        expected: dict[str, Any] = {
            "key": {"password": PASSWORD, "address": create_key(folder / "key.json").address},
            **{str(form): write_ledger(folder / "case", folder / form, form) for form in FORMS},
        }
        (folder / "expected.json").write_text(json.dumps(expected, indent=1), encoding="utf-8")
        shutil.make_archive(name, "zip", folder)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
