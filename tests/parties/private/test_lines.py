"""The oracle and traders' agents in one process, over real connections on the loopback."""

import threading
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect
from websockets.sync.server import serve

from offchain.errors import InputError
from offchain.ledger import sealing
from offchain.ledger.audit import audit_ledger
from offchain.ledger.location import Location
from offchain.ledger.terms import Phase
from offchain.market.private.answers import Answerer
from offchain.market.types import Step
from offchain.parties.private import agent, messages
from offchain.parties.private.agent import Agent
from offchain.parties.private.messages import line_of
from offchain.parties.private.oracle import PrivateOracle, window_bound
from offchain.parties.private.switchboard import Switchboard
from tests.live.processes import eventually
from tests.parties.stage import Stage

GAINS = {"bakery": -2_437_500, "school": -1_518_750, "solar-farm": 3_750_000, "utility": 206_250}


class Private(Stage):
    def __init__(self, folder, stack, patience_s):
        super().__init__(folder)
        stack.callback(self.chain.close)
        self.stack = stack
        self.board = stack.enter_context(closing(Switchboard("127.0.0.1", 0, patience_s)))
        self.oracle = PrivateOracle(self.market, self.participants.oracle, self.board)

    def bid_privately(self, *names):
        for bid in map(self.bids.get, names):
            self.traders[bid.trader].bid(self.record, bid.side, bid.min_w, bid.steps, True, True)

    def close_bidding(self):
        self.chain.wait_until(self.record.until)

    def call(self, name, url=None):
        own = self.stack.enter_context(closing(Agent(self.traders[name], url or self.board.url)))
        return own.act(self.record, self.chain.now())

    def line(self, name, reader=None):
        address = self.traders[name].key.address
        return line_of(self.market, self.record, address, reader or self.participants.oracle)

    def states(self):
        record = self.record
        return {record.name(address): bid.state for address, bid in record.bids.items()}

    def audit(self):
        found = audit_ledger(Location(self.folder), key=self.participants.oracle)
        assert found.fault is None
        return " ".join(found.not_proved.sentences())


@pytest.fixture
def staged(tmp_path, monkeypatch):
    monkeypatch.setattr(agent, "_REDIAL_SECONDS", 0.05)
    with ExitStack() as stack:
        yield lambda patience_s=60: Private(tmp_path, stack, patience_s)


def test_open_sealed_and_private_bids_settle_together_and_the_oracle_reads_no_private_step(staged):
    stage = staged()
    stage.bid("bakery", sealed=False)
    stage.bid("school", sealed=True)
    stage.bid_privately("solar-farm")
    assert stage.call("solar-farm") is None  # Bidding is still open.
    stage.close_bidding()
    assert "at most 34 prices" in stage.call("solar-farm")
    record = stage.finish()
    assert stage.gains() == GAINS
    assert stage.states() == {"bakery": "open", "school": "sealed", "solar-farm": "sealed"}
    readable = sealing.readable_steps(stage.market, record, stage.participants.oracle)
    assert list(map(record.name, readable)) == ["school"]
    assert "each private bid got its best answer" in stage.audit()


@pytest.mark.parametrize("opens", [False, True])
def test_an_absent_trader_is_marked_and_opens_its_bid_only_if_it_chose_to(staged, opens):
    stage = staged(patience_s=0.1)
    stage.bid("bakery", "solar-farm", sealed=True)
    stage.bid_privately("school")
    stage.traders["school"].opens_private = opens
    stage.finish()
    assert stage.states()["school"] == ("answered" if opens else "unreadable")
    assert stage.gains()["school"] == (GAINS["school"] if opens else 0)
    assert ("private bids which sat out" in stage.audit()) != opens


def test_a_trader_that_answers_for_another_bid_challenges_and_the_rest_are_asked_again(staged):
    stage = staged()
    stage.bid_privately(*stage.bids)
    stage.close_bidding()
    for name in ("bakery", "solar-farm"):
        stage.call(name)
    school = stage.traders["school"]
    other = stage.bids["school"]
    other = replace(other, steps=(Step(50_000, 200_000),))
    call = agent.Call(stage.board.url, stage.line("school", school.key), Answerer(other, 34), 1)
    stage.stack.callback(call.end.set)
    threading.Thread(target=call.run).start()
    stage.finish()
    assert stage.states() == {"bakery": "sealed", "school": "challenged", "solar-farm": "sealed"}
    assert stage.gains() == GAINS


def test_only_the_trader_and_its_windows_oracle_hold_the_key_of_a_line(staged):
    stage = staged()
    stage.bid_privately("bakery", "school")
    assert stage.line("bakery") == stage.line("bakery", stage.traders["bakery"].key)
    assert stage.line("bakery").key != stage.line("school").key
    for reader in (stage.participants.utility, stage.traders["school"].key):
        assert stage.line("bakery", reader) is None


@contextmanager
def listener(handler):
    with serve(handler, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"ws://127.0.0.1:{server.socket.getsockname()[1]}"


def test_an_agent_gives_no_answer_to_one_who_is_not_its_windows_oracle(staged, caplog):
    stage, heard = staged(), []
    stage.bid_privately("bakery", "school")
    stage.close_bidding()
    wrong_key = stage.line("school").key

    def stranger(connection):
        connection.send(bytes(messages.CHALLENGE_BYTES))
        connection.recv()
        connection.send(messages.seal_numbers(wrong_key, "question", [250_000]))
        try:
            heard.append(connection.recv())
        except ConnectionClosed:
            heard.append("nothing")

    with listener(stranger) as url:
        stage.call("bakery", url)
        eventually(lambda: heard and "not this window's oracle" in caplog.text)
        stage.stack.close()
    assert set(heard) == {"nothing"}


def test_an_agent_stops_at_its_bound_however_often_it_has_to_call(staged):
    stage = staged()
    stage.bid_privately("bakery", "solar-farm")
    stage.close_bidding()
    stage.call("bakery")
    bound, answered = window_bound(stage.record), []
    for price in range(200_000, 200_000 + bound + 5):
        if price % 10 == 0:
            ask = stage.board.connect(stage.number, {"bakery": stage.line("bakery")})
        answered.append(bool(ask({"bakery": [price]})))
    assert answered == [True] * bound + [False] * 5
    assert ask({"bakery": [200_000]}) == {"bakery": [(50_000, 50_000)]}


def test_a_caller_without_the_key_or_with_an_old_proof_is_asked_nothing(staged):
    stage = staged()
    stage.bid_privately("bakery")
    label, key = line = stage.line("bakery")
    stage.board.connect(stage.number, {"bakery": line})
    for proof in (
        lambda challenge: messages.seal(bytes(16), "hello", challenge),
        lambda challenge: messages.seal(key, "hello", bytes(16)),
        lambda challenge: b"",
    ):
        with connect(stage.board.url) as connection:
            connection.send(label + proof(connection.recv()))
            with pytest.raises(ConnectionClosed):
                connection.recv(10)


def test_an_oracle_that_takes_no_calls_marks_private_bids(tmp_path):
    stage = Stage(tmp_path)
    Private.bid_privately(stage, *stage.bids)
    assert stage.finish().phase == Phase.SETTLED
    assert stage.gains() == GAINS


def test_a_bad_address_is_refused_by_name():
    with pytest.raises(InputError, match="ws://"):
        Agent(None, "oracle.example:8700")
    with (
        closing(Switchboard("127.0.0.1", 0, 1)) as first,
        pytest.raises(InputError, match="listen"),
    ):
        Switchboard("127.0.0.1", int(first.url.rpartition(":")[2]), 1)
