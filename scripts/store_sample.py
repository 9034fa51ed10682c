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
from offchain.chain.keys import create_key
from offchain.ledger.index import Index
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger

PASSWORD = "sample"
FORMS: tuple[Literal["python", "evm"], ...] = ("python", "evm")
METERING = "\n[metering]\nshortfall_price = 0.40\nsurplus_price = 0.02\n"
# One reading leaves a debt, one is small, and one never comes.
READINGS = "trader,injection_kw\nbakery,-500\nsolar-farm,61\n"


def write_case(folder: Path) -> None:
    shutil.copytree(BUNDLED / "tiny", folder)
    with (folder / "case.toml").open("a", encoding="utf-8") as settings:
        settings.write(METERING)
    (folder / "meters.csv").write_text(READINGS, encoding="utf-8")


def write_ledger(case: Path, ledger: Path, form: Literal["python", "evm"]) -> dict[str, Any]:
    """An open window and a sealed one, and what must be found in them."""
    api.run(case, ledger, contracts=form)
    result = api.run(case, ledger, sealed=True, again=True)
    with open_ledger(Location(ledger)) as opened:
        market = opened.market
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
