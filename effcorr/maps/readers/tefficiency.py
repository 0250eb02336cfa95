"""Maps from TEfficiency: passed over total, or the Bayesian estimate that ROOT would give."""

from dataclasses import replace
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.maps.axis import Axis
from effcorr.maps.cell_errors import CellErrors
from effcorr.maps.map import Grid
from effcorr.maps.readers.histogram import inner_cells, read_histogram

# TEfficiency's status bits
_IS_BAYESIAN = 1 << 14
_POSTERIOR_MODE = 1 << 15
_PRIOR_PER_BIN = 1 << 17
_WEIGHTED = 1 << 18


def read_tefficiency(label: str, stored: Any, estimate: str | None) -> Grid:
    """`estimate` is "root" for GetEfficiency's value, "ratio" for passed over total, or None if not chosen."""
    passed = read_histogram(label, stored.member("fPassedHistogram"))
    total = read_histogram(label, stored.member("fTotalHistogram"))
    ratio = replace(passed.divided_by(total, "binomial"), name=label, axes=total.axes)
    if estimate == "ratio" or not stored.member("@fBits") & _IS_BAYESIAN:
        return ratio
    if estimate is None:
        warning = (
            f"{label} is a Bayesian TEfficiency. Passed over total is used, whereas ROOT's GetEfficiency gives an "
            "estimate from the posterior. Add estimate: root to the factor for that, or estimate: ratio to keep this."
        )
        return replace(ratio, warnings=(warning,))
    warnings = []
    if (total.values == 0).any():
        warnings.append(f"{label} has cells without entries. With estimate: root, their value is from the prior alone.")
    values, variances = _posterior_estimate(stored, passed, total)
    return replace(ratio, values=values, warnings=tuple(warnings), stored_errors=CellErrors(variances))


def _posterior_estimate(stored: Any, passed: Grid, total: Grid) -> tuple[Array, Array]:
    """The value of each cell, and the variance of its posterior."""
    bits = stored.member("@fBits")
    alpha, beta = _priors(stored, total.axes)
    with np.errstate(all="ignore"):
        scale = np.ones_like(total.values)
        if bits & _WEIGHTED:  # to the effective number of entries
            squares = np.asarray(stored.member("fTotalHistogram").member("fSumw2"), float)
            scale = total.values / inner_cells(squares, total.axes)
        a = passed.values * scale + alpha
        b = (total.values - passed.values) * scale + beta
        values = a / (a + b)
        variances = values * (1 - values) / (a + b + 1)
        if bits & _POSTERIOR_MODE:
            at_an_end = (1 + np.sign(a - b)) / 2
            values = np.where((a <= 1) | (b <= 1), at_an_end, (a - 1) / (a + b - 2))
    return np.where((a <= 0) | (b <= 0), 0.0, values), np.where(variances >= 0, variances, np.nan)


def _priors(stored: Any, axes: list[Axis]) -> tuple[Array, Array]:
    """The two parameters of each cell's beta distribution."""
    count = int(np.prod([len(axis.edges) + 1 for axis in axes]))
    priors = np.tile([stored.member("fBeta_alpha"), stored.member("fBeta_beta")], (count, 1))
    if stored.member("@fBits") & _PRIOR_PER_BIN:
        for cell, pair in enumerate(stored.member("fBeta_bin_params")):
            priors[cell] = pair["first"], pair["second"]
    return inner_cells(priors[:, 0], axes), inner_cells(priors[:, 1], axes)
