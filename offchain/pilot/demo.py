"""The demo's synthetic neighbourhood, in which a visitor takes a home and trades."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from eth_account import Account

from contracts.limits import MAX_START
from contracts.scheduled import DAY_SECONDS, Rule
from offchain.community import synthetic
from offchain.community.types import Member, Windows
from offchain.errors import PeerwattError
from offchain.market.types import Step
from offchain.meters.series import Ints, Series
from offchain.pilot.billing import issue_bills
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
_READING_MINUTES = 5
_POLL_SECONDS = 2

log = logging.getLogger("peerwatt")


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


@contextmanager
def kept_up(pilot: Pilot) -> Iterator[None]:
    """Play the organiser meanwhile."""
    stop = threading.Event()

    def work() -> None:
        while not stop.wait(_POLL_SECONDS):
            try:
                keep_up(pilot)
            except PeerwattError as error:
                log.warning("%s", error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def keep_up(pilot: Pilot) -> None:
    """Read the meters, and bill last month to each visitor that has agreed to bills."""
    _read_meters(pilot)
    month, joined = _last_month(pilot), pilot.market.addresses()
    billed = {bill.member.name for bill in pilot.books.issued(month)}
    waiting = joined.keys() & set(HOMES) - billed
    if agreed := {name for name in waiting if pilot.market.view("bill_cap", joined[name])[0]}:
        issue_bills(pilot, month, only=billed | agreed)


def _last_month(pilot: Pilot) -> str:
    return f"{date.fromisoformat(f'{pilot.books.this_month()}-01') - timedelta(1):%Y-%m}"


def _read_meters(pilot: Pilot) -> None:
    """Synthetic readings, from the start of last month until now."""
    step, meters, names = 60 * _READING_MINUTES, pilot.books.meters(), (*_NEIGHBOURS, *HOMES)
    read_until = min(meters[name].end if name in meters else 0 for name in names)
    start = max(read_until, pilot.books.span(_last_month(pilot))[0])
    if (count := (pilot.market.chain.now() - start) // step) <= 0:
        return
    days = range(start // DAY_SECONDS, (start + count * step - 1) // DAY_SECONDS + 1)
    net = np.hstack([_net_micro_kwh(pilot, day) for day in days])
    net, measured = net[:, start % DAY_SECONDS // step :][:, :count], np.zeros(count, np.uint8)
    pilot.books.readings.add(
        Series(name, start, _READING_MINUTES, np.maximum(own, 0), np.maximum(-own, 0), measured)
        for name, own in zip(names, net, strict=True)
    )


def _net_micro_kwh(pilot: Pilot, day: int) -> Ints:
    """A row for each meter, the same whenever it is asked for. Every third home has solar."""
    step = 60 * _READING_MINUTES
    windows = Windows(day * DAY_SECONDS, step, DAY_SECONDS // step, pilot.timezone)
    homes = [(0.45, 6 * (number % 3 == 0)) for number in range(len(HOMES))]
    load_kw, solar_kwp = np.array([*(each[:2] for each in _NEIGHBOURS.values()), *homes], float).T
    net_kwh = synthetic.net_kwh(windows, load_kw, solar_kwp, seed=day)
    return np.rint(net_kwh.T * MILLION).astype(np.int64)
