"""Batteries in a community, and the rules that run them."""
