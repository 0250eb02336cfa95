"""Merging the running sums, and moving their shifts."""

import pickle

import numpy as np
import pytest

from effcorr.selection.events import Grouping
from effcorr.sums.kernels import Summand, fill
from effcorr.sums.running import FIRST_POWER, Sums, widened


def filled(q, bins, sums=None):
    """The sums of uncorrected events with these Q, and Ntot = 1."""
    sums = sums or Sums.empty(1, 4, 1, weighted=False)
    grouping = Grouping(len(q), np.arange(len(q)), np.array(bins), np.zeros(len(q), int), None)
    fill(sums, grouping, [Summand.of(np.array([q, np.ones(len(q))])[:, grouping.events])])
    return sums


def assert_holds(sums, row, q):
    """Z = exp((Q - shift) t) - 1 has the terms (Q - shift)^r / r!."""
    about_shift = np.array(q) - sums.shift[row, 0]
    expected = [np.sum(about_shift**r) / factorial for r, factorial in ((1, 1), (2, 2), (3, 6), (4, 24))]
    assert sums.events[row] == sums.weight[row] == sums.squared_weight[row] == len(q)
    assert sums.block_sums[row, 0, FIRST_POWER : FIRST_POWER + 4] == pytest.approx(expected, abs=1e-7)
    assert sums.spread()[row, 0] == pytest.approx(np.sqrt(np.mean(about_shift**2)))


def test_sums_with_other_bins_and_shifts_merge():
    sums, other = filled([1, 2, 6, 40], [3, 3, 3, 7]), filled([50, 54, 9], [3, 3, 5])
    sums.add(other)
    assert sums.bins.tolist() == [3, 5, 7]
    for row, q in enumerate([[1, 2, 6, 50, 54], [9], [40]]):
        assert_holds(sums, row, q)
    assert_holds(other, 0, [50, 54])


def test_a_shift_follows_the_mean_only_when_many_events_move_that_by_more_than_the_spread():
    sums = filled([8, 12] * 3, [0, 0, 1, 1, 2, 2])  # the spread is 2
    filled([12] * 14 + [14] * 14 + [20] * 2, [0] * 14 + [1] * 14 + [2] * 2, sums)  # the means move by 1.75, 3.5 and 5
    assert sums.shift[:, 0].tolist() == [10, 13.5, 10]
    assert_holds(sums, 1, [8, 12] + [14] * 14)
    assert_holds(sums, 2, [8, 12, 20, 20])


def test_pooled_bins_have_the_mean_of_all_events_as_their_shift():
    pool = filled([1, 2, 6, 41], [3, 3, 3, 7]).pooled()
    assert pool.shift.tolist() == [[12.5]]
    assert_holds(pool, 0, [1, 2, 6, 41])


def test_a_large_table_grows_in_place_and_keeps_its_rows():
    rows = np.random.default_rng(1).random((100, 2000))
    first = widened(rows, np.arange(100), 101)
    second = widened(first, np.array([*range(50), *range(52, 103)]), 104)
    assert np.shares_memory(first, second)
    expected = np.insert(rows, [50, 50, 100, 100], 0, axis=0)
    assert np.array_equal(second, expected)
    third = widened(pickle.loads(pickle.dumps(second)), np.arange(1, 105), 200)
    assert np.array_equal(widened(second, np.arange(1, 105), 200), third)
    assert np.array_equal(third[1:105], expected)
    assert not third[105:].any()
