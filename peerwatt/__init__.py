"""Peerwatt from Python."""
