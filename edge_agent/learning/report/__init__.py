"""A backtest as one HTML page, which needs no other file, no script and no network."""

from edge_agent.learning.report.page import report_html

__all__ = ["report_html"]
