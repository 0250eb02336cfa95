"""The draws of a map's cells, and the bias of 1/value, against their closed forms."""

import numpy as np
import pytest
from scipy import stats

from effcorr.maps import CellErrors, Grid
from effcorr.maps.axis import Axis
from effcorr.maps.noise import CellNoise, UsedCells

MANY = 40_000


def grid_of(values, errors):
    variances = np.broadcast_to(errors, len(values)) ** 2.0
    return Grid("", [Axis(np.arange(len(values) + 1.0))], np.array(values, float), stored_errors=CellErrors(variances))


def draws(grid, toy="toy"):
    return CellNoise([grid]).shifts(toy, np.arange(grid.values.size))


def used_at(grid, points, interpolated, indices=slice(None)):
    return UsedCells(CellNoise([grid]), grid.locate([np.array(points)], [interpolated]), indices)


def test_draws_are_log_normal_with_the_mean_and_the_error_of_the_cell():
    width = np.sqrt(np.log(1 + 0.5**2))
    expected = stats.lognorm(width, scale=0.4 / np.sqrt(1 + 0.5**2))
    assert (expected.mean(), expected.std()) == pytest.approx((0.4, 0.2))
    assert stats.kstest(0.4 + draws(grid_of([0.4] * MANY, 0.2)), expected.cdf).pvalue > 0.01


def test_a_cell_of_zero_gets_a_normal_draw_that_is_clipped_at_zero():
    shifts = draws(grid_of([0.0] * MANY, 0.2))
    assert (shifts == 0).mean() == pytest.approx(0.5, abs=0.01)
    assert stats.kstest(shifts[shifts != 0], stats.halfnorm(0, 0.2).cdf).pvalue > 0.01


def test_toys_cells_and_maps_are_independent():
    grid = grid_of([0.4] * MANY, 0.02)
    others = [grid_of([0.5] * MANY, 0.02), grid_of([0.4] * MANY, 0.03)]
    samples = [draws(grid), np.roll(draws(grid), 1), draws(grid, "another"), *map(draws, others)]
    assert np.corrcoef(samples) == pytest.approx(np.eye(5), abs=4 / np.sqrt(MANY))


def test_a_cell_has_one_draw_however_it_is_asked_for():
    grid, other = grid_of([0.4, 0.5, 0.6], 0.1), grid_of([0.1, 0.2, 0.3], 0.1)
    for cells in (np.array([2]), np.array([2, 0, 0, 1, 2, 2, 1])):
        assert CellNoise([other, grid]).shifts("toy", cells + 3).tolist() == draws(grid)[cells].tolist()


def test_only_a_cell_with_a_value_needs_an_error():
    shifts = draws(grid_of([0.5, 0.5, 0.0, -1, np.nan], [np.nan, np.inf, np.nan, np.nan, np.nan]))
    np.testing.assert_array_equal(shifts, [np.nan, np.nan, np.nan, 0, 0])


def test_draws_are_interpolated_as_the_values_are():
    grid = grid_of([0.5] * 4, [np.nan, 0.1, 0.1, np.nan])
    _, low, high, _ = draws(grid)
    assert used_at(grid, [1.5, 1.75, 2.5], True).shifts("toy") == pytest.approx([low, 0.75 * low + 0.25 * high, high])
    assert used_at(grid_of([0.5] * 2, [np.nan, 0]), [1.5], True).shifts("toy") == [0]


def test_the_bias_is_the_squared_relative_error_up_to_one():
    grid = grid_of([0.5, 0.25, 0.125, 0], 0.25)
    assert CellNoise([grid]).biases.tolist() == [250_000, 1_000_000, 1_000_000, 0]
    assert used_at(grid, [0.5, 0.5, 1.5], False).summed_bias(None) == 1_500_000
    assert used_at(grid, [0.5, 1.5], False, np.array([2, 0])).summed_bias(np.array([1, 7, 3])) == 1_750_000
    assert used_at(grid, [1.0], True).summed_bias(None) == 625_000
    assert used_at(grid_of([0.5], 0.01), [0.5], False).summed_bias(None) == 0
