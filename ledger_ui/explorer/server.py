"""Serving the explorer under waitress."""

import ipaddress
import socket
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import waitress
from flask import Flask

from ledger_ui.explorer.app import Source, create_app
from offchain.chain.interface import ChainError
from offchain.errors import InputError, PeerwattError
from offchain.ledger.index import Index
from offchain.ledger.location import Location
from offchain.ledger.opening import NoMarket, open_ledger


class Explorer:
    """An explorer that is listening at `url`. It opens its ledger as soon as there is one.

    Port 0 is any free port. Beyond loopback, the grids kept with the ledger are shown only if
    their folder is given as `networks`.
    """

    def __init__(
        self,
        location: Location,
        networks: Path | None = None,
        host: str = "127.0.0.1",
        port: int = 0,
    ) -> None:
        if networks is not None and not networks.is_dir():
            raise InputError(f"--networks: {networks} is not a folder.")
        # A page says at once that the node is away, and a reload is the retry.
        self._location, self._networks = replace(location, patience_s=0), networks
        self._lock = threading.Lock()
        self._source: Source | None = None
        self._held = ExitStack()
        self._socket = self._held.enter_context(listen(host, port))
        address, port = self._socket.getsockname()[:2]
        self._is_private = ipaddress.ip_address(address).is_loopback
        named = f"[{host}]" if ":" in host else host
        self.url = f"http://{named}:{port}/"
        # A page elsewhere can point its own name at loopback, and must not be answered then.
        hosts = ["localhost", "127.0.0.1", "[::1]", named.lower()] if self._is_private else None
        self.app: Flask = create_app(self.source, hosts)

    def source(self) -> Source:
        with self._lock:
            if self._source is None:
                ledger = self._held.enter_context(open_ledger(self._location, read_only=True))
                index = Index(ledger.market, ledger.index_path)
                self._held.callback(index.close)
                shown = self._is_private or self._networks is not None
                self._source = Source(index, ledger.networks(self._networks) if shown else None)
            return self._source

    def prepare(self) -> list[str]:
        """Index the ledger, and give warnings. Only what waiting cannot mend is an error."""
        folder, warnings = self._location.folder, []
        if not self._is_private:
            seen = "the ledger and the utility's grids" if self._networks else "the ledger"
            warnings.append(f"Anyone who can reach {self.url} can read {seen}.")
        try:
            index = self.source().index
            index.read(lambda view: None)
        except (NoMarket, ChainError) as error:
            awaits_run = folder is not None and folder.is_dir()
            if isinstance(error, NoMarket) and not awaits_run:
                raise
            return [*warnings, f"{error} Serving anyway, and trying again at each request."]
        if index.path is None and folder is not None:
            warnings.append(f"The index cannot be written in {folder}, so it is kept in memory.")
        return warnings

    def run(self) -> None:
        """Answer requests until interrupted."""
        server = waitress.create_server(
            self.app, sockets=[self._socket], ident="peerwatt", max_request_body_size=1024
        )
        server.run()

    def close(self) -> None:
        self._held.close()


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise PeerwattError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None
