"""The report of `peerwatt study`."""

from ledger_ui.reports.files import PAGE, prepare, save
from ledger_ui.reports.page import make_report

__all__ = ["PAGE", "make_report", "prepare", "save"]
