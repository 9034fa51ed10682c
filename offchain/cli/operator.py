"""`peerwatt operator`."""

from contextlib import closing
from typing import Annotated
from unicodedata import normalize

import typer

from offchain.cli.accounts import AmountArgument, positive_amount
from offchain.cli.console import say, warn
from offchain.cli.options import ContractsOption, KeyOption, with_location
from offchain.cli.recovery import recover
from offchain.cli.session import Who, address_of, group, require_role, session, session_as
from offchain.errors import InputError
from offchain.ledger.location import Location
from offchain.units import kilowatts

app = group("Deploy a market, admit its traders and name its parties.")
_ADDRESS = "ADDRESS"
Party = Annotated[str | None, typer.Option(metavar=_ADDRESS, help="Who takes over this role.")]
RecoveryDays = Annotated[
    int, typer.Option(metavar="N", min=1, max=90, help="How long a key may refuse its recovery.")
]


@app.command()
@with_location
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
    rehearsal: Annotated[
        bool, typer.Option("--rehearsal", help="Tie no step to the time of delivery.")
    ] = False,
    recovery_days: RecoveryDays = 14,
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
                market = opening.deploy_at(
                    chain,
                    location,
                    account,
                    form,
                    currency,
                    token,
                    rehearsal=rehearsal,
                    recovery_seconds=recovery_days * 86_400,
                )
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
@with_location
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
    with session_as("operator", location, key) as (market, account, _):
        for known, known_name in market.names().items():
            if (known == address) != (known_name == name):
                raise InputError(f"{known_name} is {known}: a name and an address stay together.")
        market.send(account, "admit", address, name, limit_w)
    say(f"Admitted {name} with up to {kilowatts(limit_w)} kW.")


@app.command()
@with_location
def suspend(location: Location, who: Who, key: KeyOption) -> None:
    """Block a trader's new bids.

    Its money and its standing bids are untouched.
    """
    with session_as("operator", location, key) as (market, account, _):
        address = address_of(market, who)
        if (standing := market.account(address).standing) != "active":
            raise InputError(f"{who} is {standing}.")
        market.send(account, "suspend", address)
    say(f"Suspended {who}.")


@app.command()
@with_location
def name(
    location: Location,
    key: KeyOption,
    utility: Party = None,
    oracle: Party = None,
    operator: Party = None,
) -> None:
    """Name a new utility, oracle or operator.

    Open windows keep their parties, and no money moves. A new operator must accept.
    """
    from offchain.chain.addresses import parse_address

    asked = {"operator": operator, "utility": utility, "oracle": oracle}
    if not any(asked.values()):
        raise InputError("Give --utility, --oracle or --operator.")
    with session_as("operator", location, key) as (market, account, _):
        named = {
            role: parse_address(text, f"--{role}") if text else market.view(role)
            for role, text in asked.items()
        }
        _check_apart(named["utility"], named["oracle"])
        market.send(account, "name_parties", *named.values())
        if not any(market.view("encryption_keys", named["oracle"])):
            warn(["no window can open until the oracle has started `peerwatt oracle serve`"])
        if market.view("operator") != named["operator"]:
            named["operator"] += ", once it has run `peerwatt operator accept`"
    for role, address in named.items():
        say(f"{role:<9} {address}")


@app.command()
@with_location
def accept(location: Location, key: KeyOption) -> None:
    """Take over as the operator, once the present one has named this key."""
    with session(location, key) as (market, account, _):
        market.require_version_2("Handovers in two steps")
        if market.view("successor") != account.address:
            raise InputError(f"The operator has not named this key, {account.address}.")
        market.send(account, "accept_operator")
    say("This key is now the operator.")


@app.command()
@with_location
def upgrade(
    location: Location,
    key: KeyOption,
    to: Annotated[
        str | None,
        typer.Option(metavar=_ADDRESS, help="Finish with the market that an earlier try deployed."),
    ] = None,
    recovery_days: RecoveryDays = 14,
) -> None:
    """Deploy the successor of a market of version 1, and print its address.

    It has the same token, parties and traders. Each moves its own money there.
    """
    from offchain.chain.addresses import parse_address
    from offchain.ledger.client import MarketClient
    from offchain.parties.upgrade import copy_register, successor_of

    with session_as("operator", location, key) as (old, account, _):
        if to:
            new = MarketClient(old.chain, parse_address(to, "--to"))
        else:
            new = successor_of(old, account, recovery_days * 86_400)
        print(new.address, flush=True)
        count = copy_register(old, new, account)
    warn([f"admitted {count} traders. From now on, every party gives --market {new.address}"])


app.command()(recover)


@app.command()
@with_location
def mint(location: Location, who: Who, amount: AmountArgument, key: KeyOption) -> None:
    """Give out the test token, with the key that deployed it."""
    from offchain.ledger.client import TEST_TOKENS
    from offchain.parties.accounts import spelled

    millionths = positive_amount(amount)
    with session(location, key) as (market, account, _):
        if market.chain.code(market.token.address) not in TEST_TOKENS:
            raise InputError(f"The token {market.token.address} is not Peerwatt's test token.")
        require_role("The token's minter", market.token.view("minter"), account)
        market.token.send(account, "mint", address_of(market, who), millionths)
        say(f"Gave {who} {spelled(market, millionths)} of play money.")
