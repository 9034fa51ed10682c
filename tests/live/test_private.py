import json
from dataclasses import replace

from offchain.cases import read_case
from offchain.chain.keys import load_key
from offchain.ledger import sealing
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.ledger.terms import Phase
from offchain.market.conditions import faults
from offchain.market.payments import payments
from scripts.private_window import play
from tests.commands import peerwatt, result_of
from tests.live.pilot import TRADERS

FAULTS = {"B2": "killed", "B3": "silent", "B4": "inconsistent"}


def test_the_others_settle_when_one_is_killed_one_is_silent_and_one_contradicts_itself(tmp_path):
    case = read_case("ieee33")
    window, honest = case.windows[0], ("B5", "B6", "S30")
    bids = tuple(bid for bid in window.market.bids if bid.trader in (*FAULTS, *honest))
    window = replace(window, market=replace(window.market, bids=bids))
    played = play(tmp_path, replace(case, windows=(window,)), FAULTS, delay_s=0, patience_s=6)

    record, clearing = played.record, played.record.clearing()
    assert {record.name(address): bid.state for address, bid in record.bids.items()} == {
        **dict.fromkeys(FAULTS, "unreadable"),
        **dict.fromkeys(honest, "sealed"),
    }
    for cause in ("B2 did not answer", "B3 did not answer", "B4 contradicted itself"):
        assert cause in played.oracle_log
    rest = replace(window.market, bids=tuple(bid for bid in bids if bid.trader in honest))
    assert faults(rest, clearing) == []
    assert any(trade.buyer and trade.seller for trade in clearing.trades)
    nets = payments(clearing, record.approval(), rest.seconds).nets
    assert played.gains == {**dict.fromkeys(FAULTS, 0), **nets}

    oracle = tmp_path / "keys" / "oracle.json"
    with open_ledger(Location(tmp_path), read_only=True) as ledger:
        assert sealing.readable_steps(ledger.market, record, load_key(oracle)) == {}
    status, out, err = peerwatt("audit", "--ledger", tmp_path, "--key", oracle, "--json")
    assert status == 0, err
    assert "each private bid" in " ".join(json.loads(out)["not_proved"])


def test_the_parties_own_commands_settle_a_window_with_a_private_bid(pilot, expected):
    window = pilot.open()
    for trader, kind in zip(TRADERS, (["--open"], [], ["--private"]), strict=True):
        pilot.ok(trader, "bid", *pilot.bid_options(trader), *kind)
    assert "either" in pilot.refused("school", "bid", "--step", "1@0.2", "--open", "--private")
    assert "--listen" in pilot.refused("oracle", "serve", "--listen", "here")
    oracle = pilot.start("oracle", "serve", "--listen", 0, "--patience", 100)
    farm = pilot.start("solar-farm", "watch", "--oracle", oracle.says(r"call (ws://\S+)\n")[1])
    pilot.follow(window)
    farm.says(r"answered \d+ prices")
    assert (pilot.phase(window), oracle.stop(), farm.stop()) == (Phase.SETTLED, 0, 0)
    pilot.check_books(expected, window)


def test_run_settles_what_solve_finds(tmp_path):
    (solved,) = result_of("solve", "ieee33", "--clearing", "private")["windows"]
    (played,) = result_of("run", "ieee33", "--clearing", "private", "--ledger", tmp_path)["windows"]
    for key in ("welfare", "trades", "traders", "rounds", "messages"):
        assert played[key] == solved[key]
    assert peerwatt("audit", "--ledger", tmp_path).status == 0
    assert peerwatt("run", "tiny", "--clearing", "consensus", "--ledger", tmp_path).status == 2
