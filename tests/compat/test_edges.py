"""Which maps of a set count as misread by effcorr 0.1.0, which rounded their edges."""

import numpy as np
import pytest

from effcorr.compat import misread_maps, rounded_edges
from effcorr.maps import Grid
from effcorr.maps.axis import Axis
from effcorr.maps.map_set import MapSet


def grid(name, middle):
    """0.1.0 moved the middle edge down onto `middle`, and so put a track at that value into the upper bin."""
    edges = np.array([0, np.nextafter(middle, 1), 1])
    return Grid(name, [Axis(edges, rounded_edges=rounded_edges(edges))], np.array([0.5, 0.6]))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("x", "map_numbers", "interpolated", "misread"),
    [
        ([0.5, 0.4, 0.4], [0, 1, 2], False, ["a"]),
        ([0.4, 0.5, 0.25], [0, 1, 2], False, ["b", "c"]),
        ([0.25, 0.25, 0.5], [0, 1, 2], False, []),  # each lies on the edge of another map
        ([0.5, 0.5, 0.25], [0, 1, 2], True, []),
    ],
)
def test_only_the_map_of_a_track_on_its_edge_is_misread(dtype, x, map_numbers, interpolated, misread):
    maps = MapSet("m", (grid("a", 0.5), grid("b", 0.5), grid("c", 0.25)), None, (interpolated,), 0.0)
    lines = misread_maps(maps, [np.array(x, dtype)], np.array(map_numbers))
    assert sorted(line.partition(":")[0] for line in lines) == misread
