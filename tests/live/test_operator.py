"""Keys, and the operator's commands, on an embedded ledger."""

from unittest import mock

import pytest

from offchain.ledger.client import MARKETS
from offchain.ledger.terms import Phase
from tests.commands import peerwatt
from tests.live.pilot import PERIODS


def test_a_key_is_private_and_is_never_replaced(pilot, monkeypatch):
    path = pilot.keys["bakery"]
    before = path.read_bytes()
    assert path.stat().st_mode & 0o777 == 0o600
    assert peerwatt("key", "new", path).status == 2
    assert path.read_bytes() == before
    monkeypatch.delenv("PEERWATT_PASSWORD")
    assert peerwatt("key", "address", path).out == pilot.addresses["bakery"] + "\n"
    assert pilot.balance("bakery")["free"] == "100"


def test_a_wrong_password_or_a_bare_key_is_refused_and_not_repeated(pilot, monkeypatch):
    bare_key = pilot.account("bakery").key.hex()
    assert "Cannot read the key file" in pilot.refused("bakery", "withdraw", 1, "--key", bare_key)
    monkeypatch.setenv("PEERWATT_PASSWORD", "a wrong guess")
    message = pilot.refused("bakery", "withdraw", 1)
    assert "password is wrong" in message
    assert "a wrong guess" not in message


def test_options_come_from_the_environment(pilot, monkeypatch):
    assert "Say where the market is" in peerwatt("status").err
    monkeypatch.setenv("PEERWATT_LEDGER", str(pilot.folder / "ledger"))
    monkeypatch.setenv("PEERWATT_KEY", str(pilot.keys["school"]))
    assert peerwatt("trader", "withdraw", "0.5").out == "Withdrew 0.5 USD.\n"
    assert pilot.addresses["oracle"] in peerwatt("status").out


def test_a_folder_with_no_market_is_left_alone(tmp_path):
    status, _, err = peerwatt("status", "--ledger", tmp_path / "none")
    assert (status, "holds no market yet" in err) == (2, True)
    assert not (tmp_path / "none").exists()


def test_a_market_of_another_version_is_refused_and_not_replaced(pilot):
    parties = "--utility", pilot.addresses["utility"], "--oracle", pilot.addresses["oracle"]
    head = pilot.market.chain.head()
    with mock.patch.dict(MARKETS, clear=True):
        assert "other code than a market" in pilot.refused("operator", "deploy", *parties)
    assert pilot.market.chain.head() == head


def test_each_role_refuses_another_partys_key(pilot, metered):
    window = pilot.open(case=metered)
    for party, *command in [
        ("operator", "admit", "new", pilot.addresses["stranger"], "--max-kw", 1),
        ("operator", "suspend", "school"),
        ("operator", "name", "--oracle", pilot.addresses["stranger"]),
        ("operator", "mint", "school", 1),
        ("utility", "open", "tiny"),
        ("utility", "schedule", "tiny"),
        ("utility", "readings", window, "meters.csv"),
    ]:
        assert pilot.addresses[party] in pilot.refused(party, *command, key="bakery")
    assert pilot.addresses["oracle"] in pilot.refused("utility", "approve", window)
    assert "utility's key" in pilot.refused("oracle", "serve", key="utility")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (("deploy", "--utility", "{utility}", "--oracle", "{oracle}"), "is there already"),
        (("deploy", "--utility", "{utility}", "--oracle", "{utility}"), "cannot be the utility"),
        (("admit", "bakery", "{stranger}", "--max-kw", "1"), "stay together"),
        (("admit", "new", "{bakery}", "--max-kw", "1"), "stay together"),
        (("admit", "new", "{stranger}", "--max-kw", "0"), "above zero"),
        (("admit", "new", "{stranger}", "--max-kw", "lots"), "--max-kw"),
        (("admit", "new\x1b[2J", "{stranger}", "--max-kw", "1"), "plain text"),
        (("admit", "new", "0x" + "0" * 40, "--max-kw", "1"), "zero address"),
        (("admit", "new", "0x" + "aB" * 20, "--max-kw", "1"), "checksum"),
        (("suspend", "bakry"), "bakery"),
        (("suspend", "{stranger}"), "not admitted"),
        (("name",), "Give --utility"),
        (("name", "--oracle", "{utility}"), "cannot be the utility"),
        (("mint", "bakery", "0"), "above zero"),
    ],
)
def test_the_operators_mistakes_are_named(pilot, command, cause):
    assert cause in pilot.refused("operator", *(w.format_map(pilot.addresses) for w in command))


def test_suspension_blocks_only_new_bids(pilot, expected):
    window = pilot.open_with_bids()
    pilot.ok("operator", "suspend", "school")
    assert "suspended" in pilot.refused("school", "bid", "--step", "1@0.3")
    pilot.settle(window)
    pilot.check_books(expected, window)
    pilot.ok("school", "withdraw", 1)
    pilot.ok("operator", "admit", "school", pilot.addresses["school"], "--max-kw", 2)
    pilot.open()
    assert "above the 2 kW" in pilot.refused("school", "bid", "--step", "3@0.3")
    pilot.ok("school", "bid", "--step", "2@0.3")


def test_a_new_oracle_serves_new_windows_and_the_old_one_finishes_its_own(pilot, expected):
    old = pilot.open_with_bids()
    assert (
        "oracle serve" in pilot.do("operator", "name", "--oracle", pilot.addresses["stranger"]).err
    )
    assert "has not published" in pilot.refused("utility", "open", "tiny", *PERIODS)
    pilot.serve("oracle", key="stranger")
    new = pilot.open_with_bids()
    for phase in (Phase.CLEARED, Phase.SETTLED):
        pilot.end_wait(new)
        pilot.serve("oracle", key="stranger")
        assert (pilot.phase(old), pilot.phase(new)) == (Phase.BIDDING, phase)
    pilot.settle(old)
    pilot.check_books(expected, old, new)
