"""Reads the cells of a result's CSV file, as effcorr wrote it or as a spreadsheet saved it again."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from effcorr.files.text import UNDECODED

_DELIMITERS = ",;\t|"
_UNDEFINED = ("", "nan", "na", "n/a", "#n/a", "null", "none")
_REMEDY = "Use the file that effcorr wrote, or import this column as text"
#: may be a thousand and something, or one and a bit
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def read_cells(text: str, names: Sequence[str], numbers: Sequence[str]) -> list[dict[str, Any]]:
    """For each row, the text in the columns `names` and the float or None in `numbers`. Raises ValueError."""
    delimiter, lines = _table(text, [*names, *numbers])
    for _, cells in lines:
        for column in numbers:
            cells[column] = cells[column].strip().removeprefix("'").replace("\u2212", "-")
    mark = _decimal_mark((cells[column] for _, cells in lines for column in numbers), delimiter)
    rows = []
    for line, cells in lines:
        row: dict[str, Any] = {column: cells[column].removeprefix("'") for column in names}
        if UNDECODED.search("".join(row.values())):
            raise ValueError(f'line {line} has a name that is not in UTF-8. Save the file as "CSV UTF-8"')
        for column in numbers:
            try:
                row[column] = _number(cells[column], mark)
            except ValueError as error:
                raise ValueError(f'line {line}, {column}: "{cells[column]:.30}" {error}. {_REMEDY}') from None
        rows.append(row)
    return rows


def _table(text: str, columns: list[str]) -> tuple[str, list[tuple[int, dict[str, str]]]]:
    """The delimiter, and the numbered rows below the header. A title or a sep= line may stand above that."""
    lines = io.StringIO(text).readlines()
    start, delimiter, written = _header(lines, columns)
    header = [name.strip().lower() for name in written]
    for column in columns:
        if header.count(column) > 1:
            raise ValueError(f'it has the column "{column}" twice')
    is_padded = any(name != name.strip() for name in written)
    needed = 1 + max(map(header.index, columns))
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=_has_gaps(lines[start], delimiter))
    rows = []
    for cells in reader:
        line = start + 1 + reader.line_num
        if not "".join(cells).strip():
            continue
        if len(cells) < needed or "".join(cells[len(header) :]).strip():
            raise ValueError(f"line {line} does not match the header")
        if is_padded:
            cells = [cell.strip() for cell in cells]
        rows.append((line, {column: cells[header.index(column)] for column in columns}))
    return delimiter, rows


def _has_gaps(header: str, delimiter: str) -> bool:
    return f"{delimiter} " in header


def _header(lines: list[str], columns: list[str]) -> tuple[int, str, list[str]]:
    fewest_lacking = columns
    for number, line in enumerate(lines[:50]):
        for delimiter in _DELIMITERS:
            written = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            found = {name.strip().lower() for name in written}
            lacking = [column for column in columns if column not in found]
            if not lacking:
                return number, delimiter, written
            fewest_lacking = min(fewest_lacking, lacking, key=len)
    raise ValueError(f'it lacks the column "{fewest_lacking[0]}"')


def _decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark of the first number that can be read in only one way. None if nothing tells."""
    has_commas = False
    for cell in cells:
        marks = re.findall("[.,]", cell)
        has_commas = has_commas or "," in marks
        if marks and marks.count(marks[-1]) == 1 and not _EITHER_WAY.fullmatch(cell):
            return str(marks[-1])
    return "." if delimiter == "," and not has_commas else None


def _number(cell: str, mark: str | None) -> float | None:
    """
    >>> _number("-1.234,5", ","), _number("1,5E-03", ","), _number("6 963", "."), _number("12.5%", ".")
    (-1234.5, 0.0015, 6963.0, 0.125)
    """
    if cell.lower() in _UNDEFINED:
        return None
    if mark is None and _EITHER_WAY.fullmatch(cell):
        raise ValueError("may have a decimal mark or a thousands separator")
    if cell.endswith("%"):
        percent = _number(cell[:-1].strip(), mark)
        return None if percent is None else percent / 100
    separator = r"[.\s'\u2019]" if mark == "," else r"[,\s'\u2019]"
    if re.match(rf"[-+]?[1-9][0-9]{{0,2}}({separator}[0-9]{{3}})+($|{re.escape(mark or '.')}[0-9]*$)", cell):
        cell = re.sub(separator, "", cell)
    other_mark = "." if mark == "," else ","
    if other_mark in cell:
        raise ValueError("is not written like the file's other numbers")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise ValueError("is no number") from None
