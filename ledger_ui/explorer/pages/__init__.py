"""The explorer's routes. Each page is also served as JSON, with `.json` added to its path."""

from collections.abc import Callable

from ledger_ui.explorer.pages import (
    accounts,
    chain,
    contracts,
    grid,
    market,
    search,
    statements,
    trades,
    window,
)
from ledger_ui.explorer.site import Download, Page

PAGES: dict[str, Callable[..., Page]] = {
    "/": market.overview,
    "/search": search.search,
    "/windows": market.windows,
    "/windows/<number>": window.window,
    "/windows/<number>/grid": grid.grid,
    "/traders": accounts.traders,
    "/accounts/<address>": accounts.account,
    "/accounts/<address>/statement": statements.statement,
    "/utility": market.utility,
    "/blocks": chain.blocks,
    "/blocks/<number>": chain.block,
    "/transactions": chain.transactions,
    "/transactions/<digest>": chain.transaction,
    "/contracts": contracts.contracts,
    "/contracts/<name>": contracts.contract,
}

DOWNLOADS: dict[str, Callable[..., Download]] = {
    "/windows.csv": market.windows_csv,
    "/windows/<number>/bids.csv": window.bids_csv,
    "/traders.csv": accounts.traders_csv,
    "/windows/<number>/trades.csv": trades.trades_csv,
    "/accounts/<address>/statement.csv": statements.statement_csv,
}
