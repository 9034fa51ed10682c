import pytest
from eth_hash.auto import keccak

from contracts.limits import MAX_NAME_BYTES, MAX_POWER_W
from tests.contracts.town import (
    ANN,
    BOB,
    FUNDS,
    LIMIT_W,
    NETS,
    NOBODY,
    OPERATOR,
    ORACLE,
    STRANGER,
    UTILITY,
    only_version_1,
    person,
)
from tests.contracts.twins import refused


@pytest.mark.parametrize("sender", [UTILITY, ORACLE, ANN])
@pytest.mark.parametrize(
    "call",
    [("name_parties", ANN, UTILITY, ORACLE), ("admit", STRANGER, "new", 1), ("suspend", BOB)],
)
def test_only_the_operator_keeps_the_register(town, sender, call):
    with refused("role: not the operator"):
        town.send(sender, *call)


@pytest.mark.parametrize(
    ("parties", "reason"),
    [
        ((NOBODY, UTILITY, ORACLE), "parties: zero address"),
        ((OPERATOR, NOBODY, ORACLE), "parties: zero address"),
        ((OPERATOR, UTILITY, NOBODY), "parties: zero address"),
        ((OPERATOR, UTILITY, UTILITY), "parties: utility is oracle"),
    ],
)
def test_every_role_is_filled_and_the_utility_is_not_the_oracle(town, parties, reason):
    with refused(reason):
        town.send(OPERATOR, "name_parties", *parties)


@only_version_1
def test_an_operator_that_hands_over_loses_its_role(town):
    town.send(OPERATOR, "name_parties", STRANGER, UTILITY, ORACLE)
    town.send(STRANGER, "suspend", ANN)
    with refused("role: not the operator"):
        town.send(OPERATOR, "suspend", BOB)


def test_new_parties_get_neither_an_open_window_nor_any_money(town):
    window, utility, oracle = town.closed(), person(20), person(21)
    town.send(OPERATOR, "name_parties", OPERATOR, utility, oracle)
    assert [town.view(role) for role in ("utility", "oracle")] == [utility, oracle]
    with refused("clear: not the oracle"):
        window.post(oracle, "clear", window.clearing_pages())
    window.clear()
    window.finish()
    assert town.gains() == NETS
    assert town.funds(utility) == (0, 0)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((NOBODY, "new", 1), "admit: no address or name"),
        ((STRANGER, "", 1), "admit: no address or name"),
        ((STRANGER, "new", 0), "admit: bad limit"),
        ((STRANGER, "new", MAX_POWER_W + 1), "admit: bad limit"),
        ((STRANGER, ANN, 1), "admit: name does not match"),
        ((ANN, "new", 1), "admit: name does not match"),
        ((ANN, BOB, 1), "admit: name does not match"),
        ((STRANGER, "n" * (MAX_NAME_BYTES + 1), 1), ""),
    ],
)
def test_a_bad_admission_is_refused(town, arguments, reason):
    with refused(reason):
        town.send(OPERATOR, "admit", *arguments)


def test_a_trader_is_found_by_its_name(town):
    name = "é" * (MAX_NAME_BYTES // 2)
    town.send(OPERATOR, "admit", STRANGER, name, MAX_POWER_W)
    assert town.view("trader_named", keccak(name.encode())) == STRANGER
    assert town.view("account", STRANGER) == (0, 0, MAX_POWER_W, 0, 1)


def test_admitting_again_lifts_a_suspension_and_keeps_the_funds(town):
    town.open().bid(ANN, [(1_000, 1)])
    town.send(OPERATOR, "suspend", ANN)
    assert town.view("account", ANN) == (FUNDS - 300_000, 300_000, LIMIT_W, 0, 2)
    town.send(OPERATOR, "admit", ANN, ANN, 7)
    assert town.view("account", ANN) == (FUNDS - 300_000, 300_000, 7, 0, 1)


def test_only_an_active_trader_can_be_suspended(town):
    town.send(OPERATOR, "suspend", ANN)
    for trader in (ANN, STRANGER):
        with refused("suspend: not active"):
            town.send(OPERATOR, "suspend", trader)


def test_a_suspended_trader_s_bid_is_still_cleared_and_paid(town):
    window = town.closed()
    town.send(OPERATOR, "suspend", ANN)
    window.clear()
    window.finish()
    assert town.gains() == NETS


def test_a_window_keeps_the_key_that_its_oracle_had_published(town):
    town.send(STRANGER, "publish_key", b"x" * 32)
    window = town.open()
    town.send(ORACLE, "publish_key", b"y" * 32)
    assert window.record.oracle_key == b"k" * 32
    assert town.view("encryption_keys", ORACLE) == town.open().record.oracle_key == b"y" * 32
