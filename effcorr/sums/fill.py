"""Adding a chunk of events to the running sums."""

import functools

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.response import xi_polynomials
from effcorr.selection.grouping import Grouping
from effcorr.sums import kernels
from effcorr.sums.program import program_of
from effcorr.sums.running import Sums

_TILE = 128
_POWERS_PER_PASS = 6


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
    """The coefficients of the xi polynomials, for each pass of the kernel: v^0 to v^6, and then v^7 to v^12."""
    if order > 2 * _POWERS_PER_PASS:
        raise ValueError(f"the kernel sums xi up to order {2 * _POWERS_PER_PASS}, not {order}")
    coefficients = np.zeros((order, 1 + 2 * _POWERS_PER_PASS))
    coefficients[:, : order + 1] = xi_polynomials(order)[1:]
    first = coefficients[:, : 1 + _POWERS_PER_PASS].copy()
    if order <= _POWERS_PER_PASS:
        return [first]
    second = coefficients[:, _POWERS_PER_PASS:].copy()
    second[:, 0] = 0  # its place for a constant term
    return [first, second]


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
