"""How much the readers accept. `docs/cases.md` states the same figures."""

MEGABYTE = 1_000_000

MAX_FILE_BYTES = 50 * MEGABYTE
MAX_UNPACKED_BYTES = 100 * MEGABYTE
MAX_MATPOWER_BYTES = 10 * MEGABYTE
MAX_SETTINGS_BYTES = 20_000
MAX_CURRENCY_BYTES = 32
MAX_COLUMNS = 256
MAX_ROWS = 1_000_000
MAX_BUSES = 50_000
MAX_BRANCHES = 100_000
MAX_TRADERS = 50_000
MAX_WINDOWS = 40_000
# Steps of no width do not count as steps, so a bid may have more rows than those.
MAX_BID_ROWS = 1_000
# Rows without a time are repeated in every window, so small files can describe a huge case.
MAX_ENTRIES = 10_000_000
