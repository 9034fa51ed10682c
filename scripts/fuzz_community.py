"""Share communities whose tables and settings are damaged, looking for a crash or a hang.

python -m scripts.fuzz_community [--seconds 60] [--seed 0]
"""

import json
import random
import re
import shutil
import tempfile
import warnings
from decimal import Decimal
from pathlib import Path

from ledger_ui.reports.community import share_community
from offchain.community.outcome import BatteryOptions
from offchain.community.settings import Options
from offchain.errors import InputError
from scripts import fuzzing

_NETS = {"a": (1.5, 0.5, 2), "b": (0.25, 1, 1), "c": (-3, -0.5, 0), "d": (-1, -4, 1)}
_METERS = "time,member,import_kwh,export_kwh\n" + "".join(
    f"2026-06-30T2{hour}:00Z,{meter},{max(kwh, 0)},{max(-kwh, 0)}\n"
    for meter, values in _NETS.items()
    for hour, kwh in enumerate(values, 1)
)
# A synthetic community that uses every table and column.
SAMPLE = {
    "community.toml": """name = "Mühlental"
timezone = "Europe/Berlin"
retail_price = 0.30
feed_in_markup = -0.01
tariff = 0.10
zone_tariff = 0.05
price = "market"
window_minutes = 60
[billing]
vat = 0.2
""",
    "members.csv": """member,meters,zone,retail_price,feed_in_price,share,joined,left,battery_kwh,\
battery_kw,battery_efficiency,battery_wear,address,vat
Bäckerei,a; b,north,0.35,,0.6,2026-01-15,,,,,,"1 High St, Town",0.1
c,,south,,0.06,0.4,,2026-12-31,10,5,0.9,0.01,,
d,,north,,,,,,,,,,,
store,,,,,,,,4,,,,,
""",
    "prices.csv": "time,retail_price,day_ahead_price\n"
    "2026-06-30 23:00,0.28,0.09\n2026-07-01 00:00,0.22,-0.04\n2026-07-01 01:00,0.25,0.05\n",
    "tariffs.csv": "buyer_zone,seller_zone,tariff\nnorth,north,0.02\nnorth,south,0.1\n",
}
_VALUES = (
    *("", "0", "-1", "1", "100", "1e-320", "1e-9", "1e5", "1e999", "NaN", "50%", "=1+1", "middle"),
    *("0001-01-01", "1970-01-01", "9999-12-31", "2026-07-01", "2026-10-25 02:30", "a", "north"),
)
_PIECES = (*'",;\t\n =[]#', *_VALUES)


def attempt(chance: random.Random, folder: Path) -> str:
    """How it ended. Any other exception, a library's warning or lost money is a finding."""
    victims = chance.sample(list(SAMPLE), chance.choice((1, 1, 2)))
    (folder / "meters.csv").write_text(_METERS, "utf-8")
    for name, text in SAMPLE.items():
        words = re.findall(r"[-\w.:]+|.", text, re.DOTALL)
        damaged = fuzzing.garbled(words, chance, _PIECES, _VALUES) if name in victims else text
        (folder / name).write_text(damaged, "utf-8")
    batteries = BatteryOptions(chance.choice(("none", "own", "market", "best")))
    out = folder / "out" if chance.random() < 0.3 else None
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        try:
            result = share_community([folder], Options(), batteries, out, lambda _: None)
        except InputError:
            return "refused"
    json.dumps(result, allow_nan=False)
    if sum(Decimal(row["paid"]) - Decimal(row["earned"]) for row in result["members"]):
        raise AssertionError("buyers did not pay what sellers earned")
    return "shared"


def main() -> None:
    options = fuzzing.parser(__doc__).parse_args()
    folder = Path(tempfile.mkdtemp(prefix="fuzz-community-"))
    print(f"A community that crashes or hangs is left in {folder}", flush=True)
    fuzzing.fuzz(lambda chance: attempt(chance, folder), options)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
