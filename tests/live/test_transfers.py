"""A deposit or a withdrawal that is interrupted is made once."""

from unittest import mock

import pytest

from offchain.chain.embedded import EmbeddedChain
from offchain.chain.interface import ChainError

SEND = EmbeddedChain.send


def interrupted(error, *, mined):
    def send(chain, calls):
        if mined:
            SEND(chain, calls)
        raise error

    return mock.patch.object(EmbeddedChain, "send", send)


@pytest.fixture
def bakery(pilot):
    pilot.ok("operator", "mint", "bakery", 50)
    return pilot


@pytest.mark.parametrize(("command", "free"), [("deposit", "107"), ("withdraw", "93")])
@pytest.mark.parametrize("mined", [True, False])
def test_it_says_whether_it_was_mined_and_a_repeat_makes_it_once(bakery, command, free, mined):
    with interrupted(KeyboardInterrupt, mined=mined):
        outcome = bakery.do("bakery", command, 7)
    assert outcome.status != 0
    assert ("of 7 USD was mined in block" if mined else "has not been mined") in outcome.err
    assert ("Nothing was sent" in bakery.ok("bakery", command, 7)) == mined
    assert bakery.balance("bakery")["free"] == free


def test_a_lost_answer_is_not_taken_for_a_failure(bakery):
    with interrupted(ChainError("The node is away."), mined=True):
        assert "not known whether" in bakery.do("bakery", "deposit", 7).err
    assert "was mined" in bakery.ok("bakery", "deposit", 7)
    assert bakery.balance("bakery")["free"] == "107"


@pytest.mark.parametrize(("asked", "free"), [((7, "--again"), "114"), ((8,), "115")])
def test_another_transfer_goes_ahead_with_a_warning(bakery, asked, free):
    with interrupted(KeyboardInterrupt, mined=True):
        bakery.do("bakery", "deposit", 7)
    assert "deposit of 7 USD was mined" in bakery.do("bakery", "deposit", *asked).err
    assert bakery.balance("bakery")["free"] == free


def test_two_whole_deposits_are_two(bakery):
    for _ in range(2):
        assert bakery.ok("bakery", "deposit", 7) == "Deposited 7 USD.\n"
    assert bakery.balance("bakery")["free"] == "114"
