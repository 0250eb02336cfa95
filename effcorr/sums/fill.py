"""Adding a chunk of events to the running sums."""

import functools

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.response import xi_polynomials
from effcorr.selection.grouping import Grouping
from effcorr.sums import kernels
from effcorr.sums.event_terms import EventTerms, ScaledRows
from effcorr.sums.program import Program, program_of
from effcorr.sums.program_code import add_by_code
from effcorr.sums.running import Sums

_TILE = 128
_POWERS_PER_PASS = 6
#: a program gets code of its own if that is short enough to compile quickly
_LONGEST_CODE = 500
_MOST_PARTS = 4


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


def fill(sums: Sums, grouping: Grouping, terms: EventTerms) -> None:
    """Add the events of the grouping."""
    if not len(grouping.events):
        return
    if len(terms.parts) > _MOST_PARTS:
        terms = EventTerms([ScaledRows.of(terms.array())])
    squared = None if grouping.weights is None else grouping.weights**2
    weight = grouping.bin_sizes if squared is None else np.add.reduceat(squared, grouping.bin_starts)
    totals = np.array([terms.totals(row, grouping.bin_starts, squared) for row in range(sums.variables)])
    bin_places = sums.make_room(grouping.bins, weight, (totals / weight).T)[grouping.bin_of_group]
    places = bin_places * sums.blocks + grouping.blocks, bin_places
    program = program_of(sums.variables, sums.order, len(terms) - 1, sums.weighted)
    if len(program.steps) + len(program.pairs) <= _LONGEST_CODE:
        add_by_code(program, sums, terms, grouping.weights, grouping.starts, places)
    else:
        _add_by_kernel(program, sums, terms.array(), grouping, places)


def _add_by_kernel(program: Program, sums: Sums, terms: Array, grouping: Grouping, places: tuple[Array, Array]) -> None:
    block_places, bin_places = places
    kernels.sum_products(
        terms if grouping.weights is None else np.vstack([terms, grouping.weights]),
        np.ascontiguousarray(sums.shift),
        grouping.starts,
        program.steps,
        program.step_factors,
        program.pairs,
        program.outputs,
        program.output_factors,
        np.empty((program.rows, _TILE)),
        np.empty(len(program.pairs)),
        block_places,
        sums.block_sums.reshape(-1, sums.columns.block_width),
        bin_places,
        sums.bin_sums,
    )
