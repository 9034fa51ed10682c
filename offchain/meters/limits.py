"""How much the meter readers accept. `docs/meters.md` states the same figures."""

from offchain.tables.sizes import MEGABYTE

MAX_CSV_BYTES = 3_000 * MEGABYTE
MAX_UNPACKED_BYTES = 500 * MEGABYTE
# Readings pack far less tightly than this.
MAX_SWELLING = 200
MAX_FILES = 20_000
MAX_XML_TAGS = 4_000_000
MAX_COLUMNS = 4_000
MAX_METERS = 10_000
# Of one file's rows, and of all meters' intervals with their gaps.
MAX_INTERVALS = 50_000_000
MAX_YEARS = 20
MAX_INTERVAL_KWH = 1_000_000
