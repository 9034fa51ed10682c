"""A chain's time, as messages spell it."""

from datetime import UTC, datetime


def moment(timestamp: int) -> str:
    return f"{datetime.fromtimestamp(timestamp, UTC):%Y-%m-%d %H:%M:%S} UTC"
