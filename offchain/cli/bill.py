"""`peerwatt bill`: a month's bills for a community's members."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from offchain.cli import console, share
from offchain.cli.options import JsonFlag, with_location
from offchain.ledger.location import Location


@with_location
def bill(
    location: Location,
    community: Annotated[Path, typer.Argument(metavar="FOLDER", help="A community's folder.")],
    month: Annotated[str, typer.Option("--month", metavar="MONTH", help="Such as 2026-06.")],
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="Write the PDFs and one CSV here.")
    ],
    retail_price: share.RetailOption = None,
    feed_in_price: share.FeedInOption = None,
    tariff: share.TariffOption = None,
    price: share.PriceOption = None,
    prices: share.PricesOption = None,
    retail_markup: share.RetailMarkupOption = None,
    feed_in_markup: share.FeedInMarkupOption = None,
    currency: share.CurrencyOption = None,
    timezone: share.TimezoneOption = None,
    readings: Annotated[
        bool, typer.Option("--readings", help="Also write the readings behind each bill.")
    ] = False,
    key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The utility's keystore.  [default: a rehearsal, in play money]"
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Bill a month's shared energy, or correct its bills if the amounts have changed.

    With --ledger, the bills are settled there too, and each member gets a receipt to check.
    """
    from offchain.community.bills.issuing import bill_month
    from offchain.community.settings import Options

    options = Options(
        retail_price=retail_price,
        feed_in_price=feed_in_price,
        tariff=tariff,
        price=price,
        prices=prices,
        retail_markup=retail_markup,
        feed_in_markup=feed_in_markup,
        currency=currency,
        timezone=timezone,
    )
    issue = partial(bill_month, community, month, out, options, readings, console.warn)
    if key or location.folder:
        from offchain.parties.community_bills import settle_month

        result = settle_month(issue, community, location, key, out, console.warn)
    else:
        result = issue()
    if as_json:
        console.print_json(result)
        return
    keys = "number", "member", "kind", "net", "vat", "total"
    header = "Number", "Member", "Kind", "Net", "VAT", f"Total {result['currency']}".rstrip()
    console.print_table(header, (map(each.get, keys) for each in result["bills"]), names=3)
    print()
    console.say(f"The PDFs are in {out}, and the bookkeeper's table is {result['csv']}")
    if "market" in result:
        kind = "rehearsal" if result["rehearsal"] else "market"
        posted = {each["member"] for each in result["bills"] if each["transaction"]}
        console.say(f"The bills of {len(posted)} members are on the {kind} {result['market']}.")
        console.say("Each checks its own receipt with `peerwatt trader check-bill`.")
