"""The statistical errors that a map stores, and those of a ratio of two maps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array


@dataclass(frozen=True, eq=False)
class CellErrors:
    """The errors that a file gives. Most runs need none, so a fault in them is noted in `lack`, and not raised."""

    #: in the shape of the values; NaN for a cell without an error
    variances: Array | None = None
    #: why there are none, as the end of a sentence
    lack: str = "its format holds none"
    #: whether they are a histogram's Sumw2, which may exist without anyone having set an error
    is_sumw2: bool = False
    #: a number for each cell. Cells with the same number are one measurement. None if all are independent.
    measurements: Array | None = None

    def checked(self, values: Array) -> CellErrors:
        """Return these errors, or none if they are a Sumw2 that says nothing about the values."""
        if self.variances is None or not self.is_sumw2:
            return self
        if not self.variances.any():
            return CellErrors(lack="all its errors are 0")
        if _are_equal(self.variances, values):
            return CellErrors(lack="its errors are only the square roots of its contents")
        return self


def sumw2_errors(squares: Array | None) -> CellErrors:
    """Return the errors of a histogram with this Sumw2, which is None if it has none."""
    if squares is None:
        return CellErrors(lack="it has no Sumw2, so GetBinError gives only the square root of a content")
    return CellErrors(squares, is_sumw2=True)


def ratio_errors(
    top: Array, top_errors: CellErrors, bottom: Array, bottom_errors: CellErrors, kind: str | None
) -> CellErrors:
    """Return the errors of top / bottom, cell by cell.

    `kind` is "binomial" if `top` counts a part of `bottom`, or "independent". Plain counts default to binomial.
    """
    sides = (top, top_errors), (bottom, bottom_errors)
    are_counts = [_are_counts(values, errors) for values, errors in sides]
    if kind is None and not all(are_counts):
        return CellErrors(
            lack="its two parts are not plain counts. Give the factor errors: binomial if the first is a weighted "
            "part of the second, or errors: independent"
        )
    variances = []
    for (values, errors), counted in zip(sides, are_counts, strict=True):
        if errors.measurements is not None:
            return CellErrors(lack="one of its parts is a table whose rows span several cells")
        checked = CellErrors(values) if counted else errors.checked(values)
        if checked.variances is None:
            return CellErrors(lack=f"one of its parts has none: {checked.lack}")
        variances.append(checked.variances)
    top_variance, bottom_variance = variances
    with np.errstate(all="ignore"):
        ratio = top / bottom
        if kind == "independent":
            return CellErrors((top_variance + ratio**2 * bottom_variance) / bottom**2)
        # The passed and the failed entries are independent.
        failed_variance = abs(bottom_variance - top_variance)
        binomial = ((1 - ratio) ** 2 * top_variance + ratio**2 * failed_variance) / bottom**2
    return CellErrors(np.where(ratio <= 1, binomial, np.nan))


def _are_counts(values: Array, errors: CellErrors) -> bool:
    """Return whether the values are whole numbers with Poisson errors, or with none."""
    if not ((values == np.rint(values)) | np.isnan(values)).all():
        return False
    if errors.variances is None or not errors.variances.any():
        return True
    return _are_equal(errors.variances, values)


def _are_equal(variances: Array, values: Array) -> bool:
    """Return whether the variances equal the values, to the precision of a Float_t."""
    with np.errstate(invalid="ignore"):
        return not (abs(variances - abs(values)) > 1e-5 * abs(values)).any()
