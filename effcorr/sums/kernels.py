"""The two sums of the method: over the tracks of an event, and over the events of a bin. See docs/method.md.

A series in t is an array of its coefficients, one for each term of a Basis. With one observable, term r is t^r.

The loops take eight events at a time. Read a vector as one number: the arithmetic is the same for
each of its elements, and `vector_sum` adds them up at the end. A loop is compiled for one order, so that the compiler
can write out the short loops over terms.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel
from effcorr.jit.vectors import (
    VECTOR_SIZE,
    keep_first,
    keep_positive,
    store_vector,
    vector_at,
    vector_max,
    vector_sum,
    vector_take,
    zero_vectors,
)
from effcorr.maths.response import xi_polynomials
from effcorr.selection.events import Grouping
from effcorr.sums.running import EVENTS, FIRST_POWER, TOTAL, WEIGHT, SumColumns, Sums

_ROWS_PER_PASS = 8


class Summand(NamedTuple):
    """What a species adds to the events' terms[row, event]: factors[row] * values[rows[row], event].

    For the paper's case the values are the sums of xi_r, which all observables share, and the factors are a^r / r!.
    """

    values: Array
    rows: Array
    factors: Array

    @classmethod
    def of(cls, terms: Array) -> Self:
        """Return the summand that is terms[row, event] itself."""
        return cls(np.ascontiguousarray(terms, float), np.arange(len(terms)), np.ones(len(terms)))


def added_up(summands: Sequence[Summand]) -> Array:
    """Return terms[row, event]. `fill` adds the summands as it goes, which saves writing this array."""
    return np.sum([factors[:, None] * values[rows] for values, rows, factors in summands], axis=0)


def xi_sums(efficiency: Array, scale: float, starts: Array, grouping: Grouping, order: int) -> Array:
    """Return [r - 1, event]: the sum of xi_r(1 / eps) over the event's tracks, which is w_r for the weight a = 1.

    Event e of the chunk has the tracks starts[e]:starts[e + 1], and a track's eps is `scale` times its `efficiency`.
    The result has the selected events, in the order of the grouping.
    """
    if len(starts) != grouping.size + 1 or starts[-1] != len(efficiency):
        raise ValueError("the tracks are not those of these events")
    if not len(efficiency):
        return np.zeros((order, len(grouping.events)))
    first_tracks = starts.take(grouping.events).astype(np.int64, copy=False)
    counts, sums = np.empty(len(first_tracks)), np.empty((order, len(first_tracks)))
    count_tracks(starts, grouping.events, counts)
    _sum_over_tracks(order)(np.ascontiguousarray(efficiency, float), float(scale), first_tracks, counts, sums)
    return sums


@functools.cache
def _sum_over_tracks(order: int) -> Callable[..., None]:
    """Return the loop of `xi_sums` for one order. Neighbouring events are in one bin, so have about as many tracks."""
    coefficients = xi_polynomials(order).astype(float)
    size = order + 1

    @kernel(reorder_sums=True, unroll=True)
    def sum_over_tracks(efficiency: Array, scale: float, first_tracks: Array, counts: Array, sums: Array) -> None:
        for first in range(0, len(counts), VECTOR_SIZE):
            stop = min(first + VECTOR_SIZE, len(counts))
            count = vector_at(counts, first, stop)

            # The sums over tracks of u^k, where u = 1 / eps - 1 is the number of particles lost for each one seen.
            power_sums = zero_vectors(size)
            power_sums[0] = count
            for track in range(int(vector_max(count))):
                eps = scale * vector_take(efficiency, first_tracks, first, stop, track)
                u = keep_positive(count - float(track), 1.0 / eps - 1.0)  # 0 in the events that have no further track
                power = u
                for k in range(1, size):
                    power_sums[k] += power
                    power = power * u

            # xi_r(1 / eps) = sum_k coefficients[r, k] u^k
            for r in range(1, size):
                xi = coefficients[r, 0] * power_sums[0]
                for k in range(1, size):
                    if k <= r:
                        xi += coefficients[r, k] * power_sums[k]
                store_vector(sums[r - 1], first, stop, xi)

    return sum_over_tracks


@kernel()
def count_tracks(starts: Array, events: Array, counts: Array) -> None:
    """Set counts[i] to the number of tracks of events[i]."""
    for i in range(len(events)):
        counts[i] = starts[events[i] + 1] - starts[events[i]]


def tracks_in_order(starts: Array, events: Array) -> tuple[Array, Array]:
    """Return the indices of the tracks of events[0], events[1], ..., and for each track the i of its events[i]."""
    tracks, of_track = np.empty(starts[-1], np.intp), np.empty(starts[-1], np.uint32)
    count = _list_tracks(starts, events, tracks, of_track)
    return tracks[:count], of_track[:count]


@kernel()
def _list_tracks(starts: Array, events: Array, tracks: Array, of_track: Array) -> int:
    count = 0
    for i in range(len(events)):
        for track in range(starts[events[i]], starts[events[i] + 1]):
            tracks[count], of_track[count] = track, i
            count += 1
    return count


def add_track_series(terms: Array, events: Array, table: Array, cells: Array) -> None:
    """For each track, add table[:, cells[track]] to terms[:, events[track]]."""
    for first in range(0, len(table), _ROWS_PER_PASS):
        rows = slice(first, first + _ROWS_PER_PASS)
        _add_from_table(terms[rows], events, np.ascontiguousarray(table[rows], float), cells)


@kernel()
def _add_from_table(terms: Array, events: Array, table: Array, cells: Array) -> None:
    for track in range(len(events)):
        event, cell = events[track], cells[track]
        for row in range(_ROWS_PER_PASS):  # a fixed length lets the compiler write the loop out
            if row < len(terms):
                terms[row, event] += table[row, cell]


def fill(sums: Sums, grouping: Grouping, summands: Sequence[Summand]) -> None:
    """Add the events of the grouping to the sums. The summands make up the terms 1, 2, ... of log Y, and then Ntot."""
    if not len(grouping.events):
        return
    if any(summand.values.shape[1] != len(grouping.events) for summand in summands):
        raise ValueError("the terms are not those of these events")

    # The shift of a bin follows the mean of w_1, weighted with g^2 as the errors are.
    def in_bins(values: Array) -> Array:
        weighted = values if grouping.weights is None else values * grouping.weights**2
        return np.add.reduceat(weighted, grouping.bin_starts)

    squared_weight = grouping.bin_sizes if grouping.weights is None else in_bins(np.ones(len(grouping.events)))
    mean = np.zeros((len(grouping.bins), sums.variables))
    for values, rows, factors in summands:
        for variable in range(sums.variables):
            mean[:, variable] += factors[variable] * in_bins(values[rows[variable]]) / squared_weight
    bin_rows = sums.make_room(grouping.bins, squared_weight, mean)

    # The loop is compiled anew for each length of this tuple. With unused entries, one length serves most analyses.
    unused = (summands[0].values,) * (-len(summands) % 4)
    _sum_over_events(sums.columns)(
        (*(summand.values for summand in summands), *unused),
        np.array([summand.rows for summand in summands]),
        np.array([summand.factors for summand in summands]),
        np.zeros(0) if grouping.weights is None else np.asarray(grouping.weights, float),
        grouping.starts,
        bin_rows[grouping.bin_of_group],
        np.asarray(grouping.blocks, np.int64),
        np.ascontiguousarray(sums.shift),
        sums.block_sums,
        sums.bin_sums,
    )


@functools.cache
def _sum_over_events(columns: SumColumns) -> Callable[..., None]:
    """Return the loop that adds events to the two tables of a `Sums` with these columns. Its arguments are:

    values, rows, factors: those of each Summand. Terms that they leave out at the end of log Y are zero.
    weights[event]: the event weights g, or an empty array if there are none.
    starts[group]: the first event of each group. A group is the events of one bin and block, which are neighbours.
    bin_rows[group], blocks[group]: where the group belongs in the tables. The groups of a bin are neighbours too.
    shift, block_sums, bin_sums: the arrays of the Sums.
    """
    basis = columns.basis
    variables, size, order = basis.variables, basis.size, basis.order
    block_width, bin_width = columns.block_width, columns.bin_width
    powers_size, v_size = order + 1, size + 1
    degrees = np.array(basis.degrees, float)
    # Each row (term, i, j) says that term i of one series times term j of another goes into this term of their product.
    products = np.array([(term, i, j) for term, pairs in enumerate(basis.pairs) for i, j in pairs if i and j], int)
    products = products.reshape(-1, 3)
    power_of_column, term_of_column = (np.array(indices) for indices in columns.power_terms)
    first_of_column, second_of_column = (np.array(indices) for indices in columns.product_terms)

    @kernel(reorder_sums=True, unroll=True)
    def add_events(
        values: tuple[Array, ...],
        rows: Array,
        factors: Array,
        weights: Array,
        starts: Array,
        bin_rows: Array,
        blocks: Array,
        shift: Array,
        block_sums: Array,
        bin_sums: Array,
    ) -> None:
        weighted = len(weights) > 0
        of_bin = zero_vectors(bin_width)
        for group in range(len(blocks)):
            bin_row, stop = bin_rows[group], starts[group + 1]
            of_block = zero_vectors(block_width)
            for first in range(starts[group], stop, VECTOR_SIZE):
                # Where a vector reaches beyond the group, all that follows is 0, so nothing is added.
                one = keep_first(stop - first, 1.0)
                g = vector_at(weights, first, stop) if weighted else one

                # w = log Y less the shift, so w[r] is w_r / r!. And total = Ntot.
                w, total = zero_vectors(size), keep_first(0, 0.0)
                for s in range(len(values)):
                    if s == len(rows):
                        break
                    for term in range(1, size):
                        if term < rows.shape[1]:
                            w[term] += factors[s, term - 1] * vector_at(values[s][rows[s, term - 1]], first, stop)
                    total += factors[s, -1] * vector_at(values[s][rows[s, -1]], first, stop)
                for variable in range(variables):
                    w[1 + variable] -= one * shift[bin_row, variable]

                # Z = exp(w) - 1. From Y' = w' Y follows  Z[r] = w[r] + sum over i + j = r of (i / r) w[i] Z[j].
                # The products come by rising term, so each Z[j] is complete when it is used.
                z = zero_vectors(powers_size, size)  # z[k] is the series Z^k
                for term in range(1, size):
                    z[1, term] = w[term]
                for pair in range(len(products)):
                    term, i, j = products[pair, 0], products[pair, 1], products[pair, 2]
                    z[1, term] += degrees[i] / degrees[term] * w[i] * z[1, j]

                # Z^k = Z Z^(k-1) begins at the degree k. It serves the unbiased estimator, which takes no weights.
                if not weighted:
                    for k in range(2, order + 1):
                        for pair in range(len(products)):
                            term, i, j = products[pair, 0], products[pair, 1], products[pair, 2]
                            if degrees[j] >= k - 1:
                                z[k, term] += z[1, i] * z[k - 1, j]

                # For the cumulants: the sums of 1, g, g Ntot and g Z^k.
                of_block[EVENTS] += one
                of_block[WEIGHT] += g
                of_block[TOTAL] += g * total
                for column in range(len(power_of_column)):
                    of_block[FIRST_POWER + column] += g * z[power_of_column[column], term_of_column[column]]

                # For their errors: the sums of v_i v_j, with v = g (1, Z_1, Z_2, ..., Ntot).
                v = zero_vectors(v_size)
                v[0], v[size] = g, g * total
                for term in range(1, size):
                    v[term] = g * z[1, term]
                for column in range(bin_width):
                    of_bin[column] += v[first_of_column[column]] * v[second_of_column[column]]

            for column in range(block_width):
                block_sums[bin_row, blocks[group], column] += vector_sum(of_block[column])
            if group + 1 == len(blocks) or bin_rows[group + 1] != bin_row:
                for column in range(bin_width):
                    bin_sums[bin_row, column] += vector_sum(of_bin[column])
                    of_bin[column] = keep_first(0, 0.0)

    return add_events
