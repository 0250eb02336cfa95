"""Compares two results within a tolerance, and lists their differences."""

import itertools
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from effcorr.errors import DataError, listing
from effcorr.report.result import KEY_FIELDS, NUMBER_FIELDS, Result, Row
from effcorr.report.terminal.tables import format_table


@dataclass(frozen=True)
class Tolerance:
    """How far two numbers may differ: absolute + relative * the larger + sigma * their errors in quadrature."""

    relative: float = 0.0
    absolute: float = 0.0
    sigma: float = 0.0
    #: Whether to allow also for the digits that a spreadsheet drops when it saves a CSV file.
    lost_digits: bool = False


#: Another chunk size, number of workers or sharding may change a result by this much.
ROUND_OFF = Tolerance(relative=1e-9, sigma=1e-6, lost_digits=True)
#: A CSV file whose longest number has this many digits was rounded by a spreadsheet. effcorr writes up to 17.
_SPREADSHEET_DIGITS = range(6, 13)


@dataclass(frozen=True)
class Difference:
    """A number that two results disagree on, or a row that one of them lacks."""

    row: str
    column: str
    first: str
    second: str
    #: The difference in units of the tolerance.
    size: float


def compare(
    first: Result, second: Result, tolerance: Tolerance, columns: Sequence[str] = NUMBER_FIELDS
) -> list[Difference]:
    """Return the differences that exceed the tolerance, the worst first."""
    first_rows, second_rows = _rows_by_key(first), _rows_by_key(second)
    only_first = [row for key, row in first_rows.items() if key not in second_rows]
    only_second = [row for key, row in second_rows.items() if key not in first_rows]
    found = [Difference(row.label, "row", "present", "missing", math.inf) for row in only_first]
    found += [Difference(row.label, "row", "missing", "present", math.inf) for row in only_second]
    is_rounded = [tolerance.lost_digits and _most_digits(result) in _SPREADSHEET_DIGITS for result in (first, second)]
    pairs = [(row, second_rows[key]) for key, row in first_rows.items() if key in second_rows]
    for (row, other), column in itertools.product(pairs, columns):
        numbers = getattr(row, column), getattr(other, column)
        rounding = sum(map(_rounding, itertools.compress(numbers, is_rounded)))
        size = _size(row, other, column, tolerance, rounding)
        if size > 1:
            texts = ["null" if number is None else f"{number:.12g}" for number in numbers]
            found.append(Difference(row.label, column, texts[0], texts[1], size))
    return sorted(found, key=lambda difference: -difference.size)


def spreadsheet_notes(first: Result, second: Result, names: Sequence[str]) -> list[str]:
    """Return warnings about what a spreadsheet seems to have done to either result. `names` are those of the files."""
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
    first_keys, second_keys = _rows_by_key(first), _rows_by_key(second)
    for index, column in enumerate(KEY_FIELDS):
        in_first = {key[index] for key in first_keys}
        in_second = {key[index] for key in second_keys}
        only_first, only_second = sorted(in_first - in_second), sorted(in_second - in_first)
        if only_first and only_second:
            notes.append(
                f"only {names[0]} has the {column} {listing(only_first, 4)}, and only {names[1]} has "
                f"{listing(only_second, 4)}. A spreadsheet turns names such as 5-10 or 5% into dates or "
                "numbers. If one did, import this column as text."
            )
    return notes


def _digits(number: float) -> int:
    return len(Decimal(repr(float(number))).normalize().as_tuple().digits)


def _most_digits(result: Result) -> int | None:
    """Return the digits of the longest number in a CSV result. It is None for JSON, which no spreadsheet saves."""
    if result.versions:
        return None
    numbers = (getattr(row, column) for row in result.rows for column in NUMBER_FIELDS if column != "events")
    return max(map(_digits, filter(None, numbers)), default=None)


def _rounding(number: float | None) -> float:
    """Return half a unit of the last digit. A short number is taken to have lost only zeros, and a count is exact."""
    if not number or isinstance(number, int):
        return 0.0
    digits = max(_digits(number), _SPREADSHEET_DIGITS.start)
    leading_power = Decimal(repr(number)).adjusted()
    return 0.5 * 10.0 ** (leading_power + 1 - digits)


def _rows_by_key(result: Result) -> dict[tuple[str, ...], Row]:
    rows: dict[tuple[str, ...], Row] = {}
    for row in result.rows:
        key = tuple(unicodedata.normalize("NFC", name or "").strip() for name in row.key)
        if rows.setdefault(key, row) is not row:
            raise DataError(f'a result has the row "{row.label}" twice.')
    if not rows:
        raise DataError("a result has no rows, so there is nothing to compare.")
    return rows


def _size(first: Row, second: Row, column: str, tolerance: Tolerance, rounding: float) -> float:
    """Return the difference between two rows in one column, in units of the tolerance."""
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
    """Return a table of the first `most` differences. `names` are those of the two files."""
    rows = []
    for difference in differences[:most]:
        size = f"{difference.size:.3g}" if math.isfinite(difference.size) else "-"
        rows.append((difference.row, difference.column, difference.first, difference.second, size))
    title = "1 difference" if len(differences) == 1 else f"{len(differences)} differences"
    if len(differences) > most:
        title += f"; the worst {most}"
    return format_table(("row", "column", *names, "times the tolerance"), rows, 2, f"{title}:")
