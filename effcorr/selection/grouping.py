"""The order in which a chunk's selected events are summed."""

from functools import cached_property

import numpy as np

from effcorr.arrays import Array


class Grouping:
    """The selected events, sorted by fine bin and block so that the kernel sums runs of neighbours: the groups.

    `size` counts all events of the chunk. The arrays have one value for each selected one.
    """

    def __init__(self, size: int, events: Array, bins: Array, blocks: Array, weights: Array | None) -> None:
        self.size = size
        groups = _group_numbers(bins, blocks)
        order = np.argsort(groups, kind="stable")
        self.events = events[order]
        self.weights = None if weights is None else weights[order]

        firsts = _run_starts(groups[order])
        #: where each group starts, and its block
        self.starts = np.append(firsts, len(order))
        self.blocks = blocks[order[firsts]]
        self.bins, first_groups, self.bin_of_group = np.unique(
            bins[order[firsts]], return_index=True, return_inverse=True
        )
        self.bin_starts = firsts[first_groups]
        self.bin_sizes = np.diff(np.append(self.bin_starts, len(order)))

    @cached_property
    def slots(self) -> Array:
        """The place of each of the chunk's events in this order; one past the end for those not selected."""
        slots = np.full(self.size, len(self.events))
        slots[self.events] = np.arange(len(self.events))
        return slots


def _group_numbers(bins: Array, blocks: Array) -> Array:
    if not len(bins):
        return np.zeros(0, np.int64)
    dense = bins - bins.min() if np.ptp(bins) < 1 << 32 else np.unique(bins, return_inverse=True)[1]
    groups = dense * (int(blocks.max()) + 1) + blocks if blocks.any() else dense
    if groups.max() < 1 << 16:
        return groups.astype(np.uint16)  # numpy sorts these in linear time
    return groups


def _run_starts(values: Array) -> Array:
    changed = np.ones(len(values), bool)
    changed[1:] = values[1:] != values[:-1]
    return np.flatnonzero(changed)
