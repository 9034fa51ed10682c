"""Version 2, as what differs from version 1. Start at `market.py`."""
