"""Charge a car from neighbours by night: set a standing order, as a home automation would.

    PEERWATT_PASSWORD=... python standing_order.py https://energy.example backup.json 3.7 22

That buys up to 3.7 kW for at most 22 cents a kWh, from 22:00 to 06:00, for a week. It replaces
the whole order. The script writes the order itself, so it signs nothing that the portal chose.
"""

import sys
import time
from decimal import Decimal
from pathlib import Path

from ledger_ui.portal.client import Member
from offchain.chain.keys import load_key

WEEK_SECONDS = 7 * 86_400
CAP = 2_000_000  # No window may cost more than 2.00.


def main(url: str, backup: str, kw: str, cents: str) -> None:
    member = Member(url, load_key(Path(backup)))
    # The ledger counts watts, and millionths of the currency.
    step = {"power_w": int(Decimal(kw) * 1000), "price": int(Decimal(cents) * 10_000)}
    rules = [
        {"from_minute": 6 * 60, "selling": False, "min_w": 0, "steps": []},
        {"from_minute": 22 * 60, "selling": False, "min_w": 0, "steps": [step]},
    ]
    order = {"rules": rules, "expires_at": int(time.time()) + WEEK_SECONDS, "cap": CAP}
    member.send([{"function": "set_order", "arguments": order}])

    member.sign_in()
    placed = member.ask("/me/order")
    print(*(part["words"] for part in placed["parts"]), *placed["warnings"], sep="\n")


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
