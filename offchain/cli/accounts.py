"""The commands on one's own money, which a trader and the utility share."""

from collections.abc import Callable
from contextlib import closing, suppress
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from offchain.chain.times import moment
from offchain.cli.console import print_json, print_table, say, warn
from offchain.cli.options import JsonFlag, KeyOption, with_location
from offchain.cli.session import RelayOption, Session, Who, WindowArgument, address_of, session
from offchain.errors import InputError
from offchain.ledger.location import Location
from offchain.units import decimal_text, kilowatts

if TYPE_CHECKING:
    from offchain.ledger.client import MarketClient
    from offchain.parties.transfers import Kind, Transfer, TransferNote

AgainFlag = Annotated[
    bool, typer.Option("--again", help="Send even if an interrupted one like it was mined.")
]
AmountArgument = Annotated[str, typer.Argument(metavar="AMOUNT", help="In the market's currency.")]


def positive_amount(text: str, what: str = "AMOUNT") -> int:
    from offchain.cases.party_input import parse_amount

    amount = parse_amount(text, what, warn)
    if not amount:
        raise InputError(f"{what} must be above zero.")
    return amount


@with_location
def deposit(
    location: Location,
    amount: AmountArgument,
    key: KeyOption,
    member: Annotated[
        str | None, typer.Option("--for", metavar="WHO", help="Pay into this trader's account.")
    ] = None,
    again: AgainFlag = False,
    relay: RelayOption = None,
) -> None:
    """Move tokens into the market."""
    from offchain.parties import accounts

    millionths = positive_amount(amount)
    with session(location, key, None if member else relay) as opened:
        market = opened.market
        other = address_of(market, member) if member else None

        def send() -> str:
            accounts.deposit(market, opened.key, millionths, other)
            whose = f" for {member}" if member else ""
            return f"Deposited {accounts.spelled(market, millionths)}{whose}."

        _transfer_once(opened, key, other, "deposit", millionths, send, again)


@with_location
def withdraw(
    location: Location,
    amount: AmountArgument,
    key: KeyOption,
    to: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Who gets the tokens.  [default: this key]"),
    ] = None,
    again: AgainFlag = False,
    relay: RelayOption = None,
) -> None:
    """Take free funds out of the market. AMOUNT may be `all`."""
    from offchain.chain.addresses import parse_address
    from offchain.parties import accounts

    millionths = None if amount == "all" else positive_amount(amount)
    receiver = parse_address(to, "--to") if to else None
    with session(location, key, relay) as opened:

        def send() -> str:
            taken = accounts.withdraw(opened.market, opened.key, millionths, receiver)
            return f"Withdrew {accounts.spelled(opened.market, taken)}."

        _transfer_once(opened, key, None, "withdrawal", millionths, send, again)


def _transfer_once(
    opened: Session,
    key: Path,
    account: str | None,
    kind: "Kind",
    amount: int | None,
    send: Callable[[], str],
    again: bool,
) -> None:
    """Send, unless this repeats an interrupted command that was mined."""
    from offchain.chain.interface import ChainError, Reverted
    from offchain.parties.transfers import Transfer, TransferNote

    folders = [key.parent, *filter(None, [opened.ledger.folder])]
    note = TransferNote(
        opened.market, account or opened.market.account_of(opened.key.address), folders
    )
    if (earlier := note.read()) and (mined := _told_if_mined(note, earlier)):
        if earlier[:2] == (kind, amount) and not again:
            say(f"Nothing was sent: {mined}.")
            note.remove()
            return
        warn([mined])
    transfer = Transfer(kind, amount, opened.market.chain.head())
    if not note.write(transfer):
        warn([f"{key.parent} cannot be written, so a repeat of this {kind} would not be noticed"])
    try:
        say(send())
    except (InputError, Reverted, typer.Exit):
        note.remove()
        raise
    except (KeyboardInterrupt, ChainError) as error:
        outcome = f"it is not known whether the {kind} was mined"
        with suppress(ChainError):
            if isinstance(error, KeyboardInterrupt):  # A node that is away would be waited for.
                outcome = _told_if_mined(note, transfer) or f"the {kind} has not been mined so far"
        warn([f"{outcome}. The same command is safe to repeat: it will not make it twice"])
        raise
    note.remove()


def _told_if_mined(note: "TransferNote", transfer: "Transfer") -> str | None:
    from offchain.parties.accounts import spelled

    if (event := note.mined(transfer)) is None:
        return None
    amount = spelled(note.market, event.args["amount"])
    return f"the interrupted {transfer.kind} of {amount} was mined in block {event.block}"


@with_location
def repay(location: Location, key: KeyOption, relay: RelayOption = None) -> None:
    """Pay the debts that meter readings and bills have left."""
    from offchain.parties import accounts

    with session(location, key, relay) as (market, account, _):
        paid = accounts.repay(market, account)
        say(f"Repaid {accounts.spelled(market, paid)}." if paid else "There is no debt.")


@with_location
def forgive(
    location: Location, who: Who, amount: AmountArgument, key: KeyOption, relay: RelayOption = None
) -> None:
    """Give up what somebody owes you. AMOUNT may be `all`."""
    from offchain.parties import accounts

    millionths = None if amount == "all" else positive_amount(amount)
    with session(location, key, relay) as (market, account, _):
        forgiven = accounts.forgive(market, account, address_of(market, who), millionths)
        say(f"Forgave {who} {accounts.spelled(market, forgiven)}.")


@with_location
def balance(location: Location, key: KeyOption, as_json: JsonFlag = False) -> None:
    """Show free and locked funds, debts, tokens and ether."""
    from offchain.chain.keys import key_address
    from offchain.ledger.opening import open_ledger
    from offchain.parties import accounts

    own = key_address(key)
    with open_ledger(location, read_only=True) as ledger:
        market = ledger.market
        address = market.account_of(own)
        account = market.account(address)
        figures = {
            "address": address,
            "name": market.names().get(address),
            "standing": account.standing,
            "max_kw": kilowatts(account.limit_w),
            "currency": market.currency,
            "free": decimal_text(account.free),
            "locked": decimal_text(account.locked),
            "debt": decimal_text(sum(accounts.debts(market, address).values())),
            "tokens": decimal_text(accounts.wallet(market, own)),
            "ether": f"{Decimal(market.chain.ether(own)).scaleb(-18).normalize():f}",
        }
        if market.version > 1:
            figures |= _agreed(market, address)
    if as_json:
        print_json(figures)
        return
    for name, value in figures.items():
        if value is not None and (figures["name"] or name not in ("standing", "max_kw")):
            say(f"{name:<9} {value}")


def _agreed(market: "MarketClient", address: str) -> dict[str, str | None]:
    """The most that a window, a month's bills and a period's fee may cost."""
    offered, ready_at, _ = market.view("key_offer", address)
    if int(offered, 16):
        warn([f"{offered} may take this account from {moment(ready_at)}; see `refuse-recovery`"])
    amounts = {
        "cap": market.view("order", address)[1],
        "bill_cap": market.view("bill_cap", address)[0],
        "fee": market.view("fee", address)[1],
    }
    return {name: decimal_text(amount) if amount else None for name, amount in amounts.items()}


@with_location
def statement(location: Location, key: KeyOption, as_json: JsonFlag = False) -> None:
    """List every movement of the balance."""
    from offchain.chain.keys import key_address
    from offchain.ledger.index import Index
    from offchain.ledger.opening import open_ledger

    address = key_address(key)
    with (
        open_ledger(location, read_only=True) as ledger,
        closing(Index(ledger.market, ledger.index_path)) as index,
    ):
        address, currency = ledger.market.account_of(address), ledger.market.currency
        rows = [
            {
                "time": moment(line.timestamp),
                "kind": line.kind,
                "window": line.window,
                "amount": decimal_text(line.amount),
                "balance": decimal_text(line.balance),
                "owes": decimal_text(line.sums.owes),
                "is_owed": decimal_text(line.sums.is_owed),
                "transaction": "0x" + line.transaction.hex(),
            }
            for line in index.statement(address)
        ]
    if as_json:
        print_json({"address": address, "currency": currency, "lines": rows})
        return
    titles = {"time": "Time", "kind": "Kind", "window": "Window", "amount": currency}
    titles["balance"] = "Balance"
    for column, title in (("owes", "Owes"), ("is_owed", "Is owed")):
        if any(row[column] != "0" for row in rows):
            titles[column] = title
    cells = ([row[column] or "" for column in titles] for row in rows)
    print_table(list(titles.values()), cells, names=2)


@with_location
def release(location: Location, window: WindowArgument, key: KeyOption) -> None:
    """Free the funds of a window that others have left.

    An approved window is settled, an overdue one cancelled, and collateral whose reading never
    came is returned.
    """
    from offchain.parties.keeper import Keeper

    with session(location, key) as (market, account, _):
        keeper = Keeper(market, account)
        while step := keeper.act(record := market.window(window), market.chain.now()):
            say(f"Window {window}: {step}.")
        if not record.is_finished:
            due = record.until if record.is_approved else market.due(record.terms, record.deadline)
            raise InputError(f"Window {window} is not overdue until {moment(due)}.")
        say(f"Window {window} holds no funds.")


def add_to(app: typer.Typer) -> None:
    for command in (deposit, withdraw, balance, statement, repay, forgive, release):
        app.command()(command)
