"""The correction for numbers that are already in memory."""

import numpy as np
import numpy.typing as npt

from effcorr.arrays import Array, has_masked
from effcorr.estimation.classes import class_of_all
from effcorr.estimation.cumulants import ClassSample
from effcorr.estimation.errors import Estimate, Method, estimate
from effcorr.maths.quantities import quantities_of
from effcorr.maths.response import thin_cumulants, xi
from effcorr.maths.series import MAX_ORDER, basis_of
from effcorr.report.result import Result, Row, defined
from effcorr.selection.events import Grouping
from effcorr.sums.kernels import Summand, fill
from effcorr.sums.running import Sums


def correct_counts(
    counts: npt.ArrayLike,
    weights: npt.ArrayLike,
    efficiencies: npt.ArrayLike,
    order: int = 4,
    *,
    estimator: str = "sample",
) -> Result:
    """Return the cumulants of Q = sum of a_i N_i, from counts[event, cell] of the particles seen, as in the paper.

    `weights` are the a_i and `efficiencies` the eps_i, each one per cell or one for all.
    Errors are by the delta method.

    >>> result = correct_counts([[0], [1], [1], [2]], weights=1, efficiencies=0.5)  # always two particles
    >>> result.get("C1").value, result.get("C2").value, result.get("C2").uncorrected
    (2.0, 0.0, 0.5)
    """
    n = _unmasked("counts", counts)
    if n.ndim != 2 or not n.size:
        raise ValueError(f"counts must be an array of events x cells, but its shape is {n.shape}")
    if not (np.isfinite(n) & (n >= 0) & (n == np.floor(n))).all():
        raise ValueError("counts must be whole numbers, 0 or more")
    a = _per_cell("weights", weights, n.shape[1])
    eps = _per_cell("efficiencies", efficiencies, n.shape[1])
    _check_efficiency(eps)
    _check_order(order)
    if estimator not in ("sample", "unbiased"):
        raise ValueError(f'estimator must be "sample" or "unbiased", not {estimator!r}')

    method = Method(unbiased=estimator == "unbiased")
    corrected = _estimates_of_counts(n, a, eps, order, method)
    uncorrected = _estimates_of_counts(n, a, np.ones_like(eps), order, method)
    rows = [
        Row(
            observable="Q",
            centrality="all",
            scan=None,
            variation="nominal",
            quantity=quantity,
            value=defined(corrected[quantity].value),
            stat=defined(corrected[quantity].error),
            sys=None,
            uncorrected=defined(uncorrected[quantity].value),
            uncorrected_stat=defined(uncorrected[quantity].error),
            events=len(n),
        )
        for quantity in corrected
    ]
    return Result(rows)


def observed_cumulants(true: npt.ArrayLike, efficiency: float) -> Array:
    """Return C_1, C_2, ... of the number seen, from those of the true number of one kind of particle.

    >>> observed_cumulants([4, 0, 0], 0.5).tolist()  # a binomial distribution
    [2.0, 1.0, 0.0]
    """
    _check_efficiency(_unmasked("efficiency", efficiency))
    return thin_cumulants(_cumulants(true), efficiency)


def true_cumulants(observed: npt.ArrayLike, efficiency: float) -> Array:
    """Return C_1, C_2, ... of the true number, from those of the number seen: the inverse of `observed_cumulants`."""
    _check_efficiency(_unmasked("efficiency", efficiency))
    return thin_cumulants(_cumulants(observed), 1 / efficiency)


def _estimates_of_counts(n: Array, a: Array, eps: Array, order: int, method: Method) -> dict[str, Estimate]:
    """Return the quantities by name, for the counts n[event, cell], weights a[cell] and efficiencies eps[cell]."""
    basis = basis_of(1, order)
    events = np.arange(len(n))
    grouping = Grouping(len(n), events, 0 * events, 0 * events, None)  # one bin and one block
    # What a particle seen in each cell adds to the terms of log Y, and to Ntot.
    log_y = basis.exp_linear([a])[1:] * xi(order, 1 / eps)
    per_cell = np.vstack([log_y, abs(a) / eps])
    sums = Sums.empty(1, order, 1, weighted=False)
    fill(sums, grouping, [Summand.of(per_cell @ n.T)])
    quantities = quantities_of(basis, factorial=bool((a == 1).all()))
    return estimate(ClassSample(sums, class_of_all(sums)), quantities, method)


def _unmasked(name: str, values: npt.ArrayLike) -> Array:
    array = None if has_masked(values) else np.asanyarray(values, float)
    if array is None or has_masked(array):
        raise ValueError(
            f"{name} has masked values. Leave them out, as numpy.ma.compress_rows does with whole events, "
            "or say what they stand for with .filled(...)"
        )
    return np.asarray(array)


def _per_cell(name: str, values: npt.ArrayLike, cells: int) -> Array:
    array = _unmasked(name, values)
    if array.shape not in ((), (cells,)) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be one finite number, or one for each of the {cells} cells")
    return np.broadcast_to(array, cells)


def _cumulants(values: npt.ArrayLike) -> Array:
    array = _unmasked("cumulants", values)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError("cumulants must be a list of finite numbers, starting with C1")
    _check_order(len(array))
    return array


def _check_efficiency(efficiency: Array) -> None:
    if not ((efficiency > 0) & (efficiency <= 1)).all():
        raise ValueError("an efficiency must be above 0 and at most 1")


def _check_order(order: int) -> None:
    if order not in range(1, MAX_ORDER + 1):
        raise ValueError(f"the order must be 1 to {MAX_ORDER}, not {order}")
