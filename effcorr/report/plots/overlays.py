"""Turns a table of published points, or a model's table or result, into numbers on the axes of a figure."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing, suggest
from effcorr.files.text import read_text
from effcorr.report.description import range_in_name
from effcorr.report.plots.figures import plain, typeset
from effcorr.report.plots.published import Cell, Column, PublishedTable, Uncertainty, number_in, read_table
from effcorr.report.plots.view import FIELD_ALONG, View, XAxis, choose_view
from effcorr.report.result import KEY_FIELDS, Result
from effcorr.report.symbols import joined, short_scan_name, symbol

_KEYS = ("label", "column", "quantity", "x", "rows")
_IN_GEV = {"mev": 1e-3, "gev": 1.0, "tev": 1e3}
_SPELLED_OUT = str.maketrans({"\u03ba": "kappa", "\u03c3": "sigma", "\u00b2": "2", "\u221a": "sqrt"})
#: For each axis, the names that its column may have, after `_without_markup` and in lower case.
_X_NAMES = {
    "energy": r"sqrt\(?s|^(cm|collision)?energy|^snn",
    "npart": r"^[^/]*(npart|participants)[^/]*$",  # not C2/Npart
    "centrality": r"^cent|^class",
    "scan": r"^scan",
}


@dataclass(frozen=True)
class OverlayRequest:
    """A table or result to draw as points or as a band. docs/figures.md describes the optional keys."""

    path: Path
    is_band: bool = False
    label: str | None = None
    column: str | None = None
    quantity: str | None = None
    x: str | None = None
    rows: str | None = None

    @property
    def legend(self) -> str:
        return typeset(self.label) if self.label else plain(self.path.stem)


def parse_request(text: str, is_band: bool) -> OverlayRequest:
    """Return the request in a --data or --band option: FILE,key=value,... Only a comma before `key=` separates."""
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


@dataclass(frozen=True)
class Trace:
    """An overlay in one panel, by rising x. `stat` and `sys` have shape [down or up, point], and are not negative."""

    x: Array
    value: Array
    stat: Array
    sys: Array


@dataclass(frozen=True)
class Overlay:
    """One legend entry of published numbers, with its traces by quantity. `notes` are warnings."""

    label: str
    is_band: bool
    traces: dict[str, Trace]
    notes: list[str]


def load_overlays(requests: Sequence[OverlayRequest], view: View) -> list[Overlay]:
    """Read the tables and results. Against energy, results with the same keys join into one band or set of points."""
    overlays: list[Overlay] = []
    joint: dict[OverlayRequest, list[OverlayRequest]] = {}
    for request in requests:
        if not _is_result(request.path):
            overlays.append(_table_overlay(request, view))
        else:
            key = replace(request, path=Path()) if view.axis.against == "energy" else request
            joint.setdefault(key, []).append(request)
    for first, *others in joint.values():
        try:
            overlays += _result_overlays(first, [request.path for request in (first, *others)], view)
        except ConfigError as error:
            hint = "Choose its observable with ,column=NAME and its class or scan point with ,rows=NAME."
            raise ConfigError(f"{first.path}: {error} {hint}") from error
    return overlays


def _is_result(path: Path) -> bool:
    if path.suffix.lower() == ".csv" and path.is_file():
        return re.findall(r"\w+", read_text(path)[:100])[: len(KEY_FIELDS)] == list(KEY_FIELDS)
    return path.suffix.lower() == ".json"


def _result_overlays(request: OverlayRequest, paths: list[Path], view: View) -> list[Overlay]:
    """Return an overlay for each series of the results, in the observables, classes and scan points of the view."""
    results = [(path.stem, Result.load(path)) for path in paths]
    shown = [point for series in view.series for point in series.points]
    chosen: dict[str, list[str]] = {}
    for field in ("centrality", "scan"):
        known = {getattr(row, field) or "" for _, result in results for row in result.rows}
        if field == FIELD_ALONG[view.axis.against] or known <= {"all", ""}:
            chosen[field] = []
        else:
            chosen[field] = list(known & {request.rows}) or [getattr(point, field) for point in shown]
    if request.x or request.quantity or request.rows not in (None, *chosen["centrality"], *chosen["scan"]):
        raise ConfigError("a result takes no x or quantity, and rows must be one of its classes or scan points.")
    observables = request.column or [point.observable for point in shown]
    model = choose_view(
        results, observables, (), view.axis.against, chosen["centrality"], chosen["scan"], axis=view.axis
    )
    overlays = []
    for series in model.series:
        traces = {}
        for quantity in view.quantities:
            value, stat, sys = (series.column(quantity, field) for field in ("value", "stat", "sys"))
            drawn = [index for index in np.argsort(series.x) if np.isfinite(series.x[index] + value[index])]
            if drawn:
                errors = (np.nan_to_num([error[drawn], error[drawn]]) for error in (stat, sys))
                traces[quantity] = Trace(series.x[drawn], value[drawn], *errors)
        if not traces:
            raise ConfigError("it has no value on the figure's axis and panels.")
        names = [joined(point.centrality, point.scan) for point in series.points]
        notes = model.notes + _left_out(request, names, series.x)
        overlays.append(Overlay(joined(request.legend, series.label), request.is_band, traces, notes))
    return overlays


def _table_overlay(request: OverlayRequest, view: View) -> Overlay:
    """Read the table, and match its columns to the view's axis and panels. Raises ConfigError."""
    table = read_table(request.path)
    x_column = _find_x_column(table, request, view.axis)
    value_columns = [column for column in table.dependent if column is not x_column]
    if not value_columns:
        raise ConfigError(f'{request.path} has no column of values. Put them after "{x_column.name}".')
    columns = _find_panel_columns(value_columns, request, view.quantities)
    rows = _chosen_rows(table, x_column, request)
    try:
        x_of_row = {row: _x_of(x_column, row, view.axis) for row in rows}
        traces = {quantity: _trace(column, x_of_row) for quantity, column in columns.items()}
    except ValueError as error:
        raise ConfigError(f"{request.path}: {error}.") from error
    notes = [f"{request.path}: {note}" for note in table.notes]
    if unused := _not_drawn(table, x_column, list(columns.values()), request):
        notes.append(f"{request.path}: these columns are not drawn: {listing(unused, 30)}.")
    notes += _left_out(request, [_cell_text(x_column.cells[row]) for row in rows], x_of_row.values())
    traces = {quantity: trace for quantity, trace in traces.items() if len(trace.x)}
    if not traces:
        raise ConfigError(" ".join([*notes, f"{request.path} has no value to draw."]))
    return Overlay(request.legend, request.is_band, traces, notes)


def _left_out(request: OverlayRequest, names: list[str], x: Iterable[float]) -> list[str]:
    """Return a note that names the rows whose x is NaN, if there are any."""
    lacking = listing(name for name, position in zip(names, x, strict=True) if math.isnan(position))
    return [f"{request.path}: the rows for {lacking} are left out, since the x axis lacks them."] if lacking else []


def _not_drawn(table: PublishedTable, x_column: Column, drawn: list[Column], request: OverlayRequest) -> list[str]:
    """Return the names of the columns and errors that the figure lacks, unless the request itself chose others."""
    others = [*([] if request.rows else table.independent), *([] if request.column else table.dependent)]
    names = []
    for column in table.independent + table.dependent:
        is_drawn = any(column is other for other in drawn)
        if not is_drawn and column is not x_column:
            if column not in others:
                continue
            names.append(column.name or "(no name)")
        for cell in column.cells:
            shown = list(itertools.chain(*_bars_and_boxes(cell))) if is_drawn else []
            names += [f"{error.label or 'error'} of {column.name}" for error in cell.errors if error not in shown]
    return list(dict.fromkeys(names))


def _chosen_rows(table: PublishedTable, x_column: Column, request: OverlayRequest) -> list[int]:
    """Return the indices of the rows that the key `rows` chooses, which by default are all."""
    rows = list(range(len(x_column.cells)))
    if not request.rows:
        return rows
    others = [column for column in table.independent if column is not x_column]
    rows = [row for row in rows if any(_is_called(column.cells[row], request.rows) for column in others)]
    if not rows:
        known = listing(dict.fromkeys(_cell_text(cell) for column in others for cell in column.cells)) or "none"
        raise ConfigError(f'{request.path} has no rows "{request.rows}". There are: {known}.')
    return rows


def _cell_text(cell: Cell) -> str:
    if cell.low and cell.high and cell.low != cell.high:
        return f"{cell.low}-{cell.high}"
    return cell.value or "(empty)"


def _is_called(cell: Cell, name: str) -> bool:
    return _comparable(name) in (_comparable(_cell_text(cell)), _comparable(cell.value))


def _comparable(name: str) -> object:
    """Return a value that is equal for two spellings of one name, such as 0-5% and 0.0-5.0, or 1 and 1.0."""
    edges = range_in_name(name)
    if edges:
        return edges.low, edges.high
    try:
        return float(name)
    except ValueError:
        return short_scan_name(name)


def _x_of(column: Column, row: int, axis: XAxis) -> float:
    """Return the x of a row in the figure, or NaN if the axis does not have its class or scan point."""
    cell = column.cells[row]
    if axis.categories:
        matching = [index for index, name in enumerate(axis.categories) if _is_called(cell, name)]
        in_any_case = [index for index, name in enumerate(axis.categories) if name.lower() == cell.value.lower()]
        return next(iter(matching + in_any_case), math.nan)
    edges = range_in_name(cell.value) if axis.against == "centrality" else None
    x = (edges.low + edges.high) / 2 if edges else _middle(cell)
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


def _trace(column: Column, x_of_row: dict[int, float]) -> Trace:
    points = {}
    for row, x in x_of_row.items():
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
    """Return four sizes: the error bar down and up, and then the systematic box down and up."""
    if cell.low or cell.high:
        low, high = number_in(cell.low), number_in(cell.high)
        if cell.errors or not low <= value <= high:
            raise ValueError("low and high must lie on either side of the value, and cannot be combined with errors")
        return value - low, high - value, 0.0, 0.0
    bars, boxes = _bars_and_boxes(cell)
    return *_in_quadrature(bars, value), *_in_quadrature(boxes, value)


def _bars_and_boxes(cell: Cell) -> tuple[list[Uncertainty], list[Uncertainty]]:
    """Return the errors that make the bar, and those that make the box."""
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
    return bars, total_systematic or boxes


def _in_quadrature(errors: list[Uncertainty], value: float) -> tuple[float, float]:
    """Return the total error down and up. Shifts have a sign, so both of one source may point the same way."""
    shifts = [np.nan_to_num([number_in(error.plus, value), number_in(error.minus, value)]) for error in errors]
    down = math.hypot(*(min(*pair, 0) for pair in shifts))
    up = math.hypot(*(max(*pair, 0) for pair in shifts))
    return down, up


def _find_x_column(table: PublishedTable, request: OverlayRequest, axis: XAxis) -> Column:
    """Return the column of x. Its name must match the axis, so that percentages are never taken for <Npart>."""
    for columns in (table.independent, table.dependent):
        matching = [column for column in columns if _is_x(column, request, axis)]
        if len(matching) > 1:
            names = listing(column.name for column in matching)
            raise ConfigError(
                f"{request.path} has several columns that could be x: {names}. "
                "Choose one with ,x=NAME, or keep only one in the table."
            )
        if matching:
            return matching[0]
    wanted = f'"{request.x}"' if request.x else f"for the axis of {axis.variable or axis.against}"
    names = listing(dict.fromkeys(column.name for column in table.independent + table.dependent))
    raise ConfigError(f"{request.path} has no column {wanted}. Choose one with ,x=NAME. There are: {names}.")


def _is_x(column: Column, request: OverlayRequest, axis: XAxis) -> bool:
    name = _without_markup(column.name).lower()
    if request.x:
        return name == _without_markup(request.x).lower()
    scanned = _without_markup(axis.variable).lower() or "x"
    return name in ("x", scanned) or bool(re.search(_X_NAMES[axis.against], name))


def _find_panel_columns(columns: list[Column], request: OverlayRequest, panels: list[str]) -> dict[str, Column]:
    """Return the table's column for each of the `panels` that it has values for, by quantity."""
    numbered = list(enumerate(columns, 1))
    choices = f"Its columns are: {listing((_column_text(number, column) for number, column in numbered), 30)}."
    if request.quantity and request.quantity not in panels:
        raise ConfigError(f'{request.path}: the figure has no panel "{request.quantity}". It has: {listing(panels)}.')
    if request.column:
        by_number = [column for number, column in numbered if request.column == str(number)]
        columns = by_number or _columns_called(_spellings(request.column), columns)
        if not columns:
            raise ConfigError(f'{request.path} has no column "{request.column}". {choices}')
    if len(columns) == 1:
        if request.quantity:
            return {request.quantity: columns[0]}
        if len(panels) == 1 and columns[0].name.lower() in ("value", "y"):
            return {panels[0]: columns[0]}
    found = {}
    for quantity in [request.quantity] if request.quantity else panels:
        names = _spellings(quantity) | _spellings(symbol(quantity, with_alias=True) or quantity)
        of_others = set(panels) - {quantity}  # two panels may differ in letter case alone
        matching = _columns_called(names, [column for column in columns if column.name not in of_others])
        if len(matching) > 1:
            raise ConfigError(f"{request.path} has {quantity} more than once. Choose with ,column=NUMBER. {choices}")
        if matching:
            found[quantity] = matching[0]
    if not found:
        raise ConfigError(
            f"{request.path} has no column named like a panel ({listing(panels)}). "
            f"Choose with ,column=NUMBER,quantity=NAME. {choices}"
        )
    return found


def _columns_called(names: set[str], columns: list[Column]) -> list[Column]:
    """Return the columns that have one of these names, or if there are none, those that do in another letter case."""
    exact = [column for column in columns if _spellings(column.name) & names]
    lower = {name.lower() for name in names}
    return exact or [column for column in columns if _spellings(column.name.lower()) & lower]


def _column_text(number: int, column: Column) -> str:
    if column.qualifiers:
        return f"{number} {column.name} ({'; '.join(column.qualifiers)})"
    return f"{number} {column.name}"


def _spellings(name: str) -> set[str]:
    """Return the names in a header, of which "C4/C2 = kappa sigma^2" has two."""
    return set(_without_markup(name).split("="))


def _without_markup(name: str) -> str:
    """Return the name without its units, spaces and LaTeX markup.

    >>> _without_markup(r"$C_{4}/C_{2}$"), _without_markup(r"$\\sqrt{s_{\\rm NN}}$ [GeV]")
    ('C4/C2', 'sqrtsNN')
    """
    return re.sub(r"\[.*\]$|\\(?:mathrm|rm|text|it)\b|[\\${}_^,\s]", "", name.translate(_SPELLED_OUT))
