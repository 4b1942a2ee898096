"""Summaries and plots. Frames and strings come in; nothing here knows about models."""

from survformula.report.numbers import counted, format_number, format_pvalue
from survformula.report.summary import Summary, Table, html_card

__all__ = ["Summary", "Table", "counted", "format_number", "format_pvalue", "html_card"]
