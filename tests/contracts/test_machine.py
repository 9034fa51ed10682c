"""Random calls on both forms. `Twins` fails at any difference in a result, an event or a revert.

For the long form: pytest tests/contracts -k random_calls --machine-runs 100 --machine-seed 1 -s
"""

from collections import Counter
from contextlib import ExitStack, suppress
from copy import copy

import pytest
from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from contracts import emulated
from contracts.codec import checksummed
from contracts.emulated.world import World
from contracts.scheduled import Result, read_bids
from offchain.ledger.terms import Phase, collateral, locks, stakes
from tests.contracts import players
from tests.contracts.town import (
    LIMIT_W,
    OPERATOR,
    ORACLE,
    PEOPLE,
    STRANGER,
    TRADERS,
    UTILITY,
    Window,
    shared_town,
)
from tests.contracts.twins import Refused, refused

OWNERS = (*TRADERS, UTILITY)
MUST_REACH = {"peer trades", "an answer", "CHALLENGED", "SETTLED", "CANCELLED", "Metered", "a debt"}
any_dice = st.randoms(use_true_random=True)
any_owner = st.sampled_from(OWNERS)


def locks_due(records):
    """What the events say that each account has locked."""
    due = Counter()
    for record in records:
        terms = record.terms
        for trader, placed in record.bids.items():
            held = 0, 0
            if trader not in record.settled:
                held = stakes(terms, placed.seat, placed.max_w)
            elif trader in record.unmetered:
                held = collateral(terms, placed.max_w)
            due[trader] += held[0]
            due[UTILITY] += held[1]
            if record.phase == Phase.APPROVED and trader in record.settled:
                due[UTILITY] += locks(terms, placed.seat, placed.max_w).utility
                due[UTILITY] -= record.settled[trader]
    return due


def balances_due(events):
    """What the events say that each account holds, free or locked."""
    due = Counter()
    for event in events:
        match event.name, event.args:
            case "Deposited", {"account": owner, "amount": amount}:
                due[owner] += amount
            case "Withdrawn", {"account": owner, "amount": amount}:
                due[owner] -= amount
            case ("Settled", {"net": amount}) | ("Metered" | "Corrected", {"paid": amount}):
                due[event.args["trader"]] += amount
                due[UTILITY] -= amount
            case ("Repaid", {"debtor": payer, "creditor": payee, "amount": amount}) | (
                "FeePaid",
                {"account": payer, "payee": payee, "amount": amount},
            ):
                due[payer] -= amount
                due[payee] += amount
            case "Billed", {"account": owner, "paid": amount}:
                due[owner] += amount
                due[UTILITY] -= amount
            case "Traded", {"bids": bids, "results": results}:
                for live, result in zip(read_bids(bids), map(Result.read, results), strict=True):
                    due[checksummed(live.member.account)] += result.net
                    due[UTILITY] -= result.net
    return due


def garbled(data, dice):
    """The calldata with one word a little off, one bit flipped, or its end missing."""
    at = 4 + 32 * dice.randrange(max(1, (len(data) - 4) // 32))
    word = int.from_bytes(data[at : at + 32])
    word = dice.choice((word + 1, word - 1, word + 32, word ^ 1 << dice.randrange(256), 0))
    changed = data[:at] + (word % 2**256).to_bytes(32) + data[at + 32 :]
    return data[: dice.randrange(len(data))] if dice.random() < 0.1 else changed


def assert_replays(history):
    """The audit's `World` makes the same of every call."""
    world = World(history[0][0][0])
    for (_, world.timestamp, world.block_number), sender, to, data, receipt in history:
        if emulated.is_emulated(data):
            assert world.create(sender, to, data)._replace(output=b"") == receipt
        else:
            assert world.send(sender, to, data) == receipt


class Machine(RuleBasedStateMachine):
    """Each rule is a disturbance, after which some window's parties take their next step."""

    def __init__(self, reached, version):
        super().__init__()
        self.reached, self.exits, self.windows = reached, ExitStack(), []
        self.town = self.exits.enter_context(shared_town(version).undone())
        self.town.send(STRANGER, "publish_key", b"s" * 32)

    def unfinished(self):
        self.windows = [window for window in self.windows if not window.record.is_finished]
        return self.windows

    def move_on(self, dice):
        if len(self.unfinished()) < dice.choices((1, 2), (9, 1))[0]:
            self.windows.append(players.open_window(self.town, dice))
        players.take_step(dice.choice(self.windows), dice)

    @rule(dice=any_dice)
    def proceed(self, dice):
        self.move_on(dice)

    @rule(dice=any_dice, owner=any_owner, kept=st.integers(0, 10**7))
    def withdraw_and_deposit(self, dice, owner, kept):
        free, _ = self.town.funds(owner)
        with refused("withdraw: bad amount"):
            self.town.send(owner, "withdraw", free + 1)
        if free:
            self.town.send(owner, "withdraw", free)
        self.move_on(dice)
        if kept:
            self.town.fund(owner, kept * dice.choice((1, 1_000, 1_000)))

    @rule(dice=any_dice, short=st.sampled_from((0, 0, 0, 1, -1)))
    def repay(self, dice, short):
        for pair in [*((t, UTILITY) for t in TRADERS), *((UTILITY, t) for t in TRADERS)]:
            if debt := self.town.view("debts", *pair):
                with suppress(Refused):
                    self.town.send(pair[0], "repay", pair[1], debt - short)
        self.move_on(dice)

    @rule(
        dice=any_dice, trader=st.sampled_from(TRADERS), oracle=st.sampled_from((ORACLE, STRANGER))
    )
    def change_the_register(self, dice, trader, oracle):
        self.town.send(OPERATOR, "name_parties", OPERATOR, UTILITY, oracle)
        self.town.send(OPERATOR, "suspend", trader)
        self.move_on(dice)
        self.town.send(OPERATOR, "admit", trader, trader, LIMIT_W)

    @rule(dice=any_dice, seconds=st.sampled_from((0, 1, 19, 51, 151)), who=st.sampled_from(PEOPLE))
    def wait_and_try_to_cancel(self, dice, seconds, who):
        self.move_on(dice)
        self.town.now += seconds
        for window in self.unfinished():
            with suppress(Refused):
                window.send(who, "cancel_window")

    @precondition(lambda self: self.town.version == 2 and self.town.logged("Metered"))
    @rule(dice=any_dice)
    def correct_a_reading(self, dice):
        read = dice.choice(self.town.logged("Metered")[-3:])
        corrected = [(read["trader"], dice.randint(-20_000, 20_000))]
        with refused("correct: too late", or_not=True):
            self.town.send(UTILITY, "correct_readings", read["window"], corrected)
        self.move_on(dice)

    @rule(dice=any_dice)
    def stray_from_the_next_call(self, dice):
        """Try it repeated, from another sender, and garbled; then go on as if that had not been."""
        town, calls = self.town, self.rehearsed(dice)
        if calls:
            *before, (moment, sender, to, data, _) = calls[: dice.randint(1, len(calls))]
            strays = [[(sender, data)] * 2, [(dice.choice(PEOPLE), data)]]
            strays += [[(sender, garbled(data, dice))] for _ in range(4)]
            with town.undone():
                for (_, town.now, _), *call, receipt in before:
                    if receipt.succeeded:
                        town.run(*call)
                town.now = moment[1]
                for stray in strays:
                    self.try_calls(to, stray)
        self.move_on(dice)

    def rehearsed(self, dice):
        """The calls of a next step, which is not taken."""
        windows, done = self.windows, len(self.town.history)
        self.windows = [copy(window) for window in windows]
        with self.town.undone():
            self.move_on(dice)
            self.windows = windows
            return self.town.history[done:]

    def try_calls(self, to, calls):
        with self.town.undone(), suppress(Refused):
            for sender, data in calls:
                self.town.run(sender, to, data)
            self.reached["a stray call accepted"] += 1
            self.money_is_where_the_events_put_it()

    def all_windows(self):
        return [Window(self.town, args["window"]) for args in self.town.logged("Opened")]

    @invariant()
    def money_is_where_the_events_put_it(self):
        town = self.town
        locked = locks_due(window.record for window in self.all_windows())
        owned = balances_due(town.events)
        for owner in OWNERS:
            assert town.funds(owner) == (owned[owner] - locked[owner], locked[owner])
        tokens = town.send_token(STRANGER, "balanceOf", town.market)
        assert sum(owned[owner] for owner in OWNERS) == town.view("held") == tokens

    @invariant()
    def a_stranger_can_finish_or_cancel_every_window(self):
        with self.town.undone():
            self.wind_up()

    def wind_up(self):
        for window in self.windows:
            if window.record.phase < Phase.APPROVED:
                window.abandon()
            window.settle()
            if window.record.unmetered:
                window.wait()
                window.send(STRANGER, "free_collateral", TRADERS)
        assert not any(self.town.funds(owner)[1] for owner in OWNERS)

    def teardown(self):
        with self.exits:
            self.reached.update(milestones(self.town.events))
            self.wind_up()
            for owner in OWNERS:
                if free := self.town.funds(owner)[0]:
                    self.town.send(owner, "withdraw", free)
            assert self.town.send_token(STRANGER, "balanceOf", self.town.market) == 0
            assert_replays(self.town.history)


def milestones(events):
    for event in events:
        match event.name, event.args:
            case "Advanced", {"phase": phase}:
                yield Phase(phase).name
            case "Revealed", {"challenge": False}:
                yield "an answer"
            case "Cleared", {"trades": [_, *_]}:
                yield "peer trades"
            case "Traded", {"trades": [_, *_]}:
                yield "deals"
            case "Metered", {"owed": owed} if owed:
                yield "a debt"
            case name, _:
                yield name


def play(request, machine, must_reach, steps=30):
    runs, first_seed = map(request.config.getoption, ("--machine-runs", "--machine-seed"))
    chosen = settings(
        max_examples=runs,
        stateful_step_count=steps,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    reached = Counter()
    # Hypothesis also draws on constants of the modules loaded, so a seed alone does not fix what
    # a short run reaches. One that falls short is followed by another.
    for number in range(first_seed, first_seed + 10):
        run_state_machine_as_test(seed(number)(lambda: machine(reached)), settings=chosen)
        if reached.keys() >= must_reach:
            break
    print(dict(reached))
    assert reached.keys() >= must_reach


@pytest.mark.parametrize("version", [1, 2])
def test_both_forms_agree_and_keep_their_promises_under_random_calls(request, version):
    play(request, lambda reached: Machine(reached, version), MUST_REACH)
