"""The demo's synthetic neighbourhood, in which a visitor takes a home and trades."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from eth_account import Account

from contracts.limits import MAX_START
from contracts.scheduled import Rule
from offchain.community import synthetic
from offchain.community.types import Member, Windows
from offchain.market.types import Step
from offchain.meters.series import Series
from offchain.pilot.creating import Deployment, new_pilot
from offchain.pilot.folder import Settings
from offchain.pilot.pilot import Pilot
from offchain.pilot.roll import write_roll
from offchain.units import MILLION

# Windows so short that a newcomer has a seat, and a result, within 35 seconds.
SETTINGS = Settings(
    window_seconds=15,
    lead_seconds=15,
    bidding_seconds=15,
    challenge_seconds=6,
    notice_seconds=3,
    play_money=1000 * MILLION,
)
# Each neighbour's mean load in kW and solar in kWp, and its order: whether it sells, and its steps.
_NEIGHBOURS = {
    "bakery": (4.0, 0, False, [Step(3000, 280_000), Step(3000, 240_000)]),
    "flats": (2.2, 0, False, [Step(2000, 260_000)]),
    "farm": (1.5, 24, True, [Step(4000, 100_000), Step(4000, 140_000)]),
    "school": (2.5, 30, True, [Step(3000, 120_000)]),
}
HOMES = tuple(f"home-{number}" for number in range(1, 25))
_COMMUNITY = """\
name = "Synthetic neighbourhood"
currency = "EUR"
retail_price = 0.30
feed_in_price = 0.08
tariff = 0.10
"""
_DAYS = 28


def open_demo(path: Path) -> Pilot:
    """The pilot at `path`, which is made if it is not there."""
    if not path.exists():
        with TemporaryDirectory(dir=path.parent, prefix=".") as work:
            source, made = Path(work) / "source", Path(work) / "pilot"
            source.mkdir()
            (source / "community.toml").write_text(_COMMUNITY)
            write_roll(source, map(Member, (*_NEIGHBOURS, *HOMES)), {})
            new_pilot(made, str(source), SETTINGS, Deployment(recovery_seconds=30), lambda _: None)
            made.rename(path)
    pilot = Pilot(path)
    pilot.visitors, pilot.has_explorer = HOMES, False
    for name in _NEIGHBOURS.keys() - pilot.books.joined():
        _move_in(pilot, name)
    _read_meters(pilot)
    return pilot


def _move_in(pilot: Pilot, name: str) -> None:
    """A neighbour signs once, and its key is dropped."""
    market, key, (_, _, selling, steps) = pilot.market, Account.create(), _NEIGHBOURS[name]
    pilot.agent.admit(name, key.address, SETTINGS.max_kw)
    order = market.call(key, "set_order", [Rule(0, selling, 0, steps)], MAX_START, MILLION)
    market.chain.send([order, market.call(key, "agree_bills", SETTINGS.bill_cap, 0)])


def _read_meters(pilot: Pilot) -> None:
    """Four weeks of synthetic readings, up to the first start. Every third home has solar."""
    if pilot.books.meters():
        return
    end = pilot.market.chain.now() // 900 * 900
    windows = Windows(end - _DAYS * 86_400, 900, _DAYS * 96, pilot.timezone)
    homes = [(0.45, 6 * (number % 3 == 0)) for number in range(len(HOMES))]
    load_kw, solar_kwp = np.array([*(each[:2] for each in _NEIGHBOURS.values()), *homes], float).T
    net = np.rint(synthetic.net_kwh(windows, load_kw, solar_kwp).T * MILLION).astype(np.int64)
    measured = np.zeros(windows.count, np.uint8)
    pilot.books.readings.add(
        Series(name, windows.start, 15, np.maximum(own, 0), np.maximum(-own, 0), measured)
        for name, own in zip((*_NEIGHBOURS, *HOMES), net, strict=True)
    )
