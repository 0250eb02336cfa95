"""The moments of each fine bin, in the whole sample or in resampled replicas of it.

The whole sample and its replicas have one type, so a step that acts on it is part of the resampled errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.resampling import Resampling
from effcorr.maths.series import Basis
from effcorr.sums.columns import EVENTS, FIRST_POWER, TOTAL, WEIGHT
from effcorr.sums.running import Sums

_NUMBERS_IN_BATCH = 1 << 20


@dataclass(frozen=True)
class BinMoments:
    """Sums over the events of each bin. In the shapes, ... is empty for the whole sample, or runs over replicas."""

    basis: Basis
    #: [bin, variable]: Y is held times exp(-shift . t)
    shift: Array
    #: [..., bin]
    events: Array
    #: [..., bin]: the sum of the event weights
    weight: Array
    #: [k, term, ..., bin]: the sum of Z^k, where Z = Y - 1
    power_sums: Array
    #: [..., bin]: the sum of Ntot
    total: Array
    #: [..., bin]: how much the bin counts in its class
    share: Array
    #: which replicas these are; None for the whole sample
    replicas: slice | None = None


def sample_moments(sums: Sums) -> BinMoments:
    """Those of all events."""
    return _moments(sums, sums.block_sums.sum(axis=1))


def replica_moments(sums: Sums, resampling: Resampling) -> Iterator[BinMoments]:
    """Those of each replica, in batches that keep the memory small."""
    uses = resampling.uses()
    numbers_in_replica = len(sums.bins) * sums.columns.block_width
    batch = max(1, _NUMBERS_IN_BATCH // numbers_in_replica)
    for first in range(0, len(uses), batch):
        totals = (uses[first : first + batch] @ sums.block_sums).transpose(1, 0, 2)
        yield replace(_moments(sums, totals), replicas=slice(first, first + batch))


def _moments(sums: Sums, totals: Array) -> BinMoments:
    """`totals` is [..., bin, column], summed over blocks."""
    power_sums = np.zeros((sums.order + 1, sums.basis.size, *totals.shape[:-1]))
    power_sums[0, 0] = totals[..., WEIGHT]
    power_sums[sums.columns.power_terms] = np.moveaxis(totals[..., FIRST_POWER:], -1, 0)
    return BinMoments(
        basis=sums.basis,
        shift=sums.shift,
        events=totals[..., EVENTS],
        weight=totals[..., WEIGHT],
        power_sums=power_sums,
        total=totals[..., TOTAL],
        share=totals[..., WEIGHT],
    )
