"""Gas of the Vyper contracts on `ieee33`, from the receipts of five windows on one ledger.

The first only makes every trader a returning one. The second has open bids, and the third sealed.
Then come two on standing orders: the first places them, and the second is the one that counts.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from offchain import api
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from offchain.market.models import Model
from offchain.parties.rehearsal.running import run_case
from offchain.parties.rehearsal.window_steps import Script
from scripts.benchmarks.figure import Figure

TRADE_TARGET_GAS = 40_000
BID_TARGET_GAS = 70_000
BID_STEPS = 5
TRADERS = 40
TRADER_TARGET_GAS = 25_000
# Blocks of 60 million gas every 12 s keep their fees level when they are half full.
CHAIN_GAS_PER_SECOND = 2_500_000
WINDOW_SECONDS, LEAD_SECONDS = 900, 300
COW_BASELINE = "120,000 to 150,000 for two fills on CoW Protocol (2021)"


class Spent(NamedTuple):
    """One window's gas. `after_bidding` is for clearing, proof, approval and settlement."""

    listing: int
    bids: int
    after_bidding: int
    dearest_bid: int
    trades: int

    @property
    def total(self) -> int:
        return self.listing + self.bids + self.after_bidding


def measure(quick: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        _, later, sealed = (_play(Path(name), sealed) for sealed in (False, False, True))
        placing, standing = (_stand(Path(name)) for _ in range(2))
    yield from _standing_figures(placing, standing, later, sealed)
    each = -(-later.after_bidding // later.trades)
    yield Figure(
        "Gas for clearing, proof, approval and settlement on `ieee33`, open bids",
        f"{each:,} a trade: {later.after_bidding:,} for {later.trades} trades",
        COW_BASELINE,
        target=f"{TRADE_TARGET_GAS:,} a trade",
        met=each <= TRADE_TARGET_GAS,
    )
    yield Figure(
        "The same with the utility's opening and listing",
        f"{-(-(later.after_bidding + later.listing) // later.trades):,} a trade: "
        f"{later.listing:,} more",
    )
    yield Figure(
        "Gas for the dearest five-step bid, from a trader that has bid before",
        f"{later.dearest_bid:,}",
        target=f"{BID_TARGET_GAS:,}",
        met=later.dearest_bid <= BID_TARGET_GAS,
    )
    yield Figure("The same bid sealed", f"{sealed.dearest_bid:,}")
    for kind, spent in (("open", later), ("sealed", sealed)):
        yield Figure(
            f"Gas for a whole `ieee33` window, {kind} bids",
            f"{spent.total:,}: listing {spent.listing:,}, bids {spent.bids:,}, "
            f"the rest {spent.after_bidding:,}",
        )


def _standing_figures(
    placing: dict[str, int], standing: dict[str, int], paged: Spent, sealed: Spent
) -> Iterator[Figure]:
    each = -(-standing["total"] // TRADERS)
    yield Figure(
        "Gas for a whole `ieee33` window on standing orders",
        f"{each:,} a trader: {standing['total']:,}",
        f"{paged.total // TRADERS:,} a trader, with a bid from each",
        f"{paged.total / standing['total']:.1f} times less",
        f"{TRADER_TARGET_GAS:,} a trader",
        each <= TRADER_TARGET_GAS,
    )
    yield Figure(
        "Gas paid once for that",
        f"{placing['listing']:,} for the terms, and {placing['bids'] // TRADERS:,} for each order",
    )
    staggered, together = (
        CHAIN_GAS_PER_SECOND * seconds // standing["total"]
        for seconds in (WINDOW_SECONDS, LEAD_SECONDS)
    )
    yield Figure(
        "Such communities on one chain of 2.5 million gas a second, worked out from that",
        f"{staggered:,}; {together:,} if all close at once, {LEAD_SECONDS} s before delivery",
        f"{CHAIN_GAS_PER_SECOND * WINDOW_SECONDS // sealed.total:,} with sealed bids",
    )


def _stand(folder: Path) -> dict[str, int]:
    script = Script(Model(), again=True, standing=True)
    result = run_case(api.read_case("ieee33"), Location(folder), script, lambda _: None)
    gas: dict[str, int] = result["windows"][0]["gas"]
    return gas


def _play(folder: Path, sealed: bool) -> Spent:
    case = api.read_case("ieee33")
    (window,) = api.run(case, folder, contracts="evm", sealed=sealed, again=True)["windows"]
    wanted = {bid.trader for bid in case.windows[0].market.bids if len(bid.steps) == BID_STEPS}
    with open_ledger(Location(folder), read_only=True) as ledger:
        record = ledger.market.window(window["window"])
        bids = [bid for address, bid in record.bids.items() if record.name(address) in wanted]
        mined = [ledger.market.chain.transaction(bid.transaction) for bid in bids]
    gas = window["gas"]
    return Spent(
        gas["listing"],
        gas["bids"],
        gas["clearing"] + gas["settlement"],
        max(each.gas_used for each in mined if each),
        len(window["trades"]),
    )
