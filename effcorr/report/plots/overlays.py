"""Published points and model bands, as numbers on a figure's axes."""

import math
import re
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing
from effcorr.report.plots.figures import plain
from effcorr.report.plots.headings import typeset
from effcorr.report.plots.overlay_columns import panel_columns, x_column
from effcorr.report.plots.overlay_request import OverlayRequest
from effcorr.report.plots.published import Cell, Column, PublishedTable, Uncertainty, number_in, read_table
from effcorr.report.plots.series import View, XAxis
from effcorr.report.symbols import class_range

_IN_GEV = {"mev": 1e-3, "gev": 1.0, "tev": 1e3}


@dataclass(frozen=True)
class Trace:
    """An overlay in one panel, by rising x. Errors are [down or up, point], and not negative."""

    x: Array
    value: Array
    stat: Array
    sys: Array


@dataclass(frozen=True)
class Overlay:
    """One legend entry of other people's numbers."""

    label: str
    is_band: bool
    #: by quantity
    traces: dict[str, Trace]
    notes: list[str]


def load_overlay(request: OverlayRequest, view: View) -> Overlay:
    """Read the table, and fit it to the view's axis and panels. Raises ConfigError."""
    table = read_table(request.path)
    abscissa = x_column(table, request, view.axis)
    columns = panel_columns([each for each in table.dependent if each is not abscissa], request, view.quantities)
    rows = _rows(table, abscissa, request)
    try:
        places = {row: _place(abscissa, row, view.axis) for row in rows}
        traces = {quantity: _trace(column, places) for quantity, column in columns.items()}
    except ValueError as error:
        raise ConfigError(f"{request.path}: {error}.") from error
    notes = []
    strangers = [_written(abscissa.cells[row]) for row in rows if math.isnan(places[row])]
    if strangers:
        notes.append(f"{request.path}: the axis has no place for {listing(strangers)}, so these rows are left out.")
    traces = {quantity: trace for quantity, trace in traces.items() if len(trace.x)}
    if not traces:
        raise ConfigError(" ".join([*notes, f"{request.path} has no value to draw."]))
    label = typeset(request.label) if request.label else plain(request.path.stem)
    return Overlay(label, request.is_band, traces, notes)


def _rows(table: PublishedTable, abscissa: Column, request: OverlayRequest) -> list[int]:
    rows = list(range(len(abscissa.cells)))
    if not request.rows:
        return rows
    others = [column for column in table.independent if column is not abscissa]
    rows = [row for row in rows if any(_is_called(column.cells[row], request.rows) for column in others)]
    if not rows:
        known = listing(dict.fromkeys(_written(cell) for column in others for cell in column.cells)) or "none"
        raise ConfigError(f'{request.path} has no rows "{request.rows}". There are: {known}.')
    return rows


def _written(cell: Cell) -> str:
    if cell.low and cell.high and cell.low != cell.high:
        return f"{cell.low}-{cell.high}"
    return cell.value or "(empty)"


def _is_called(cell: Cell, name: str) -> bool:
    return _meaning(name) in (_meaning(_written(cell)), _meaning(cell.value))


def _meaning(name: str) -> object:
    """The same for 0-5% and 0.0-5.0, and for 1 and 1.0."""
    edges = class_range(name)
    if edges:
        return edges.low, edges.high
    try:
        return float(name)
    except ValueError:
        return name.replace("define.", "")


def _place(column: Column, row: int, axis: XAxis) -> float:
    """NaN if the axis has none for this row."""
    cell = column.cells[row]
    if axis.categories:
        return next((place for place, name in enumerate(axis.categories) if _is_called(cell, name)), math.nan)
    x = _middle(cell)
    if axis.against == "energy":
        if x <= 0:
            raise ValueError(f"the energy {x:g} is not positive")
        unit = re.search(r"[mgt]ev", column.name.lower())
        if unit:
            x *= _IN_GEV[unit[0]]
    return x


def _middle(cell: Cell) -> float:
    if cell.value:
        return number_in(cell.value)
    return (number_in(cell.low) + number_in(cell.high)) / 2


def _trace(column: Column, places: dict[int, float]) -> Trace:
    points = {}
    for row, x in places.items():
        try:
            value = _middle(column.cells[row])
            if math.isnan(x) or math.isnan(value):
                continue
            if x in points:
                raise ValueError("an earlier row has the same x. Choose rows with ,rows=VALUE")
            points[x] = (x, value, *_errors(column.cells[row], value))
        except ValueError as error:
            raise ValueError(f"{column.name}, row {row + 1}: {error}") from error
    numbers = np.array(sorted(points.values()), float).reshape(-1, 6).T
    return Trace(numbers[0], numbers[1], numbers[2:4], numbers[4:6])


def _errors(cell: Cell, value: float) -> tuple[float, ...]:
    """Down and up of the bar, then of the box."""
    if cell.low or cell.high:
        low, high = number_in(cell.low), number_in(cell.high)
        if cell.errors or not low <= value <= high:
            raise ValueError("low and high must lie on either side of the value, and stand in place of errors")
        return value - low, high - value, 0.0, 0.0
    bars: list[Uncertainty] = []
    boxes: list[Uncertainty] = []
    totals: list[Uncertainty] = []
    for error in cell.errors:
        label = error.label.lower()
        if re.fullmatch(r"tot(al)?\.?( (error|unc\w*))?|stat.*sys.*", label):
            totals.append(error)
        elif re.match(r"stat|(error(_[0-9]+)?)?$", label):
            bars.append(error)
        else:
            boxes.append(error)
    if totals and not (bars and boxes):  # beside its parts, a total would count twice
        bars, boxes = totals, []
    total_systematic = [error for error in boxes if re.fullmatch(r"tot\w*\W+sys.*|sys\w*\W+tot.*", error.label.lower())]
    return *_in_quadrature(bars, value), *_in_quadrature(total_systematic or boxes, value)


def _in_quadrature(errors: list[Uncertainty], value: float) -> tuple[float, float]:
    """Shifts are signed, so both of one source may point the same way."""
    shifts = [np.nan_to_num([number_in(error.plus, value), number_in(error.minus, value)]) for error in errors]
    down = math.hypot(*(min(*pair, 0) for pair in shifts))
    up = math.hypot(*(max(*pair, 0) for pair in shifts))
    return down, up
