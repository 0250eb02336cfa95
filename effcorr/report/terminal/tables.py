"""Tables for people. They are plain text, which wraps in a narrow terminal and never in a pipe."""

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


def format_table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are flush left, and the others flush right. It fits stdout, if that is a terminal."""
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in (header, *rows)]
    room = terminal_width()
    if room:
        return fitted_table(cells, left, room)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = []
    for row in cells:
        flush_left = map(str.ljust, row[:left], widths[:left])
        flush_right = map(str.rjust, row[left:], widths[left:])
        lines.append("  ".join([*flush_left, *flush_right]).rstrip())
    return "\n".join(lines)


def rounded(value: float | None, *errors: float | None) -> list[str]:
    """A value and its errors, to two digits of the largest error and one of the smallest. Undefined is a dash.

    >>> rounded(1.23456, 0.0123), rounded(-4321.0, 567.0, 89.0)
    (['1.235', '0.012'], ['-4320', '570', '90'])
    """
    largest = max((error for error in errors if error), default=0.0)
    if value is None or not largest > 1e-11 * abs(value):
        return ["-" if number is None else f"{number:.6g}" for number in (value, *errors)]
    decimals = 1 - math.floor(math.log10(float(f"{largest:.1e}")))
    smallest = min(error for error in errors if error)
    decimals = max(decimals, min(decimals + 2, -math.floor(math.log10(smallest))))
    exponent = math.floor(math.log10(max(abs(value), largest)))
    if abs(exponent) <= 6:
        exponent = 0

    def show(number: float) -> str:
        scaled = round(number, decimals) / 10.0**exponent + 0.0
        digits = f"{scaled:.{max(decimals + exponent, 0)}f}"
        return f"{digits}e{exponent}" if exponent else digits

    return ["-" if number is None else show(number) for number in (value, *errors)]


def rounded_value(row: Row, with_sys: bool) -> list[str]:
    """A row's corrected value and its errors, as `rounded` shows them."""
    if with_sys:
        return rounded(row.value, row.stat, row.sys)
    return rounded(row.value, row.stat)


def value_cells(rows: Sequence[Row], with_sys: bool) -> tuple[list[str], list[list[str]]]:
    """The header and the cells of a table of corrected and uncorrected values."""
    errors = ["stat", "sys"] if with_sys else ["stat"]
    header = ["quantity", "corrected", *errors, "uncorrected", "stat"]
    cells = [
        [row.quantity, *rounded_value(row, with_sys), *rounded(row.uncorrected, row.uncorrected_stat)] for row in rows
    ]
    return header, cells


def format_cutflow(flow: dict[str, Any], title: str) -> str:
    """A table of one entry of a result's `cutflow`."""
    rows = [(kind, step["step"], f"{step['count']:,}") for kind in ("events", "tracks") for step in flow[kind]]
    title = ", ".join(part for part in (title, flow["scan"]) if part)
    return f"{_format_title(title)}\n{format_table(('', 'step', 'left'), rows, 2)}"


def format_result(result: Result) -> str:
    """The nominal rows and cut flow. Variations are in the files."""
    blocks = [format_cutflow(flow, "Cut flow") for flow in result.cutflow if flow["variation"] == "nominal"]
    for _, group in itertools.groupby(result.select(variation="nominal"), lambda row: row.key[:3]):
        blocks.append(_format_block(list(group), bool(result.systematics)))
    if result.partial:
        blocks.append("This result is partial.")
    return "\n\n".join(blocks) + "\n"


def _format_block(rows: list[Row], with_sys: bool) -> str:
    first = rows[0]
    centrality = None if first.centrality == "all" else f"centrality {first.centrality}"
    title = ", ".join(part for part in (first.observable, centrality, first.scan, f"{first.events:,} events") if part)
    return f"{_format_title(title)}\n{format_table(*value_cells(rows, with_sys))}"


def _format_title(title: str) -> str:
    room = terminal_width()
    if room:
        return "\n".join(wrapped(printable(title), room))
    return printable(title)


_GAP = "  "
#: the widths to which text is squeezed: the first with which the table fits
_SQUEEZED_WIDTHS = (12, 9, 6, 4)
#: the headers of columns that mean nothing without the one before them
_ERROR_HEADERS = ("stat", "sys", "error")
_NUMBER = r"[-+]?\.?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?%?"
_UNBREAKABLE = re.compile(rf"{_NUMBER}|.")
_SYLLABLE = re.compile(rf"{_NUMBER}|[^\W\d_]+|.")


def terminal_width() -> int | None:
    """The columns of the terminal that stdout goes to, or those in COLUMNS. None for a pipe or a file."""
    try:
        if not sys.stdout or not sys.stdout.isatty():
            return None
        stated = os.environ.get("COLUMNS", "")
        if stated.isdecimal() and int(stated):
            return int(stated)
        return os.get_terminal_size(sys.stdout.fileno()).columns or None
    except (OSError, ValueError):
        return None


def wrapped(text: str, width: int) -> list[str]:
    """Lines that end at spaces where they can. Only a number that is wider than `width` sticks out.

    >>> wrapped("abs(eta)<0.123456 and pt > 1", 10)
    ['abs(eta)<', '0.123456', 'and pt > 1']
    """
    lines = [""]
    for word in text.split(" "):
        space = " "
        for piece in _pieces(word, width):
            if not lines[-1]:
                lines[-1] = piece
            elif cell_len(lines[-1] + space + piece) <= width:
                lines[-1] += space + piece
            else:
                lines.append(piece)
            space = ""
    return lines


def fitted_table(cells: Sequence[Sequence[str]], left: int, width: int) -> str:
    """`cells` start with the header. The first `left` columns and the header wrap.

    Columns that still find no room continue in a table below, which repeats the first `left`.
    """
    columns = list(zip(*cells, strict=True))
    natural = [max(map(cell_len, column)) for column in columns]
    for squeezed in _SQUEEZED_WIDTHS:
        least = [_least_width(column, place < left, squeezed) for place, column in enumerate(columns)]
        column_sets = _column_sets(cells[0], least, left, width)
        if all(_total([least[place] for place in places]) <= width for places in column_sets):
            break
    tables = []
    for places in column_sets:
        widths = _shrunk([natural[place] for place in places], [least[place] for place in places], width)
        rows = [[row[place] for place in places] for row in cells]
        rows.insert(1, ["-" * each for each in widths])
        tables.append("\n".join(line for row in rows for line in _row_lines(row, widths, left)))
    return "\n\n".join(tables)


def _pieces(word: str, width: int) -> Iterator[str]:
    if cell_len(word) <= width:
        yield word
        return
    for syllable in _SYLLABLE.findall(word):
        if cell_len(syllable) <= width:
            yield syllable
        else:
            yield from _UNBREAKABLE.findall(syllable)


def _least_width(column: Sequence[str], wraps: bool, squeezed: int) -> int:
    numbers = [number for cell in column for number in re.findall(_NUMBER, cell)]
    whole = numbers
    if not wraps:
        whole = [*numbers, *column[1:]]
    natural = max(map(cell_len, column))
    return max([min(natural, squeezed), *map(cell_len, whole)])


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _column_sets(header: Sequence[str], least: Sequence[int], left: int, width: int) -> list[list[int]]:
    bundles: list[list[int]] = []
    for place in range(left, len(least)):
        if not bundles or header[place] not in _ERROR_HEADERS:
            bundles.append([])
        bundles[-1].append(place)
    sets = [list(range(min(left, len(least))))]
    for bundle in bundles:
        is_full = _total([least[place] for place in sets[-1] + bundle]) > width
        if is_full and len(sets[-1]) > left:
            sets.append(list(range(left)))
        sets[-1] += bundle
    return sets


def _shrunk(natural: Sequence[int], least: Sequence[int], width: int) -> list[int]:
    widths = list(natural)
    for _ in range(_total(widths) - width):
        yielding = [place for place, each in enumerate(widths) if each > least[place]]
        if not yielding:
            break
        widths[max(yielding, key=widths.__getitem__)] -= 1
    return widths


def _row_lines(row: Sequence[str], widths: Sequence[int], left: int) -> Iterator[str]:
    for parts in itertools.zip_longest(*map(wrapped, row, widths), fillvalue=""):
        padded = []
        for place, (part, width) in enumerate(zip(parts, widths, strict=True)):
            padding = " " * (width - cell_len(part))
            if place < left:
                padded.append(part + padding)
            else:
                padded.append(padding + part)
        yield _GAP.join(padded).rstrip()
