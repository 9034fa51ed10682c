"""Moving an account to a new key, handing over the operator's role, and deployment."""

import pytest

from contracts.abi import MARKET_2
from contracts.limits import MAX_WAIT_SECONDS
from tests.contracts.town import (
    ANN,
    BOB,
    FUNDS,
    NETS,
    NEW_KEY,
    NEWER_KEY,
    NOBODY,
    OPERATOR,
    ORACLE,
    RECOVERY_SECONDS,
    SALT,
    STRANGER,
    UTILITY,
)
from tests.contracts.twins import refused
from tests.contracts.v2.street import Street


def move(town, key, account, new_key):
    town.relay(key, "offer_key", new_key)
    town.relay(new_key, "take_account", account)


def test_an_account_keeps_its_address_and_its_order_under_a_new_key(live):
    street = Street(live).with_orders()
    move(live, ANN, ANN, NEW_KEY)
    assert (live.view("key_of", ANN), live.view("account_of", NEW_KEY)) == (NEW_KEY, ANN)
    assert live.view("account_of", ANN) == NOBODY
    with refused("key: its account has moved"):
        live.send(ANN, "withdraw", 1)
    street.trade()
    live.send(NEW_KEY, "withdraw", FUNDS + NETS[ANN])
    live.send_token(NEW_KEY, "approve", live.market, 7)
    live.send(NEW_KEY, "deposit", 7)
    assert live.funds(ANN) == (7, 0)
    assert live.send_token(BOB, "balanceOf", NEW_KEY) == FUNDS + NETS[ANN] - 7


def test_a_new_key_can_challenge_for_a_bid_that_the_old_one_sealed(live):
    window = live.closed(sealed=[ANN])
    window.clear(window.optimum(pretend={ANN: [(15_000, 1)]}))
    move(live, ANN, ANN, NEW_KEY)
    live.relay(NEW_KEY, "challenge", window.number, 0, window.sealed[ANN], SALT)
    assert window.record.bids[ANN].state == "challenged"


def test_a_key_that_has_passed_an_account_on_has_no_hold_on_it(live):
    move(live, ANN, ANN, NEW_KEY)
    move(live, NEW_KEY, ANN, NEWER_KEY)
    assert live.view("account_of", NEW_KEY) == NEW_KEY
    with refused("withdraw: bad amount"):
        live.send(NEW_KEY, "withdraw", 1)
    with refused("take: not offered"):
        live.send(NEW_KEY, "take_account", ANN)


def test_only_a_key_without_an_account_can_take_one(live):
    move(live, BOB, BOB, NEW_KEY)
    live.send(OPERATOR, "admit", STRANGER, "stranger", 1)
    live.fund(ORACLE, 1)
    for key in (NEW_KEY, STRANGER, ORACLE):
        live.send(ANN, "offer_key", key)
        with refused("take: key has an account"):
            live.send(key, "take_account", ANN)


def test_a_key_that_serves_an_account_has_none_of_its_own(live):
    live.send(NEW_KEY, "offer_key", NEWER_KEY)
    move(live, ANN, ANN, NEW_KEY)
    with refused("take: not offered"):
        live.send(NEWER_KEY, "take_account", NEW_KEY)
    with refused("admit: another account's key"):
        live.send(OPERATOR, "admit", NEW_KEY, "new", 1)
    live.send(OPERATOR, "admit", ANN, ANN, 1)


def test_the_utility_s_key_and_account_never_part(live):
    move(live, ANN, ANN, NEW_KEY)
    for utility in (ANN, NEW_KEY):
        with refused("parties: utility's key has moved"):
            live.send(OPERATOR, "name_parties", OPERATOR, utility, ORACLE)
    live.send(OPERATOR, "name_parties", OPERATOR, STRANGER, ORACLE)
    for account, key in ((STRANGER, NEWER_KEY), (BOB, STRANGER)):
        live.send(account, "offer_key", key)
        with refused("take: the utility keeps its key"):
            live.send(key, "take_account", account)


def test_the_operator_s_word_moves_an_account_only_after_the_delay(live):
    with refused("role: not the operator"):
        live.send(STRANGER, "recover", ANN, NEW_KEY)
    with refused("recover: not recoverable"):
        live.send(OPERATOR, "recover", UTILITY, NEW_KEY)
    live.send(OPERATOR, "recover", ANN, NEW_KEY)
    assert live.view("key_offer", ANN) == (NEW_KEY, live.now + RECOVERY_SECONDS, True)
    live.now += RECOVERY_SECONDS - 1
    with refused("take: too early"):
        live.send(NEW_KEY, "take_account", ANN)
    live.now += 1
    live.send(NEW_KEY, "take_account", ANN)
    assert live.view("key_offer", ANN) == (NOBODY, 0, True)


def test_the_old_key_can_refuse_once_or_for_good(live):
    for for_good in (False, True):
        live.send(OPERATOR, "recover", ANN, NEW_KEY)
        live.relay(ANN, "refuse_recovery", for_good)
        live.now += RECOVERY_SECONDS
        with refused("take: not offered"):
            live.send(NEW_KEY, "take_account", ANN)
    move(live, ANN, ANN, NEWER_KEY)
    with refused("recover: not recoverable"):
        live.send(OPERATOR, "recover", ANN, NEW_KEY)


def test_the_operator_s_role_passes_on_when_its_successor_accepts(live):
    live.send(OPERATOR, "name_parties", BOB, UTILITY, ORACLE)
    live.send(OPERATOR, "name_parties", OPERATOR, UTILITY, ORACLE)
    with refused("role: not the successor"):
        live.send(BOB, "accept_operator")
    live.send(OPERATOR, "name_parties", STRANGER, UTILITY, BOB)
    assert [live.view(role) for role in ("operator", "successor", "oracle")] == [
        OPERATOR,
        STRANGER,
        BOB,
    ]
    live.send(STRANGER, "accept_operator")
    assert (live.view("operator"), live.view("successor")) == (STRANGER, NOBODY)
    with refused("role: not the operator"):
        live.send(OPERATOR, "suspend", ANN)


@pytest.mark.parametrize("seconds", [0, MAX_WAIT_SECONDS + 1])
def test_a_market_needs_a_delay_for_recovery(live, seconds):
    arguments = MARKET_2.encode_constructor(live.token, "EUR", False, seconds, live.parts)
    with refused("deploy: bad recovery period"):
        live.deploy(OPERATOR, MARKET_2, arguments)


def test_the_vyper_form_runs_no_code_but_that_of_its_parts(live):
    moment, (first, second, *rest) = (live.chain_id, live.now, live.block), live.parts
    swapped = MARKET_2.encode_constructor(live.token, "EUR", False, 1, [second, first, *rest])
    made = live.evm.run(
        moment, OPERATOR, live.next_address(), MARKET_2.bytecode + swapped, creating=True
    )
    for part in live.parts:
        live.evm.state.set_code(bytes.fromhex(part[2:]), b"\0")
    called = live.evm.run(moment, ANN, live.market, MARKET_2.encode_call("withdraw", 1))
    assert made.reason == called.reason == "part: not the market's code"
