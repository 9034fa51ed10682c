"""Gas of the Vyper contracts on `ieee33`, from the receipts of three windows on one ledger.

The first only makes every trader a returning one. The second has open bids, and the third sealed.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from offchain import api
from offchain.ledger.location import Location
from offchain.ledger.opening import open_ledger
from scripts.benchmarks.figure import Figure

TRADE_TARGET_GAS = 40_000
BID_TARGET_GAS = 70_000
BID_STEPS = 5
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
