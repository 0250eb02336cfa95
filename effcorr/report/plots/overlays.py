"""How the user asks for an overlay: FILE,key=value,..."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing, suggest
from effcorr.report.plots.figures import plain, typeset
from effcorr.report.plots.published import Cell, Column, PublishedTable, Uncertainty, number_in, read_table
from effcorr.report.plots.view import View, XAxis
from effcorr.report.symbols import class_range, symbol

_KEYS = ("label", "column", "quantity", "x", "rows")


@dataclass(frozen=True)
class OverlayRequest:
    """A table to draw beside the results, as points or as a band."""

    path: Path
    is_band: bool = False
    label: str | None = None
    #: the name or number of the column of values
    column: str | None = None
    #: the panel that it goes to
    quantity: str | None = None
    #: the name of the column of x
    x: str | None = None
    #: the value that another independent variable must have
    rows: str | None = None


def parse_request(text: str, is_band: bool) -> OverlayRequest:
    """The value of --data or --band. Only a comma before `key=` separates."""
    path, *settings = re.split(r", ?(?=[a-z]+=)", text)
    values: dict[str, str] = {}
    for setting in settings:
        key, _, value = setting.partition("=")
        if key not in _KEYS:
            raise ConfigError(f'{path}: an overlay has no key "{key}".{suggest(key, _KEYS)}')
        if key in values or not value:
            raise ConfigError(f'{path}: give "{key}" one value.')
        values[key] = value
    return OverlayRequest(Path(path), is_band, **values)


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


_GREEK = str.maketrans({"\u03ba": "kappa", "\u03c3": "sigma", "\u00b2": "2", "\u221a": "sqrt"})
#: how the column of x may be called, in its bare form
_X_NAMES = {
    "energy": r"sqrt\(?s|^(cm|collision)?energy|^snn",
    "npart": r"^[^/]*(npart|participants)[^/]*$",  # not C2/Npart
    "centrality": r"^cent|^class",
    "scan": r"^scan",
}
_UNNAMED = ("value", "y")


def x_column(table: PublishedTable, request: OverlayRequest, axis: XAxis) -> Column:
    """Its name must fit the axis, so that percentages of centrality are never taken for <Npart>."""
    for columns in (table.independent, table.dependent):
        fitting = [column for column in columns if _is_x(column, request, axis)]
        if len(fitting) > 1:
            names = listing(column.name for column in fitting)
            raise ConfigError(
                f"{request.path} has several columns that could be x: {names}. "
                "Choose one with ,x=NAME, or keep only one in the table."
            )
        if fitting:
            return fitting[0]
    wanted = f'"{request.x}"' if request.x else f"for the axis of {axis.variable or axis.against}"
    names = listing(dict.fromkeys(column.name for column in table.independent + table.dependent))
    raise ConfigError(f"{request.path} has no column {wanted}. Choose one with ,x=NAME. There are: {names}.")


def _is_x(column: Column, request: OverlayRequest, axis: XAxis) -> bool:
    name = _bare(column.name).lower()
    if request.x:
        return name == _bare(request.x).lower()
    return name in ("x", _bare(axis.variable).lower() or "x") or bool(re.search(_X_NAMES[axis.against], name))


def panel_columns(columns: list[Column], request: OverlayRequest, panels: list[str]) -> dict[str, Column]:
    """The column for each quantity that the table has."""
    choices = f"Its columns are: {listing((_described(*each) for each in enumerate(columns, 1)), 30)}."
    if request.quantity and request.quantity not in panels:
        raise ConfigError(f'{request.path}: the figure has no panel "{request.quantity}". It has: {listing(panels)}.')
    if request.column:
        columns = [
            column
            for number, column in enumerate(columns, 1)
            if request.column == str(number) or _bare(request.column) == _bare(column.name)
        ]
        if not columns:
            raise ConfigError(f'{request.path} has no column "{request.column}". {choices}')
    if len(columns) == 1:
        if request.quantity:
            return {request.quantity: columns[0]}
        if len(panels) == 1 and columns[0].name.lower() in _UNNAMED:
            return {panels[0]: columns[0]}
    found = {}
    for quantity in [request.quantity] if request.quantity else panels:
        fitting = [column for column in columns if _spellings(column.name) & _names_of(quantity)]
        if len(fitting) > 1:
            raise ConfigError(f"{request.path} has {quantity} more than once. Choose with ,column=NUMBER. {choices}")
        if fitting:
            found[quantity] = fitting[0]
    if not found:
        raise ConfigError(
            f"{request.path} has no column named like a panel ({listing(panels)}). "
            f"Choose with ,column=NUMBER,quantity=NAME. {choices}"
        )
    return found


def _described(number: int, column: Column) -> str:
    if column.qualifiers:
        return f"{number} {column.name} ({'; '.join(column.qualifiers)})"
    return f"{number} {column.name}"


def _names_of(quantity: str) -> set[str]:
    return _spellings(quantity) | _spellings(symbol(quantity, with_alias=True) or quantity)


def _spellings(name: str) -> set[str]:
    return set(_bare(name).split("="))


def _bare(name: str) -> str:
    """Without units and the marks of LaTeX.

    >>> _bare(r"$C_{4}/C_{2}$"), _bare(r"$\\sqrt{s_{\\rm NN}}$ [GeV]")
    ('C4/C2', 'sqrtsNN')
    """
    return re.sub(r"\[.*\]$|\\(?:mathrm|rm|text|it)\b|[\\${}_^,\s]", "", name.translate(_GREEK))
