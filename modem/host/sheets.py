"""CSV as spreadsheets save it, and CSV for spreadsheets in which users' text stays text."""

import csv
import difflib
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import IO

from modem.errors import EcallError, note
from modem.host.files import MAX_TEXT_BYTES, decode_text, read_bytes

MAX_TITLE_ROWS = 20
# All but the line feed; and the marks that turn the direction of text round.
_CONTROLS = re.compile("[\\x00-\\x09\\x0b-\\x1f\\x7f-\\x9f\\u202a-\\u202e\\u2066-\\u2069]")
_DELIMITERS = ",;\t|"
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
_REMARK = re.compile(r"#[^\W\d]* .*|```\w*")
_SUMMARY = re.compile(r"(grand )?total:?|sum:?|average:?", re.IGNORECASE)
# A run of accented letters is another script's code page, and an accent in UTF-8 shows a mix of encodings.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_MOST_NAMED = 10
_GROUPED = r"[-+]?[1-9][0-9]{{0,2}}(?:[{}][0-9]{{3}})+"


@dataclass(frozen=True)
class Row:
    source: str
    line: int
    cells: dict[str, str]
    decimal_mark: str
    """Empty if the file does not show which it uses."""

    def error(self, problem: str) -> EcallError:
        return EcallError(f"{self.source}, line {self.line}: {problem}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def exact(self, column: str) -> Decimal | None:
        """None for an empty cell."""
        written = self.text(column)
        if written.lower() in _MISSING:
            return None
        text = written.lstrip("'").replace("\u2212", "-")
        text = re.sub(r"(?<=[0-9])[ '\u2019\xa0\u202f](?=[0-9]{3}(?![0-9]))", "", text)
        if not self.decimal_mark and re.fullmatch(_GROUPED.format(".,"), text):
            raise self.error(
                f"{column} is {written!r}, which can be read two ways; save it with no thousands separator"
            )
        grouping = "." if self.decimal_mark == "," else ","
        whole, mark, fraction = text.partition(self.decimal_mark or ".")
        text = (
            (whole.replace(grouping, "") if re.fullmatch(_GROUPED.format(grouping), whole) else whole) + mark + fraction
        )
        text = text.replace(",", ".") if self.decimal_mark != "." and "." not in text else text
        if not _NUMBER.fullmatch(text) or len(text) > 60:
            raise self.error(f"{column} is {written[:40]!r}, which is not a number")
        return Decimal(text)

    def number(self, column: str) -> float | None:
        value = self.exact(column)
        return None if value is None else float(value)


def _heading(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def _text_of(path: Path) -> str:
    data = read_bytes(path, MAX_TEXT_BYTES)
    try:
        text = decode_text(data, path)
    except EcallError:
        if _NOT_WESTERN.search(data) and b"\0" not in data:
            raise
        text = decode_text(data.decode("cp1252", "replace").encode(), path)
        if "\0" not in text:
            note(f"{path} is not UTF-8, and is read as Windows-1252; if names look wrong, save it as CSV UTF-8")
    if text.startswith("PK\3\4") or "\0" in text:
        raise EcallError(f"{path} is not a CSV file; in the spreadsheet, save it as CSV")
    return unicodedata.normalize("NFC", text)  # macOS writes an accent apart from its letter


def read_sheet(
    path: Path, columns: Mapping[str, Sequence[str]], text_columns: Sequence[str], any_name: bool = False
) -> list[Row]:
    """`columns` gives each column's other names. Whatever is passed over is named in a warning.

    With `any_name` a row called Total is data, unless it lacks text that all the other rows have.
    """
    text = _text_of(path)
    names = {_heading(name): column for column, others in columns.items() for name in (column, *others)}
    headings, delimiter, first_line = _find_headings(text, names, path)
    records: list[tuple[int, dict[str, str]]] = []
    titles = enumerate(text.split("\n", first_line)[: first_line - 1], 1)
    unused = {line: title for line, title in titles if title.strip(_DELIMITERS + ' "') and not title.startswith("sep=")}
    summaries = dict[int, str]()
    unheaded = set[int]()
    reader = csv.reader(
        io.StringIO("\n".join(text.split("\n")[first_line:])), delimiter=delimiter, skipinitialspace=True
    )
    try:
        for cells in reader:
            line = first_line + reader.line_num
            cells = [cell.strip().strip("\u200b\ufeff") for cell in cells]
            if any(cells[len(headings) :]):
                raise EcallError(
                    f"{path}, line {line}: more cells than headings; quote any cell that holds {delimiter!r}"
                )
            repeats_headings = [names.get(_heading(cell)) for cell in cells] == headings
            if not any(cells) or repeats_headings:
                continue
            if _REMARK.fullmatch(cells[0]):
                unused[line] = cells[0]
                continue
            summaries |= {line: cells[0]} if _SUMMARY.fullmatch(cells[0]) else {}
            unheaded |= {place + 1 for place, cell in enumerate(cells) if cell and not headings[place]}
            records.append((line, {name: cell for name, cell in zip(headings, cells, strict=False) if name}))
    except csv.Error as error:
        raise EcallError(f"{path}, line {first_line + reader.line_num}: {error}") from None
    plain = [cells for line, cells in records if line not in summaries]
    usual = [name for name in text_columns if plain and all(cells.get(name) for cells in plain)]
    for line, record in records:
        if line in summaries and not (any_name and all(record.get(name) for name in usual)):
            unused[line] = summaries[line]
    records = [(line, cells) for line, cells in records if line not in unused]
    if unused:
        named = ", ".join(f"line {line} ({words[:30]!r})" for line, words in sorted(unused.items())[:_MOST_NAMED])
        note(f"{path}: {len(unused)} titles, remarks or totals are not used: {named}")
    written = next(csv.reader([text.split("\n")[first_line - 1]], delimiter=delimiter, skipinitialspace=True))
    for place in sorted(unheaded)[: 5 * _MOST_NAMED]:
        meant = difflib.get_close_matches(_heading(written[place - 1]), names, 1, 0.55)
        advice = f"did you mean {names[meant[0]]}?" if meant else f"the columns are {', '.join(columns)}"
        note(f"{path}: column {place} ({written[place - 1][:40]!r}) is not used; {advice}")
    numbers = [cell for _, cells in records for name, cell in cells.items() if name not in text_columns]
    mark = _decimal_mark(numbers, delimiter)
    return [Row(str(path), line, cells, mark) for line, cells in records]


def _find_headings(text: str, names: dict[str, str], path: Path) -> tuple[list[str | None], str, int]:
    """The row and delimiter that give the most known names."""
    lines = text.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS]
    splits = (
        (next(csv.reader([line[:4000]], delimiter=delimiter, skipinitialspace=True), []), delimiter, number)
        for number, line in enumerate(lines, 1)
        for delimiter in _DELIMITERS
    )
    cells, delimiter, number = max(splits, key=lambda split: sum(_heading(cell) in names for cell in split[0]))
    headings = [names.get(_heading(cell)) for cell in cells]
    known = [name for name in headings if name]
    if not known:
        raise EcallError(f"{path} has no row of headings; it needs some of {', '.join(dict.fromkeys(names.values()))}")
    for cell, name in zip(cells, headings, strict=True):
        if name and known.count(name) > 1:
            raise EcallError(f"{path}, line {number}: there are two columns for {name}")
        meant = [] if name else difflib.get_close_matches(_heading(cell), set(names.values()) - set(known), 1, 0.85)
        if meant:
            raise EcallError(f"{path}, line {number}: unknown column {cell!r}; did you mean {meant[0]}?")
    return headings, delimiter, number


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """From the numbers that can be read only one way."""
    marks = set()
    for cell in cells:
        found = re.findall(r"[.,]", cell)
        if len(found) > 1 and len(set(found)) == 1:
            marks.add("," if found[0] == "." else ".")
        elif found and (len(found) > 1 or not re.fullmatch(_GROUPED.format(".,"), cell)):
            marks.add(found[-1])
    if marks:
        return marks.pop() if len(marks) == 1 else ""
    if not any("," in cell for cell in cells):
        return "." if delimiter != ";" else ""
    return "," if delimiter == ";" else ""


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = _CONTROLS.sub(" ", value.replace("\r\n", "\n"))
    is_formula = text.lstrip().startswith(("=", "+", "-", "@", "\uff1d"))
    return f"'{text}" if is_formula else text


def write_sheet(stream: IO[str], headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, and control characters go."""
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(headings)
    writer.writerows(map(_cell, row) for row in rows)
