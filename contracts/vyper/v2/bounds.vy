# pragma version 0.4.3
"""
@title Bounds
@notice What version 2 adds to `contracts/limits.py`, and sizes that follow from it.
"""

MAX_START: constant(uint256) = 2**37 - 1
MAX_MEMBERS: constant(uint256) = 256
MAX_ZONES: constant(uint256) = 48
MAX_TABLES: constant(uint256) = 96
TABLES_WORDS: constant(uint256) = 3_000
MAX_SHIFTS: constant(uint256) = 16
MAX_RULES: constant(uint256) = 12
MAX_ORDER_STEPS: constant(uint256) = 8
MAX_CAP: constant(uint256) = 2**48 - 1
MAX_BILL_SECONDS: constant(uint256) = 32 * 86_400
MAX_BILL_AGE_SECONDS: constant(uint256) = 400 * 86_400
MAX_FEE_SECONDS: constant(uint256) = 366 * 86_400
SHORT_WINDOW_SECONDS: constant(uint256) = 300
MONTH_SECONDS: constant(uint256) = 2_629_746
READING_LIMITS: constant(uint256) = 10

DAY_SECONDS: constant(uint256) = 86_400
DAY_MINUTES: constant(uint256) = 1_440
TABLE_WORDS: constant(uint256) = 2 * MAX_ZONES + MAX_ZONES * MAX_ZONES // 8
BIDS_WORDS: constant(uint256) = 4 * MAX_MEMBERS
# The longest member's call is a `set_order` with every rule and step.
CALL_BYTES: constant(uint256) = 4 + 32 * (4 + MAX_RULES * (6 + 2 * MAX_ORDER_STEPS))
