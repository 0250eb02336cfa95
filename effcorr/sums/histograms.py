"""The running sums of a histogram or profile."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.histogram_keys import MAX_BINS, MAX_GROWING_BINS
from effcorr.errors import DataError


@dataclass
class HistogramSums:
    """Plain sums, which add up exactly for counts and allow weights of either sign."""

    name: str
    #: [moment, bin of each axis]: the sums of 1, w and w^2 over the entries, and for a profile those of w y and w y^2.
    #: An axis with edges has its underflow first and its overflow last.
    moments: Array
    #: for each axis, the rising whole numbers that its bins stand for, or None if it has edges
    numbers: list[list[int] | None]
    #: the number of entries that are in no bin, because something about them is NaN
    nan: int = 0

    def add(self, other: HistogramSums) -> None:
        """Add the sums of other events. An axis without edges grows to hold the numbers of both."""
        self.nan += other.nan
        if other.numbers == self.numbers:
            self.moments += other.moments
            return
        pairs = zip(self.numbers, other.numbers, strict=True)
        numbers = [None if ours is None else sorted({*ours, *(theirs or ())}) for ours, theirs in pairs]
        self.moments, self.numbers = self.spread_over(numbers) + other.spread_over(numbers), numbers

    def spread_over(self, numbers: list[list[int] | None]) -> Array:
        """Return the moments on axes with these numbers, which include those that it has."""
        if numbers == self.numbers:
            return self.moments
        shape = list(self.moments.shape)
        indices = [np.arange(size) for size in shape]
        for axis, (present, wanted) in enumerate(zip(self.numbers, numbers, strict=True), 1):
            if present is not None and wanted is not None:
                shape[axis], indices[axis] = len(wanted), np.searchsorted(wanted, present)
        check_growth(self.name, shape[1:], numbers)
        moments = np.zeros(shape)
        moments[np.ix_(*indices)] = self.moments
        return moments


def check_growth(name: str, shape: Sequence[int], numbers: Sequence[Sequence[int] | None]) -> None:
    """Raise DataError if a histogram would have too many bins. `shape` and `numbers` are as in HistogramSums."""
    sizes = [size - 2 if listed is None else size for size, listed in zip(shape, numbers, strict=True)]
    if math.prod(sizes) > MAX_BINS or any(len(listed or ()) > MAX_GROWING_BINS for listed in numbers):
        raise DataError(
            f"histograms.{name} has grown to {' by '.join(f'{size:,}' for size in sizes)} bins. The limits are "
            f'{MAX_GROWING_BINS:,} for an axis without edges, and {MAX_BINS:,} in all. Give it "bins" and "range".'
        )
