"""Adding a chunk of events to the running sums."""

import functools

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.response import xi_polynomials
from effcorr.sums import kernels
from effcorr.sums.program import program_of
from effcorr.sums.running import Sums

_TILE = 128


class Grouping:
    """A chunk's selected events, sorted by fine bin and block so that the kernel sums runs of neighbours."""

    def __init__(self, size: int, events: Array, bins: Array, blocks: Array, weights: Array | None) -> None:
        cells = np.zeros(0, np.int64)
        if len(events):
            dense = bins - bins.min() if np.ptp(bins) < 1 << 32 else np.unique(bins, return_inverse=True)[1]
            cells = dense * (int(blocks.max()) + 1) + blocks
            if cells.max() < 1 << 16:
                cells = cells.astype(np.uint16)  # numpy sorts these in linear time
        order = np.argsort(cells, kind="stable")
        self.events = events[order]
        #: the place of each of the chunk's events in that order; one past the end for those not selected
        self.slots = np.full(size, len(events))
        self.slots[self.events] = np.arange(len(events))
        self.weights = None if weights is None else weights[order]
        firsts = _run_starts(cells[order])
        self.starts = np.append(firsts, len(order))
        self.blocks = blocks[order[firsts]]
        self.bins, first_groups, self.bin_of_group = np.unique(
            bins[order[firsts]], return_index=True, return_inverse=True
        )
        self.bin_starts = firsts[first_groups]
        self.bin_sizes = np.diff(np.append(self.bin_starts, len(order)))


def _run_starts(values: Array) -> Array:
    changed = np.ones(len(values), bool)
    changed[1:] = values[1:] != values[:-1]
    return np.flatnonzero(changed)


def xi_sums(efficiency: Array, scale: float, starts: Array, grouping: Grouping, order: int) -> Array:
    """[r - 1, event]: the sum over the event's tracks of xi_r(1 / (scale * efficiency)), which is w_r for a = 1."""
    out = np.empty((order, len(grouping.events) + 1))
    for second, factors in enumerate(_xi_factors(order)):
        kernels.sum_polynomials(
            np.ascontiguousarray(efficiency, float), float(scale), starts, grouping.slots, factors, second, out
        )
    return out[:, :-1]


@functools.cache
def _xi_factors(order: int) -> list[Array]:
    """For each pass of the kernel."""
    factors = np.zeros((order, 14))
    factors[:, : order + 1] = xi_polynomials(order)[1:]
    return [factors[:, :7].copy(), np.hstack([np.zeros((order, 1)), factors[:, 7:13]])][: 1 + (order > 6)]


def fill(sums: Sums, grouping: Grouping, terms: Array) -> None:
    """Add events. terms[row, event] holds the terms 1, 2, ... of log Y and then Ntot.

    Terms left out at the end of log Y are zero.
    """
    program = program_of(sums.variables, sums.order, len(terms) - 1, sums.weighted)
    first_order = terms[: sums.variables]
    if grouping.weights is None:
        weight, totals = grouping.bin_sizes, np.add.reduceat(first_order, grouping.bin_starts, axis=1)
    else:
        squared = grouping.weights**2
        weight = np.add.reduceat(squared, grouping.bin_starts)
        totals = np.add.reduceat(first_order * squared, grouping.bin_starts, axis=1)
    places = sums.make_room(grouping.bins, weight, (totals / weight).T)
    bin_places = places[grouping.bin_of_group]
    kernels.sum_products(
        np.ascontiguousarray(terms if grouping.weights is None else np.vstack([terms, grouping.weights])),
        np.ascontiguousarray(sums.shift),
        grouping.starts,
        program.steps,
        program.step_factors,
        program.pairs,
        program.outputs,
        program.output_factors,
        np.empty((program.rows, _TILE)),
        np.empty(len(program.pairs)),
        bin_places * sums.block_sums.shape[1] + grouping.blocks,
        sums.block_sums.reshape(-1, sums.columns.block_width),
        bin_places,
        sums.bin_sums,
    )
