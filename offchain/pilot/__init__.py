"""A live market for a community, run from one folder."""
