"""Maps as CSV or whitespace tables: one row per cell, with a low and a high edge for each axis."""

import csv
import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing, suggest
from effcorr.maps.axis import Axis
from effcorr.maps.map import Grid, check_size
from effcorr.maps.readers.table_errors import table_errors

_SIDES = {"lower": 0, "low": 0, "lo": 0, "min": 0, "upper": 1, "high": 1, "hi": 1, "max": 1, "up": 1}
_SIDE = "|".join(_SIDES)
_EDGE_COLUMN = re.compile(
    rf"(?P<axis>.+?)[ _.-]*(?P<side>{_SIDE})(?:[ _]?edge)?|(?P<side2>{_SIDE})[ _.-]+(?P<axis2>.+)", re.IGNORECASE
)
_VALUE_COLUMNS = ("efficiency", "eff", "value", "eps", "epsilon")
_UNIT = re.compile(r"\s*(\([^()%]*\)|\[[^\[\]%]*\])")
_UNCERTAINTY = re.compile(r"err|unc|sigma|stat|sys", re.IGNORECASE)
_UNCERTAINTY_WORDS = re.compile(
    r"err(ors?)?|unc(ert(aint(y|ies))?)?|sigma|stat(istical)?|sys(t(ematics?)?)?"
    r"|up(per)?|down|low?(er)?|hi(gh)?|plus|minus|tot(al)?|rel|abs|[\W_]"
)
_RIVAL = re.compile(r"(?<![a-z])(eff|eps)")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|\.?inf(inity)?|\.?nan)", re.IGNORECASE | re.ASCII)
_DELIMITERS = (";", "\t", ",", "|", None)

Line = tuple[int, str]


@dataclass
class _Header:
    delimiter: str | None
    names: list[str]
    #: axis name -> its low and high column
    edges: dict[str, tuple[int, int]]
    named: bool = True


def read_table_map(path: str, text: str, column: str | None, axis_count: int | None) -> Grid:
    """`path` names the file in messages. The map's name ends in the column that is used."""
    text = text.replace("\xa0", " ").replace("\u2212", "-")
    uncommented = (re.sub(r"(?<=\S)\s+#.*", "", line) for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(uncommented, 1) if line.strip(' \t,;"')]
    header, lines = _find_header(path, lines, axis_count)
    value_column = _value_column(path, header, column)
    lines = [(number, line) for number, line in lines if not line.lstrip(' \t"').startswith("#")]
    if not lines:
        raise ConfigError(f"{path} has a header and no rows.")
    columns = [*itertools.chain(*header.edges.values()), value_column]
    rows = _numbers(path, header, lines, columns)
    grid, row_of = _grid(path, [axis if header.named else None for axis in header.edges], rows, [n for n, _ in lines])
    value = header.names[value_column].lower()
    others = {name.lower(): place for place, name in enumerate(header.names) if place not in columns}
    uncertainties = {name: place for name, place in others.items() if _is_uncertainty_of(value, name)}
    grid.stored_errors = table_errors(
        value, uncertainties, lambda place: _numbers(path, header, lines, [place])[:, 0], row_of
    )
    if header.named:
        grid.name = f"{path}:{header.names[value_column]}"
    if column is None:
        grid.warnings = _rival_warnings(path, header, value_column)
    return grid


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]
    return cells


def _edge_columns(names: list[str]) -> dict[str, tuple[int, int]]:
    found: dict[str, tuple[str, dict[int, int]]] = {}
    unsure = set()
    for place, name in enumerate(names):
        match = len(name) < 200 and _EDGE_COLUMN.fullmatch(name)
        if match:
            axis = match["axis"] or match["axis2"]
            side = (match["side"] or match["side2"]).lower()
            found.setdefault(axis.lower(), (axis, {}))[1].setdefault(_SIDES[side], place)
            if len(side) == 2 and len(name) == len(axis) + 2:  # phi is no high edge of p, unless there is a plo
                unsure.add(axis.lower())
    return {
        axis: (sides.get(0, -1), sides.get(1, -1))
        for key, (axis, sides) in found.items()
        if not _UNCERTAINTY.search(key) and key not in _VALUE_COLUMNS and (len(sides) == 2 or key not in unsure)
    }


def _as_header(line: str) -> _Header | None:
    for delimiter in _DELIMITERS:
        names = _split(_UNIT.sub("", line), delimiter)
        written = _split(line, delimiter)
        if len(written) == len(names):  # what is in brackets may be all that tells two columns apart
            names = [full if names.count(name) > 1 else name for name, full in zip(names, written, strict=True)]
        edges = _edge_columns(names)
        if any(min(columns) >= 0 for columns in edges.values()):
            return _Header(delimiter, names, edges)
    return None


def _has_numbers(line: str, delimiter: str | None, columns: tuple[int, int]) -> bool:
    cells = _split(line, delimiter)
    return len(cells) > max(2, *columns) and all(_NUMBER.fullmatch(cells[column]) for column in columns)


def _find_header(path: str, lines: list[Line], axis_count: int | None) -> tuple[_Header, list[Line]]:
    """The last line that names edges before the numbers begin. Titles above it are passed over."""
    header = None
    first_row = 0
    for place, (_, line) in enumerate(lines[:200]):
        if header and _has_numbers(line, header.delimiter, next(iter(header.edges.values()))):
            break
        delimiters = [delimiter for delimiter in _DELIMITERS if _has_numbers(line, delimiter, (0, 1))]
        if delimiters:
            if header is None and axis_count:
                names = [f"column {n + 1}" for n in range(2 * axis_count)] + ["value"]
                edges = {f"axis {n}": (2 * n, 2 * n + 1) for n in range(axis_count)}
                return _Header(delimiters[0], names, edges, named=False), lines[place:]
            break
        found = _as_header(line.lstrip(" #"))
        if found:
            header = found
            first_row = place + 1
    if header is None:
        raise ConfigError(
            f"{path}: found no header with a low and a high edge for each axis, such as "
            '"pt_low,pt_high,eta_low,eta_high,efficiency". Add one, or give "axes" if the columns are in that order.'
        )
    where = f"{path}, line {lines[first_row - 1][0]}"
    lowered = [name.lower() for name in header.names if name]
    repeated = [name for name in lowered if lowered.count(name) > 1]
    if repeated:
        raise ConfigError(f'{where}: the column "{repeated[0]}" is there twice.')
    for axis, columns in header.edges.items():
        if min(columns) < 0:
            raise ConfigError(
                f'{where}: the axis "{axis}" has no column for its {"low" if columns[0] < 0 else "high"} edge.'
            )
    return header, [line for line in lines[first_row:] if line[1].strip(" \t-=|:+")]


def _value_column(path: str, header: _Header, wanted: str | None) -> int:
    edges = set(itertools.chain(*header.edges.values()))
    others = {name.lower(): place for place, name in enumerate(header.names) if name and place not in edges}
    if wanted is not None:
        if wanted.lower() not in others:
            raise ConfigError(f'{path} has no column "{wanted}".{suggest(wanted, others)}')
        return others[wanted.lower()]
    candidates = [name for name in others if name in _VALUE_COLUMNS]
    if not candidates:
        candidates = [name for name in others if not _UNCERTAINTY.search(name)]
        if len(candidates) == 1:  # eff_nsigma2 only looks like an uncertainty
            candidates = [name for name in others if not _is_uncertainty_of(candidates[0], name)]
    if len(candidates) != 1:
        choice = "It has none."
        if others:
            choice = f"Name one of {listing(others)}, as in {Path(path).name}:{next(iter(candidates or others))}."
        raise ConfigError(f"{path}: cannot tell which column holds the values. {choice}")
    return others[candidates[0]]


def _is_uncertainty_of(value: str, name: str) -> bool:
    """Whether the column `name` can only be the uncertainty of the column `value`. Both are in lower case.

    >>> [_is_uncertainty_of("eff_tof", name) for name in ("stat err", "eff_tof_sys_up", "eff_err", "eff_3sigma")]
    [True, True, True, False]
    """
    if not _UNCERTAINTY.search(name):
        return False
    subject = _UNCERTAINTY_WORDS.sub("", name)
    own = _UNCERTAINTY_WORDS.sub("", value)
    if subject in ("", own):
        return True
    return re.search("err|unc", name) is not None and (subject in own or subject in _VALUE_COLUMNS)


def _rival_warnings(path: str, header: _Header, used: int) -> tuple[str, ...]:
    """For a column such as eff_tof beside the plain eff that was taken."""
    value = header.names[used].lower()
    edges = set(itertools.chain(*header.edges.values()))
    others = [name.lower() for place, name in enumerate(header.names) if place not in (used, *edges)]
    rivals = [name for name in others if _RIVAL.search(name) and not _is_uncertainty_of(value, name)]
    if not rivals:
        return ()
    return (
        f'{path}: the column "{value}" is used, and not {listing(rivals)}. '
        f"Name the one you mean, as in {Path(path).name}:{value}.",
    )


def _numbers(path: str, header: _Header, lines: list[Line], columns: list[int]) -> Array:
    rows = np.empty((len(lines), len(columns)))
    marks: dict[str, int] = {}
    for row, (number, line) in zip(rows, lines, strict=True):
        where = f"{path}, line {number}"
        cells = _split(line, header.delimiter)
        fewest = len(header.names) if header.delimiter is None else max(columns) + 1
        named = max(place for place, name in enumerate(header.names) if name) + 1
        if len(cells) < fewest or any(cells[named:]):
            hint = ""
            if any(cells[named:]):
                hint = " With decimal commas, separate the columns by semicolons."
            raise ConfigError(f"{where}: {len(cells)} values under {named} columns.{hint}")
        for place, column in enumerate(columns):
            cell = cells[column]
            if not cell and column == columns[-1]:
                cell = "nan"  # pandas writes NaN as nothing
            if cell.endswith("%"):
                raise ConfigError(f'{where}: "{cell}" is in percent. Give fractions, such as 0.81.')
            if not _NUMBER.fullmatch(cell):
                raise ConfigError(f'{where}: "{cell:.60}" under {header.names[column]} is not a number.')
            plain = cell.replace(",", ".") if cell[-1] in "0123456789.," else cell.replace(".", "")
            mark = next((mark for mark in ".," if mark in cell and "." in plain), None)
            if mark:
                marks.setdefault(mark, number)
            if len(marks) > 1:
                raise ConfigError(
                    f"{where}: the table has points (line {marks['.']}) and commas (line {marks[',']}) in its "
                    "numbers, so one of them may group thousands. Use one decimal mark throughout."
                )
            row[place] = float(plain)
    return rows


def _grid(name: str, axis_names: list[str | None], rows: Array, line_numbers: list[int]) -> tuple[Grid, Array]:
    """Rows may be binned differently from each other. A place that no row covers is NaN.

    Also gives each cell's row, or -1.
    """
    edges = np.array([float(f"{edge:.13g}") for edge in rows[:, :-1].ravel().tolist()]).reshape(len(rows), -1)
    lows, highs = edges[:, ::2], edges[:, 1::2]  # so that 0.6000000000000001 meets 0.6
    rising = (lows < highs).all(axis=1)
    if not rising.all():
        raise ConfigError(f"{name}, line {line_numbers[rising.argmin()]}: a low edge is not below its high edge.")
    axes = [Axis(np.union1d(low, high), axis) for axis, low, high in zip(axis_names, lows.T, highs.T, strict=True)]
    shape = [len(axis.edges) - 1 for axis in axes]
    check_size(name, shape)
    values = np.full(shape, np.nan)
    filled_by = np.zeros(shape, np.int32)
    starts, stops = (
        np.transpose([np.searchsorted(axis.edges, side) for axis, side in zip(axes, sides.T, strict=True)]).tolist()
        for sides in (lows, highs)
    )
    for start, stop, value, number in zip(starts, stops, rows[:, -1], line_numbers, strict=True):
        cells = tuple(map(slice, start, stop))
        earlier = filled_by[cells].max()
        if earlier:
            raise ConfigError(f"{name}, line {number}: this cell overlaps that of line {earlier}.")
        values[cells] = value
        filled_by[cells] = number
    return Grid(name, axes, values), np.searchsorted(line_numbers, filled_by, side="right") - 1
