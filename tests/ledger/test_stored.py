"""Ledgers, keys and cases that a release wrote open whole. Their archives are never made again."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from ledger_ui.explorer.app import Source, create_app
from offchain import api
from offchain.chain.keys import load_key
from offchain.ledger.index import Index
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from tests.commands import result_of

STORED = Path(__file__).parents[1] / "data" / "stored"


@pytest.fixture(params=["format-1", "format-2"])
def stored(request, tmp_path):
    shutil.unpack_archive(STORED / f"{request.param}.zip", tmp_path)
    return tmp_path, json.loads((tmp_path / "expected.json").read_text())


def money_and_power(result):
    def at_first(row):
        return {key: value for key, value in row.items() if key not in ("savings", "reason")}

    return [
        (window["trades"], list(map(at_first, window["traders"])), window["utility"])
        for window in result["windows"]
    ]


@pytest.mark.parametrize("form", ["python", "evm"])
def test_a_stored_ledger_opens_whole_and_goes_on(stored, form):
    folder, expected = stored[0], stored[1][form]
    ledger = folder / form
    findings = result_of("audit", "--ledger", ledger, "--key", ledger / "keys" / "oracle.json")
    last = (
        3 if (ledger / "receipts").exists() else 2
    )  # The second format adds a window of one call.
    assert f"Windows 1-{last}: the clearing is optimal" in " ".join(findings["proved"])
    assert "passes an AC power flow" in " ".join(findings["proved"])

    with open_ledger(Location(ledger), read_only=True) as opened:
        market = opened.market
        assert market.chain.block(expected["block"]).hash.hex() == expected["hash"]
        assert {n: market.account(a).free for a, n in market.names().items()} == expected["free"]
        with closing(Index(market, opened.index_path)) as index:
            client = create_app(lambda: Source(index, opened.networks())).test_client()
            assert "solar-farm" in client.get("/windows/2").text

    reported = api.run(folder / "case", ledger)
    assert reported["windows"][0]["window"] == last
    assert money_and_power(reported) == money_and_power(expected["result"])
    assert api.run(folder / "case", ledger, again=True)["windows"][0]["window"] == last + 1
    assert api.audit(ledger)["ok"]
    for receipt in ledger.glob("receipts/*"):
        assert result_of("trader", "check-bill", receipt, "--ledger", ledger)["transaction"]


def test_a_stored_key_opens(stored, monkeypatch):
    folder, expected = stored
    monkeypatch.setenv("PEERWATT_PASSWORD", expected["key"]["password"])
    assert load_key(folder / "key.json").address == expected["key"]["address"]
