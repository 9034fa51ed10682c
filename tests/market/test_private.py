from dataclasses import replace

import pytest

from offchain.cases.reading import bundled_cases, read_case
from offchain.market.clearing import clear
from offchain.market.conditions import best_answers, faults
from offchain.market.private import ask_directly, clear_privately
from offchain.market.private.answers import Answerer, Sketch, outline, query_bound
from offchain.market.private.inquiry import Inquiry
from offchain.market.types import Step
from scripts.make_market import synthetic_market
from tests.market.clearing.markets import (
    buyer,
    market_of,
    prices,
    random_market,
    seller,
    totals,
    zoned_market,
)

HOME = buyer("home", (1_000, 400_000), (2_000, 280_000), (4_000, 240_000), min_w=500)


def check(market):
    found = clear_privately(market)
    assert faults(market, found.clearing) == []
    assert (found.opened, found.rounds <= 25) == ((), True)
    return found


@pytest.mark.parametrize("name", bundled_cases())
def test_a_bundled_case_clears_to_the_central_totals(name):
    for window in read_case(name).windows:
        assert totals(check(window.market).clearing) == totals(clear(window.market))


@pytest.mark.parametrize("kind", ["ordinary", "tied", "negative"])
def test_random_markets_meet_the_four_conditions_within_25_rounds(kind):
    for seed in range(25):
        check(random_market(kind, seed, most=12))
        check(zoned_market(kind, seed))


def test_a_currency_of_large_figures_takes_no_more_rounds():
    for seed in range(10):
        market = random_market("ordinary", seed, most=12)
        bids = tuple(
            replace(
                bid,
                utility_price=bid.utility_price * 4_999,
                steps=tuple(Step(power_w, price * 4_999) for power_w, price in bid.steps),
            )
            for bid in market.bids
        )
        check(replace(market, bids=bids))


def test_the_largest_prices_are_cleared_exactly_too():
    for seed in range(15):
        market = random_market("extreme", seed)
        assert faults(market, clear_privately(market).clearing) == [], seed


def test_850_buyers_and_100_sellers_take_no_more_rounds():
    check(synthetic_market(zones=10))


def test_a_trader_answers_up_to_its_bound_and_repeats_for_nothing():
    answerer = Answerer(HOME, bound=3)
    assert answerer.answer([280_000, 250_000]) == [(1_000, 3_000), (3_000, 3_000)]
    assert answerer.answer([1, 2]) is None
    assert answerer.answer([300_001]) is None
    assert answerer.answer([1, 250_000]) == [(7_000, 7_000), (3_000, 3_000)]
    assert answerer.answer([2]) is None
    assert answerer.answer([280_000]) == [(1_000, 3_000)]
    assert query_bound([200_000, 300_000]) == 34


@pytest.mark.parametrize(
    "answers",
    [[(3_001, 3_001)], [(400, 400)], [(2_000, 1_000)], [(1_000, 7_001)], [], [(900, 900)] * 2],
)
def test_answers_that_no_bid_could_give_are_noticed(answers):
    sketch = Sketch(outline(HOME))
    assert sketch.hear([250_000], [(3_000, 3_000)])
    assert not sketch.hear([260_000], answers)


def inquire(market, hidden, misbehave=lambda answers, number: None, **options):
    answerers = {bid.trader: Answerer(bid, 34) for bid in market.bids}

    def ask(questions):
        assert questions.keys() <= hidden
        answers = ask_directly(answerers, questions)
        misbehave(answers, inquiry.rounds)
        return answers

    inquiry = Inquiry(ask, 34)
    shown = tuple(outline(bid) if bid.trader in hidden else bid for bid in market.bids)
    return inquiry, inquiry.clear(replace(market, bids=shown), hidden, **options)


def test_the_silent_and_the_inconsistent_are_left_out_and_open_bids_are_never_asked():
    market = read_case("ieee33").windows[0].market
    names = [bid.trader for bid in market.bids]
    silent, liar = names[0], names[-2]

    def misbehave(answers, number):
        if number:
            answers.pop(silent, None)
        if number and liar in answers:
            answers[liar] = [(-1, -1)]

    inquiry, clearing = inquire(market, set(names[::2]), misbehave)
    assert inquiry.failed == {silent: "did not answer", liar: "contradicted itself"}
    rest = tuple(bid for bid in market.bids if bid.trader not in inquiry.failed)
    assert faults(replace(market, bids=rest), clearing) == []


@pytest.mark.parametrize("answered", range(6))
def test_a_trader_that_falls_silent_and_must_stay_gets_no_watt_that_it_does_not_want(answered):
    market = market_of(HOME, seller("farm", (9_000, 255_000)))

    def misbehave(answers, number):
        if number >= answered:
            answers.pop("home", None)

    _, clearing = inquire(market, {"home", "farm"}, misbehave, keep_failed=True)
    most_w = best_answers(HOME, prices(clearing)["home"])[1]
    assert HOME.min_w <= totals(clearing)["home"] <= most_w
