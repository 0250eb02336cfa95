"""The terms of log Y of a chunk's events, kept as a sum of scaled rows until they are needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.sums import kernels


class ScaledRows(NamedTuple):
    """What one species adds to each row of the terms: an array over the events, times a factor."""

    rows: Sequence[Array]
    factors: Sequence[float]

    @staticmethod
    def of(terms: Array) -> ScaledRows:
        """terms[row, event] as they are."""
        return ScaledRows(list(np.ascontiguousarray(terms, float)), [1.0] * len(terms))


@dataclass(frozen=True)
class EventTerms:
    """The terms 1, 2, ... of log Y, and then Ntot. Terms left out at the end of log Y are zero."""

    parts: Sequence[ScaledRows]

    def __len__(self) -> int:
        return len(self.parts[0].rows)

    def array(self) -> Array:
        """[row, event]"""
        terms = np.zeros((len(self), len(self.parts[0].rows[0])))
        for part in self.parts:
            for row, factor, total in zip(*part, terms, strict=True):
                kernels.add_scaled(row, factor, total)
        return terms

    def totals(self, row: int, starts: Array, weights: Array | None) -> Array:
        """The sums of one row from each of the `starts` to the next."""
        totals = np.zeros(len(starts))
        for rows, factors in self.parts:
            totals += factors[row] * np.add.reduceat(rows[row] if weights is None else rows[row] * weights, starts)
        return totals
