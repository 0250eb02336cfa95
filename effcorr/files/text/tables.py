"""Reads tables in text files, as programs write them and as spreadsheets save them again.

Efficiency maps, overlays and results all use these steps: find the header and its separator, split the rows below it,
find the decimal mark, and read the numbers. A fault is a ValueError, to which the caller adds the name of the file.
"""

import contextlib
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from effcorr.files.text import UNDECODED

#: The comma comes after the semicolon and the tab, since beside these it may be a decimal mark.
SEPARATORS = (";", "\t", ",", "|")
#: As a separator, this stands for any run of spaces and tabs.
SPACES = " "
#: Titles and comments may stand above the header, which must be among so many lines.
MAX_TITLE_LINES = 200
MINUS_SIGN = "\u2212"

_NUMBER = re.compile(r"[-+]?((\d+(_\d{3})*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|\.?inf(inity)?|\.?nan)", re.IGNORECASE)
#: "1,125" may be a little more than one, or a little more than a thousand.
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING_NUMBERS = ("", "nan", "na", "n/a", "#n/a", "null", "none")


class Line(NamedTuple):
    """A line of a file, and its number from 1."""

    number: int
    text: str


class Row(NamedTuple):
    """The cells of a header or a row, the number of the line on which it ends, and the separator that split it."""

    line: int
    cells: list[str]
    separator: str


def numbered(lines: Iterable[str]) -> list[Line]:
    return [Line(number, text) for number, text in enumerate(lines, 1)]


def is_comment(text: str) -> bool:
    """Return whether a line starts with #. A spreadsheet's mark of an error does not count: its row must not vanish."""
    return re.match(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)", text) is not None


def split_rows(lines: Sequence[Line], separator: str, keep_spaces: bool = False) -> Iterator[Row]:
    """Yield the rows that are not empty. A cell in quotes may span several lines."""
    reader = csv.reader((line.text for line in lines), delimiter=separator, skipinitialspace=not keep_spaces)
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield Row(lines[reader.line_num - 1].number, cells if keep_spaces else stripped, separator)


def split_line(line: Line, separator: str) -> Row:
    """Return the row of a single line, which a stray quote cannot join to the next."""
    if separator == SPACES:
        return Row(line.number, [cell.strip('"') for cell in line.text.split()], separator)
    with contextlib.suppress(csv.Error, StopIteration):
        return next(split_rows([line], separator))
    return Row(line.number, [line.text], separator)


def possible_headers(lines: Sequence[Line], separators: Sequence[str] = SEPARATORS) -> Iterator[Row]:
    """Yield each of the first lines, split at each separator in turn, for the caller to recognise its header."""
    for start in range(min(len(lines), MAX_TITLE_LINES)):
        for separator in separators:
            with contextlib.suppress(csv.Error, StopIteration):
                yield next(split_rows(lines[start:MAX_TITLE_LINES], separator))


def rows_below(header: Row, lines: Sequence[Line], keep_spaces: bool = False) -> list[Row]:
    below = [line for line in lines if line.number > header.line]
    return list(split_rows(below, header.separator, keep_spaces))


def check_width(row: Row, fewest: int, most: int) -> None:
    """Raise ValueError if the row has too few cells, or too many that are not empty."""
    problem = f"line {row.line}: {len(row.cells)} values under {most} columns"
    if "".join(row.cells[most:]).strip():
        raise ValueError(f"{problem}. With decimal commas, separate the columns by semicolons")
    if len(row.cells) < fewest:
        raise ValueError(problem)


def is_number(cell: str) -> bool:
    """Return whether the cell is a number, with either decimal mark. NaN and infinity count."""
    return _NUMBER.fullmatch(cell.replace(MINUS_SIGN, "-")) is not None


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """Return the decimal mark of the first number that can be read in only one way, or None if nothing tells."""
    has_commas = False
    for cell in cells:
        marks = re.findall("[.,]", cell)
        has_commas = has_commas or "," in marks
        if marks and marks.count(marks[-1]) == 1 and not _is_ambiguous(cell):
            return str(marks[-1])
    if separator == "," and not has_commas:
        return "."
    return None


def _is_ambiguous(cell: str) -> bool:
    return _AMBIGUOUS_NUMBER.fullmatch(cell.replace(MINUS_SIGN, "-")) is not None


def read_number(cell: str, mark: str | None) -> float:
    """Return the number in a cell, given the table's decimal mark, which is None if it is not known.

    The message of a ValueError continues a sentence that begins with the cell, such as "is not a number".
    """
    if not is_number(cell):
        raise ValueError("is not a number")
    if mark is None and _is_ambiguous(cell):
        raise ValueError("may have a decimal mark or a thousands separator")
    plain = cell.replace(MINUS_SIGN, "-")
    if plain[-1].isalpha():  # YAML writes .inf and .nan.
        return float(plain.replace(".", ""))
    other_mark = "." if mark == "," else ","
    if other_mark in plain:
        raise ValueError(f'has a "{other_mark}" that may group thousands. Use one decimal mark throughout')
    return float(plain.replace(",", "."))


def read_formatted_number(cell: str, mark: str | None) -> float | None:
    """Return the number in a cell that may also be in percent or have thousands separators, or None if it is missing.

    >>> [read_formatted_number(*given) for given in [("-1.234,5", ","), ("6 963", "."), ("12.5%", "."), ("#N/A", ".")]]
    [-1234.5, 6963.0, 0.125, None]
    """
    if cell.lower() in _MISSING_NUMBERS:
        return None
    if cell.endswith("%"):
        percent = read_formatted_number(cell[:-1].strip(), mark)
        return None if percent is None else percent / 100
    thousands = r"[.\s'\u2019]" if mark == "," else r"[,\s'\u2019]"
    whole_part = rf"[-+{MINUS_SIGN}]?[1-9][0-9]{{0,2}}({thousands}[0-9]{{3}})+"
    fraction = rf"({re.escape(mark or '.')}[0-9]*)?"
    if re.fullmatch(whole_part + fraction, cell) and (mark or not _is_ambiguous(cell)):
        cell = re.sub(thousands, "", cell)
    return read_number(cell, mark)


def read_cells(text: str, text_columns: Sequence[str], number_columns: Sequence[str]) -> list[dict[str, Any]]:
    """Return a dict for each row of a table that has these columns, whose names are given in lower case.

    It holds a str for each text column, and a float or None for each number column. A leading apostrophe, which keeps a
    spreadsheet from interpreting a cell, is removed.
    """
    lines = numbered(io.StringIO(text, newline=""))
    header, indices = _header_with([*text_columns, *number_columns], lines)
    # Spaces around a name are part of it, unless the header shows that they only align the columns.
    written = next(split_rows([lines[header.line - 1]], header.separator, keep_spaces=True))
    rows = rows_below(header, lines, keep_spaces=written.cells == header.cells)
    for row in rows:
        check_width(row, max(indices.values()) + 1, len(header.cells))

    def number_text(row: Row, column: str) -> str:
        return row.cells[indices[column]].strip().removeprefix("'")

    mark = decimal_mark((number_text(row, column) for row in rows for column in number_columns), header.separator)
    table = []
    for row in rows:
        cells: dict[str, Any] = {column: row.cells[indices[column]].removeprefix("'") for column in text_columns}
        if UNDECODED.search("".join(cells.values())):
            raise ValueError(f'line {row.line} has a name that is not in UTF-8. Save the file as "CSV UTF-8"')
        for column in number_columns:
            cell = number_text(row, column)
            try:
                cells[column] = read_formatted_number(cell, mark)
            except ValueError as error:
                remedy = "Use the file that effcorr wrote, or import this column as text"
                raise ValueError(f'line {row.line}, {column}: "{cell:.30}" {error}. {remedy}') from None
        table.append(cells)
    return table


def _header_with(columns: list[str], lines: Sequence[Line]) -> tuple[Row, dict[str, int]]:
    """Return the first header that has all these columns, and the index of each column in it."""
    fewest_missing = columns
    for header in possible_headers(lines):
        names = [name.lower() for name in header.cells]
        missing = [column for column in columns if column not in names]
        if not missing:
            for column in columns:
                if names.count(column) > 1:
                    raise ValueError(f'it has the column "{column}" twice')
            return header, {column: names.index(column) for column in columns}
        fewest_missing = min(fewest_missing, missing, key=len)
    raise ValueError(f'it lacks the column "{fewest_missing[0]}"')
