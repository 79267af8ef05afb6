"""CSV for spreadsheets, in which users' text stays text."""

import csv
from collections.abc import Iterable, Sequence
from typing import IO


def _cell(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@", "\uff1d"))
    return f"'{value}" if is_formula or (isinstance(value, str) and value.startswith(("\t", "\r"))) else value


def write_sheet(stream: IO[str], headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers stay numbers."""
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(headings)
    writer.writerows(map(_cell, row) for row in rows)
