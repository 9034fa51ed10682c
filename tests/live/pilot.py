"""A pilot of the `tiny` case, played through the parties' own commands."""

import json
from contextlib import closing
from decimal import Decimal
from unittest import mock

from offchain.cases import read_case
from offchain.cases.reading import BUNDLED
from offchain.chain import keys
from offchain.chain.embedded import EmbeddedChain
from offchain.cli import service
from offchain.ledger.location import Location
from offchain.ledger.opening import CHAIN_FILE, open_ledger
from offchain.ledger.terms import Phase
from tests.commands import peerwatt
from tests.live.processes import Process, eventually

PASSWORD = "correct horse battery"
MINIMUMS_KW = {"bakery": 20, "school": 10, "solar-farm": 0}
TRADERS = tuple(MINIMUMS_KW)
PARTIES = ("operator", "utility", "oracle", *TRADERS, "stranger")
FUNDS = 100
# No period ends until a test moves the clock.
PERIODS = ("--bidding-seconds", 3600, "--challenge-seconds", 3600, "--step-seconds", 36_000)
METERING = ("[network]", "[metering]\nshortfall_price = 0.4\nsurplus_price = 0.1\n[network]")


def make_keys(folder):
    with mock.patch.object(keys, "SCRYPT_COST", 16):
        for party in PARTIES:
            assert peerwatt("key", "new", folder / f"{party}.json").status == 0


class Pilot:
    """On `node`, or else on an embedded ledger. No party is told more than its key and place."""

    def __init__(self, folder, key_folder, node=None):
        self.folder, self.node = folder, node
        self.keys = {party: key_folder / f"{party}.json" for party in PARTIES}
        self.addresses = {party: keys.key_address(path) for party, path in self.keys.items()}
        self.networks = ("--networks", folder / "networks")
        self.where = ["--rpc", node.url] if node else ["--ledger", folder / "ledger"]
        self.address = None
        self._ledger = None
        self._processes = []
        self._secrets = [PASSWORD, *(self.account(party).key.hex() for party in PARTIES)]

    def set_up(self):
        self.deploy()
        for trader in TRADERS:
            self.ok("operator", "admit", trader, self.addresses[trader], "--max-kw", 100)
        for party in ("utility", *TRADERS):
            self.ok("operator", "mint", self.addresses[party], FUNDS)
            self.ok(party, "deposit", FUNDS)
        self.serve("oracle")
        return self

    def deploy(self, *options):
        for party in PARTIES[:-1] if self.node else ():
            self.node.rpc("anvil_setBalance", self.addresses[party], hex(10**19))
        parties = "--utility", self.addresses["utility"], "--oracle", self.addresses["oracle"]
        self.address = self.ok("operator", "deploy", *parties, *options).strip()
        self.where += ["--market", self.address] if self.node else []

    def move_to(self, address):
        self._ledger.close()
        self.address, self._ledger = address, None
        self.where += ["--market", address]

    def close(self):
        for process in self._processes:
            process.kill()
            self._check_output(process.log)
        if self._ledger:
            self._ledger.close()

    def account(self, party):
        return keys.load_key(self.keys[party])

    @property
    def market(self):
        """The test's own view of the chain."""
        if self._ledger is None:
            folder, url = (None, self.node.url) if self.node else (self.folder / "ledger", None)
            self._ledger = open_ledger(Location(folder, url, self.address))
        return self._ledger.market

    # Commands. An option given by the test comes last, and so wins.

    def command(self, party, name, *arguments, key=None):
        role = party if party in ("operator", "utility", "oracle") else "trader"
        own = ["--key", self.keys[key or party], *self.where]
        if name in ("open", "schedule", "approve", "serve", "terms"):
            own += self.networks
        return [role, name, *own, *arguments]

    def do(self, party, name, *arguments, key=None):
        outcome = peerwatt(*self.command(party, name, *arguments, key=key))
        self._check_output(outcome.out + outcome.err)
        return outcome

    def ok(self, party, name, *arguments, key=None):
        status, out, err = self.do(party, name, *arguments, key=key)
        assert status == 0, err
        return out

    def refused(self, party, name, *arguments, key=None, status=2):
        """The message of a command that must fail, and leave the market as it was."""
        before = self.events()
        outcome = self.do(party, name, *arguments, key=key)
        assert (outcome.status, outcome.out) == (status, ""), outcome
        assert self.events() == before
        return outcome.err

    def start(self, party, name, *arguments, **settings):
        output = self.folder / f"process-{len(self._processes)}.log"
        self._processes.append(Process(self.command(party, name, *arguments), output, **settings))
        return self._processes[-1]

    def serve(self, party, *arguments, key=None, script=lambda watcher: None):
        """Run a service here until it has nothing to do, then `script`. Gives its health."""
        watchers = []

        def work(watcher, _role, _port):
            watchers.append(watcher)
            work_off(watcher)
            script(watcher)

        name = {"oracle": "serve", "utility": "schedule"}.get(party, "watch")
        with mock.patch.object(service, "serve", work):
            self.ok(party, name, *arguments, key=key)
        return watchers[0].health

    def _check_output(self, text):
        assert not any(secret in text for secret in self._secrets)
        assert "Traceback" not in text, text

    # A window's steps.

    def open(self, *options, case="tiny"):
        self.ok("utility", "open", case, *PERIODS, *options)
        return self.market.view("window_count")

    def bid_options(self, trader):
        return "--table", BUNDLED / "tiny" / "bids.csv", "--min-kw", MINIMUMS_KW[trader]

    def open_with_bids(self, *options, case="tiny"):
        window = self.open(*options, case=case)
        for trader in TRADERS:
            self.ok(trader, "bid", *self.bid_options(trader), "--window", window)
        return window

    def post_terms(self, case="tiny"):
        self.ok("utility", "terms", case)

    def order(self, trader):
        """The trader's bid in `tiny`, as its standing order."""
        (bid,) = (b for b in read_case("tiny").windows[0].market.bids if b.trader == trader)
        steps = (f"--step={power_w / 1000}@{price / 10**6}" for power_w, price in bid.steps)
        self.ok(trader, "order", *steps, "--min-kw", MINIMUMS_KW[trader])

    def next_start(self):
        """Of the first scheduled window whose bidding has not closed."""
        return next(self.market.scheduled_from(self.market.chain.now() + 301))[0]

    def trade_next(self):
        start = self.next_start()
        self.skip_to(start - 300)
        assert not self.serve("oracle").problems
        return start

    def settle(self, window):
        for _ in ("bidding", "challenges"):
            self.end_wait(window)
            self.serve("oracle")
        assert self.phase(window) == Phase.SETTLED

    def skip_to(self, timestamp):
        if self.node:
            self.node.skip(max(timestamp - self.market.chain.now(), 0) + 2)
            return
        with closing(EmbeddedChain(self.folder / "ledger" / CHAIN_FILE, scripted=True)) as chain:
            chain.wait_until(timestamp)

    def end_wait(self, window):
        self.skip_to(self.market.status(window).until)

    def make_overdue(self, window):
        self.skip_to(self.market.status(window).deadline + 1)

    def phase(self, window):
        return self.market.status(window).phase

    def reach(self, window, phase):
        def logs():
            return "\n".join(process.log for process in self._processes)

        eventually(lambda: self.phase(window) == phase, logs)

    def follow(self, window):
        """Move the clock for a running oracle, until it has settled a window of sealed bids."""
        for phase in (Phase.CLEARED, Phase.SETTLED):
            self.end_wait(window)
            self.reach(window, phase)

    # What came of it.

    def events(self, name=None):
        return self.market.events(0, self.market.chain.head(), name)

    def balance(self, party):
        return json.loads(self.ok(party, "balance", "--json"))

    def status(self, *options):
        status, out, err = peerwatt("status", *self.where, *options, "--json")
        assert status == 0, err
        return json.loads(out)

    def check_books(self, expected, *windows):
        """These windows, and no others, have paid what `expected` did, and the audit passes."""
        for window in windows:
            shown = self.status("--window", window)
            assert shown["phase"] == "settled"
            assert shown["trades"] == expected["trades"]
            # The reason of a sealed bid is whole only for whoever knows its steps.
            found, wanted = (
                [row | {"reason": ""} for row in w["traders"]] for w in (shown, expected)
            )
            assert found == wanted
        nets = {row["trader"]: Decimal(row["net"]) for row in expected["traders"]}
        for party, net in (nets | {"utility": -sum(nets.values())}).items():
            account = self.market.account(self.addresses[party])
            assert (account.free, account.locked) == ((FUNDS + len(windows) * net) * 10**6, 0)
        self.audit()

    def audit(self):
        self.networks[1].mkdir(exist_ok=True)
        oracle = "--key", self.keys["oracle"]
        status, out, err = peerwatt("audit", *self.where, *self.networks, *oracle)
        assert status == 0, out + err


def work_off(watcher):
    for _ in range(50):
        if not watcher.look():
            return
    raise AssertionError(f"the service never rests: {watcher.health}")
