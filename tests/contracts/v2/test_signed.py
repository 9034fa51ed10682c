"""Calls that a member signs and anyone sends, and funding an account with no ether."""

import json
import subprocess

import pytest

from contracts import signing
from contracts.abi import MARKET_2
from contracts.scheduled import Rule
from tests.contracts.town import (
    ANN,
    BIDS,
    BOB,
    ENVELOPE,
    FUNDS,
    KEYS,
    LIMIT_W,
    NEW_KEY,
    NOBODY,
    OPERATOR,
    ORACLE,
    SALT,
    SAM,
    STRANGER,
    UTILITY,
)
from tests.contracts.twins import Refused, refused
from tests.contracts.v2.street import CAP, FOREVER, HOUR, START, Street
from tests.programs import TOOLS, need

CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
STEPS = [(1_000, -5), (2_000, 250_000)]
RULES = [Rule(0, False, 5, STEPS), Rule(600, True, 0, STEPS[:1]), Rule(900, False, 0, [])]
CALLS = {
    "agree_bills": (2**90, 6),
    "agree_fee": (ORACLE, 1, 2, 3),
    "answer": (1, 2, STEPS, SALT),
    "bid": (1, False, 2, STEPS),
    "bid_once": (START + HOUR, True, 2, STEPS),
    "bid_sealed": (1, False, 2, 3, b"c" * 32, ENVELOPE),
    "cancel_bid": (1,),
    "challenge": (1, 2, STEPS, SALT),
    "deposit": (5,),
    "forgive": (BOB, 5),
    "offer_key": (NEW_KEY,),
    "open_scheduled": (START + HOUR,),
    "refuse_recovery": (True,),
    "repay": (UTILITY, 5),
    "set_cap": (5,),
    "set_order": (RULES, FOREVER, CAP),
    "take_account": (BOB,),
    "withdraw": (5,),
    "withdraw_to": (STRANGER, 5),
}
SIGN_WITH_VIEM = """
const { privateKeyToAccount } = require("viem/accounts");
const { key, messages } = JSON.parse(require("fs").readFileSync(0, "utf8"));
Promise.all(messages.map((typed) => privateKeyToAccount(key).signTypedData(typed)))
  .then((signatures) => console.log(JSON.stringify(signatures)));
"""


def outcome(town, *call):
    with town.undone():
        before = len(town.events)
        try:
            town.send(*call)
        except Refused as refusal:
            return str(refusal)
        return [(e.name, e.args) for e in town.events[before:] if e.name != "Relayed"]


def permit_message(town, owner, amount, nonce=0):
    where = town.chain_id, town.token
    return signing.permit_data(*where, owner, town.market, amount, nonce, town.now)


def permit(town, owner, amount, signature, deadline=None):
    parts = signature[64], signature[:32], signature[32:64]
    town.send_token(STRANGER, "permit", owner, town.market, amount, deadline or town.now, *parts)


def signature_of(owner, typed):
    return bytes(KEYS[owner].sign_typed_data(full_message=typed).signature)


@pytest.mark.parametrize("function", signing.SIGNABLE)
def test_a_signed_call_does_what_its_signer_s_own_would_and_needs_its_signature(live, function):
    Street(live)
    live.send(ANN, "set_cap", CAP)
    live.open().bid(ANN, STEPS)
    call = function, *CALLS[function]
    assert outcome(live, STRANGER, "relay", *live.signed(ANN, *call)) == outcome(live, ANN, *call)
    with refused("relay: wrong signature"):
        live.send(STRANGER, "relay", *live.signed(ANN, *call, by=BOB))


@pytest.mark.parametrize(
    "meant",
    [
        {"chain_id": 1},
        {"market": STRANGER},
        {"function": "deposit"},
        {"arguments": (6,)},
        {"expiry": 2**40},
    ],
    ids=str,
)
def test_a_signature_binds_chain_market_call_and_expiry(live, meant):
    _, signer, nonce, expiry, signature = live.signed(ANN, "withdraw", 5)
    typed = signing.typed_data(
        **{"chain_id": live.chain_id, "market": live.market, "function": "withdraw"}
        | {"arguments": (5,), "nonce": nonce, "expiry": expiry}
        | meant
    )
    call = MARKET_2.encode_call("withdraw", 5), signer, nonce, expiry
    with refused("relay: wrong signature"):
        live.send(STRANGER, "relay", *call, signature_of(ANN, typed))
    live.send(STRANGER, "relay", *call, signature)


def test_a_signature_works_once_in_order_and_until_it_expires(live):
    first, second = (live.signed(ANN, "withdraw", 5, nonce=nonce) for nonce in (0, 1))
    with refused("relay: wrong nonce"):
        live.send(STRANGER, "relay", *second)
    live.now += 60
    live.send(STRANGER, "relay", *first)
    with refused("relay: wrong nonce"):
        live.send(STRANGER, "relay", *first)
    with refused("relay: wrong signature"):
        live.send(STRANGER, "relay", *first[:2], 1, *first[3:])
    live.now += 1
    with refused("relay: expired"):
        live.send(STRANGER, "relay", *second)
    assert live.logged("Relayed") == [{"signer": ANN, "nonce": 0}]
    assert live.funds(ANN) == (FUNDS - 5, 0)


def test_a_member_that_the_relay_ignores_sends_for_itself_and_voids_what_it_signed(live):
    held = live.signed(ANN, "withdraw", 5)
    live.send(ANN, "relay", *live.signed(ANN, "withdraw", 7))
    with refused("relay: wrong nonce"):
        live.send(STRANGER, "relay", *held)


def test_the_same_signature_in_another_form_passes_and_a_broken_one_does_not(live):
    *call, signature = live.signed(ANN, "set_cap", 5)
    r, s, v = signature[:32], signature[32:64], signature[64]
    mirrored = (CURVE_ORDER - int.from_bytes(s)).to_bytes(32)
    for good in (r + s + bytes([v - 27]), r + mirrored + bytes([55 - v])):
        assert outcome(live, BOB, "relay", *call, good) == outcome(live, ANN, "set_cap", 5)
    for part in (bytes(32), b"\xff" * 32, CURVE_ORDER.to_bytes(32), (5).to_bytes(32)):
        for bad in (part + signature[32:], r + part + bytes([v]), r + s + bytes([v + 2])):
            assert outcome(live, BOB, "relay", *call, bad) == "relay: wrong signature"
    with refused("relay: no signer or signature"):
        live.send(BOB, "relay", *call, r + s)
    with refused("relay: no signer or signature"):
        live.send(BOB, "relay", call[0], NOBODY, *call[2:], bytes(65))


def test_only_a_whole_call_of_a_member_can_be_relayed(live):
    call, *signed = live.signed(ANN, "withdraw", 5)
    for other in (b"", call[:3], MARKET_2.encode_call("suspend", BOB)):
        with refused("relay: not a member's call"):
            live.send(OPERATOR, "relay", other, *signed)
    for broken in (call[:-1], MARKET_2.functions["offer_key"].selector + b"\xff" * 32):
        with refused(""):
            live.send(OPERATOR, "relay", broken, *signed)
    with pytest.raises(ValueError, match="suspend"):
        signing.typed_data(1, live.market, "suspend", [BOB], 0, 0)


def test_the_longest_order_can_be_relayed(live):
    live.relay(ANN, "set_order", [Rule(n, False, 0, STEPS * 4) for n in range(12)], FOREVER, CAP)
    assert len(live.logged("OrderSet")[0]["rules"]) == 12


def test_a_member_that_never_sends_anything_joins_trades_for_a_day_and_withdraws(live):
    street = Street(live).with_orders({t: bid for t, bid in BIDS.items() if t != ANN})
    live.send(ANN, "withdraw", FUNDS)
    live.send(OPERATOR, "admit", ANN, ANN, LIMIT_W)
    sent = len(live.history)
    permit(live, ANN, FUNDS, signature_of(ANN, permit_message(live, ANN, FUNDS)))
    live.relay(ANN, "deposit", FUNDS)
    live.relay(ANN, "set_order", [Rule(0, False, 0, BIDS[ANN][0])], FOREVER, CAP)
    for hour in range(24):
        street.trade(START + hour * HOUR)
    live.relay(ANN, "withdraw_to", NEW_KEY, FUNDS - 24 * 1_500_000)
    assert live.send_token(STRANGER, "balanceOf", NEW_KEY) == FUNDS - 24 * 1_500_000
    assert live.funds(ANN) == (0, 0)
    assert ANN not in {sender for _, sender, *_ in live.history[sent:]}


def test_a_permit_works_once_for_its_owner_and_until_its_deadline(live):
    typed = permit_message(live, ANN, 5)
    signature = signature_of(ANN, typed)
    assert live.send_token(BOB, "DOMAIN_SEPARATOR") == signing.domain_hash(typed)
    for owner, amount, given in ((BOB, 5, signature), (ANN, 6, signature), (NOBODY, 5, bytes(65))):
        with refused("permit: wrong signature"):
            permit(live, owner, amount, given)
    with refused("permit: expired"):
        permit(live, ANN, 5, signature, deadline=live.now - 1)
    permit(live, ANN, 5, signature)
    assert live.send_token(BOB, "allowance", ANN, live.market) == 5
    with refused("permit: wrong signature"):
        permit(live, ANN, 5, signature)


def test_anyone_may_fund_a_trader_and_nobody_else(live):
    live.send_token(OPERATOR, "mint", STRANGER, 9)
    live.send_token(STRANGER, "approve", live.market, 9)
    with refused("deposit: not a trader"):
        live.send(STRANGER, "deposit_for", NEW_KEY, 9)
    live.send(STRANGER, "deposit_for", SAM, 9)
    assert live.funds(SAM) == (FUNDS + 9, 0)
    with refused("withdraw: no receiver"):
        live.send(SAM, "withdraw_to", NOBODY, 9)


def test_viem_makes_signatures_that_the_contracts_accept(live):
    if not (TOOLS.parent / "node_modules/viem").exists():
        need("viem")
    names = "set_order", "agree_bills", "bid_sealed"
    live.open()
    where = live.chain_id, live.market
    messages = [signing.typed_data(*where, f, CALLS[f], n, live.now) for n, f in enumerate(names)]
    given = {
        "key": KEYS[ANN].key.to_0x_hex(),
        "messages": [*messages, permit_message(live, ANN, 5)],
    }
    command = need("node"), "-e", SIGN_WITH_VIEM
    done = subprocess.run(
        command, input=json.dumps(given), cwd=TOOLS.parent, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    *signatures, last = (bytes.fromhex(each[2:]) for each in json.loads(done.stdout))
    for nonce, (name, signature) in enumerate(zip(names, signatures, strict=True)):
        call = MARKET_2.encode_call(name, *CALLS[name])
        live.send(STRANGER, "relay", call, ANN, nonce, live.now, signature)
    permit(live, ANN, 5, last)
    assert live.view("nonces", ANN) == 3
