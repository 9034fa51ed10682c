"""How often one client may ask, so that none can crowd out the rest or guess at length."""

import ipaddress
import math
import threading
import time
from collections import OrderedDict

from werkzeug.exceptions import TooManyRequests

MOST_CLIENTS = 10_000


class RateLimit:
    """Allows each client `count` at once, and `count` more in every `seconds`."""

    def __init__(self, count: int, seconds: float) -> None:
        self._each_s, self._burst_s = seconds / count, seconds
        self._lock = threading.Lock()
        self._rested_at: OrderedDict[str, float] = OrderedDict()

    def check(self, client: str) -> None:
        wait_s = self._rested_at.get(client, 0) + self._each_s - self._burst_s - time.monotonic()
        if client in self._rested_at and wait_s > 0:
            raise TooManyRequests(retry_after=math.ceil(wait_s))

    def count(self, client: str) -> None:
        with self._lock:
            since = max(self._rested_at.get(client, 0), time.monotonic())
            self._rested_at[client] = since + self._each_s
            self._rested_at.move_to_end(client)
            if len(self._rested_at) > MOST_CLIENTS:
                self._rested_at.popitem(last=False)

    def take(self, client: str) -> None:
        self.check(client)
        self.count(client)


def network_of(address: str | None) -> str:
    """One household has a whole IPv6 network, so that is one client."""
    try:
        parsed = ipaddress.ip_address(address or "")
    except ValueError:
        return "unknown"
    if isinstance(parsed, ipaddress.IPv6Address):
        return str(parsed.ipv4_mapped or ipaddress.ip_network((parsed, 64), strict=False))
    return str(parsed)
