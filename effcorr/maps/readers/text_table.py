"""Reads maps from text tables, which have one row for each cell, with a low and a high edge for each axis."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing, suggest
from effcorr.files.text.tables import (
    MAX_TITLE_LINES,
    SEPARATORS,
    SPACES,
    Line,
    Row,
    check_width,
    decimal_mark,
    is_comment,
    is_number,
    numbered,
    read_number,
    split_line,
)
from effcorr.maps import CellErrors, Grid, check_size
from effcorr.maps.axis import Axis

#: The words in a column's name that make it the low (0) or the high (1) edge of an axis.
_SIDES = {"lower": 0, "low": 0, "lo": 0, "min": 0, "upper": 1, "high": 1, "hi": 1, "max": 1, "up": 1}
_SIDE = "|".join(_SIDES)
_AXIS_THEN_SIDE = re.compile(rf"(?P<axis>.+?)[ _.-]*(?P<side>{_SIDE})(?:[ _]?edge)?", re.IGNORECASE)
_SIDE_THEN_AXIS = re.compile(rf"(?P<side>{_SIDE})[ _.-]+(?P<axis>.+)", re.IGNORECASE)
_UNIT = re.compile(r"\s*(\([^()%]*\)|\[[^\[\]%]*\])")
_VALUE_COLUMNS = ("efficiency", "eff", "value", "eps", "epsilon")
_LIKE_AN_EFFICIENCY = re.compile(r"(?<![a-z])(eff|eps)")
_LIKE_AN_UNCERTAINTY = re.compile(r"err|unc|sigma|stat|sys", re.IGNORECASE)
_UNCERTAINTY_WORDS = re.compile(
    r"err(ors?)?|unc(ert(aint(y|ies))?)?|sigma|stat(istical)?|sys(t(ematics?)?)?"
    r"|up(per)?|down|low?(er)?|hi(gh)?|plus|minus|tot(al)?|rel|abs|[\W_]"
)
#: An error that is absolute, symmetric and not systematic has only these words besides the name of the values.
_STATISTICAL_ERROR = re.compile(
    r"(eff(iciency)?|eps(ilon)?|value|stat(istical)?|err(ors?)?|unc(ert(ainty)?)?|sigma|abs|[ _.-])+"
)


@dataclass
class _Header:
    """The columns of a table."""

    #: The number of its line, or 0 if the file has no header and the config says how many axes there are.
    line: int
    separator: str
    names: list[str]
    #: For each axis, the indices of the columns of its low and its high edge. A missing column is -1.
    edges: dict[str, tuple[int, int]]

    @property
    def edge_columns(self) -> list[int]:
        """Return the indices of the low and the high edge of the first axis, then of the second, and so on."""
        return list(itertools.chain(*self.edges.values()))

    @property
    def other_columns(self) -> dict[str, int]:
        """Return the index of each column that is not an edge, by its name in lower case."""
        return {name.lower(): index for index, name in enumerate(self.names) if name and index not in self.edge_columns}


def read_table_map(path: str, text: str, column: str | None, axis_count: int | None) -> Grid:
    """Return the map in a table's text, with the values from `column` or else from the one that is named like values.

    `path` names the file in messages. A table without a header is read only if `axis_count` is given.
    """
    without_comments = [re.sub(r"(?<=\S)\s+#.*", "", line) for line in text.replace("\xa0", " ").split("\n")]
    lines = [line for line in numbered(without_comments) if line.text.strip(' \t,;"')]
    header, lines = _find_header(path, lines, axis_count)
    value_name = _value_column(path, header, column)
    value_index = header.other_columns[value_name]
    rows = [split_line(line, header.separator) for line in lines if not is_comment(line.text.lstrip(' \t"'))]
    if not rows:
        raise ConfigError(f"{path} has a header and no rows.")
    numbers = _read_numbers(path, header, rows, [*header.edge_columns, value_index])
    axes, row_of_cell = _arrange_cells(path, header, rows, numbers[:, :-1])
    values = np.where(row_of_cell >= 0, numbers[row_of_cell, -1], np.nan)
    name = f"{path}:{header.names[value_index]}" if header.line else path
    grid = Grid(name, axes, values, stored_errors=_cell_errors(path, header, rows, value_name, row_of_cell))
    if column is None:
        grid.warnings = _other_efficiency_warnings(path, header, value_name)
    return grid


def _find_header(path: str, lines: list[Line], axis_count: int | None) -> tuple[_Header, list[Line]]:
    """Return the header, which is the last line that names edges before the numbers begin, and the lines below it."""
    header = None
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if header and _has_numbers(split_line(line, header.separator), header.edge_columns[:2]):
            break
        splittings = [split_line(line, separator) for separator in (*SEPARATORS, SPACES)]
        first_row = next((row for row in splittings if _has_numbers(row, [0, 1])), None)
        if first_row and header is None and axis_count:
            names = [f"column {number + 1}" for number in range(2 * axis_count)]
            edges = {f"axis {axis}": (2 * axis, 2 * axis + 1) for axis in range(axis_count)}
            return _Header(0, first_row.separator, [*names, "value"], edges), lines[index:]
        if first_row:
            break
        header = _as_header(Line(line.number, line.text.lstrip(" #"))) or header
    if header is None:
        raise ConfigError(
            f"{path}: found no header with a low and a high edge for each axis, such as "
            '"pt_low,pt_high,eta_low,eta_high,efficiency". Add one, or give "axes" if the columns are in that order.'
        )
    _check_header(f"{path}, line {header.line}", header)
    # A line of dashes or the like is only a ruler.
    return header, [line for line in lines if line.number > header.line and line.text.strip(" \t-=|:+")]


def _has_numbers(row: Row, columns: list[int]) -> bool:
    return len(row.cells) > max(2, *columns) and all(is_number(row.cells[column]) for column in columns)


def _as_header(line: Line) -> _Header | None:
    """Return the line as a header, or None if no separator splits it into both edges of an axis."""
    for separator in (*SEPARATORS, SPACES):
        names = split_line(Line(line.number, _UNIT.sub("", line.text)), separator).cells
        with_units = split_line(line, separator).cells
        if len(with_units) == len(names):  # What is in brackets may be all that tells two columns apart.
            names = [full if names.count(name) > 1 else name for name, full in zip(names, with_units, strict=True)]
        edges = _find_edge_columns(names)
        if any(min(columns) >= 0 for columns in edges.values()):
            return _Header(line.number, separator, names, edges)
    return None


def _find_edge_columns(names: list[str]) -> dict[str, tuple[int, int]]:
    """Return for each axis the indices of the columns of its low and its high edge, or -1 where there is none."""
    spellings: dict[str, str] = {}
    columns: dict[str, dict[int, int]] = {}
    doubtful = set()
    for index, name in enumerate(names):
        match = len(name) < 200 and (_AXIS_THEN_SIDE.fullmatch(name) or _SIDE_THEN_AXIS.fullmatch(name))
        if not match:
            continue
        axis, side = match["axis"].lower(), match["side"].lower()
        if _LIKE_AN_UNCERTAINTY.search(axis) or axis in _VALUE_COLUMNS:
            continue
        spellings.setdefault(axis, match["axis"])
        columns.setdefault(axis, {}).setdefault(_SIDES[side], index)
        if len(side) == 2 and name.lower() == axis + side:  # "phi" is the high edge of p only if there is a "plo".
            doubtful.add(axis)
    return {
        spellings[axis]: (sides.get(0, -1), sides.get(1, -1))
        for axis, sides in columns.items()
        if len(sides) == 2 or axis not in doubtful
    }


def _check_header(where: str, header: _Header) -> None:
    names = [name.lower() for name in header.names if name]
    for name in names:
        if names.count(name) > 1:
            raise ConfigError(f'{where}: the column "{name}" is there twice.')
    for axis, columns in header.edges.items():
        for side, column in zip(("low", "high"), columns, strict=True):
            if column < 0:
                raise ConfigError(f'{where}: the axis "{axis}" has no column for its {side} edge.')


def _value_column(path: str, header: _Header, wanted: str | None) -> str:
    """Return the name, in lower case, of the column that holds the values."""
    names = header.other_columns
    if wanted is not None:
        if wanted.lower() not in names:
            raise ConfigError(f'{path} has no column "{wanted}".{suggest(wanted, names)}')
        return wanted.lower()
    candidates = [name for name in names if name in _VALUE_COLUMNS]
    if not candidates:
        candidates = [name for name in names if not _LIKE_AN_UNCERTAINTY.search(name)]
        if len(candidates) == 1:  # A name such as eff_nsigma2 only looks like an uncertainty.
            candidates = [name for name in names if not _is_uncertainty_of(candidates[0], name)]
    if len(candidates) != 1:
        advice = "It has only edges."
        if names:
            advice = f"Name one of {listing(names)}, as in {Path(path).name}:{next(iter(candidates or names))}."
        raise ConfigError(f"{path}: cannot tell which column holds the values. {advice}")
    return candidates[0]


def _is_uncertainty_of(value_name: str, name: str) -> bool:
    """Return whether the column `name` can only be the uncertainty of the values. Both names are in lower case.

    >>> [_is_uncertainty_of("eff_tof", name) for name in ("stat err", "eff_tof_sys_up", "eff_err", "eff_3sigma")]
    [True, True, True, False]
    """
    if not _LIKE_AN_UNCERTAINTY.search(name):
        return False
    subject = _UNCERTAINTY_WORDS.sub("", name)
    subject_of_values = _UNCERTAINTY_WORDS.sub("", value_name)
    if subject in ("", subject_of_values):
        return True
    return re.search("err|unc", name) is not None and (subject in subject_of_values or subject in _VALUE_COLUMNS)


def _other_efficiency_warnings(path: str, header: _Header, used: str) -> tuple[str, ...]:
    """Return a warning if a column such as eff_tof stands beside the plain eff that is used."""
    efficiencies = [name for name in header.other_columns if name != used and _LIKE_AN_EFFICIENCY.search(name)]
    unused = [name for name in efficiencies if not _is_uncertainty_of(used, name)]
    if not unused:
        return ()
    return (
        f'{path}: the column "{used}" is used, and not {listing(unused)}. '
        f"Name the one you mean, as in {Path(path).name}:{used}.",
    )


def _read_numbers(path: str, header: _Header, rows: list[Row], columns: list[int]) -> Array:
    """Return the numbers in these columns, with shape (rows, columns). An empty cell in the last of them is NaN."""
    fewest = len(header.names) if header.separator == SPACES else max(columns) + 1
    most = max(index for index, name in enumerate(header.names) if name) + 1
    try:
        for row in rows:
            check_width(row, fewest, most)
    except ValueError as error:
        raise ConfigError(f"{path}, {error}.") from None
    written = [row.cells[column] for row in rows for column in columns if is_number(row.cells[column])]
    # A map never has thousands separators, so in "1,125" too the comma is the decimal mark.
    mark = decimal_mark((cell for cell in written if not cell[-1].isalpha()), header.separator)
    mark = mark or ("," if "," in "".join(written) else ".")
    numbers = np.empty((len(rows), len(columns)))
    for row, row_numbers in zip(rows, numbers, strict=True):
        for index, column in enumerate(columns):
            cell = row.cells[column]
            if not cell and column == columns[-1]:
                cell = "nan"  # pandas writes NaN as nothing.
            if cell.endswith("%"):
                raise ConfigError(f'{path}, line {row.line}: "{cell}" is in percent. Give fractions, such as 0.81.')
            try:
                row_numbers[index] = read_number(cell, mark)
            except ValueError as error:
                where = f"{path}, line {row.line}"
                raise ConfigError(f'{where}: "{cell:.60}" under {header.names[column]} {error}.') from None
    return numbers


def _arrange_cells(path: str, header: _Header, rows: list[Row], edges: Array) -> tuple[list[Axis], Array]:
    """Return the axes, and for each cell of the map the index of the row that covers it, or -1.

    `edges` has shape (rows, 2 * axes). An axis has the edges of all rows, so one row may cover several cells.
    """
    # Round to 13 digits, so that 0.6000000000000001 meets 0.6.
    edges = np.reshape([float(f"{edge:.13g}") for edge in edges.ravel().tolist()], (len(rows), -1, 2))
    rises = (edges[..., 0] < edges[..., 1]).all(axis=1)
    if not rises.all():
        raise ConfigError(f"{path}, line {rows[rises.argmin()].line}: a low edge is not below its high edge.")
    axes = []
    bin_ranges = np.empty(edges.shape, np.intp)
    for index, name in enumerate(header.edges):
        axes.append(Axis(np.unique(edges[:, index]), name if header.line else None))
        bin_ranges[:, index] = np.searchsorted(axes[-1].edges, edges[:, index])
    shape = [len(axis.edges) - 1 for axis in axes]
    check_size(path, shape)
    row_of_cell = np.full(shape, -1, np.int32)
    for index, ranges in enumerate(bin_ranges.tolist()):
        cells = tuple(slice(start, stop) for start, stop in ranges)
        earlier = row_of_cell[cells].max()
        if earlier >= 0:
            raise ConfigError(f"{path}, line {rows[index].line}: this cell overlaps that of line {rows[earlier].line}.")
        row_of_cell[cells] = index
    return axes, row_of_cell


def _cell_errors(path: str, header: _Header, rows: list[Row], value_name: str, row_of_cell: Array) -> CellErrors:
    """Return the statistical errors of the values, if exactly one column holds them."""
    others = [name for name in header.other_columns if name != value_name]
    uncertainties = [name for name in others if _is_uncertainty_of(value_name, name)]
    statistical = [name for name in uncertainties if _STATISTICAL_ERROR.fullmatch(name.replace(value_name, "_"))]
    called_stat = [name for name in statistical if "stat" in name]
    called_like_values = [name for name in statistical if value_name in name]
    chosen = called_stat or called_like_values or statistical
    if len(chosen) != 1:
        among = f" among {listing(uncertainties)}" if uncertainties else ""
        advice = f'Call it "{value_name}_stat"'
        return CellErrors(lack=f"no single column{among} holds absolute statistical errors. {advice}")
    try:
        errors = _read_numbers(path, header, rows, [header.other_columns[chosen[0]]])[row_of_cell, 0]
    except ConfigError as error:
        return CellErrors(lack=str(error).removesuffix("."))
    is_covered = row_of_cell >= 0
    measurements = None
    if np.count_nonzero(is_covered) > len(rows):
        # A row that covers several cells is one measurement. Its first cell names it, whatever the order of the rows.
        _, first_cells, inverse = np.unique(row_of_cell.ravel(), return_index=True, return_inverse=True)
        measurements = first_cells[inverse].astype(np.int64)
    return CellErrors(np.where(is_covered & (errors >= 0), errors**2, np.nan), measurements=measurements)
