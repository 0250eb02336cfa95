"""effcorr 0.1.0 rounded the edges of histograms to 13 digits, which put some tracks into the neighbouring bin.

Where that moved an edge noticeably, the whole map counts as misread. Otherwise the rounded edges stand for the axis
in fingerprints, and the map counts as misread only once a track lies between an edge and its rounded form.
"""

import weakref
from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.maps.axis import Axis, Bins, tidy_edges
from effcorr.maps.map_set import MapSet

#: An edge that moved by less than this share of the narrowest bin did not move noticeably.
_NOISE = 1e-6


def rounded_edges(edges: Array) -> Array | None:
    """Return the edges as 0.1.0 rounded them, or None if it refused them or moved one noticeably."""
    if not np.isfinite(edges).all():
        return None
    rounded = tidy_edges(edges)
    shifts = rounded - edges
    noise = _NOISE * np.diff(edges).min()
    with np.errstate(over="ignore"):
        is_float32 = (edges.astype(np.float32) == edges) & (abs(edges) > noise)  # a computed 0 may be -2 ** -53
    # If a Float_t edge moves up at all, it passes the Float_t values that lie on it.
    if (is_float32 & (shifts > 0)).any() or abs(shifts).max() > noise:
        return None
    return rounded


def edge_fault(axes: Sequence[Axis]) -> str | None:
    """Return a clause that says what 0.1.0 misread in the axes of a histogram, or None."""
    if any(axis.rounded_edges is None and np.isfinite(axis.edges).all() for axis in axes):
        return "its edges were rounded"
    return None


def misread_maps(map_set: MapSet, coordinates: Sequence[Array], map_numbers: Array | None) -> set[str]:
    """Return a line for each map in which 0.1.0 put one of the tracks into another bin.

    `coordinates` has an array of shape (tracks,) for each axis. `map_numbers` gives each track's map, and is None if
    the set has only one.
    """
    if map_set not in _MOVED_EDGES:
        _MOVED_EDGES[map_set] = _moved_edges_of(map_set)
    misread: set[int] = set()
    for moved in _MOVED_EDGES[map_set]:
        tracks = moved.passed(coordinates[moved.dimension])
        if len(tracks):
            used = [0] if map_numbers is None else np.unique(map_numbers[tracks]).tolist()
            misread |= moved.map_numbers.intersection(used)
    return {f"{map_set.maps[number].name}: its edges were rounded, and tracks lie on them" for number in misread}


class _MovedEdges:
    """The gaps between the edges of an axis and their rounded forms. Maps with the same axis share one."""

    def __init__(self, axis: Axis, dimension: int) -> None:
        self.dimension = dimension
        self.map_numbers: set[int] = set()
        self._gaps = _gaps_between(axis.edges, axis.fingerprinted_edges)
        # Few gaps hold a float32, so most maps need no search for such values.
        self._float32_gaps = _gaps_between(_next_float32(axis.edges), _next_float32(axis.fingerprinted_edges))

    def passed(self, values: Array) -> Array:
        """Return the indices of the values that an edge moved past."""
        gaps = self._float32_gaps if values.dtype == np.float32 else self._gaps
        if gaps is None:
            return np.zeros(0, np.intp)
        return np.flatnonzero(gaps.find(values) & 1)


_MOVED_EDGES: weakref.WeakKeyDictionary[MapSet, list[_MovedEdges]] = weakref.WeakKeyDictionary()


def _moved_edges_of(map_set: MapSet) -> list[_MovedEdges]:
    """Return one entry for each distinct axis that was rounded. An interpolated axis has no jump at its edges."""
    distinct: dict[tuple[int, bytes], _MovedEdges] = {}
    for number, map_ in enumerate(map_set.maps):
        for dimension, axis in enumerate(map_.axes):
            if map_set.interpolated[dimension] or np.array_equal(axis.edges, axis.fingerprinted_edges):
                continue
            key = dimension, axis.edges.tobytes()
            if key not in distinct:
                distinct[key] = _MovedEdges(axis, dimension)
            distinct[key].map_numbers.add(number)
    return list(distinct.values())


def _gaps_between(edges: Array, rounded: Array) -> Bins | None:
    """Return bins of which the odd ones reach from an edge to its rounded form, or None if no edge differs."""
    differs = edges != rounded
    if not differs.any():
        return None
    bounds = np.sort(np.concatenate([[-np.inf, np.inf], edges[differs], rounded[differs]]))
    with np.errstate(divide="ignore", over="ignore"):  # gaps may touch
        return Bins(bounds)


def _next_float32(edges: Array) -> Array:
    """Return the lowest float32 that is not below each edge, as a float64."""
    with np.errstate(over="ignore"):
        nearest = edges.astype(np.float32)
    return np.where(nearest < edges, np.nextafter(nearest, np.float32(np.inf)), nearest).astype(float)
