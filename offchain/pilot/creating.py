"""Making a pilot: its community, keys and market."""

import os
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eth_account.signers.local import LocalAccount

from contracts.limits import MAX_POWER_W
from offchain.chain.addresses import parse_address
from offchain.chain.keys import PASSWORD_VARIABLE, create_key, load_key, throwaway_key
from offchain.errors import InputError
from offchain.ledger import opening
from offchain.ledger.client import MarketClient
from offchain.ledger.deployment import RECOVERY_SECONDS
from offchain.ledger.location import Location
from offchain.parties import accounts
from offchain.parties.oracle import Oracle
from offchain.pilot.folder import PARTIES, PilotFolder, Settings, check
from offchain.pilot.importing import write_community
from offchain.pilot.setup import read_setup
from offchain.pilot.tokens import check_token, permit_domain
from offchain.tables.findings import Warn
from offchain.tables.writing import new_folder
from offchain.units import MILLION

# The utility buys as last resort and pays credit notes, so it needs funds of its own.
UTILITY_PLAY_MONEY = 1_000_000 * MILLION
_NO_PERMIT = (
    "the token has no permit (EIP-2612), so members cannot deposit in the portal. "
    "Pay in for them with `peerwatt trader deposit --for`"
)


@dataclass(frozen=True)
class Deployment:
    """`utility` is the address of one that makes its own key. `funder` pays for gas on a node."""

    place: Location = field(default_factory=Location)
    token: str | None = None
    utility: str | None = None
    funder: Path | None = None
    recovery_seconds: int = RECOVERY_SECONDS


def new_pilot(
    path: Path, source: str | None, settings: Settings, deployment: Deployment, warn: Warn
) -> dict[str, Any]:
    """Write a pilot into a new or empty folder, which a failure leaves as it was."""
    check(settings)
    has_password, folder = bool(os.environ.get(PASSWORD_VARIABLE)), PilotFolder(path)
    if not deployment.place.rpc and (deployment.token or deployment.funder):
        raise InputError("--token and --funder are for a node. Give its URL with --rpc.")
    if deployment.token and not has_password:
        raise InputError(f"With --token the keys hold value. Set {PASSWORD_VARIABLE} to lock them.")
    with new_folder(path):
        path.chmod(0o700)
        peak_kw = -(-write_community(folder.community, source, warn) // 1000)
        settings = replace(settings, max_kw=max(settings.max_kw, min(peak_kw * 1000, MAX_POWER_W)))
        setup = read_setup(folder.community)
        make = create_key if has_password else throwaway_key
        parties = PARTIES["agent"] + (() if deployment.utility else PARTIES["utility"])
        keys = {party: make(folder.key(party)) for party in parties}
        where = _deploy(folder, keys, setup.currency or "EUR", deployment, warn)
        folder.write_settings(settings)  # Last, since it is what makes the folder a pilot.
    if not has_password:
        warn((f"the keys have no password, which suits play money. {PASSWORD_VARIABLE} sets one",))
    return {"folder": str(path), "name": setup.name, "members": list(setup.members), **where}


def _deploy(
    folder: PilotFolder, keys: dict[str, LocalAccount], currency: str, asked: Deployment, warn: Warn
) -> dict[str, Any]:
    place, operator = opening.complete(replace(asked.place, folder=folder.ledger)), keys["operator"]
    token = asked.token and parse_address(asked.token, "--token")
    utility = (
        parse_address(asked.utility, "--utility") if asked.utility else keys["utility"].address
    )
    funder = load_key(asked.funder) if asked.funder else None
    with closing(opening.connect(place, create=True, funder=funder)) as chain:
        if token:
            check_token(chain, token)
        if place.rpc:
            chain.fund([key.address for key in keys.values()])
        form, delay_s = opening.choose_form(place, None), asked.recovery_seconds
        market = opening.deploy_at(
            chain, place, operator, form, currency, token, recovery_seconds=delay_s
        )
        market.send(operator, "name_parties", operator.address, utility, keys["oracle"].address)
        Oracle(market, keys["oracle"]).publish_key()
        if not token:
            _fund_utility(market, operator, utility, keys.get("utility"))
        elif permit_domain(market) is None:
            warn((_NO_PERMIT,))
        addresses = {party: key.address for party, key in keys.items()} | {"utility": utility}
        return {"market": market.address, "chain_id": chain.chain_id, "addresses": addresses}


def _fund_utility(
    market: MarketClient, minter: LocalAccount, address: str, key: LocalAccount | None
) -> None:
    market.token.send(minter, "mint", address, UTILITY_PLAY_MONEY * market.token_units)
    if key:
        accounts.deposit(market, key, UTILITY_PLAY_MONEY)
