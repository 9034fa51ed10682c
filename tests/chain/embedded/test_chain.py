import time
from types import SimpleNamespace

import pytest
from eth.chains.base import MiningChain
from eth.consensus import NoProofConsensus
from eth.db.atomic import AtomicDB
from eth.vm.forks.prague import PragueVM
from eth.vm.forks.prague.blocks import PragueBlock
from eth_utils import to_canonical_address

from offchain.chain.embedded import EmbeddedChain, mining
from offchain.chain.embedded import chain as ledger
from offchain.chain.interface import (
    ERROR_SELECTOR,
    MAX_TRANSACTION_BYTES,
    Call,
    ChainError,
    Reverted,
    decode_reason,
    encode_reason,
)
from tests.chain.embedded.probe import PUT, STEPPED, Probe, key

# Creation code that writes a slot and then destroys its own account.
SELF_DESTRUCT = bytes.fromhex("600160015533ff")


def returns_zeros(size):
    """Creation code for a contract of so many bytes."""
    return b"\x61" + size.to_bytes(2) + bytes.fromhex("5ff3")


def test_calls_sent_together_share_a_block_and_number_their_logs_through_it(chain, probe):
    mined = chain.send([probe.call("put", 7, n, by=key(n % 2)) for n in range(4)])
    block = chain.block(chain.head())
    assert block.transactions == tuple(one.hash for one in mined)
    assert block.gas_used == sum(one.gas_used for one in mined)
    assert [log.index for one in mined for log in one.logs] == [0, 1, 2, 3]
    assert [one.sender for one in mined] == [key(n % 2).address for n in range(4)]
    assert [chain.transaction(one.hash) for one in mined] == mined
    assert probe.read("words", 7) == 3


def test_what_does_not_exist_is_none(chain):
    assert [chain.block(number) for number in (-1, 1, 2**200)] == [None] * 3
    assert chain.transaction(bytes(32)) is None
    assert chain.send([]) == []
    assert chain.head() == 0


def test_a_refused_call_names_its_reason_and_place_and_nothing_is_mined(chain, probe):
    head = chain.head()
    with pytest.raises(Reverted) as refusal:
        chain.send([probe.call("put", 1, 5), probe.call("put", 2, 13)])
    assert (refusal.value.reason, refusal.value.position) == ("probe: unlucky", 1)
    assert (chain.head(), probe.read("words", 1)) == (head, 0)
    with pytest.raises(Reverted, match="probe: unlucky"):
        probe.read("put", 2, 13)


def test_a_failing_transaction_can_be_mined_and_keeps_its_reason(chain, probe):
    bad, good = chain.send([probe.call("spoil", 1), probe.call("put", 2, 5)], keep_failed=True)
    assert (bad.succeeded, bad.logs, good.succeeded) == (False, (), True)
    assert [chain.revert_reason(one.hash) for one in (bad, good)] == ["probe: spoilt", ""]
    assert probe.read("words", 1) == 0


def test_a_call_changes_nothing_and_can_read_any_earlier_block(chain, probe):
    blocks = [probe.send("put", 1, word).block for word in (5, 0, 6)]
    probe.read("put", 1, 9)
    assert [probe.read("words", 1, block=block) for block in blocks] == [5, 0, 6]
    assert probe.read("words", 1) == 6
    with pytest.raises(ChainError, match="no block 99"):
        probe.read("words", 1, block=99)


def test_logs_are_filtered_by_contract_range_and_each_topic(chain, probe):
    other = Probe(chain, key(0))
    first = chain.head() + 1
    for number in range(3):
        puts = [probe.call("put", k, 1, by=key(k)) for k in (1, 2)]
        chain.send([*puts, probe.call("step", number), other.call("put", 1, 1)])
    one, sender = (1).to_bytes(32), to_canonical_address(key(2).address).rjust(32, b"\0")

    def places(*arguments):
        return [(log.block - first, log.index) for log in chain.logs(probe.address, *arguments)]

    assert places(0, 2**256) == [(block, index) for block in range(3) for index in range(3)]
    assert places(first + 1, first + 1) == [(1, 0), (1, 1), (1, 2)]
    assert places(0, 99, [STEPPED]) == [(0, 2), (1, 2), (2, 2)]
    assert places(first + 1, 99, [None, one]) == [(1, 0), (2, 0)]
    assert places(0, first, [PUT, None, sender]) == [(0, 1)]
    assert places(0, 99, [STEPPED, one]) == []


def test_the_work_of_a_window_does_not_grow_with_the_chain(chain, probe):
    def sqlite_steps(window):
        steps = []
        chain.store._connection.set_progress_handler(lambda: steps.append(1), 1)
        mined = probe.send("put", window, 1)
        assert chain.transaction(mined.hash) == mined
        assert len(chain.logs(probe.address, 0, chain.head(), [None, window.to_bytes(32)])) == 1
        assert len(chain.logs(probe.address, mined.block, mined.block)) == 1
        assert chain.logs(probe.address, 0, chain.head(), [STEPPED]) == []
        assert chain.logs(probe.address, 0, chain.head(), [PUT, None, bytes(32)]) == []
        assert chain.logs(key(9).address, 0, chain.head()) == []
        chain.store._connection.set_progress_handler(None, 1)
        return len(steps)

    chain.send([probe.call("put", n, 1) for n in range(20)])
    early = sqlite_steps(1000)
    for block in range(60):
        chain.send([probe.call("put", 3 * block + n, 2) for n in range(3)])
    assert sqlite_steps(1001) < 1.3 * early


def test_the_limits_of_a_real_chain_hold(chain, probe):
    with pytest.raises(Reverted, match="out of gas"):
        probe.send("fill", 0, 800, 1)
    assert probe.send("fill", 0, 700, 1).gas_used > 15_000_000
    with pytest.raises(ChainError, match="the limit is 131,072"):
        chain.send([Call(key(0), key(1).address, bytes(MAX_TRANSACTION_BYTES))])
    with pytest.raises(Reverted, match="code too large"):
        chain.send([Call(key(0), None, returns_zeros(24_577))])
    [largest] = chain.send([Call(key(0), None, returns_zeros(24_576))])
    assert len(chain.code(largest.created)) == 24_576


def test_value_needs_ether_which_fund_gives_once(chain):
    payment = Call(key(1), key(2).address, value=5)
    with pytest.raises(ChainError, match="enough balance"):
        chain.send([payment])
    chain.fund([key(1).address] * 2)
    chain.send([payment])
    chain.fund([key(1).address])
    assert [chain.ether(key(n).address) for n in (1, 2)] == [ledger.GRANT_WEI - 5, 5]


def test_each_ledger_has_its_own_chain_id_and_no_default_accounts():
    first, second = EmbeddedChain(), EmbeddedChain()
    assert first.chain_id != second.chain_id
    assert first.block(0).hash != second.block(0).hash
    assert first.ether("0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf") == 0  # Private key 1.


@pytest.mark.filterwarnings("ignore:SELFDESTRUCT")
def test_stock_py_evm_imports_the_blocks_to_the_same_hashes(chain, probe):
    chain.fund([key(1).address])
    chain.send([probe.call("fill", 0, 40, 1), probe.call("fill", 10, 10, 0), probe.call("step", 0)])
    chain.send([probe.call("put", 1, word) for word in (0, 2, 1, 13)], keep_failed=True)
    chain.send([probe.call("attempt", 50), probe.call("remember", 2)])
    chain.send([Call(key(1), None, SELF_DESTRUCT, 7), Call(key(1), key(5).address)])
    chain.wait_until(chain.now() + 60)
    chain.send([probe.call("fill", 0, 60, 0), Call(key(1), None, b"\xfe")], keep_failed=True)

    rules = PragueVM.configure(consensus_class=NoProofConsensus)
    stock_class = MiningChain.configure(chain_id=chain.chain_id, vm_configuration=((0, rules),))
    genesis = chain.history.header(0)
    named = ("difficulty", "gas_limit", "timestamp", "extra_data", "nonce", "base_fee_per_gas")
    named += ("parent_beacon_block_root",)
    faucet = {"balance": mining.FAUCET_WEI, "nonce": 0, "code": b"", "storage": {}}
    stock = stock_class.from_genesis(
        AtomicDB(),
        {name: getattr(genesis, name) for name in named},
        {to_canonical_address(mining.faucet(chain.chain_id).address): faucet},
    )
    assert stock.get_canonical_head().as_dict() == genesis.as_dict()
    for number in range(1, chain.head() + 1):
        count = len(chain.block(number).transactions)
        signed = [chain.history.signed(number, position) for position in range(count)]
        stock.import_block(PragueBlock(chain.history.header(number), signed))
    assert stock.get_canonical_head().hash == chain.block(chain.head()).hash


@pytest.fixture
def wall(monkeypatch):
    """A wall clock that moves only when it is slept on or set."""
    clock = SimpleNamespace(seconds=time.time())
    clock.time = lambda: clock.seconds
    clock.sleep = lambda seconds: setattr(clock, "seconds", clock.seconds + seconds)
    monkeypatch.setattr(ledger, "time", clock)
    return clock


def test_a_scripted_clock_ignores_the_wall_clock_and_survives_reopening(wall, path, chain, probe):
    start = chain.now()
    wall.sleep(5000)
    assert chain.block(probe.send("add", 1).block).timestamp == start
    assert chain.now() == start + 1
    chain.wait_until(start + 900)
    chain.wait_until(start + 100)
    assert EmbeddedChain(path, scripted=True).now() == start + 900
    assert chain.block(probe.send("after", start + 900).block).timestamp == start + 900


def test_a_live_clock_follows_the_wall_clock_with_the_lead_that_scripts_gave(wall, path, chain):
    chain.wait_until(chain.now() + 86_400)
    live = EmbeddedChain(path)
    start, head, began = live.now(), live.head(), wall.seconds
    assert start == chain.now()
    live.wait_until(start + 60)
    assert live.head() == head
    assert 59 < wall.seconds - began < 62
    for _ in range(5):  # Quick blocks run ahead, and give no lasting lead.
        live.send([Call(key(0), key(1).address)])
    wall.sleep(600)
    assert EmbeddedChain(path, read_only=True).now() == start + 660


@pytest.mark.parametrize("reason", ["", "market: too late", "é\0" * 40])
def test_a_reason_survives_encoding(reason):
    assert decode_reason(encode_reason(reason)) == reason


@pytest.mark.parametrize("data", [b"", b"\xff" * 64, (32).to_bytes(32) + b"\xff" * 32])
def test_malformed_revert_data_gives_no_reason(data):
    assert decode_reason(ERROR_SELECTOR + data) == decode_reason(data) == ""
