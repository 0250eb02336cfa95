"""The cell of a point, on and beside the edges and beyond the map, against numpy's search."""

import numpy as np
import pytest

from effcorr.maps import ABOVE_ZERO, Grid
from effcorr.maps.axis import Axis
from effcorr.maps.map_set import NO_MAP, MapSet, Picker

EDGES = [np.linspace(0.2, 2.2, 21), np.array([-1, -0.3, 0, 1e-7, 2e-7, 3e-7, 1])]


def around(edges, dtype):
    on = edges.astype(dtype)
    beyond = np.array([edges[0] - 0.05, edges[-1] + 0.05, -1e30, 1e30], dtype)
    return np.concatenate([on, np.nextafter(on, dtype(-9)), np.nextafter(on, dtype(9)), beyond])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_cells_and_bounds(dtype):
    values = np.arange(1.0, 121).reshape(20, 6)
    points = [column.ravel() for column in np.meshgrid(*(around(edges, dtype) for edges in EDGES))]
    bins, outside = [], False
    for edges, column in zip(EDGES, np.array(points, float), strict=True):
        bins.append(np.searchsorted(edges[1:-1], column, side="right"))
        outside |= (column < edges[0]) | (column > edges[-1])
    map_set = MapSet("", (Grid("", list(map(Axis, EDGES)), values),), None, (False, False), ABOVE_ZERO)
    found = map_set.at(points)
    assert found.values.tolist() == values[tuple(bins)].tolist()
    assert found.outside.tolist() == outside.tolist()
    assert map_set.at([column[~outside] for column in points]).outside is None


@pytest.mark.parametrize("value", [np.nextafter(0.2, 0), np.nextafter(2.2, 3), np.float32(2.2)])
def test_a_single_value_just_outside_is_seen(value):
    assert Axis(EDGES[0]).outside(np.array([1, value], type(value))).tolist() == [False, True]


def test_picks_by_range_and_by_value():
    picker = Picker([Axis(np.array([0.0, 1, 2])), np.array([7.0, 9])], np.array([[0, 1], [2, NO_MAP]]))
    by = np.array([[0, 0.5, 1, 1, 2.5, 0, 0], [7, 9, 7, 9, 7, 8, 10]])
    numbers, missing = picker.choose(list(by))
    assert numbers.tolist() == [0, 1, 2, NO_MAP, 2, NO_MAP, NO_MAP]
    assert missing.tolist() == [False] * 3 + [True] * 4
