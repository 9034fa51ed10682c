"""The audit's order of work: the stored chain, the replay, the balances, the index."""

from collections import defaultdict
from pathlib import Path

from eth_account.signers.local import LocalAccount

from contracts.abi import MARKET
from offchain.chain.embedded import EmbeddedChain
from offchain.chain.interface import Pruned
from offchain.errors import InputError, PeerwattError
from offchain.ledger import sealing
from offchain.ledger.audit.findings import Findings, Wrong
from offchain.ledger.audit.replay import Replay, every_transaction, logged_transactions
from offchain.ledger.audit.windows import check_approval, check_clearing
from offchain.ledger.events import Event
from offchain.ledger.grid_store import Networks
from offchain.ledger.index import first_difference
from offchain.ledger.location import Location
from offchain.ledger.one_call import traded_record
from offchain.ledger.opening import Ledger, complete, connect, open_ledger
from offchain.ledger.record import WindowRecord
from offchain.ledger.terms import Phase
from offchain.ledger.timetable import Timetable

_ADDRESS_FIELDS = (
    "account",
    "trader",
    "utility",
    "oracle",
    "operator",
    "creditor",
    "payee",
    "signer",
)
# What each kind of event lets the audit say, and what it leaves open.
_PROVED = {
    "Relayed": "Every relayed call bears its member's signature, and ran in time and once.",
    "Billed": "No bill charged more than its member had agreed to.",
    "FeePaid": "Every fee is one that its member had agreed to.",
    "KeyMoved": "Each account that moved to a new key did so on its own key's word, or on the "
    "operator's after the delay.",
    "Traded": "Each window of one call held every standing order that its account could honour, "
    "but for members that acted after its close.",
}
_NOT_PROVED = {
    "Metered": "The meter readings, which are the utility's word.",
    "Billed": "That bills follow from true readings and prices. Each member checks its own, with "
    "`trader check-bill`.",
    "TermsPosted": "Why a scheduled window was not traded, if one was not: it leaves no trace.",
}


def audit_ledger(
    location: Location, networks: Path | None = None, key: LocalAccount | None = None
) -> Findings:
    """An oracle's `key` opens the sealed bids of its windows. Only bad usage raises."""
    if networks is not None and not networks.is_dir():
        raise InputError(f"--networks: {networks} is not a folder.")
    found = Findings()
    try:
        _check_storage(complete(location), found)
        with open_ledger(location, read_only=True) as ledger:
            _Audit(ledger, ledger.networks(networks), key, found).run()
    except InputError:
        raise
    except Pruned as error:
        found.not_proved.add(f"Anything further. {error}")
    except PeerwattError as error:
        found.fault = str(error)
    return found


def _check_storage(location: Location, found: Findings) -> None:
    if location.rpc is not None:
        found.not_proved.add(
            "Block hashes, signatures and state are the node's word, so use one that you trust. "
            "Refused transactions, which change nothing, were not replayed."
        )
        return
    chain = connect(location, read_only=True)
    assert isinstance(chain, EmbeddedChain)
    try:
        last = chain.verify()
    finally:
        chain.close()
    found.proved.add(
        f"Every block hash, signature, receipt and the state hold, up to block {last.number}, "
        f"0x{last.hash.hex()}."
    )
    found.not_proved.add(
        "That this is the only history: whoever holds the file can drop its last blocks or mine "
        "others. Note a block's hash now, and compare it later."
    )


class _Audit:
    def __init__(
        self, ledger: Ledger, networks: Networks | None, key: LocalAccount | None, found: Findings
    ) -> None:
        self.ledger, self.market = ledger, ledger.market
        self.networks, self.key, self.found = networks, key, found
        self.replay = Replay(self.market)
        self.names: dict[str, str] = {}
        self.terms: dict[int, Event] = {}
        self.addresses: set[str] = set()
        self.agreeing: set[str] = set()  # Accounts with more to them than funds.
        self.undecided: dict[int, list[Event]] = defaultdict(list)
        self.decided: set[int] = set()

    def run(self) -> None:
        chain = self.market.chain
        head = chain.head()
        if head < self.market.deployed_block:
            raise InputError("The market's deployment has too few confirmations yet.")
        source = every_transaction if isinstance(chain, EmbeddedChain) else logged_transactions
        for mined, timestamp in source(self.market, head):
            for event in self.replay.run(mined, timestamp):
                self._follow(event)
        if not self.replay.count:
            raise Wrong("The chain shows no transaction that deployed the market.")
        self.found.proved.add(
            f"All {self.replay.count} transactions log the same events under the Python contracts."
        )
        if self.market.is_rehearsal:
            self.found.not_proved.add("That any step came in time: this market is a rehearsal.")
        elif self.market.keeps_time:
            self.found.proved.add(
                "Every approval came before its delivery, and every reading after."
            )
        try:
            self._check_state(head)
        except Pruned as error:
            self.found.not_proved.add(f"That the balances equal the replay's. {error}")
        for number in self.undecided:
            self.found.not_proved.add("any result, as there is no approval yet.", number)
        self._check_index()

    def _follow(self, event: Event) -> None:
        args = event.args
        self.addresses.update(args[field] for field in _ADDRESS_FIELDS if field in args)
        if event.name not in MARKET.events:
            self.agreeing.update(args[field] for field in ("account", "signer") if field in args)
        if event.name == "Admitted":
            self.names[args["trader"]] = args["name"]
        if event.name == "TermsPosted":
            self.terms[args["terms"]] = event
        for claims, said in ((self.found.proved, _PROVED), (self.found.not_proved, _NOT_PROVED)):
            if event.name in said:
                claims.add(said[event.name])
        if event.name == "Traded":
            record = traded_record(event, Timetable(self.terms[args["terms"]]))
            record.names = self.names
            self._check_window(record)
            return
        number = args.get("window")
        if number is None or number in self.decided:
            return
        self.undecided[number].append(event)
        if event.name == "Advanced" and args["phase"] >= Phase.APPROVED:
            self.decided.add(number)
            self._check_window(WindowRecord(self.undecided.pop(number), self.names))

    def _check_window(self, record: WindowRecord) -> None:
        clearing, approval = record.clearing(), record.approval()
        if clearing is None or approval is None:
            self.found.proved.add("cancelled, so that nothing was traded.", record.number)
            return
        key = self.key if self.key and self.key.address == record.oracle else None
        opened = sealing.readable_steps(self.market, record, key) if key else {}
        check_clearing(record, clearing, opened, self.found)
        check_approval(record, clearing, approval, self.networks, self.found)

    def _check_state(self, head: int) -> None:
        """A node that hid a transaction would be left with other balances than the replay."""
        questions: list[tuple[str, *tuple[object, ...]]] = [
            *((name,) for name in ("held", "window_count", "operator", "utility", "oracle")),
            *(("account", address) for address in sorted(self.addresses)),
            *(("status", number) for number in range(1, self.replay.view("window_count") + 1)),
        ]
        if self.market.version > 1:
            views = "key_of", "key_offer", "nonces", "order", "bill_cap", "fee"
            questions += [(view, address) for address in sorted(self.agreeing) for view in views]
        for question in questions:
            ours, theirs = self.replay.view(*question), self.market.view(*question, block=head)
            if ours != theirs:
                asked = " ".join(map(str, question))
                raise Wrong(f"At block {head} the chain's {asked} is {theirs}, not {ours}.")
        owned = sum(sum(self.replay.view("account", a)[:2]) for a in self.addresses)
        tokens = self.market.token.view("balanceOf", self.market.address, block=head)
        if owned != self.replay.view("held") or tokens < owned * self.market.token_units:
            raise Wrong(f"At block {head} the market's tokens do not cover its accounts.")
        self.found.proved.add(
            f"The balances of all {len(self.addresses)} accounts equal the replay's, and the "
            "market's tokens cover them."
        )

    def _check_index(self) -> None:
        path = self.ledger.index_path
        if path is None or not path.exists():
            return
        if difference := first_difference(self.market, path):
            raise Wrong(difference)
        self.found.proved.add("The explorer's index says what the chain says.")
