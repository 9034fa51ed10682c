"""The sizes that the contracts accept. `vyper/sizes.vy` holds the same figures."""

MAX_POWER_W = 2**31 - 1
MAX_PRICE = 2**39 - 1  # either sign, in millionths per kWh
MAX_TARIFF = 2**32 - 2
MAX_STEPS = 32
MAX_BUYERS = 10_000
MAX_SELLERS = 500
MAX_NAME_BYTES = 256
MAX_WINDOW_SECONDS = 86_400
MAX_WAIT_SECONDS = 90 * 86_400
MAX_START = 2**37 - 1
MAX_FUNDS = 2**95 - 1
MAX_ROUNDS = 3

PAGE_SEATS = 48
PAGE_TARIFF_WORDS = 300
BATCH_TRADERS = 128
ENVELOPE_BYTES = 464
REPORT_BYTES = 1024

# Version 2 adds these. `vyper/v2/bounds.vy` holds the same figures.
MAX_MEMBERS = 256
MAX_ZONES = 48  # on each side of a schedule
MAX_TABLES = 96
TABLES_WORDS = 3_000
MAX_SHIFTS = 16
MAX_RULES = 12
MAX_ORDER_STEPS = 8
MAX_CAP = 2**48 - 1
MAX_BILL_SECONDS = 32 * 86_400
MAX_BILL_AGE_SECONDS = 400 * 86_400
MAX_FEE_SECONDS = 366 * 86_400
SHORT_WINDOW_SECONDS = 300  # new terms cannot shorten windows below this
MONTH_SECONDS = 2_629_746  # the calendar's mean
READING_LIMITS = 10  # a reading may be this many times its trader's largest bid
