"""Finds the differences between two results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from effcorr.errors import DataError
from effcorr.report.result import NUMBER_FIELDS, Result, Row
from effcorr.report.text import format_table


@dataclass(frozen=True)
class Tolerance:
    """Two numbers agree within absolute + relative * the larger + sigma * their statistical errors in quadrature."""

    relative: float = 0.0
    absolute: float = 0.0
    sigma: float = 0.0


#: what another chunk size, worker count or sharding may change
ROUND_OFF = Tolerance(relative=1e-9, sigma=1e-6)


@dataclass(frozen=True)
class Difference:
    row: str
    column: str
    first: str
    second: str
    #: in units of the tolerance
    size: float


def compare(
    first: Result, second: Result, tolerance: Tolerance, columns: Sequence[str] = NUMBER_FIELDS
) -> list[Difference]:
    """The worst first."""
    ours, theirs = _by_key(first), _by_key(second)
    found = [Difference(row.label, "row", "present", "missing", math.inf) for k, row in ours.items() if k not in theirs]
    found += [
        Difference(row.label, "row", "missing", "present", math.inf) for k, row in theirs.items() if k not in ours
    ]
    for key in (key for key in ours if key in theirs):
        for column in columns:
            if (size := _size(ours[key], theirs[key], column, tolerance)) > 1:
                a, b = (_shown(getattr(row, column)) for row in (ours[key], theirs[key]))
                found.append(Difference(ours[key].label, column, a, b, size))
    return sorted(found, key=lambda difference: -difference.size)


def _shown(number: float | None) -> str:
    return "null" if number is None else f"{number:.12g}"


def _by_key(result: Result) -> dict[tuple[str | None, ...], Row]:
    rows: dict[tuple[str | None, ...], Row] = {}
    for row in result.rows:
        if rows.setdefault(row.key, row) is not row:
            raise DataError(f'a result has the row "{row.label}" twice.')
    if not rows:
        raise DataError("a result has no rows, so there is nothing to compare.")
    return rows


def _size(first: Row, second: Row, column: str, tolerance: Tolerance) -> float:
    a, b = getattr(first, column), getattr(second, column)
    if a == b:
        return 0.0
    if a is None or b is None:
        return math.inf
    if column == "events":
        error = math.sqrt(a + b)
    else:
        stat = "uncorrected_stat" if column.startswith("uncorrected") else "stat"
        error = math.hypot(getattr(first, stat) or 0.0, getattr(second, stat) or 0.0)
    allowed = tolerance.absolute + tolerance.relative * max(abs(a), abs(b)) + tolerance.sigma * error
    return abs(a - b) / allowed if allowed else math.inf


def format_differences(differences: Sequence[Difference], names: Sequence[str], most: int) -> str:
    rows = [
        (d.row, d.column, d.first, d.second, f"{d.size:.3g}" if math.isfinite(d.size) else "-")
        for d in differences[:most]
    ]
    count = f"{len(differences)} difference{'s' * (len(differences) > 1)}"
    title = f"{count}; the worst {most}:" if len(differences) > most else f"{count}:"
    return f"{title}\n{format_table(('row', 'column', *names, 'times the tolerance'), rows, 2)}"
