"""The parties of a rehearsal: their throw-away keys, their market and their play money."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

from eth_account.signers.local import LocalAccount

from offchain.chain.interface import Chain
from offchain.chain.keys import throwaway_key
from offchain.errors import InputError
from offchain.ledger.client import Form, MarketClient
from offchain.ledger.location import Location
from offchain.ledger.opening import choose_form, deploy_at, find_market
from offchain.parties import accounts
from offchain.units import MILLION

# A top-up covers this many bids, so that most windows need none.
BIDS_PER_DEPOSIT = 20


class Participants:
    """Opens the market in `location`, or deploys one there, and keeps its keys in `keys`."""

    def __init__(
        self, chain: Chain, location: Location, keys: Path, form: Form | None, currency: str
    ) -> None:
        self._keys = keys
        self._traders: dict[str, LocalAccount] = {}
        found = find_market(chain, location)
        if found is not None:
            self._check(found, form, currency)
        self.operator, self.utility, self.oracle = (
            throwaway_key(keys / f"{role}.json") for role in ("operator", "utility", "oracle")
        )
        parties = self.operator.address, self.utility.address, self.oracle.address
        chain.fund(parties)
        form = choose_form(location, form)
        self.market = found or deploy_at(chain, location, self.operator, form, currency)
        if not int(self.market.view("utility"), 16):
            self.market.send(self.operator, "name_parties", *parties)
        if tuple(map(self.market.view, ("operator", "utility", "oracle"))) != parties:
            raise self._not_ours()

    def _check(self, market: MarketClient, form: Form | None, currency: str) -> None:
        if not (self._keys / "operator.json").exists():
            raise self._not_ours()
        remedy = "Use another --ledger folder."
        if form not in (None, market.form):
            raise InputError(f"This ledger runs the {market.form} contracts, not {form}. {remedy}")
        if currency != market.currency:
            raise InputError(f"This ledger is in {market.currency}, not in {currency}. {remedy}")

    def _not_ours(self) -> InputError:
        return InputError(
            f"`run` plays every party, but this market's parties are not those in {self._keys}. "
            "Use another --ledger folder, or the parties' own commands."
        )

    def trader(self, name: str) -> LocalAccount:
        if name not in self._traders:
            # A name is any text, so only its hash can tell one file from another.
            digest = hashlib.sha256(name.encode()).hexdigest()[:16]
            stem = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")
            self._traders[name] = throwaway_key(self._keys / f"trader-{stem}-{digest}.json")
        return self._traders[name]

    def prepare(self, limits_w: Mapping[str, int], locks: Mapping[str, int], utility: int) -> None:
        """Admit these traders, clear old debts, and see that each party can lock its amount."""
        market, chain = self.market, self.market.chain
        keys = {name: self.trader(name) for name in limits_w}
        standing = {name: market.account(key.address) for name, key in keys.items()}
        chain.fund([key.address for key in keys.values()])
        admissions = [
            market.call(self.operator, "admit", keys[name].address, name, limits_w[name])
            for name, account in standing.items()
            if account.standing != "active" or account.limit_w < limits_w[name]
        ]
        needs = [(keys[name], standing[name], locks[name]) for name in keys]
        needs.append((self.utility, market.account(self.utility.address), utility))

        mints, payments = [], []
        for key, account, lock in needs:
            owed = accounts.debts(market, key.address) if account.creditors else {}
            if account.free < lock + sum(owed.values()):
                amount = -(-(BIDS_PER_DEPOSIT * lock + sum(owed.values())) // MILLION) * MILLION
                if (short := amount - accounts.wallet(market, key.address)) > 0:
                    mints.append(market.token.call(self.operator, "mint", key.address, short))
                allow, deposit = accounts.deposit_calls(market, key, amount)
                allowed = market.token.view("allowance", key.address, market.address)
                payments += [allow] * (allowed < amount * market.token_units) + [deposit]
            payments += [market.call(key, "repay", *debt) for debt in owed.items()]
        chain.send(admissions + mints)
        chain.send(payments)
