"""Adding a chunk of events to the running sums."""

import numpy as np

from effcorr.arrays import Array
from effcorr.selection.events import Grouping
from effcorr.sums import kernels
from effcorr.sums.event_terms import EventTerms, ScaledRows
from effcorr.sums.program import Program, program_of
from effcorr.sums.program_code import add_by_code
from effcorr.sums.running import Sums

_TILE = 128
#: a program gets code of its own if that is short enough to compile quickly
_LONGEST_CODE = 500
_MOST_PARTS = 4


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
