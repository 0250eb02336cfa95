"""Tables as plain text. They wrap in a narrow terminal but never in a pipe, and a number is never split."""

import itertools
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from rich.cells import cell_len

from effcorr.files.text import printable
from effcorr.report.result import Result, Row
from effcorr.report.symbols import class_title, joined

_GAP = "  "
#: Text wraps at the first of these widths with which the table fits.
_WRAP_WIDTHS = (12, 9, 6, 4)
#: A column with one of these headers stays beside the column before it.
_ERROR_HEADERS = ("stat", "sys", "error")
_NUMBER = r"[-+]?\.?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?%?"
_NUMBER_OR_CHARACTER = re.compile(rf"{_NUMBER}|.")
_NUMBER_OR_LETTERS = re.compile(rf"{_NUMBER}|[^\W\d_]+|.")


def rounded(value: float | None, *errors: float | None) -> list[str]:
    """Return a value and its errors as text, with two digits of the largest error and one of the smallest.

    An undefined number is a dash.

    >>> rounded(1.23456, 0.0123), rounded(-4321.0, 567.0, 89.0)
    (['1.235', '0.012'], ['-4320', '570', '90'])
    """
    largest = max(filter(None, errors), default=0.0)
    if value is None or not largest > 1e-11 * abs(value):
        return ["-" if number is None else f"{number:.6g}" for number in (value, *errors)]
    for_largest = 1 - math.floor(math.log10(float(f"{largest:.1e}")))  # 0.0999 counts as 0.10
    for_smallest = -math.floor(math.log10(min(filter(None, errors))))
    decimals = max(for_largest, min(for_largest + 2, for_smallest))
    exponent = math.floor(math.log10(max(abs(value), largest)))
    if abs(exponent) <= 6:
        exponent = 0

    def as_text(number: float) -> str:
        scaled = round(number, decimals) / 10.0**exponent + 0.0  # adding 0.0 turns -0.0 into 0.0
        digits = f"{scaled:.{max(decimals + exponent, 0)}f}"
        return f"{digits}e{exponent}" if exponent else digits

    return ["-" if number is None else as_text(number) for number in (value, *errors)]


def rounded_value(row: Row, with_sys: bool) -> list[str]:
    """Return a row's corrected value and its errors, as `rounded` writes them."""
    return rounded(row.value, row.stat, row.sys) if with_sys else rounded(row.value, row.stat)


def value_cells(rows: Sequence[Row], with_sys: bool) -> tuple[list[str], list[list[str]]]:
    """Return the header and the cells [row][column] of a table of corrected and uncorrected values."""
    errors = ["stat", "sys"] if with_sys else ["stat"]
    header = ["quantity", "corrected", *errors, "uncorrected", "stat"]
    cells = [
        [row.quantity, *rounded_value(row, with_sys), *rounded(row.uncorrected, row.uncorrected_stat)] for row in rows
    ]
    return header, cells


def format_result(result: Result) -> str:
    """Return the tables of the nominal cut flow and rows. The variations are only in the files."""
    tables = [format_cutflow(flow, "Cut flow") for flow in result.cutflow if flow["variation"] == "nominal"]
    nominal = result.select(variation="nominal")
    for (observable, centrality, scan), group in itertools.groupby(nominal, lambda row: row.key[:3]):
        rows = list(group)
        title = joined(observable, class_title(centrality), scan, f"{rows[0].events:,} events")
        tables.append(format_table(*value_cells(rows, bool(result.systematics)), title=title))
    if result.histograms:
        counts = ("entries", "underflow", "overflow", "nan")
        cells = [[name, *(f"{getattr(one, key):,}" for key in counts)] for name, one in result.histograms.items()]
        tables.append(format_table(("name", *counts[:-1], "NaN"), cells, title="Histograms"))
    if result.partial:
        tables.append("This result is partial.")
    return "\n\n".join(tables) + "\n"


def format_cutflow(flow: dict[str, Any], title: str) -> str:
    """Return the table of one entry of a result's `cutflow`."""
    rows = [(kind, step["step"], f"{step['count']:,}") for kind in ("events", "tracks") for step in flow[kind]]
    return format_table(("", "step", "left"), rows, 2, joined(title, flow["scan"]))


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1, title: str = "") -> str:
    """Return a table that fits stdout. The first `left` columns are flush left, and the others flush right."""
    width = terminal_width() or sys.maxsize
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    title_lines = wrapped(printable(title), width) if title else []
    return "\n".join([*title_lines, fitted_table(cells, left, width)])


def terminal_width() -> int | None:
    """Return the width of the terminal that stdout goes to, or COLUMNS if set. It is None for a pipe or a file."""
    try:
        if not sys.stdout or not sys.stdout.isatty():
            return None
        stated = os.environ.get("COLUMNS", "")
        if stated.isdecimal() and int(stated):
            return int(stated)
        return os.get_terminal_size(sys.stdout.fileno()).columns or None
    except (OSError, ValueError):
        return None


def fitted_table(cells: Sequence[Sequence[str]], left: int, width: int) -> str:
    """Lay out the cells [row][column], whose first row is the header. The header and the first `left` columns wrap.

    Columns that still find no room continue in a table below, which repeats the first `left`.
    """
    columns = list(zip(*cells, strict=True))
    unwrapped = [max(map(cell_len, column)) for column in columns]
    for wrap_width in _WRAP_WIDTHS:
        least = [_least_width(column, index < left, wrap_width) for index, column in enumerate(columns)]
        parts = _split_columns(cells[0], least, left, width)
        if all(_table_width([least[index] for index in part]) <= width for part in parts):
            break
    tables = []
    for part in parts:
        widths = _shrunk([unwrapped[index] for index in part], [least[index] for index in part], width)
        rows = [[row[index] for index in part] for row in cells]
        rows.insert(1, ["-" * column_width for column_width in widths])
        tables.append("\n".join(line for row in rows for line in _row_lines(row, widths, left)))
    return "\n\n".join(tables)


def wrapped(text: str, width: int) -> list[str]:
    """Return the text in lines, broken at spaces where possible. Only a number wider than `width` sticks out.

    >>> wrapped("abs(eta)<0.123456 and pt > 1", 10)
    ['abs(eta)<', '0.123456', 'and pt > 1']
    """
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in text.split(" "):
        space = " "
        for piece in _word_pieces(word, width):
            if not lines[-1]:
                lines[-1] = piece
            elif cell_len(lines[-1] + space + piece) <= width:
                lines[-1] += space + piece
            else:
                lines.append(piece)
            space = ""
    return lines


def _word_pieces(word: str, width: int) -> Iterator[str]:
    """Yield the word if it fits, or else its numbers and runs of letters, or else their single characters."""
    for piece in [word] if cell_len(word) <= width else _NUMBER_OR_LETTERS.findall(word):
        if cell_len(piece) <= width:
            yield piece
        else:
            yield from _NUMBER_OR_CHARACTER.findall(piece)


def _least_width(column: Sequence[str], wraps: bool, wrap_width: int) -> int:
    """Return the least width of a column that keeps its numbers whole, and all its cells unless it `wraps`."""
    unbroken = [number for cell in column for number in re.findall(_NUMBER, cell)]
    if not wraps:
        unbroken += column[1:]
    unwrapped = max(map(cell_len, column))
    return max([min(unwrapped, wrap_width), *map(cell_len, unbroken)])


def _table_width(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _split_columns(header: Sequence[str], least: Sequence[int], left: int, width: int) -> list[list[int]]:
    """Return the indices of the columns in each part of a table that may be too wide."""
    values_with_errors: list[list[int]] = []
    for index in range(left, len(least)):
        if not values_with_errors or header[index] not in _ERROR_HEADERS:
            values_with_errors.append([])
        values_with_errors[-1].append(index)
    parts = [list(range(min(left, len(least))))]
    for indices in values_with_errors:
        is_full = _table_width([least[index] for index in parts[-1] + indices]) > width
        if is_full and len(parts[-1]) > left:
            parts.append(list(range(left)))
        parts[-1] += indices
    return parts


def _shrunk(unwrapped: Sequence[int], least: Sequence[int], width: int) -> list[int]:
    """Return the widths of the columns, after narrowing the widest one until the table fits or none can shrink."""
    widths = list(unwrapped)
    while _table_width(widths) > width:
        can_shrink = [index for index in range(len(widths)) if widths[index] > least[index]]
        if not can_shrink:
            break
        widths[max(can_shrink, key=lambda index: widths[index])] -= 1
    return widths


def _row_lines(row: Sequence[str], widths: Sequence[int], left: int) -> Iterator[str]:
    for texts in itertools.zip_longest(*map(wrapped, row, widths), fillvalue=""):
        padded = []
        for index, (text, width) in enumerate(zip(texts, widths, strict=True)):
            padding = " " * (width - cell_len(text))
            padded.append(text + padding if index < left else padding + text)
        yield _GAP.join(padded).rstrip()
