import time

import pytest
from eth_account import Account

from offchain.errors import InputError
from offchain.parties import recovery
from offchain.pilot.attention import matters
from tests.pilot.making import order


def token(rig, name, recover=False):
    return rig.pilot.invite(name, recover).rpartition("/")[2]


def test_a_link_works_once_and_only_its_hash_is_kept(rig):
    first, second, key = token(rig, "ann"), token(rig, "ann"), Account.create()
    with pytest.raises(InputError, match="replaced"):
        rig.pilot.accept(first, key.address)
    assert second.encode() not in rig.pilot.invitations.store.path.read_bytes()
    rig.pilot.accept(second, key.address)
    assert rig.market.account(key.address).free == 100 * 10**6
    with pytest.raises(InputError, match="has been used"):
        rig.pilot.accept(second, Account.create().address)
    with pytest.raises(InputError, match="has joined"):
        token(rig, "ann")


def test_a_link_expires(rig, monkeypatch):
    link, later = token(rig, "ann"), time.time() + 7 * 86_400 + 1
    monkeypatch.setattr(time, "time", lambda: later)
    with pytest.raises(InputError, match="expired"):
        rig.pilot.accept(link, Account.create().address)
    assert any("expired unused for 'ann'" in matter.text for matter in matters(rig.pilot))


def test_a_join_that_was_cut_short_is_finished_by_the_same_key_alone(rig):
    link, key = token(rig, "ann"), Account.create()
    rig.pilot.agent.admit("ann", key.address, 1000)
    with pytest.raises(InputError, match="another key"):
        rig.pilot.accept(link, Account.create().address)
    rig.pilot.accept(link, key.address)
    assert rig.market.account(key.address).free == 100 * 10**6


def test_one_key_cannot_join_twice(rig):
    key, link = rig.join("ann"), token(rig, "bo")
    for address in (key.address, rig.market.view("utility")):
        with pytest.raises(InputError, match="Use a new key"):
            rig.pilot.accept(link, address)
    assert rig.pilot.invitation(link).name == "bo"


@pytest.mark.parametrize("name", ["", " ", "a\nb", "x" * 300, "a\u202eb", "ANN", "\uff41nn"])
def test_a_name_that_could_mislead_is_refused(rig, name):
    token(rig, "ann")
    with pytest.raises(InputError):
        token(rig, name)


def test_a_suspended_member_sits_out_until_it_is_reinstated(rig):
    order(rig, rig.join("ann"), 2, 0.28)
    order(rig, rig.join("bo"), -2, 0.10)
    rig.pilot.agent.suspend("ann")
    assert len(rig.market.window(rig.market.view("window_at", rig.trade_next())).bids) == 1
    rig.pilot.agent.reinstate("ann")
    assert len(rig.market.window(rig.market.view("window_at", rig.trade_next())).bids) == 2


def test_a_recovery_link_offers_the_account_to_a_new_key(rig):
    old, new = rig.join("ann"), Account.create()
    rig.pilot.accept(token(rig, "ann", recover=True), new.address)
    assert [each.account for each in rig.pilot.recoveries()] == [rig.market.addresses()["ann"]]
    rig.advance(2)
    recovery.take(rig.market, new, old.address)
    assert (rig.market.account_of(new.address), rig.pilot.recoveries()) == (old.address, [])
