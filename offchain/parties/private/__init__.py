"""Private clearing in a live market: the oracle asks prices, and each trader's process answers."""
