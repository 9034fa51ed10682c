"""`peerwatt operator`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from unicodedata import normalize

import typer

from offchain.cli.accounts import AmountArgument, positive_amount
from offchain.cli.console import say, warn
from offchain.cli.options import ContractsOption, KeyOption, with_place
from offchain.cli.session import Session, group, require_role, session
from offchain.errors import InputError
from offchain.ledger.location import Location
from offchain.units import kilowatts

if TYPE_CHECKING:
    from offchain.ledger.client import MarketClient

app = group("Deploy a market, admit its traders and name its parties.")
_ADDRESS = "ADDRESS"
Party = Annotated[str | None, typer.Option(metavar=_ADDRESS, help="Who takes over this role.")]
Who = Annotated[str, typer.Argument(metavar="WHO", help="A trader's name, or an address.")]


@contextmanager
def _as_operator(location: Location, key: Path) -> Iterator[Session]:
    with session(location, key) as opened:
        require_role("This market's operator", opened.market.view("operator"), opened.key)
        yield opened


def _address_of(market: "MarketClient", who: str) -> str:
    from offchain.chain.addresses import is_address, parse_address
    from offchain.tables.findings import suggestion

    if is_address(who):
        return parse_address(who, "WHO")
    addresses = {name: address for address, name in market.names().items()}
    if who not in addresses:
        raise InputError(
            f"No trader has that name. {suggestion(who, addresses, 'Give an address.')}"
        )
    return addresses[who]


@app.command()
@with_place
def deploy(
    location: Location,
    key: KeyOption,
    utility: Annotated[str, typer.Option(metavar=_ADDRESS, help="The utility's address.")],
    oracle: Annotated[str, typer.Option(metavar=_ADDRESS, help="The oracle's address.")],
    currency: Annotated[str, typer.Option(metavar="NAME", help="What one token is.")] = "USD",
    token: Annotated[
        str | None,
        typer.Option(metavar=_ADDRESS, help="An existing ERC-20.  [default: a new test token]"),
    ] = None,
    contracts: ContractsOption = None,
) -> None:
    """Deploy a market, and print its address."""
    from offchain.chain.addresses import parse_address
    from offchain.chain.interface import Reverted
    from offchain.chain.keys import load_key
    from offchain.ledger import opening

    parties = parse_address(utility, "--utility"), parse_address(oracle, "--oracle")
    _check_apart(*parties)
    token = None if token is None else parse_address(token, "--token")
    _check_text(currency, "--currency", 32)
    location, account = opening.complete(location), load_key(key)
    form = opening.choose_form(location, contracts)
    with closing(opening.connect(location, create=True)) as chain:
        market = opening.find_market(chain, location)
        if market is None:
            try:
                market = opening.deploy_at(chain, location, account, form, currency, token)
            except Reverted as error:
                if token is None:
                    raise
                raise InputError(
                    f"--token: {token} is not an ERC-20 with 6 to 36 decimals on chain "
                    f"{chain.chain_id}."
                ) from error
        elif int(market.view("utility"), 16):
            raise InputError(
                f"The market {market.address} is there already. For another, leave out --market "
                "and use another --ledger folder."
            )
        market.send(account, "name_parties", account.address, *parties)
    print(market.address)


def _check_apart(utility: str, oracle: str) -> None:
    if utility == oracle:
        raise InputError("The oracle sees every bid, so it cannot be the utility.")


def _check_text(text: str, what: str, most_bytes: int) -> None:
    is_plain = text.isprintable() and text == text.strip()
    if not (is_plain and 0 < len(text.encode()) <= most_bytes):
        raise InputError(
            f"{what} must be 1 to {most_bytes} bytes of plain text, with no space at either end."
        )


@app.command()
@with_place
def admit(
    location: Location,
    name: Annotated[str, typer.Argument(metavar="NAME", help="As in the utility's traders table.")],
    address: Annotated[str, typer.Argument(metavar=_ADDRESS, help="The trader's address.")],
    max_kw: Annotated[str, typer.Option(metavar="KW", help="The largest bid it may place.")],
    key: KeyOption,
) -> None:
    """Admit a trader.

    Admitting it again lifts its suspension or changes its largest bid.
    """
    from contracts.limits import MAX_NAME_BYTES
    from offchain.cases.party_input import parse_kw
    from offchain.chain.addresses import parse_address

    address, limit_w = parse_address(address, _ADDRESS), parse_kw(max_kw, "--max-kw", warn)
    if not limit_w:
        raise InputError("--max-kw must be above zero. To stop a trader's bids, suspend it.")
    _check_text(name, "NAME", MAX_NAME_BYTES)
    name = normalize("NFC", name)  # As the tables spell it.
    with _as_operator(location, key) as (market, account, _):
        for known, known_name in market.names().items():
            if (known == address) != (known_name == name):
                raise InputError(f"{known_name} is {known}: a name and an address stay together.")
        market.send(account, "admit", address, name, limit_w)
    say(f"Admitted {name} with up to {kilowatts(limit_w)} kW.")


@app.command()
@with_place
def suspend(location: Location, who: Who, key: KeyOption) -> None:
    """Block a trader's new bids.

    Its money and its standing bids are untouched.
    """
    with _as_operator(location, key) as (market, account, _):
        address = _address_of(market, who)
        if (standing := market.account(address).standing) != "active":
            raise InputError(f"{who} is {standing}.")
        market.send(account, "suspend", address)
    say(f"Suspended {who}.")


@app.command()
@with_place
def name(
    location: Location,
    key: KeyOption,
    utility: Party = None,
    oracle: Party = None,
    operator: Party = None,
) -> None:
    """Name a new utility, oracle or operator.

    Open windows keep their parties, and no money moves.
    """
    from offchain.chain.addresses import parse_address

    asked = {"operator": operator, "utility": utility, "oracle": oracle}
    if not any(asked.values()):
        raise InputError("Give --utility, --oracle or --operator.")
    with _as_operator(location, key) as (market, account, _):
        named = {
            role: parse_address(text, f"--{role}") if text else market.view(role)
            for role, text in asked.items()
        }
        _check_apart(named["utility"], named["oracle"])
        market.send(account, "name_parties", *named.values())
        if not any(market.view("encryption_keys", named["oracle"])):
            warn(["no window can open until the oracle has started `peerwatt oracle serve`"])
    for role, address in named.items():
        say(f"{role:<9} {address}")


@app.command()
@with_place
def mint(location: Location, who: Who, amount: AmountArgument, key: KeyOption) -> None:
    """Give out the test token, with the key that deployed it."""
    from offchain.ledger.client import TEST_TOKENS
    from offchain.parties.accounts import spelled

    millionths = positive_amount(amount)
    with session(location, key) as (market, account, _):
        if market.chain.code(market.token.address) not in TEST_TOKENS:
            raise InputError(f"The token {market.token.address} is not Peerwatt's test token.")
        require_role("The token's minter", market.token.view("minter"), account)
        market.token.send(account, "mint", _address_of(market, who), millionths)
        say(f"Gave {who} {spelled(market, millionths)} of play money.")
