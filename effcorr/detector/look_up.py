"""The values that tracks take from the maps of a factor."""

import numpy as np

from effcorr.arrays import Array
from effcorr.compat import misread_maps
from effcorr.detector.factors import MapFactor
from effcorr.expressions.evaluation.evaluate import loop_input
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.tree import Collection, Expression
from effcorr.jit.vector_code import MANY_ROWS
from effcorr.maps.even_cells import UNSURE, EvenAxis, even_cells, values_in_cells
from effcorr.maps.map_set import MapValues
from effcorr.selection.tracks import Tracks

#: One pass over all rows takes as long as numpy does for this share of them.
_LEAST_SHARE = 1 / 12


@once_per_chunk
def look_up(scope: ChunkScope, factor: MapFactor, tracks: Tracks) -> MapValues:
    """Each track's value in its map."""
    return _by_cells_of_rows(factor, tracks) or _track_by_track(factor, tracks)


def _track_by_track(factor: MapFactor, tracks: Tracks) -> MapValues:
    coordinates = [tracks.values(axis) for axis in factor.axes]
    map_set = factor.map_set
    numbers = missing = None
    if map_set.picker is not None:
        numbers, missing = map_set.picker.choose([tracks.values(each) for each in factor.pick_by])
    tracks.scope.remarks.misread_before |= misread_maps(map_set, coordinates, numbers)
    found = map_set.at(coordinates, numbers, with_visits=factor.errors is not None)
    if missing is None or not missing.any():
        return found
    if found.outside is not None:
        missing |= found.outside
    return MapValues(found.values, missing, found.visits)


def _by_cells_of_rows(factor: MapFactor, tracks: Tracks) -> MapValues | None:
    """A fast path for even bins. All species, maps and variations share the cells of the collection's rows."""
    map_set, collection = factor.map_set, tracks.collection
    if collection is None or map_set.table is None or map_set.even_axes is None:
        return None
    rows = collection.offsets(tracks.scope.chunk)[-1]
    if rows < MANY_ROWS or len(tracks) < _LEAST_SHARE * rows:
        return None
    cells = _cells_of_rows(tracks.scope, map_set.even_axes, factor.axes, collection)
    if cells is None:
        return None
    places = np.ascontiguousarray(tracks.index, np.int64)
    if map_set.picker is not None:
        numbers, missing = map_set.picker.choose([tracks.values(each) for each in factor.pick_by])
        if missing.any():
            return None
        own, cells_in_map = cells[places], map_set.table.values.size // len(map_set.maps)
        cells = np.where(own == UNSURE, own, own + numbers.astype(np.int32) * cells_in_map)
        places = np.arange(len(cells))
    values, unsure = values_in_cells(map_set.table.flat_values, cells, places)
    found = MapValues(values, None, () if factor.errors is None else (map_set.visit(cells[places]),))
    if not len(unsure):
        return found
    return _mended(found, unsure, _track_by_track(factor, tracks.subset(unsure)))


def _mended(found: MapValues, places: Array, exact: MapValues) -> MapValues:
    found.values[places] = exact.values
    for visit, exact_visit in zip(found.visits, exact.visits, strict=True):
        visit.location.cells[places] = exact_visit.location.cells
    if exact.outside is None:
        return found
    outside = np.zeros(len(found.values), bool)
    outside[places] = exact.outside
    return found._replace(outside=outside)


@once_per_chunk
def _cells_of_rows(
    scope: ChunkScope, axes: tuple[EvenAxis, ...], expressions: tuple[Expression, ...], collection: Collection
) -> Array | None:
    values = [loop_input(scope, each, each.node, collection) for each in expressions]
    if any(value.non_finite is not None or value.faults or value.data.dtype == np.float16 for value in values):
        return None
    return even_cells(axes, [value.data for value in values])
