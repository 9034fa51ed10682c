"""Promise 1: the oracle cannot post a clearing that is not optimal."""

import pytest

from contracts.limits import MAX_PRICE
from offchain.ledger import packing
from offchain.ledger.paging import Claim
from offchain.ledger.terms import Phase
from tests.contracts.town import (
    ANN,
    BIDS,
    BOB,
    NETS,
    ORACLE,
    SAM,
    SEATS,
    STRANGER,
    SUE,
    TARIFFS,
    TRADERS,
    UTILITY,
    changed,
)
from tests.contracts.twins import refused

WITHOUT_SUE = {trader: BIDS[trader] for trader in (ANN, BOB, SAM)}


@pytest.mark.parametrize("sealed", [(), (ANN, SUE), TRADERS], ids=["open", "mixed", "sealed"])
@pytest.mark.parametrize("page_seats", [1, 3, 4])
def test_the_optimum_pays_the_same_however_it_is_paged_or_sealed(town, page_seats, sealed):
    window = town.closed(sealed, page_seats=page_seats)
    window.clear(window.amended())
    assert window.record.clearing() == window.optimum()
    window.finish()
    assert town.gains() == NETS


# Changes to the prices, the totals and the trades.
NEAR_MISSES = [
    (({SAM: 239_999}, {}, {}), "clear: gap above tariff"),
    (({SAM: 240_001}, {}, {}), "clear: gap below tariff"),
    (({}, {}, {(ANN, SUE): 1}), "clear: gap below tariff"),
    (({}, {}, {(BOB, SAM): 1}), "clear: empty or barred trade"),
    (({}, {}, {(ANN, SAM): 0}), "clear: empty or barred trade"),
    (({BOB: 300_001, SUE: 290_001}, {}, {}), "clear: worse than the utility"),
    (({BOB: 299_999, SUE: 289_999}, {}, {}), "clear: not the utility's price"),
    (({}, {ANN: 6_001}, {}), "clear: not the utility's price"),
    (({}, {ANN: 5_999}, {}), "clear: trades exceed total"),
    (({}, {}, {(BOB, SUE): 4_001}), "clear: trades exceed total"),
    (({}, {}, {(BOB, SUE): 3_999}), "clear: not the utility's price"),
    (({}, {BOB: 4_999}, {}), "clear: total out of bounds"),
    (({}, {BOB: 5_001}, {}), "clear: total out of bounds"),
    (({}, {SUE: 4_001}, {(BOB, SUE): 4_001}), "clear: total out of bounds"),
    (({ANN: -MAX_PRICE - 1}, {}, {}), "price: out of range"),
]


@pytest.mark.parametrize(
    "options", [{}, {"sealed": TRADERS, "page_seats": 1}], ids=["open", "sealed and paged"]
)
def test_conditions_1_to_3_hold_to_the_watt_and_the_millionth(town, options):
    window = town.closed(**options)
    for changes, reason in NEAR_MISSES:
        with town.undone(), refused(reason):
            window.clear(window.amended(*changes))


@pytest.mark.parametrize(
    "changes",
    [
        ({}, {ANN: 5_999, SAM: 5_999}, {(ANN, SAM): 5_999}),
        ({}, {ANN: 6_001, SAM: 6_001}, {(ANN, SAM): 6_001}),
        ({ANN: 249_999, SAM: 239_999}, {}, {}),
        ({ANN: 250_001, SAM: 240_001}, {}, {}),
    ],
    ids=["seller short", "seller over", "buyer short", "buyer over"],
)
def test_condition_4_holds_for_open_bids_to_the_watt_and_the_millionth(town, changes):
    window = town.closed()
    with refused("clear: not the best answer"):
        window.clear(window.amended(*changes))


@pytest.mark.parametrize(("tariff", "passes"), [(60_000, True), (59_999, False)])
def test_a_pair_that_would_gain_a_millionth_must_trade(town, tariff, passes):
    window = town.closed(tariffs=TARIFFS | {(BOB, SAM): tariff})
    with refused("clear: gap above tariff", or_not=passes):
        window.clear(window.amended())
    assert (window.phase == Phase.CLEARED) == passes


@pytest.mark.parametrize(("offered", "passes"), [(240_000, True), (240_001, False)])
def test_a_seller_gets_no_less_than_the_utility_offers(town, offered, passes):
    window = town.closed(seats=changed(SEATS, 2, SEATS[2]._replace(utility_price=offered)))
    with refused("clear: worse than the utility", or_not=passes):
        window.clear(window.amended())
    assert (window.phase == Phase.CLEARED) == passes


@pytest.mark.parametrize(
    ("sealed", "changes", "reason"),
    [
        ((), {"steps": packing.step_words([])}, "clear: not the bid placed"),
        ((), {"steps": [(250_000 << 32) + 6_000]}, "clear: not the bid placed"),
        ((), {"min_w": 1}, "clear: not the bid placed"),
        ([ANN], {"min_w": 1}, "clear: not the bid placed"),
        ([ANN], {"commitment": bytes(32)}, "clear: not the bid placed"),
        ((), {"trader": BOB}, "seat: wrong trader"),
        ((), {"trader": SAM}, "seat: wrong trader"),
        ((), {"trader": STRANGER}, "seat: wrong trader"),
    ],
)
def test_a_claim_must_be_of_the_bid_on_that_seat(town, sealed, changes, reason):
    window = town.closed(sealed)
    (page,) = window.clearing_pages()
    claims = changed(page.claims, 0, page.claims[0]._replace(**changes))
    with refused(reason):
        window.post(ORACLE, "clear", [page._replace(claims=claims)])


def test_the_oracle_cannot_leave_out_a_trader(town):
    window = town.closed()
    (page,) = window.clearing_pages(window.optimum({SUE: []}))
    alone = page._replace(trades=page.trades[:1], claims=page.claims[:3])
    with refused("clear: not the listed page"):
        window.post(ORACLE, "clear", [alone])
    with refused("clear: not the bid placed"):
        window.post(ORACLE, "clear", [alone._replace(claims=[*alone.claims, Claim(SUE)])])


@pytest.mark.parametrize("field", ["price", "total_w", "min_w"])
def test_a_seat_with_no_bid_gets_nothing(town, field):
    window = town.closed(bids=WITHOUT_SUE)
    (page,) = window.clearing_pages()
    claims = changed(page.claims, 3, Claim(SUE, **{field: 1}))
    with refused("clear: seat has no bid"):
        window.post(ORACLE, "clear", [page._replace(claims=claims)])


def test_the_oracle_cannot_invent_a_trade_with_a_seller_that_did_not_bid(town):
    window = town.closed(bids=WITHOUT_SUE)
    (page,) = window.clearing_pages()
    page = page._replace(trades=[*page.trades, packing.trade_word(1, 1, 1)])
    with refused("clear: gap below tariff"):
        window.post(ORACLE, "clear", [page])
    book = changed(page.sellers_book, 1, packing.book_head(290_000, True))
    with refused("book: wrong price or kind"):
        window.post(ORACLE, "clear", [page._replace(sellers_book=book)])


@pytest.mark.parametrize("trade", [(1, 1, 1), (0, 0, 1), (1, 2, 1), (2, 0, 1), (2**16, 0, 1)])
def test_a_repeated_misplaced_or_impossible_trade_is_refused(town, trade):
    window = town.closed()
    (page,) = window.clearing_pages()
    trades = [*page.trades, packing.trade_word(*trade)]
    with refused("clear: stray trade"):
        window.post(ORACLE, "clear", [page._replace(trades=trades)])


def test_the_oracle_cannot_change_a_tariff(town):
    window = town.closed()
    (page,) = window.clearing_pages(window.amended({SAM: 239_999}))
    with refused("clear: not the listed page"):
        window.post(ORACLE, "clear", [page._replace(tariffs=[page.tariffs[0] + 1])])


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (lambda sam, sue: [sam], "book: wrong length"),
        (lambda sam, sue: [sam, sue, sue], "book: wrong length"),
        (lambda sam, sue: [sam + 1, sue], "book: not empty at first"),
        (lambda sam, sue: [sam, sue + 2**191], "book: not empty at first"),
        (lambda sam, sue: [sam, packing.book_head(290_000, False)], "book: wrong price or kind"),
        (lambda sam, sue: [sam + 2**193, sue], "book: wrong price or kind"),
    ],
)
def test_the_sellers_book_starts_empty_and_true(town, edit, reason):
    window = town.closed()
    (page,) = window.clearing_pages()
    with refused(reason):
        window.post(ORACLE, "clear", [page._replace(sellers_book=edit(*page.sellers_book))])


def test_a_seller_cannot_have_one_price_for_buyers_and_another_for_itself(town):
    window = town.closed(page_seats=2)
    buyers, sellers = window.clearing_pages()
    claims = changed(sellers.claims, 0, sellers.claims[0]._replace(price=240_001))
    with refused("book: wrong price or kind"):
        window.post(ORACLE, "clear", [buyers, sellers._replace(claims=claims)])


def test_pages_come_in_order_once_each_with_the_book_as_it_was_left(town):
    window = town.closed(page_seats=2)
    first, last = window.clearing_pages()
    with refused("page: out of order"):
        window.post(ORACLE, "clear", [last])
    with refused("page: out of order"):
        window.post(ORACLE, "clear", [first, first])
    with refused("book: not as left"):
        window.post(ORACLE, "clear", [last._replace(sellers_book=first.sellers_book)])
    with refused("clear: wrong phase"):
        window.post(ORACLE, "clear", [last, first])


def test_only_the_oracle_clears_and_only_once_bidding_has_closed(town):
    window = town.open()
    window.bid(ANN, *BIDS[ANN])
    town.wait_until(window.status.until - 1)
    with refused("clear: wrong phase"):
        window.clear()
    town.now += 1
    for sender in (UTILITY, ANN):
        with refused("clear: not the oracle"):
            window.post(sender, "clear", window.clearing_pages())
