"""A small Vyper contract that exercises a chain, and the keys that call it."""

import functools

import vyper
from eth_abi import encode
from eth_account import Account
from eth_utils import keccak

from offchain.chain.interface import Call

SOURCE = """
event Put:
    key: indexed(uint256)
    sender: indexed(address)
    word: uint256

event Stepped:
    count: uint256

words: public(HashMap[uint256, uint256])
count: public(uint256)

@external
def put(key: uint256, word: uint256):
    assert word != 13, "probe: unlucky"
    self.words[key] = word
    log Put(key=key, sender=msg.sender, word=word)

@external
def fill(first: uint256, length: uint256, word: uint256):
    for offset: uint256 in range(length, bound=1000):
        self.words[first + offset] = word

@external
def step(expected: uint256):
    assert self.count == expected, "probe: out of step"
    self.count += 1
    log Stepped(count=self.count)

@external
def add(amount: uint256):
    self.count += amount

@external
def after(time: uint256):
    assert block.timestamp >= time, "probe: too early"

@external
def remember(number: uint256):
    self.words[0] = convert(blockhash(number), uint256)

@external
def attempt(key: uint256):
    # The inner call writes and then fails, and the outer one goes on.
    ok: bool = raw_call(
        self, abi_encode(key, method_id=method_id("spoil(uint256)")), revert_on_failure=False
    )
    self.words[key + 1] = convert(ok, uint256) + 1

@external
def spoil(key: uint256):
    self.words[key] = 99
    log Stepped(count=99)
    raise "probe: spoilt"
"""
PUT = keccak(b"Put(uint256,address,uint256)")
STEPPED = keccak(b"Stepped(uint256)")


@functools.cache
def bytecode(source=SOURCE):
    return bytes.fromhex(vyper.compile_code(source)["bytecode"][2:])


def key(seed):
    return Account.from_key(keccak(f"probe {seed}".encode()))


def calldata(name, *words):
    kinds = ["uint256"] * len(words)
    return keccak(f"{name}({','.join(kinds)})".encode())[:4] + encode(kinds, words)


class Probe:
    def __init__(self, chain, owner, address=None):
        self.chain = chain
        self.owner = owner
        self.address = address or chain.send([Call(owner, None, bytecode())])[0].created

    def call(self, name, *words, by=None):
        return Call(by or self.owner, self.address, calldata(name, *words))

    def send(self, name, *words):
        return self.chain.send([self.call(name, *words)])[0]

    def read(self, name, *words, block=None):
        return int.from_bytes(self.chain.call(self.address, calldata(name, *words), block=block))
