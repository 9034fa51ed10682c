"""The market on a real go-ethereum."""

from tests.commands import result_of, settled
from tests.geth import geth


def test_a_sealed_round_settles_and_audits(tmp_path):
    ledger = "--ledger", tmp_path / "ledger"
    solved = settled(result_of("solve", "tiny"))
    with geth(tmp_path) as url:
        sealed = result_of("run", "tiny", *ledger, "--rpc", url, "--sealed")
        assert (settled(sealed), sealed["windows"][0]["sealed_bids"]) == (solved, 3)
        assert result_of("audit", *ledger)["ok"]
