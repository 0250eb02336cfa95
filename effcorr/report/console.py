"""Tables for people. They are plain text, which wraps in a narrow terminal and never in a pipe."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from effcorr.files.text import printable
from effcorr.report.fitting import fitted_table, terminal_width, wrapped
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
