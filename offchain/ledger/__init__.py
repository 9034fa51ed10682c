"""This market on a chain: its client, sealed bids, the event index and the audit."""
