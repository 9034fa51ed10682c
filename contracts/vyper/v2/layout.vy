# pragma version 0.4.3
"""
@title Layout
@notice The market and each of its parts begin with this, and so agree on where
        everything lies in storage. No part may keep anything else there.
"""

import accounts
import approval
import bidding
import book
import clearing
import disputes
import meters
import register
import seats
import settlement
import windows
from v2 import bills
from v2 import delivery
from v2 import funds
from v2 import handover
from v2 import keys
from v2 import orders
from v2 import placing
from v2 import proving
from v2 import readings
from v2 import revealing
from v2 import seating
from v2 import terms
from v2 import trading
from v2 import zones

# mamushi cannot wrap these lines itself.
# fmt: off
initializes: accounts
initializes: register[accounts := accounts]
initializes: windows[register := register]
initializes: seats[windows := windows]
initializes: book[windows := windows]
initializes: bidding[accounts := accounts, seats := seats, windows := windows]
initializes: disputes[seats := seats, windows := windows]
initializes: clearing[books := book, disputes := disputes, seats := seats, windows := windows]
initializes: settlement[accounts := accounts, seats := seats, windows := windows]
initializes: approval[
    books := book, clearing := clearing, seats := seats, settlement := settlement,
    windows := windows
]
initializes: meters[accounts := accounts, seats := seats, windows := windows]
initializes: keys[accounts := accounts, register := register]
initializes: funds[accounts := accounts, keys := keys]
initializes: handover[keys := keys, register := register]
initializes: delivery[register := register, windows := windows]
initializes: zones[delivery := delivery, seats := seats, windows := windows]
initializes: proving[
    books := book, clearing := clearing, delivery := delivery, seats := seats, windows := windows,
    zoning := zones
]
initializes: terms[delivery := delivery, register := register, windows := windows, zoning := zones]
initializes: orders[accounts := accounts, delivery := delivery, keys := keys, standing := terms]
initializes: trading[
    accounts := accounts, delivery := delivery, funds := funds, keys := keys, orders := orders,
    register := register, standing := terms
]
initializes: placing[
    accounts := accounts, bidding := bidding, funds := funds, keys := keys, orders := orders,
    seats := seats, windows := windows
]
initializes: revealing[disputes := disputes, keys := keys, seats := seats, windows := windows]
initializes: seating[
    accounts := accounts, delivery := delivery, funds := funds, keys := keys, orders := orders,
    placing := placing, seats := seats, standing := terms, windows := windows, zoning := zones
]
initializes: readings[
    accounts := accounts, delivery := delivery, funds := funds, meters := meters,
    placing := placing, seats := seats, windows := windows
]
initializes: bills[
    accounts := accounts, delivery := delivery, funds := funds, keys := keys, register := register
]
# fmt: on
@deploy
def __init__(token: address):
    accounts.__init__(token)
    register.__init__()
