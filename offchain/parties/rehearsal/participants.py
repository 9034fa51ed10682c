"""The parties of a rehearsal: their throw-away keys, their market and their play money."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from eth_account.signers.local import LocalAccount
from filelock import FileLock, Timeout

from contracts.limits import MAX_FUNDS
from offchain.chain.interface import Call, Chain
from offchain.chain.keys import load_key, throwaway_key
from offchain.errors import InputError
from offchain.ledger.client import Form, MarketClient
from offchain.ledger.location import Location
from offchain.ledger.opening import choose_form, complete, connect, deploy_at, find_market
from offchain.parties import accounts, billing
from offchain.parties.billing import Charge, Posting
from offchain.parties.file_names import key_stem
from offchain.tables.findings import Warn
from offchain.units import MILLION

# A top-up covers this many bids, so that most windows need none.
BIDS_PER_DEPOSIT = 20


class Participants:
    """Opens the market in `location`, or deploys one there, and keeps its keys in `keys`."""

    def __init__(
        self, chain: Chain, location: Location, keys: Path, form: Form | None, currency: str
    ) -> None:
        self.location, self._keys = location, keys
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
        self.market = found or deploy_at(
            chain, location, self.operator, form, currency, rehearsal=True
        )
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
            f"A rehearsal plays every party, but this market's parties are not those in "
            f"{self._keys}. Use another --ledger folder, or the parties' own commands."
        )

    def trader(self, name: str) -> LocalAccount:
        if name not in self._traders:
            self._traders[name] = throwaway_key(self._keys / f"trader-{key_stem(name)}.json")
        return self._traders[name]

    def prepare(self, limits_w: Mapping[str, int], locks: Mapping[str, int], utility: int) -> None:
        """Admit these traders, clear old debts, and see that each party can lock its amount."""
        market, chain = self.market, self.market.chain
        keys = {name: self.trader(name) for name in limits_w}
        standing = {name: market.account(key.address) for name, key in keys.items()}
        if self.location.rpc:  # On an embedded ledger, gas is free.
            chain.fund([key.address for key in keys.values()])
        admissions = [
            market.call(self.operator, "admit", keys[name].address, name, limits_w[name])
            for name, account in standing.items()
            if account.standing != "active" or account.limit_w < limits_w[name]
        ]
        needs = [(keys[name], standing[name], locks[name]) for name in keys]
        needs.append((self.utility, market.account(self.utility.address), utility))

        amounts, repayments = {}, []
        for key, account, lock in needs:
            owed = accounts.debts(market, key.address) if account.creditors else {}
            if account.free < lock + sum(owed.values()):
                amount = BIDS_PER_DEPOSIT * lock + sum(owed.values())
                amounts[key] = -(-amount // MILLION) * MILLION
            repayments += [market.call(key, "repay", *debt) for debt in owed.items()]
        gifts, deposits = self._top_ups(amounts)
        chain.send(admissions + gifts)
        chain.send(deposits + repayments)

    def _top_ups(self, amounts: dict[LocalAccount, int]) -> tuple[list[Call], list[Call]]:
        """The operator's calls, and then the parties' own."""
        market, gifts, deposits = self.market, [], []
        own = {k: a for k, a in amounts.items() if market.version < 2 or k is self.utility}
        # Where the operator can pay in for a trader, that takes one call instead of three.
        paid_in = {key.address: amount for key, amount in amounts.items() if key not in own}
        for key, amount in (own | {self.operator: sum(paid_in.values())}).items():
            if amount and (short := amount - accounts.wallet(market, key.address)) > 0:
                gifts.append(market.token.call(self.operator, "mint", key.address, short))
        gifts += self._allowance(self.operator, sum(paid_in.values()))
        gifts += [market.call(self.operator, "deposit_for", *each) for each in paid_in.items()]
        for key, amount in own.items():
            deposits += [*self._allowance(key, amount), market.call(key, "deposit", amount)]
        return gifts, deposits

    def _allowance(self, key: LocalAccount, amount: int) -> list[Call]:
        market, units = self.market, amount * self.market.token_units
        if not units or units <= market.token.view("allowance", key.address, market.address):
            return []
        return [market.token.call(key, "approve", market.address, units)]

    def bill(self, start: int, end: int, charges: Sequence[Charge]) -> dict[str, Posting]:
        """Post bills, once every member has agreed to them and can pay."""
        market = self.market
        market.require_version_2("Bills")
        keys = {charge.member: self.trader(charge.member) for charge in charges}
        more = {
            member: amount - market.view("billed", keys[member].address, start, end)[0]
            for member, amount, _ in charges
        }
        credits = sum(max(-amount, 0) for amount in more.values())
        self.prepare(dict.fromkeys(keys, 1), {m: max(a, 0) for m, a in more.items()}, credits)
        unasked = (k for k in keys.values() if market.view("bill_cap", k.address) != (MAX_FUNDS, 0))
        market.chain.send([market.call(key, "agree_bills", MAX_FUNDS, 0) for key in unasked])
        return billing.post_bills(market, self.utility, start, end, charges)


@contextmanager
def rehearsing(
    location: Location, form: Form | None, currency: str, funder: Path | None, warn: Warn
) -> Iterator[Participants]:
    """Two runs on one ledger would play the same parties, so the second waits."""
    if location.folder is None:
        raise InputError("Give a folder for the ledger with --ledger DIR.")
    folder = location.folder
    choose_form(complete(location), form)
    payer = load_key(funder) if funder else None
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / "run.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        warn((f"another run is using {folder}; waiting for it to end",))
        lock.acquire()
    try:
        location = complete(location)  # The run that went before may have deployed a market.
        with closing(connect(location, create=True, scripted=True, funder=payer)) as chain:
            yield Participants(chain, location, folder / "keys", form, currency)
    finally:
        lock.release()
