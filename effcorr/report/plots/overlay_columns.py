"""Which columns of a published table go with a figure's x axis and panels."""

import re

from effcorr.errors import ConfigError, listing
from effcorr.report.plots.overlay_request import OverlayRequest
from effcorr.report.plots.published import Column, PublishedTable
from effcorr.report.plots.series import XAxis
from effcorr.report.symbols import symbol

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
