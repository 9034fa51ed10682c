"""The host that Python contracts run on, tried with a toy contract that obeys its calldata."""

from types import SimpleNamespace

import pytest
from eth_abi import decode, encode

from contracts.emulated.host import Revert
from offchain.chain.embedded import vm
from offchain.chain.interface import Call, Reverted, decode_reason
from tests.chain.embedded.probe import bytecode, calldata, key

MARKER = b"\xfetoy"
RELAY = """
@external
def relay(to: address, data: Bytes[256], static: bool) -> (bool, Bytes[256]):
    if static:
        return raw_call(to, data, max_outsize=256, is_static_call=True, revert_on_failure=False)
    return raw_call(to, data, max_outsize=256, revert_on_failure=False)
"""


def create(host, code):
    host.store(0, int.from_bytes(code[len(MARKER) :]))
    return MARKER


def execute(host, _code, data):
    order, rest = data[:1], data[1:]
    if order in b"WF":
        host.store(0, int.from_bytes(rest))
    if order in b"EF":
        host.emit([b"t" * 32], rest)
    if order == b"F":
        raise Revert("toy: refused")
    if order in b"CS":
        passed, answer = host.call(int.from_bytes(rest[:20]), rest[20:], static=order == b"S")
        return bytes([passed]) + answer
    if order == b"?":
        seen = host.address, host.caller, host.timestamp, host.block_number, host.chain_id
        return encode(["uint256"] * 5, seen)
    while order == b"L":
        host.load(0)
    return bytes([host.load(0)])


@pytest.fixture
def toy(chain, monkeypatch):
    rules = SimpleNamespace(create=create, execute=execute, is_emulated=lambda c: c[:4] == MARKER)
    monkeypatch.setattr(vm, "emulated", rules)
    return chain.send([Call(key(0), None, MARKER + b"\7")])[0].created


def calling(order, address, data):
    return order + bytes.fromhex(address[2:]) + data


def test_a_python_contract_has_code_storage_and_logs_like_any_other(chain, toy):
    assert (chain.code(toy), chain.call(toy, b"R")) == (MARKER, b"\7")
    root = chain.history.header(chain.head()).state_root
    _, emitted = chain.send([Call(key(1), toy, b"W\5"), Call(key(1), toy, b"Ehello")])
    assert chain.call(toy, b"R") == b"\5"
    assert [(log.address, log.topics, log.data) for log in emitted.logs] == [
        (toy, (b"t" * 32,), b"hello")
    ]
    assert chain.history.header(chain.verify().number).state_root != root


def test_it_sees_its_caller_and_the_block(chain, toy):
    seen = decode(["uint256"] * 5, chain.call(toy, b"?", sender=key(3).address))
    addresses = int(toy, 16), int(key(3).address, 16)
    assert seen == (*addresses, chain.now(), chain.head() + 1, chain.chain_id)


def test_a_revert_undoes_its_writes_and_logs(chain, toy):
    [failed] = chain.send([Call(key(1), toy, b"F\5")], keep_failed=True)
    assert (failed.logs, chain.revert_reason(failed.hash)) == ((), "toy: refused")
    assert chain.call(toy, b"R") == b"\7"


def test_it_accepts_no_ether(chain, toy):
    chain.fund([key(1).address])
    for call in (Call(key(1), toy, b"R", value=1), Call(key(1), None, MARKER, value=1)):
        with pytest.raises(Reverted, match="no reason"):
            chain.send([call])


def test_gas_bounds_its_work(chain, toy):
    with pytest.raises(Reverted, match="out of gas"):
        chain.send([Call(key(1), toy, b"L")])


def test_it_calls_bytecode_and_outlives_that_calls_failure(chain, toy, probe):
    put = calling(b"C", probe.address, calldata("put", 1, 5))
    [mined] = chain.send([Call(key(1), toy, put)])
    assert probe.read("words", 1) == 5
    assert mined.logs[0].topics[2][12:] == bytes.fromhex(toy[2:])
    answer = chain.call(toy, calling(b"C", probe.address, calldata("put", 1, 13)))
    assert (answer[0], decode_reason(answer[1:])) == (0, "probe: unlucky")


def test_a_static_call_may_read_and_nothing_below_it_may_write(chain, toy, probe):
    put = calldata("put", 1, 5)
    assert chain.call(toy, calling(b"S", toy, b"R")) == b"\1\7"
    for target, data in ((toy, b"W\5"), (toy, b"E"), (probe.address, put)):
        assert chain.call(toy, calling(b"S", target, data)) == b"\0"
    assert chain.call(toy, calling(b"S", toy, calling(b"C", toy, b"W\5"))) == b"\1\0"


def test_bytecode_calls_it(chain, toy):
    relay = chain.send([Call(key(0), None, bytecode(RELAY))])[0].created

    def relayed(data, static):
        selector = chain.web3.keccak(text="relay(address,bytes,bool)")[:4]
        arguments = encode(["address", "bytes", "bool"], [toy, data, static])
        return decode(["bool", "bytes"], chain.call(relay, bytes(selector) + arguments))

    assert relayed(b"W\5", False) == (True, b"\5")
    assert relayed(b"R", True) == (True, b"\7")
    assert relayed(b"W\5", True) == (False, b"")
    passed, answer = relayed(b"F\5", False)
    assert (passed, decode_reason(answer)) == (False, "toy: refused")
