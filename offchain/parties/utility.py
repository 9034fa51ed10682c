"""The utility: opens windows with its prices and tariffs, and posts meter readings."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from eth_account.signers.local import LocalAccount

from contracts.limits import READING_LIMITS
from offchain.cases.case import CaseWindow
from offchain.chain.times import moment
from offchain.errors import InputError
from offchain.ledger import paging
from offchain.ledger.client import MarketClient
from offchain.ledger.grid_store import FIRST_RULES, Networks
from offchain.ledger.record import WindowRecord
from offchain.ledger.sealing import derive
from offchain.ledger.terms import Phase, Seat, Terms
from offchain.ledger.tie_rule import TieRule, rule_of, stated_rule
from offchain.market.types import Metering, Pair
from offchain.market.zones import ZoneTariffs
from offchain.units import kilowatts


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
        """The labels by which to look for this window. The first release made another."""
        market = self.market
        is_old = market.version == 1 and market.view("window_count")
        if not is_old or stated_rule(market.opening(1).args["reference"]):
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
        arguments = terms, listing.network_hash, listing.reference
        if self.market.version < 2:
            self.market.send(self.key, "open_window", *arguments)
        else:
            zones = paging.seller_zones(listing.seats, listing.tariffs)
            ties = rule_of(listing.reference).code
            self.market.send(self.key, "open_ruled", *arguments, ties, zones)
        return self.market.window(self.market.view("window_at", start))

    def list_seats(self, record: WindowRecord, listing: Listing) -> None:
        """Post the pages that are still missing."""
        due = paging.listing_pages(
            record.number, listing.seats, listing.tariffs, bool(record.seller_zones)
        )
        missing = (page for page in due if page.first_seat not in record.listed)
        self.market.send_each(self.key, "list_seats", missing)

    def window_at(self, start: int) -> int | None:
        """The window that holds this start time. A cancelled one gives it up."""
        number: int = self.market.view("window_at", start)
        return number if number and self.market.status(number).phase != Phase.CANCELLED else None

    def next_free_start(self, earliest: int, seconds: int) -> int:
        """The first free slot from `earliest` on that also follows the newest window."""
        if newest := self.market.view("window_count"):
            terms = self.market.terms(newest)
            is_cancelled = self.market.status(newest).phase == Phase.CANCELLED
            earliest = max(earliest, terms.start + (0 if is_cancelled else terms.seconds))
        return self.free_slot(earliest, seconds)

    def free_slot(self, earliest: int, seconds: int) -> int:
        """The first whole multiple of `seconds` from `earliest` on at which no window starts."""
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
    _send_readings(market, key, "post_readings", record, readings)
    return [record.name(address) for address in due]


def correct_readings(
    market: MarketClient, key: LocalAccount, record: WindowRecord, injected_w: Mapping[str, int]
) -> list[str]:
    """Replace the posted readings that differ from these, given by name. Gives those names."""
    market.require_version_2("Corrections")
    readings = [
        (address, power_w)
        for address, posted in record.readings.items()
        if (power_w := injected_w.get(record.name(address), posted.injected_w)) != posted.injected_w
    ]
    _send_readings(market, key, "correct_readings", record, readings)
    return [record.name(address) for address, _ in readings]


def _send_readings(
    market: MarketClient,
    key: LocalAccount,
    function: str,
    record: WindowRecord,
    readings: Sequence[tuple[str, int]],
) -> None:
    """What the contract would refuse is refused here, by name, before any is sent."""
    end = record.terms.start + record.terms.seconds
    if readings and market.keeps_time and market.chain.now() < end:
        raise InputError(f"The market takes no reading before delivery ends, at {moment(end)}.")
    faults = [
        f"The reading of {record.name(address)}, {kilowatts(power_w)} kW, is over {READING_LIMITS} "
        "times the largest bid that the operator admitted, and the market takes no such reading."
        for address, power_w in (readings if market.version > 1 else ())
        if abs(power_w) > READING_LIMITS * record.bids[address].max_w
        and abs(power_w) > READING_LIMITS * market.account(address).limit_w
    ]
    if faults:
        raise InputError(*faults)
    market.send_each(key, function, ((record.number, each) for each in paging.batches(readings)))
