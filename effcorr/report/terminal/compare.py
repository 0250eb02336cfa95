"""Finds the differences between two results."""

import itertools
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from effcorr.errors import DataError, listing
from effcorr.report.result import KEY_FIELDS, NUMBER_FIELDS, Result, Row
from effcorr.report.terminal.tables import format_table


@dataclass(frozen=True)
class Tolerance:
    """Two numbers agree within absolute + relative * the larger + sigma * their statistical errors in quadrature."""

    relative: float = 0.0
    absolute: float = 0.0
    sigma: float = 0.0
    #: whether to add the rounding of a CSV file that a spreadsheet saved with fewer digits
    lost_digits: bool = False


#: what another chunk size, worker count or sharding may change
ROUND_OFF = Tolerance(relative=1e-9, sigma=1e-6, lost_digits=True)
#: the most digits in a CSV file that a spreadsheet saved as it showed it; effcorr writes up to 17
_SPREADSHEET_DIGITS = range(6, 13)


@dataclass(frozen=True)
class Difference:
    """A number that two results disagree on, or a row that one of them lacks."""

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
    rounded = [tolerance.lost_digits and _most_digits(result) in _SPREADSHEET_DIGITS for result in (first, second)]
    for key in (key for key in ours if key in theirs):
        for column in columns:
            numbers = [getattr(row, column) for row in (ours[key], theirs[key])]
            rounding = sum(map(_rounding, itertools.compress(numbers, rounded)))
            size = _size(ours[key], theirs[key], column, tolerance, rounding)
            if size > 1:
                a, b = map(_shown, numbers)
                found.append(Difference(ours[key].label, column, a, b, size))
    return sorted(found, key=lambda difference: -difference.size)


def spreadsheet_notes(first: Result, second: Result, names: Sequence[str]) -> list[str]:
    """What a spreadsheet seems to have done to either result."""
    notes = []
    for result, name in zip((first, second), names, strict=True):
        digits = _most_digits(result)
        if digits and digits < _SPREADSHEET_DIGITS.stop:
            notes.append(
                f"{name} has at most {digits} digits in a number, as if a spreadsheet had rounded them. Rounding to "
                f"{_SPREADSHEET_DIGITS.start} digits or more is allowed for unless a tolerance is given."
            )
    if first.versions and second.versions:
        return notes
    for place, column in enumerate(KEY_FIELDS):
        ours, theirs = ({key[place] for key in _by_key(result)} for result in (first, second))
        if ours - theirs and theirs - ours:
            notes.append(
                f"only {names[0]} has the {column} {listing(sorted(ours - theirs), 4)}, and only {names[1]} has "
                f"{listing(sorted(theirs - ours), 4)}. A spreadsheet turns names such as 5-10 or 5% into dates or "
                "numbers. If one did, import this column as text."
            )
    return notes


def _digits(number: float) -> int:
    return len(Decimal(repr(float(number))).normalize().as_tuple().digits)


def _most_digits(result: Result) -> int | None:
    """None for a JSON result, which no spreadsheet has saved."""
    if result.versions:
        return None
    numbers = (getattr(row, column) for row in result.rows for column in NUMBER_FIELDS if column != "events")
    return max(map(_digits, filter(None, numbers)), default=None)


def _rounding(number: float | None) -> float:
    """Half a unit of the last digit. A short number is taken to have lost only zeros, and a count is exact."""
    if not number or isinstance(number, int):
        return 0.0
    return 0.5 * 10.0 ** (Decimal(repr(number)).adjusted() + 1 - max(_digits(number), _SPREADSHEET_DIGITS.start))


def _shown(number: float | None) -> str:
    return "null" if number is None else f"{number:.12g}"


def _by_key(result: Result) -> dict[tuple[str, ...], Row]:
    rows: dict[tuple[str, ...], Row] = {}
    for row in result.rows:
        key = tuple(unicodedata.normalize("NFC", name or "").strip() for name in row.key)
        if rows.setdefault(key, row) is not row:
            raise DataError(f'a result has the row "{row.label}" twice.')
    if not rows:
        raise DataError("a result has no rows, so there is nothing to compare.")
    return rows


def _size(first: Row, second: Row, column: str, tolerance: Tolerance, rounding: float) -> float:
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
    allowed = rounding + tolerance.absolute + tolerance.relative * max(abs(a), abs(b)) + tolerance.sigma * error
    return abs(a - b) / allowed if allowed else math.inf


def format_differences(differences: Sequence[Difference], names: Sequence[str], most: int) -> str:
    """A table of the first `most` differences. `names` are those of the two results."""
    rows = [
        (d.row, d.column, d.first, d.second, f"{d.size:.3g}" if math.isfinite(d.size) else "-")
        for d in differences[:most]
    ]
    count = f"{len(differences)} difference"
    if len(differences) > 1:
        count += "s"
    title = f"{count}; the worst {most}:" if len(differences) > most else f"{count}:"
    return f"{title}\n{format_table(('row', 'column', *names, 'times the tolerance'), rows, 2)}"


@dataclass(frozen=True)
class FileComparison:
    """Whether two results agree, and the text that says so or lists the differences."""

    agree: bool
    text: str
    warnings: list[str]


def compare_files(
    first: Path,
    second: Path,
    columns: Sequence[str],
    *,
    rtol: float | None,
    atol: float | None,
    sigma: float | None,
    show: int,
) -> FileComparison:
    """Without any tolerance, round-off is allowed. The text lists the `show` worst differences."""
    tolerance = Tolerance(rtol or 0.0, atol or 0.0, sigma or 0.0)
    if rtol is None and atol is None and sigma is None:
        tolerance = ROUND_OFF
    ours = Result.load(first)
    theirs = Result.load(second)
    names = (str(first), str(second))
    differences = compare(ours, theirs, tolerance, columns)
    warnings = list(spreadsheet_notes(ours, theirs, names))
    if differences:
        return FileComparison(False, format_differences(differences, names, show) + "\n", warnings)
    return FileComparison(True, f"All {len(ours.rows)} rows agree.\n", warnings)
