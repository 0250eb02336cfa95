"""Makes text and tables fit a terminal, without ever parting the digits of a number."""

import itertools
import os
import re
import sys
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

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
