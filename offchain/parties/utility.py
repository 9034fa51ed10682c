"""The utility: opens windows with its prices and tariffs, and posts meter readings."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from eth_account.signers.local import LocalAccount

from offchain.cases.case import CaseWindow
from offchain.ledger import paging
from offchain.ledger.client import MarketClient
from offchain.ledger.grid_store import FIRST_RULES, Networks
from offchain.ledger.record import WindowRecord
from offchain.ledger.sealing import derive
from offchain.ledger.terms import Phase, Seat, Terms
from offchain.ledger.tie_rule import TieRule, stated_rule
from offchain.market.types import Metering, Pair
from offchain.market.zones import ZoneTariffs


@dataclass(frozen=True)
class Rules:
    """The utility's choices that no case states.

    Ties take turns by the window's start. `run` does without where a case has no times, as
    `solve` has to.
    """

    step_seconds: int
    challenge_seconds: int
    oracle_approves: bool = True
    always_turns: bool = True


@dataclass(frozen=True)
class Listing:
    """A case's window, with addresses for names. `terms` lacks only its two times."""

    terms: Terms
    seats: Sequence[Seat]
    tariffs: Mapping[tuple[str, str], int]
    network_hash: bytes
    reference: bytes


class Utility:
    def __init__(self, market: MarketClient, key: LocalAccount, networks: Networks) -> None:
        self.market = market
        self.key = key
        self.networks = networks

    def listing(
        self, window: CaseWindow, addresses: Mapping[str, str], rules: Rules, reading_seconds: int
    ) -> Listing:
        """Prepare a window for those of its traders who have an address."""
        offers = sorted(window.offers, key=lambda offer: (offer.side, offer.trader))
        seats = [
            Seat(
                addresses[offer.trader],
                offer.side,
                offer.utility_price,
                offer.side == "sell" and window.grid.connections[offer.trader].full,
            )
            for offer in offers
            if offer.trader in addresses
        ]
        tariffs = _by_address(window.market.tariffs, addresses)
        buyers = sum(seat.side == "buy" for seat in seats)
        metering = window.metering or Metering(0, 0)
        terms = Terms(
            start=0,
            seconds=window.market.seconds,
            closes_at=0,
            step_seconds=rules.step_seconds,
            challenge_seconds=rules.challenge_seconds,
            reading_seconds=reading_seconds if window.metering else 0,
            shortfall_price=metering.shortfall_price,
            surplus_price=metering.surplus_price,
            buyers=buyers,
            sellers=len(seats) - buyers,
            oracle_approves=rules.oracle_approves,
        )
        network_hash = self.networks.put(window.grid, self.key)
        rule = TieRule(window.market.ties, turns=rules.always_turns or window.start is not None)
        reference = rule.reference(self._digest(window, seats, network_hash))
        return Listing(terms, seats, tariffs, network_hash, reference)

    def references(self, window: CaseWindow, listing: Listing) -> list[bytes]:
        """The labels that this window may bear, if it was played before windows stated a rule."""
        market = self.market
        if not market.view("window_count") or stated_rule(market.opening(1).args["reference"]):
            return [listing.reference]
        network_hash = self.networks.put(replace(window.grid, **FIRST_RULES), self.key)
        return [listing.reference, self._digest(window, listing.seats, network_hash)]

    def _digest(self, window: CaseWindow, seats: Sequence[Seat], network_hash: bytes) -> bytes:
        """The window's hash, keyed so that nobody can test a guess at a sealed bid against it."""
        market, metering = window.market, window.metering
        content = (
            window.start is None,
            market.seconds,
            seats,
            _spelled(market.tariffs),
            sorted((bid.trader, bid.min_w, sorted(bid.steps)) for bid in market.bids),
            metering and (metering.shortfall_price, metering.surplus_price),
            network_hash.hex(),
        )
        return derive(bytes(self.key.key), "case", json.dumps(content).encode())

    def open(self, listing: Listing, start: int, closes_at: int) -> WindowRecord:
        """Open the window. Bidding begins after `list_seats`."""
        terms = listing.terms._replace(start=start, closes_at=closes_at)
        self.market.send(self.key, "open_window", terms, listing.network_hash, listing.reference)
        return self.market.window(self.market.view("window_at", start))

    def list_seats(self, record: WindowRecord, listing: Listing) -> None:
        """Post the pages that are still missing."""
        due = paging.listing_pages(record.number, listing.seats, listing.tariffs)
        missing = (page for page in due if page.first_seat not in record.listed)
        self.market.send_each(self.key, "list_seats", missing)

    def window_at(self, start: int) -> int | None:
        """The window that holds this start time. A cancelled one gives it up."""
        number: int = self.market.view("window_at", start)
        return number if number and self.market.status(number).phase != Phase.CANCELLED else None

    def next_free_start(self, earliest: int, seconds: int) -> int:
        """The first whole multiple of `seconds` from `earliest`, and after the newest window."""
        if newest := self.market.view("window_count"):
            terms = self.market.opening(newest).args["terms"]
            is_cancelled = self.market.status(newest).phase == Phase.CANCELLED
            earliest = max(earliest, terms["start"] + (0 if is_cancelled else terms["seconds"]))
        start = -(-earliest // seconds) * seconds
        while self.window_at(start):
            start += seconds
        return start


def _by_address(tariffs: Mapping[Pair, int], addresses: Mapping[str, str]) -> Mapping[Pair, int]:
    if isinstance(tariffs, ZoneTariffs):
        buyers, sellers = (
            {addresses[name]: zone for name, zone in side.items() if name in addresses}
            for side in (tariffs.buyers, tariffs.sellers)
        )
        return ZoneTariffs(buyers, sellers, tariffs.table)
    return {
        (addresses[buyer], addresses[seller]): tariff
        for (buyer, seller), tariff in tariffs.items()
        if buyer in addresses and seller in addresses
    }


def _spelled(tariffs: Mapping[Pair, int]) -> object:
    if isinstance(tariffs, ZoneTariffs):
        return [sorted(part.items()) for part in (tariffs.buyers, tariffs.sellers, tariffs.table)]
    return sorted(tariffs.items())


def post_readings(
    market: MarketClient, key: LocalAccount, record: WindowRecord, injected_w: Mapping[str, int]
) -> list[str]:
    """Post the readings, given by name, that are still due. Gives those names."""
    due = [address for address in record.unmetered if record.name(address) in injected_w]
    readings = [(address, injected_w[record.name(address)]) for address in due]
    batches = ((record.number, batch) for batch in paging.batches(readings))
    market.send_each(key, "post_readings", batches)
    return [record.name(address) for address in due]
