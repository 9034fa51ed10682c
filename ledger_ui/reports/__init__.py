"""The reports of `peerwatt study` and `peerwatt share`."""

from ledger_ui.reports.files import PAGE, prepare, save
from ledger_ui.reports.page import html, make_report

__all__ = ["PAGE", "html", "make_report", "prepare", "save"]
