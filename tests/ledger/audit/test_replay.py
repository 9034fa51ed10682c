"""Transactions that no command sends: refused ones, and calls through a contract."""

import functools
from dataclasses import replace

import pytest
import vyper
from eth_hash.auto import keccak

from contracts.abi import MARKET, TOKEN
from offchain import api
from offchain.chain.interface import Call
from offchain.ledger import sealing
from offchain.ledger.terms import Phase
from offchain.market.clearing import clear
from offchain.market.types import Step
from offchain.parties import accounts
from tests.parties.stage import Stage

# Forwards its input, scrambled so that the audit cannot find the inner call in it.
WALLET = """
# pragma version 0.4.3
@external
def __default__():
    target: address = extract32(slice(msg.data, 0, 32), 0, output_type=address)
    words: uint256[25] = abi_decode(slice(msg.data, 32, 800), uint256[25])
    for i: uint256 in range(25):
        words[i] = ~words[i]
    raw_call(target, abi_encode(words))
"""
STEPS = (Step(5000, 400_000),)


@functools.cache
def wallet_code():
    return bytes.fromhex(vyper.compile_code(WALLET)["bytecode"][2:])


@pytest.fixture(params=["python", "evm"])
def stage(request, tmp_path):
    stage = Stage(tmp_path, request.param)
    yield stage
    stage.chain.close()


def test_a_refused_transaction_is_replayed_too(stage):
    stage.bid(sealed=False)
    before = api.audit(stage.folder)["proved"]
    greedy = stage.market.call(stage.traders["school"].key, "withdraw", 10**15)
    (mined,) = stage.chain.send([greedy], keep_failed=True)
    after = api.audit(stage.folder)
    assert not mined.succeeded and after["ok"]
    counts = [int(said[1].split()[1]) for said in (before, after["proved"])]
    assert counts[1] == counts[0] + 1
    assert "Window 1: any result, as there is no approval yet." in after["not_proved"]


def test_a_call_that_ran_out_of_gas_is_no_fault(stage):
    key, eth = stage.traders["school"].key, stage.chain.web3.eth
    starved = {
        "to": stage.market.address,
        "data": MARKET.encode_call("withdraw", 5),
        "gas": 21_700,
        "nonce": eth.get_transaction_count(key.address),
        "chainId": stage.chain.chain_id,
        "maxFeePerGas": 0,
        "maxPriorityFeePerGas": 0,
    }
    mined = eth.send_raw_transaction(key.sign_transaction(starved).raw_transaction)
    assert stage.chain.revert_reason(bytes(mined)) == "out of gas"
    assert api.audit(stage.folder)["fault"] is None


def reseat(stage, **addresses):
    """Open a second window, with these traders' seats given to other addresses."""
    new = {stage.traders[name].key.address: address for name, address in addresses.items()}
    listing = stage.listing
    stage.listing = replace(
        listing,
        seats=[
            seat._replace(address=new.get(seat.address, seat.address)) for seat in listing.seats
        ],
        tariffs={(new.get(b, b), s): tariff for (b, s), tariff in listing.tariffs.items()},
    )
    stage.finish()
    stage.open_window()


class Wallet:
    """A contract that trades in the school's place."""

    def __init__(self, stage):
        self.stage, market, owner = stage, stage.market, stage.participants.operator
        self.address = stage.chain.send([Call(owner, None, wallet_code())])[0].created
        market.send(owner, "admit", self.address, "co-operative", 10**6)
        market.token.send(owner, "mint", self.address, 10**8)
        self._relay(market.token.address, TOKEN.encode_call("approve", market.address, 10**8))
        self.send("deposit", 10**8)
        reseat(stage, school=self.address)
        stage.bid("bakery", "solar-farm", sealed=False)

    def _relay(self, target, data):
        scrambled = bytes(255 - byte for byte in data.ljust(800, b"\0"))
        outer = int(target, 16).to_bytes(32) + scrambled
        self.stage.chain.send([Call(self.stage.participants.operator, self.address, outer)])

    def send(self, function, *arguments):
        market = self.stage.market
        self._relay(market.address, market.interface.encode_call(function, *arguments))

    def seal_with_a_blank_envelope(self):
        opening = sealing.Opening(STEPS, keccak(b"salt"))
        binding = sealing.binding_for(self.stage.market, 2, self.address, "buy")
        self.send("bid_sealed", 2, False, 7, 5000, sealing.commitment(binding, opening), bytes(464))
        self.stage.chain.wait_until(self.stage.record.until)
        return 2, 7, *opening


def test_a_trader_that_is_a_contract_passes_the_audit(stage):
    wallet = Wallet(stage)
    wallet.send("bid", 2, False, 0, STEPS)
    stage.chain.wait_until(stage.record.deadline + 1)
    wallet.send("cancel_window", 2)
    wallet.send("settle", 2, list(stage.record.bids))
    wallet.send("withdraw", 10**8)
    assert (stage.record.phase, len(stage.record.settled)) == (Phase.CANCELLED, 3)
    assert api.audit(stage.folder)["fault"] is None


def test_a_contracts_calls_of_version_2_pass_the_audit(stage):
    wallet, oracle = Wallet(stage), stage.participants.oracle.address
    wallet.send("set_order", [(0, False, 0, STEPS), (600, False, 0, ())], 2**36, 10**7)
    wallet.send("set_cap", 10**8)
    wallet.send("agree_bills", 10**6, 0)
    wallet.send("agree_fee", oracle, 5, 1, 86_400)
    wallet.send("withdraw_to", oracle, 7)
    wallet.send("offer_key", oracle)
    wallet.send("refuse_recovery", True)
    assert api.audit(stage.folder)["fault"] is None


def test_a_contracts_answer_passes_the_audit(stage):
    wallet = Wallet(stage)
    opening = wallet.seal_with_a_blank_envelope()
    stage.step({"oracle": stage.oracle})
    wallet.send("answer", *opening)
    assert stage.finish("approver").bids[wallet.address].state == "answered"
    assert api.audit(stage.folder)["fault"] is None


def test_a_contracts_challenge_passes_the_audit(stage):
    wallet = Wallet(stage)
    opening = wallet.seal_with_a_blank_envelope()
    record = stage.record
    stage.oracle._post(record, clear(record.market({wallet.address: (Step(5000, 1),)})))
    wallet.send("challenge", *opening)
    assert stage.finish("approver").bids[wallet.address].state == "challenged"
    assert api.audit(stage.folder)["fault"] is None


def test_names_that_are_not_utf_8_stay_apart(stage):
    market, keys = (
        stage.market,
        {name: stage.participants.trader(f"{name} 2") for name in stage.bids},
    )
    for name, spelling in (("bakery", b"caf\xe9"), ("school", b"caf\xe8")):
        market.send(stage.participants.operator, "admit", keys[name].address, spelling, 10**6)
        market.token.send(stage.participants.operator, "mint", keys[name].address, 10**8)
        accounts.deposit(market, keys[name], 10**8)
    reseat(stage, bakery=keys["bakery"].address, school=keys["school"].address)
    for name, power_w in (("bakery", 5000), ("school", 7000)):
        market.send(keys[name], "bid", 2, False, 0, [(power_w, 400_000)])
    while stage.record.phase != Phase.CLEARED:
        stage.step({"oracle": stage.oracle})
    assert sorted(p.cleared_w for p in stage.record.clearing().positions) == [5000, 7000]
