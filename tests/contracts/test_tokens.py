"""The bundled token, and other tokens with the habits of real ones."""

from functools import cache
from pathlib import Path

import pytest

from contracts.abi import MARKET, TOKEN, Interface
from offchain.chain.interface import decode_reason
from offchain.ledger.terms import Seat
from scripts.build_contracts import compile_contract
from tests.contracts.town import ANN, BOB, OPERATOR, STRANGER
from tests.contracts.twins import refused

TRUE, FALSE = (1).to_bytes(32), bytes(32)


def test_the_bundled_token_is_a_plain_erc_20(town):
    town.send_token(OPERATOR, "mint", ANN, 10)
    supply = town.send_token(ANN, "totalSupply")
    assert town.send_token(ANN, "transfer", BOB, 3) is True
    assert town.send_token(ANN, "transfer", ANN, 7) is True
    assert town.send_token(ANN, "approve", BOB, 5) is True
    assert town.send_token(BOB, "transferFrom", ANN, STRANGER, 4) is True
    assert [town.send_token(ANN, "balanceOf", owner) for owner in (ANN, BOB, STRANGER)] == [3, 3, 4]
    assert town.send_token(ANN, "allowance", ANN, BOB) == 1
    views = [town.send_token(ANN, v) for v in ("name", "symbol", "decimals", "minter")]
    assert views == ["Peerwatt test token", "PWT", 6, OPERATOR]
    assert town.send_token(ANN, "totalSupply") == supply


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        ((ANN, "mint", ANN, 1), "mint: not the minter"),
        ((OPERATOR, "mint", ANN, 2**256 - 10), "mint: too much"),
        ((ANN, "transfer", BOB, 11), "transfer: too few tokens"),
        ((BOB, "transferFrom", ANN, BOB, 1), "transfer: not allowed"),
    ],
)
def test_the_bundled_token_refuses_what_is_not_the_caller_s(town, call, reason):
    town.send_token(OPERATOR, "mint", ANN, 10)
    with refused(reason):
        town.send_token(*call)


@cache
def awkward():
    return Interface("Awkward", compile_contract(Path(__file__).with_name("Awkward.vy")))


def adopt(town, decimals=6):
    """Found a market on an awkward token, and give the way to call that."""
    town.found(town.deploy(OPERATOR, awkward(), awkward().encode_constructor(decimals)))
    return lambda *call: town.call(awkward(), town.token, OPERATOR, *call)


@pytest.mark.parametrize("decimals", [5, 37, 2**255])
def test_a_token_that_cannot_count_millionths_is_refused(town, decimals):
    with refused("token: needs 6 to 36 decimals"):
        adopt(town, decimals)


def test_an_address_that_is_no_token_is_refused(town):
    for address in (STRANGER, town.market):
        with refused("token: not an ERC-20"):
            town.found(address)


@pytest.mark.parametrize("decimals", [6, 18, 36])
def test_amounts_are_millionths_whatever_the_token_s_decimals(town, decimals):
    token, unit = adopt(town, decimals), 10 ** (decimals - 6)
    token("mint", ANN, 10 * unit)
    town.send(ANN, "deposit", 10)
    town.send(ANN, "withdraw", 3)
    assert (token("balanceOf", ANN), town.funds(ANN)) == (3 * unit, (7, 0))
    assert (town.view("token"), town.view("token_units")) == (town.token, unit)


@pytest.mark.parametrize("answer", [b"", b"\1", TRUE + FALSE])
def test_a_token_that_returns_nothing_or_an_odd_true_is_served(town, answer):
    token = adopt(town)
    token("behave", answer, True, 0, False)
    town.fund(ANN, 10)
    town.send(ANN, "withdraw", 4)
    assert (token("balanceOf", ANN), town.funds(ANN)) == (4, (6, 0))


@pytest.mark.parametrize("function", ["deposit", "withdraw"])
@pytest.mark.parametrize(
    ("habit", "reason"),
    [
        ((FALSE, False, 0, False), "token: transfer failed"),
        ((FALSE, True, 0, False), "token: transfer failed"),
        (((2).to_bytes(32), True, 0, False), "token: transfer failed"),
        ((TRUE, False, 0, False), "token: took a fee"),
    ],
    ids=["false", "false but moves", "two", "true but stays"],
)
def test_a_transfer_counts_only_if_the_token_agrees_and_moves(town, function, habit, reason):
    token = adopt(town)
    town.fund(ANN, 10)
    token("mint", ANN, 10)
    token("behave", *habit)
    with refused(reason):
        town.send(ANN, function, 5)
    assert town.funds(ANN)[0] == token("balanceOf", town.market) == 10


@pytest.mark.parametrize(
    ("sender_pays", "short", "exact", "left"),
    [(False, "deposit", "withdraw", 5), (True, "withdraw", "deposit", 15)],
)
def test_a_fee_never_comes_out_of_other_people_s_funds(town, sender_pays, short, exact, left):
    token = adopt(town)
    town.fund(ANN, 10)
    token("mint", ANN, 10)
    token("behave", TRUE, True, 1, sender_pays)
    with refused("token: took a fee"):
        town.send(ANN, short, 5)
    town.send(ANN, exact, 5)
    assert town.funds(ANN)[0] == town.view("held") == token("balanceOf", town.market) == left


def trading_token(town):
    """A token that is itself a trader, with 10 deposited and 10 in hand."""
    token = adopt(town)
    token("mint", town.token, 20)
    town.send(OPERATOR, "admit", town.token, "token", 1_000)
    token("relay", town.market, MARKET.encode_call("deposit", 10))
    return token


@pytest.mark.parametrize("inner", ["deposit", "withdraw"])
@pytest.mark.parametrize(("outer", "left"), [("deposit", 15), ("withdraw", 5)])
def test_a_token_cannot_call_back_to_move_tokens(town, outer, left, inner):
    token = trading_token(town)
    token("call_back", MARKET.encode_call(inner, 5))
    token("relay", town.market, MARKET.encode_call(outer, 5))
    assert decode_reason(token("heard")) == "token: called back"
    assert town.funds(town.token)[0] == token("balanceOf", town.market) == left


@pytest.mark.parametrize(
    ("outer", "heard", "funds"),
    [("deposit", "", (7, 8)), ("withdraw", "bid: too little money", (5, 0))],
)
def test_a_bid_from_inside_a_transfer_locks_only_what_is_there(town, outer, heard, funds):
    token = trading_token(town)
    window = town.open([Seat(town.token, "buy", 8)])
    token("call_back", MARKET.encode_call("bid", window.number, False, 0, [(1_000, 1)]))
    token("relay", town.market, MARKET.encode_call(outer, 5))
    assert (decode_reason(token("heard")), town.funds(town.token)) == (heard, funds)
    assert town.view("held") == token("balanceOf", town.market) == sum(funds)


def test_neither_contract_takes_ether(town):
    for to, data in [
        (town.market, MARKET.encode_call("withdraw", 1)),
        (town.token, TOKEN.encode_call("approve", BOB, 1)),
        (town.market, b""),
    ]:
        with refused(""):
            town.run(ANN, to, data, value=1)
    with refused(""):
        town.deploy(ANN, TOKEN, value=1)
