"""The market on a real go-ethereum."""

from tests.commands import result_of, settled
from tests.geth import geth


def test_a_sealed_round_and_a_standing_order_settle_and_audit(tmp_path):
    ledger = "--ledger", tmp_path / "ledger"
    solved = settled(result_of("solve", "tiny"))
    with geth(tmp_path) as url:
        sealed = result_of("run", "tiny", *ledger, "--rpc", url, "--sealed")
        assert (settled(sealed), sealed["windows"][0]["sealed_bids"]) == (solved, 3)
        standing = result_of("run", "tiny", *ledger, "--standing", "--again")
        assert (settled(standing), standing["windows"][0]["gas"]["clearing"]) == (solved, 0)
        assert "Windows 1-2" in " ".join(result_of("audit", *ledger)["proved"])
