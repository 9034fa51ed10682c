"""Meter and price exports, read into series."""
