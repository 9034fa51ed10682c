"""What a trader needs to know before it bids: its utility price, and its tariff with each peer."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from offchain.cli.console import say
from offchain.units import decimal_text

if TYPE_CHECKING:
    from offchain.ledger.terms import Seat

MOST_TARIFFS_SHOWN = 8


def offers_json(
    address: str,
    seats: Sequence["Seat"],
    tariffs: Mapping[tuple[str, str], int],
    names: Mapping[str, str],
) -> list[dict[str, Any]]:
    """One entry for each side on which the trader has a seat. `tariffs` is keyed by name."""
    own_name, offers = names.get(address, address), []
    for seat in (seat for seat in seats if seat.address == address):
        peers: dict[int, list[str]] = defaultdict(list)
        for other in seats:
            name = names.get(other.address, other.address)
            pair = (own_name, name) if seat.side == "buy" else (name, own_name)
            if other.side != seat.side and other.address != address and pair in tariffs:
                peers[tariffs[pair]].append(name)
        rows = [{"tariff": decimal_text(t), "peers": sorted(peers[t])} for t in sorted(peers)]
        price = decimal_text(seat.utility_price)
        offers.append({"side": seat.side, "utility_price": price, "tariffs": rows})
    return offers


def print_offers(offers: list[dict[str, Any]], currency: str) -> None:
    from offchain.tables.findings import listed

    for offer in offers:
        verb, to = ("sells to", "from") if offer["side"] == "buy" else ("buys from", "to")
        say(f"The utility {verb} you at {offer['utility_price']} {currency} per kWh.")
        rows = offer["tariffs"]
        if not rows:
            say(f"There is no peer that you may {offer['side']} {to}.")
        for row in rows[:MOST_TARIFFS_SHOWN]:
            say(f"  Tariff {row['tariff']} to {offer['side']} {to} {listed(row['peers'])}")
        if len(rows) > MOST_TARIFFS_SHOWN:
            say(f"  Higher tariffs, up to {rows[-1]['tariff']}, are in `trader prices --json`.")
