"""Random calls on a scheduled market, through a relay that cheats, with an oracle that lies."""

from collections import Counter
from contextlib import ExitStack, suppress

from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from contracts.abi import MARKET_2
from contracts.limits import MONTH_SECONDS
from contracts.scheduled import Member, Result, Rule, Table
from offchain.ledger.terms import Phase
from offchain.market.clearing import clear
from offchain.market.conditions import faults
from offchain.market.payments import payments
from tests.contracts import players
from tests.contracts.test_machine import (
    any_dice,
    assert_replays,
    balances_due,
    garbled,
    milestones,
    play,
)
from tests.contracts.test_optimality import neighbours
from tests.contracts.town import (
    FUNDS,
    KEYS,
    OPERATOR,
    ORACLE,
    RECOVERY_SECONDS,
    STRANGER,
    TRADERS,
    UTILITY,
    shared_town,
)
from tests.contracts.twins import Refused, refused
from tests.contracts.v2.street import DAY, FOREVER, HOUR, START, Street, claims_of

OWNERS = (*TRADERS, UTILITY, ORACLE)
CAPS = 1, 500_000, 3_000_000, FUNDS, FUNDS
MUST_REACH = {
    *("deals", "a lie refused", "CHALLENGED", "SETTLED", "Billed", "FeePaid", "KeyMoved"),
    *("Relayed", "relay: wrong nonce", "relay: expired", "relay: wrong signature"),
}


def any_table(dice):
    prices = ([players.any_price(dice, side, 8) for _ in range(2)] for side in ("buy", "sell"))
    return Table(*prices, [dice.choices((None, *players.TARIFFS * 2), k=2) for _ in range(2)])


def any_bid(dice, selling):
    steps = players.any_steps(dice, "sell" if selling else "buy") * dice.randint(1, 2)
    return selling, dice.choice((0, 0, 1, steps[0][0])), steps


def any_order(dice, selling, now):
    minutes = sorted(dice.sample(range(0, 1_440, 30), dice.randint(1, 3)))
    rules = [Rule(minute, *any_bid(dice, selling != (dice.random() < 0.2))) for minute in minutes]
    return rules, dice.choice((FOREVER, FOREVER, now + 5 * HOUR)), dice.choice(CAPS)


class Machine(RuleBasedStateMachine):
    def __init__(self, reached):
        super().__init__()
        self.reached, self.exits = reached, ExitStack()
        self.town = self.exits.enter_context(shared_town(2, rehearsal=False).undone())
        self.start = START
        self.signed = []  # all that the relay was ever given, with whether its signer signed it
        self.nonces = Counter()

    @initialize(dice=any_dice)
    def post_terms_and_orders(self, dice):
        members = [Member(int(t, 16), *dice.choices((0, 1), k=3)) for t in TRADERS]
        self.full = [t for t, member in zip(TRADERS, members, strict=True) if member.full]
        tables = {minute: any_table(dice) for minute in (360, 1_200)}
        self.street = Street(self.town, tables, members, [(START + 2 * HOUR, HOUR)])
        for place, trader in enumerate(TRADERS):
            self.town.send(trader, "set_order", *any_order(dice, place > 1, self.town.now))
            self.town.send(trader, "agree_bills", dice.choice(CAPS), 0)

    def key(self, account):
        return self.town.view("key_of", account)

    def any_call(self, dice, trader):
        free, amount = self.town.funds(trader)[0], dice.choice(CAPS)
        return dice.choice(
            [
                ("set_order", *any_order(dice, dice.random() < 0.5, self.town.now)),
                ("bid_once", self.next_start(), *any_bid(dice, dice.random() < 0.5)),
                ("set_cap", amount),
                ("agree_bills", amount, dice.choice((0, self.town.now))),
                ("agree_fee", ORACLE, dice.choice((0, 70)), 1_003, HOUR),
                ("withdraw", max(0, free - amount)),
                ("repay", UTILITY, self.town.view("debts", trader, UTILITY)),
                ("refuse_recovery", False),
            ]
        )

    @rule(dice=any_dice)
    def sign_calls_and_relay_any(self, dice):
        """The relay may drop a call, hold it back, repeat it, or forge one."""
        trader = dice.choice(TRADERS)
        key = self.key(trader)
        for nonce in range(self.nonces[key], self.nonces[key] + dice.randint(1, 2)):
            by = dice.choice((key, key, key, dice.choice(list(KEYS))))
            signed = self.town.signed(key, *self.any_call(dice, trader), by=by, nonce=nonce)
            self.signed.append((signed, by == key))
        for signed, is_genuine in dice.choices(self.signed[-4:], k=4):
            self.relay(signed, is_genuine)
        call, *envelope = self.signed[-1][0]
        with self.town.undone(), suppress(Refused):
            self.town.send(STRANGER, "relay", changed := garbled(call, dice), *envelope)
            assert MARKET_2.decode_call(changed) == MARKET_2.decode_call(call)

    def relay(self, signed, is_genuine):
        _, signer, nonce, expiry, _ = signed
        is_due = is_genuine and nonce == self.nonces[signer] and self.town.now <= expiry
        try:
            self.town.send(STRANGER, "relay", *signed)
        except Refused as refusal:
            assert str(refusal).startswith("relay:") != is_due
            self.reached[str(refusal)] += 1
        else:
            assert is_due
            self.nonces[signer] += 1

    def next_start(self):
        while self.start - self.street.schedule.lead_seconds <= self.town.now:
            self.start += HOUR
        return self.start

    @rule(dice=any_dice)
    def trade_in_one_call(self, dice):
        town, street, start = self.town, self.street, self.next_start()
        street.close(start)
        market = street.market(start)
        clearing, limits = clear(market), self.limits()
        near = [c for c in neighbours(clearing) if all(t.cleared_w > 0 for t in c.trades)]
        for lie in dice.sample(near, min(4, len(near))):
            assert self.passes(lie, start) == (not faults(market, lie))
        approval = players.any_approval(clearing, self.full, dice)
        street.send(*claims_of(clearing, approval), start)
        logged = map(Result.read, town.logged("Traded")[-1]["results"])
        nets = {p.trader: result.net for p, result in zip(clearing.positions, logged, strict=True)}
        assert nets == dict.fromkeys(nets, 0) | payments(clearing, approval, HOUR).nets
        self.check(limits)

    def passes(self, clearing, start):
        with self.town.undone():
            try:
                self.street.send(*claims_of(clearing), start)
            except Refused:
                self.reached["a lie refused"] += 1
                return False
        return True

    @rule(dice=any_dice)
    def trade_on_pages(self, dice):
        town, start, limits = self.town, self.next_start(), self.limits()
        standing = self.street.bids(start)
        window = self.street.open(start, opener=self.key(dice.choice(TRADERS)))
        assert window.record.bids.keys() == standing.keys()
        for trader in dice.sample(TRADERS, 2):
            selling, min_w, steps = any_bid(dice, trader in TRADERS[2:])
            with suppress(Refused):
                window.bid(trader, steps, min_w, sealed=True, side="sell" if selling else "buy")
        window.wait()
        for _ in range(12):
            if window.record.is_finished or town.now >= start - 40:
                break
            players.take_step(window, dice)
        if window.phase < Phase.APPROVED:
            town.wait_until(start)
            window.send(STRANGER, "cancel_window")
        window.settle()
        self.check(limits)

    def worth(self, trader):
        return sum(self.town.funds(trader)) - self.town.view("debts", trader, UTILITY)

    def limits(self):
        """The least that each may be left with after a window."""
        return {t: self.worth(t) - self.town.view("order", t)[1] for t in TRADERS}

    def check(self, limits):
        assert all(self.worth(trader) >= least for trader, least in limits.items())

    @rule(dice=any_dice)
    def bill_and_collect(self, dice):
        town, trader, day = self.town, dice.choice(TRADERS), dice.randrange(3)
        line = trader, dice.choice(CAPS) * dice.choice((-1, 1, 1)) // 2, b"h" * 32
        with refused("bill: above the cap", or_not=True):
            town.send(UTILITY, "post_bills", day * DAY, (day + 1) * DAY, [line])
        with refused("fee: nothing to collect", or_not=True):
            town.send(STRANGER, "collect_fees", TRADERS)
        town.fund(dice.choice((UTILITY, UTILITY, ORACLE)))

    @rule(dice=any_dice)
    def recover_an_account(self, dice):
        town, trader, key = self.town, dice.choice(TRADERS), dice.choice(list(KEYS)[-2:])
        before = self.key(trader)
        town.send(OPERATOR, "recover", trader, key)
        is_refused, is_early = dice.random() < 0.2, dice.random() < 0.2
        if is_refused:
            town.send(before, "refuse_recovery", False)
        town.now += RECOVERY_SECONDS - is_early
        with suppress(Refused):
            town.send(key, "take_account", trader)
        assert self.key(trader) == before or not (is_refused or is_early)

    @invariant()
    def money_is_where_the_events_put_it(self):
        town, owned = self.town, balances_due(self.town.events)
        assert all(town.funds(owner) == (owned[owner], 0) for owner in OWNERS)
        tokens = town.send_token(STRANGER, "balanceOf", town.market)
        assert sum(owned[owner] for owner in OWNERS) == town.view("held") == tokens

    @invariant()
    def no_bill_has_charged_beyond_the_cap_then_signed(self):
        caps, charged = Counter(), Counter()
        for event in self.town.events:
            match event.name, event.args:
                case "BillsAgreed", {"account": account, "cap": cap}:
                    caps[account] = cap
                case "Billed", {"account": account, "start": start, "paid": paid, "owed": owed}:
                    charged[account, start // MONTH_SECONDS] -= paid + owed
                    is_within = charged[account, start // MONTH_SECONDS] <= caps[account]
                    assert is_within or paid + owed >= 0

    def teardown(self):
        with self.exits:
            self.reached.update(milestones(self.town.events))
            for owner in OWNERS:
                if free := self.town.funds(owner)[0]:
                    self.town.send(self.key(owner), "withdraw", free)
            assert self.town.send_token(STRANGER, "balanceOf", self.town.market) == 0
            assert_replays(self.town.history)


def test_both_forms_agree_and_keep_their_promises_under_random_calls(request):
    play(request, Machine, MUST_REACH, steps=15)
