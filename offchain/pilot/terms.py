"""The utility's standing terms, from the community's members, prices and network."""

from collections.abc import Callable, Sequence

import numpy as np

from offchain.cases.case import Case, CaseWindow, Offer
from offchain.community.types import Community, Member, Windows
from offchain.errors import InputError
from offchain.market.types import Connection, Grid, Market
from offchain.pilot.setup import PRICE_SECONDS, Setup


def case_of(
    setup: Setup, names: Sequence[str], seconds: int
) -> tuple[Case, Callable[[int], CaseWindow | None]]:
    """A seat on both sides for each name, and the window of any start.

    Nothing may be traded at a time for which there are no prices.
    """
    members = setup.with_names(names)
    network = setup.feeder.network
    substation = network.sources[0].bus if network else ""
    grid = Grid(
        network,
        {m.name: Connection(m.bus or substation, phases=m.phases) for m in members},
    )
    market = Market((), setup.trade_tariffs(members), seconds)
    made: dict[tuple[Offer, ...], CaseWindow] = {}

    def window_at(start: int) -> CaseWindow | None:
        size = max(seconds, PRICE_SECONDS)
        try:
            priced = setup.community(
                members, Windows(start - start % size, size, 1, setup.timezone)
            )
        except InputError:
            return None
        offers = _offers(priced, members)
        return made.setdefault(offers, CaseWindow(None, market, grid, offers))

    sample = CaseWindow(None, market, grid, ())
    return Case(setup.name, setup.currency, (sample,), timezone=setup.timezone), window_at


def _offers(community: Community, members: Sequence[Member]) -> tuple[Offer, ...]:
    terms = community.terms()
    retail, feed_in = (
        np.broadcast_to(np.rint(price[0]), len(members)).astype(int).tolist()
        for price in (terms.retail, terms.feed_in)
    )
    return (
        *(Offer(member.name, "buy", price) for member, price in zip(members, retail, strict=True)),
        *(
            Offer(member.name, "sell", price)
            for member, price in zip(members, feed_in, strict=True)
        ),
    )
