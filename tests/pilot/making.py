"""A pilot for tests, stepped by hand on a clock that can be moved."""

from contextlib import closing

import numpy as np
from eth_account import Account

from contracts.limits import MAX_START
from contracts.scheduled import Rule
from offchain.chain.embedded import EmbeddedChain
from offchain.market.types import Step
from offchain.meters.series import Series
from offchain.pilot.billing import ends_at, issue_bills
from offchain.pilot.creating import Deployment, new_pilot
from offchain.pilot.folder import Settings
from offchain.pilot.pilot import Pilot


class Rig:
    def __init__(self, path, roles=None):
        self.path, self.pilot = path, Pilot(path, roles)
        self.market = self.pilot.market
        self.pilot.books.setup()
        self.watchers = self.pilot.start()

    def join(self, name):
        key, pilot = Account.create(), self.pilot
        pilot.accept(pilot.invite(name).rpartition("/")[2], key.address)
        self.market.act(key, "agree_bills", pilot.settings.bill_cap, pilot.books.bills_since())
        return key

    def work(self):
        """Run the services until they have nothing to do."""
        watchers = self.watchers.values()
        while any([watcher.look() for watcher in watchers]):  # noqa: C419
            pass
        assert not [problem for w in watchers for problem in w.health.problems.values()]

    def advance(self, seconds):
        with closing(EmbeddedChain(self.path / "ledger/chain.sqlite", scripted=True)) as chain:
            chain.wait_until(self.market.chain.now() + seconds)

    def next_window(self):
        """The first window that is still to close and seats all who have joined, with its terms."""
        self.work()
        now, joined = self.market.chain.now(), self.market.names().keys()
        return next(
            (start, terms)
            for start, terms in self.market.scheduled_from(now)
            if terms.closes_at(start) > now and joined <= terms.members.keys()
        )

    def trade_next(self):
        """Go to the close of that window, and trade it. Gives its start."""
        start, terms = self.next_window()
        self.advance(terms.closes_at(start) - self.market.chain.now())
        self.work()
        return start

    def read(self, name, month, net_kw):
        """Give the meter of this name the same reading all month: positive where it draws."""
        start, end = self.pilot.books.span(month)
        energy = np.full((end - start) // 900, round(net_kw * 250_000))
        flags = np.zeros(len(energy), np.uint8)
        series = Series(name, start, 15, np.maximum(energy, 0), np.maximum(-energy, 0), flags)
        self.pilot.books.readings.add([series])

    def bill(self, month):
        """Go past the month's end, if that is still to come, and bill it."""
        self.advance(max(ends_at(self.pilot, month) - self.market.chain.now(), 0))
        return issue_bills(self.pilot, month)

    def close(self):
        self.pilot.close()


def make_pilot(tmp_path, source=None, **settings):
    path, deployment = tmp_path / "pilot", Deployment(recovery_seconds=1)
    new_pilot(path, source and str(source), Settings(**settings), deployment, lambda _: None)
    return Rig(path)


def order(rig, key, kw, price):
    """A standing order for all day, which buys where `kw` is positive."""
    rule = Rule(0, kw < 0, 0, [Step(round(abs(kw) * 1000), round(price * 10**6))])
    rig.market.act(key, "set_order", [rule], MAX_START, 10**8)
