"""The column of a table that holds the statistical errors of its values."""

import re
from collections.abc import Callable

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, listing
from effcorr.maps.cell_errors import CellErrors

#: what is left of a column's name without that of the values, if it is absolute, symmetric and not systematic
_PLAIN_ERROR = re.compile(
    r"(eff(iciency)?|eps(ilon)?|value|stat(istical)?|err(ors?)?|unc(ert(ainty)?)?|sigma|abs|[ _.-])+"
)


def table_errors(
    value: str, uncertainties: dict[str, int], read_column: Callable[[int], Array], row_of: Array
) -> CellErrors:
    """`uncertainties` are the columns that belong to the column `value`. `row_of` is each cell's row, or -1."""
    plain = [name for name in uncertainties if _PLAIN_ERROR.fullmatch(name.replace(value, "_"))]
    own = [name for name in plain if value in name] or plain
    chosen = [name for name in plain if "stat" in name] or own
    if len(chosen) != 1:
        among = f" among {listing(uncertainties)}" if uncertainties else ""
        return CellErrors(lack=f'no single column{among} holds absolute statistical errors. Call it "{value}_stat"')
    try:
        errors = np.append(read_column(uncertainties[chosen[0]]), np.nan)[row_of]
    except ConfigError as error:
        return CellErrors(lack=str(error).removesuffix("."))
    # A row that spans several cells is still one measurement. Its first cell names it, whatever the order of the rows.
    rows, first_cells, places = np.unique(row_of.ravel(), return_index=True, return_inverse=True)
    measurements = None
    if np.count_nonzero(rows >= 0) < np.count_nonzero(row_of >= 0):
        measurements = first_cells[places].astype(np.int64)
    return CellErrors(np.where(errors >= 0, errors**2, np.nan), measurements=measurements)
