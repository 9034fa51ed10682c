"""One server for a pilot: the portal, the organiser's pages, the explorer and `/health`."""

import ipaddress
import json
import logging
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

import waitress
from flask import Flask

from ledger_ui.explorer import app as explorer
from ledger_ui.explorer.app import host_name
from ledger_ui.explorer.server import listen
from ledger_ui.portal.app import create_app
from ledger_ui.portal.organiser import pages as organiser
from offchain.parties.following import Health
from offchain.pilot.pilot import Pilot
from offchain.pilot.services import Services

THREADS = 8
# A page gives the interpreter up at each query, and by default waits 5 ms to get it back.
SWITCH_SECONDS = 0.0005
# Up to this, the portal says in its own words that an upload is too large.
MOST_BYTES = 128 * 2**20
_LOOPBACK = "localhost", "127.0.0.1", "[::1]"
_PROXY = {"trusted_proxy_headers": {"x-forwarded-for", "x-forwarded-proto"}}


class Site:
    """The WSGI application. `rest` takes the place of this pilot's own explorer.

    The explorer shows no grid, since behind a proxy even loopback is public.
    """

    def __init__(
        self, pilot: Pilot, is_well: Callable[[Health], bool], rest: Flask | None = None
    ) -> None:
        self.pilot, self.is_well = pilot, is_well
        self.hosts: set[str] | None = {*_LOOPBACK, host_name(urlsplit(pilot.url).netloc)}
        self.portal = create_app(pilot, organiser.blueprint(pilot))
        self.rest = rest or explorer.create_app(lambda: explorer.Source(pilot.index))
        if "agent" in pilot.roles:
            self.rest.jinja_env.globals["portal"] = "/portal"

    def __call__(self, environ: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        path = environ.get("PATH_INFO", "") + "/"
        # A page elsewhere can point its own name at loopback, and must not be answered then.
        if self.hosts is not None and host_name(environ.get("HTTP_HOST", "")) not in self.hosts:
            text = "This pilot does not answer to that name. Set url in its pilot.toml."
            return _json(respond, "400 Bad Request", {"error": text})
        if path == "/health/":
            return self._health(respond)
        return (self.portal if path.startswith("/portal/") else self.rest)(environ, respond)

    def _health(self, respond: StartResponse) -> list[bytes]:
        """Anyone may ask, so what is wrong is left to the log and the organiser's pages."""
        roles = {role: self.is_well(health) for role, health in self.pilot.health.items()}
        healthy = all(roles.values())
        status = "200 OK" if healthy else "503 Service Unavailable"
        return _json(respond, status, {"healthy": healthy, "roles": roles})


def _json(respond: StartResponse, status: str, body: object) -> list[bytes]:
    respond(status, [("Content-Type", "application/json"), ("Cache-Control", "no-store")])
    return [json.dumps(body).encode() + b"\n"]


@contextmanager
def serving(
    pilot: Pilot,
    host: str,
    port: int,
    is_well: Callable[[Health], bool],
    rest: Flask | None = None,
) -> Iterator[str]:
    """Run the pilot's services and answer requests, meanwhile. Gives where it listens."""
    services = Services(pilot)
    with listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        is_private = ipaddress.ip_address(address).is_loopback
        named = "127.0.0.1" if ipaddress.ip_address(address).is_unspecified else host
        url = f"http://[{named}]:{port}" if ":" in named else f"http://{named}:{port}"
        pilot.listens_at(url)
        site = Site(pilot, is_well, rest)
        site.hosts = (
            site.hosts | {host_name(urlsplit(url).netloc)} if is_private and site.hosts else None
        )
        # Only a proxy on this machine is believed about who is asking.
        proxy: dict[str, Any] = _PROXY | {"trusted_proxy": "*"} if is_private else {}
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        sys.setswitchinterval(SWITCH_SECONDS)
        server = waitress.create_server(
            site,
            sockets=[listener],
            ident="peerwatt",
            threads=THREADS,
            connection_limit=500,
            asyncore_use_poll=True,
            max_request_body_size=MOST_BYTES,
            **proxy,
        )
        threading.Thread(target=server.run, daemon=True).start()
        try:
            with services.running():
                yield url
        finally:
            listener.detach()  # The server's thread still polls it.
