"""The reports of `peerwatt study` and `peerwatt share`."""
