"""Tells a table's data from the comments, units, totals and footers around it."""

from edge_agent.ingest.headers import Header
from edge_agent.ingest.names import tidy
from edge_agent.ingest.number_cells import is_numeric
from edge_agent.ingest.sheets import Cell, Sheet, Warn

_SUMMARIES = {"total", "totals", "grand total", "sum", "summe", "average", "mean", "min", "max", "count"}


def data_rows(sheet: Sheet, header: Header, warn: Warn) -> list[int]:
    """Their places among the sheet's rows. A doubtful row is kept, so that its fault is reported."""
    rows, names = sheet.rows, sheet.rows[header.at]
    below = range(header.at + 1, len(rows))
    kept = [at for at in below if rows[at] != names and not _is_remark(rows[at], len(names))]
    skipped = []
    if kept and _is_trimming(rows[kept[0]], header):
        skipped.append(kept.pop(0))
    while kept and _is_trimming(rows[kept[-1]], header):
        skipped.append(kept.pop())
    if skipped:
        numbers = ", ".join(str(sheet.numbers[at]) for at in sorted(skipped)[:10])
        warn(f"{sheet.place}: skipping what is not a reading, in row {numbers}.")
    return kept


def _is_remark(row: list[Cell], width: int) -> bool:
    """A comment, or one cell on its own."""
    if len(row) == width and row[-1] != "" and row[0] != "" and str(row[0])[0] != "#":
        return False
    filled = [cell for cell in row if str(cell).strip()]
    return len(filled) < 2 or (str(row[0]).startswith("#") and not any(map(is_numeric, filled)))


def _is_trimming(row: list[Cell], header: Header) -> bool:
    """Units, totals or a signature."""

    def cell(role: str) -> str:
        column = header.roles.get(role, len(row))
        return str(row[column]).strip() if column < len(row) else ""

    if tidy(str(row[0])).lower().rstrip(":") in _SUMMARIES:
        return True
    if cell("event") or any(letter.isdigit() for role in ("age", "time", "date") for letter in cell(role)):
        return False
    nameless = "asset" in header.roles and not cell("asset")
    return nameless or not any(map(is_numeric, row[1:]))
