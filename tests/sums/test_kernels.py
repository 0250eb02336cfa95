"""The sums over tracks and over events, against closed forms and plain numpy."""

import math

import numpy as np
import pytest
from scipy.signal import convolve

from effcorr.jit import compiler
from effcorr.maths.response import xi
from effcorr.selection.events import Grouping
from effcorr.sums import kernels
from effcorr.sums.kernels import Summand, add_track_series, added_up, count_tracks, fill, tracks_in_order, xi_sums
from effcorr.sums.running import Sums

ONE_EVENT = Grouping(1, np.array([0]), np.array([0]), np.array([0]), None)


def test_xi_up_to_a_high_order():
    # With p = 2, log(1 + p (exp(t) - 1)) has the cumulants 2 (-1)^(r-1) times the ordered Bell numbers.
    bell = [1, 1, 3, 13, 75, 541, 4683, 47293, 545835, 7087261, 102247563, 1622632573]
    sums = xi_sums(np.array([0.5]), 1.0, np.array([0, 1]), ONE_EVENT, 12)
    assert sums[:, 0].tolist() == [2 * (-1) ** r * number for r, number in enumerate(bell)]


@pytest.mark.parametrize("counts", [[0, 0], [3], [40, 0, 1, 2] * 5 + [1], [1] * 8 + [0, 9, 0]])
def test_each_event_gets_the_xi_of_its_own_tracks(counts):
    rng = np.random.default_rng(1)
    efficiency, starts = rng.uniform(0.3, 1, sum(counts)), np.cumsum([0, *counts])
    selected = np.flatnonzero(np.arange(len(counts)) != 1)
    grouping = Grouping(len(counts), selected, rng.integers(0, 3, len(selected)), 0 * selected, None)
    of_tracks = xi(5, 1 / (0.9 * efficiency))
    expected = [of_tracks[:, starts[event] : starts[event + 1]].sum(axis=1) for event in grouping.events]
    np.testing.assert_allclose(xi_sums(efficiency, 0.9, starts, grouping, 5).T, expected, rtol=1e-13)


def test_the_xi_of_one_track_are_those_of_the_paper():
    p = 1 / (0.5 * 0.8)
    expected = [p, p * (1 - p), p * (1 - p) * (1 - 2 * p), p * (1 - p) * (1 - 6 * p + 6 * p**2)]
    assert xi_sums(np.array([0.8]), 0.5, np.array([0, 1]), ONE_EVENT, 4)[:, 0] == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("starts", [[0, 1], [0, 1, 2]])
def test_tracks_of_other_events_are_refused(starts):
    with pytest.raises(ValueError, match="not those of these events"):
        xi_sums(np.ones(2), 1.0, np.array(starts), ONE_EVENT, 4)


def test_counts_and_sums_from_a_table_by_hand():
    starts, events = np.array([0, 2, 2, 3, 6]), np.array([3, 1, 0])
    counts = np.empty(3)
    count_tracks(starts, events, counts)
    assert counts.tolist() == [3, 0, 2]
    table, cells = np.outer(np.arange(1, 11), [1.0, 10.0, 100.0]), np.array([0, 2, 1, 1, 2, 0], np.uint32)
    tracks, of_track = tracks_in_order(starts, events)
    totals = np.ones((10, 3))
    add_track_series(totals, of_track, table, cells[tracks])
    np.testing.assert_array_equal(totals, 1 + np.outer(np.arange(1, 11), [111, 0, 101]))


def columns_of_one_event(basis, log_y, total, weight):
    """What an event adds to the two tables, with exp as its Taylor series and products as convolutions."""
    indices = tuple(np.transpose(basis.exponents))

    def times(first, second):
        grids = np.zeros((2, *[basis.order + 1] * basis.variables))
        grids[0][indices], grids[1][indices] = first, second
        return convolve(*grids, method="direct")[indices]

    def powers(series):
        found = [series]
        while len(found) < basis.order:
            found.append(times(found[-1], series))
        return enumerate(found, 1)

    z = sum(power / math.factorial(k) for k, power in powers(log_y))
    g = 1.0 if weight is None else weight
    of_block = [1, g, g * total]
    for k, power in powers(z):
        is_summed = k == 1 or weight is None
        of_block += [g * value * is_summed for value, degree in zip(power, basis.degrees, strict=True) if degree >= k]
    v = g * np.array([1, *z[1:], total])
    return of_block, np.outer(v, v)[np.triu_indices(len(v))]


@pytest.mark.parametrize(
    ("variables", "order", "first_order_only", "species", "blocks", "weighted"),
    [
        (1, 6, False, 2, 1, False),
        (1, 6, True, 1, 7, False),
        (1, 4, False, 5, 3, True),
        (2, 4, False, 3, 2, False),
        (2, 4, True, 4, 1, True),
    ],
)
def test_the_sums_over_events_are_those_of_numpy(variables, order, first_order_only, species, blocks, weighted):
    rng, events = np.random.default_rng(order), 60
    sums = Sums.empty(variables, order, blocks, weighted)
    rows = variables + 1 if first_order_only else sums.basis.size
    chunks = []
    for mean, possible_bins in ((0, [2, 4, 6]), (2, [1, 2, 4])):  # the second chunk moves shifts and brings a bin
        bins, of_block = rng.choice(possible_bins, events), rng.integers(0, blocks, events)
        weights = rng.uniform(0.5, 2, events) if weighted else None
        grouping = Grouping(events, np.arange(events), bins, of_block, weights)
        summands = [
            Summand(rng.normal(mean, 0.5, (3, events)), rng.integers(0, 3, rows), rng.uniform(0.2, 0.6, rows))
            for _ in range(species)
        ]
        fill(sums, grouping, summands)
        terms = sum(factors[:, None] * values[chosen] for values, chosen, factors in summands)
        np.testing.assert_allclose(added_up(summands), terms)
        chunks.append((bins[grouping.events], of_block[grouping.events], grouping.weights, terms))

    block_sums, bin_sums = np.zeros_like(sums.block_sums), np.zeros_like(sums.bin_sums)
    for bins, of_block, weights, terms in chunks:
        for event in range(events):
            row, log_y = sums.bins.tolist().index(bins[event]), np.zeros(sums.basis.size)
            log_y[1:rows] = terms[:-1, event]
            log_y[1 : variables + 1] -= sums.shift[row]
            columns = columns_of_one_event(sums.basis, log_y, terms[-1, event], weights[event] if weighted else None)
            block_sums[row, of_block[event]] += columns[0]
            bin_sums[row] += columns[1]
    np.testing.assert_allclose(sums.block_sums, block_sums, rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(sums.bin_sums, bin_sums, rtol=1e-10, atol=1e-10)


def test_the_first_shift_is_the_mean_of_the_bin_with_squared_weights():
    grouping = Grouping(3, np.arange(3), np.array([5, 5, 8]), np.zeros(3, int), np.array([1.0, 2, 3]))
    sums = Sums.empty(1, 4, 1, weighted=True)
    fill(sums, grouping, [Summand(np.array([[10.0, 20, 7]]), np.zeros(2, int), np.array([2.0, 1]))])
    assert sums.shift[:, 0] == pytest.approx([2 * (10 + 4 * 20) / 5, 2 * 7])


def test_the_loops_are_stored_and_not_compiled_in_every_run(monkeypatch):
    def run():
        kernels._sum_over_tracks.cache_clear()
        kernels._sum_over_events.cache_clear()
        values = xi_sums(np.ones(1), 1.0, np.array([0, 1]), ONE_EVENT, 4)
        fill(Sums.empty(1, 4, 1, weighted=False), ONE_EVENT, [Summand.of(values[:2])])

    run()
    monkeypatch.setattr(compiler, "compiled", lambda *arguments: pytest.fail("compiled again"))
    run()
