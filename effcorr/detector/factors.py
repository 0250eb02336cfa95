"""The factors of an efficiency, a purity, a contamination or an sweight, and the values of their maps for tracks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.compat import misread_maps
from effcorr.expressions.evaluation import per_row
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Collection, Expression, Part
from effcorr.maps import Curve, Grid, Location, Map, outside_of
from effcorr.maps.axis import Axis
from effcorr.maps.map_set import MapSet, MapValues, pick_text
from effcorr.selection.tracks import Tracks

#: limits the memory for finding the cells of all rows
_ROWS_PER_BATCH = 1 << 16


@dataclass(frozen=True, eq=False)
class ValueFactor(Part):
    """A factor that is a number or an expression."""

    value: Expression
    #: the config's `where`: the factor is 1 for a track that does not meet it
    condition: Expression | None

    @property
    def constant(self) -> float | None:
        """Its value if that is the same for all tracks, or else None."""
        return self.value.constant if self.condition is None else None


@dataclass(frozen=True, eq=False)
class MapFactor(Part):
    """A factor that is looked up in a map."""

    map_set: MapSet
    #: a track's coordinate on each axis, and its value of each pick
    axes: tuple[Expression, ...]
    pick_by: tuple[Expression, ...]
    condition: Expression | None
    #: the digest of the errors of the maps; None if they have none, or are taken as exact
    errors: str | None = None
    #: the config's `errors: none`
    is_exact: bool = False

    constant = None

    @property
    def maps(self) -> tuple[Map, ...]:
        return self.map_set.maps

    def describe(self, tracks: Tracks, index: int) -> tuple[str, str]:
        """Return two texts for a message about one track: its coordinates, and its map with the ranges of that."""
        track = tracks.subset(np.array([index]))
        by = [track.values(pick) for pick in self.pick_by]
        shown = [f"{pick.text}={pick_text(values[0])}" for pick, values in zip(self.pick_by, by, strict=True)]
        shown += [f"{axis.text}={track.values(axis)[0]:.9g}" for axis in self.axes]
        coordinates = ", ".join(shown)

        map_, picker = self.maps[0], self.map_set.picker
        if picker is not None:
            numbers, missing = picker.choose(by)
            if missing[0]:
                choices = ", ".join(map(_describe_pick, self.pick_by, picker.picks, by))
                return coordinates, f"the classes of {self.map_set.name} ({choices})"
            map_ = self.maps[numbers[0]]
        ranges = ", ".join(f"{name.text} {axis.extent}" for name, axis in zip(self.axes, map_.axes, strict=True))
        if isinstance(map_, Curve) and map_.beyond_inner_bins:
            ranges += ", narrowed by the binnings inside it"
        return coordinates, f"{map_.name} ({ranges})"


Factor = ValueFactor | MapFactor


def _describe_pick(by: Expression, pick: Axis | Array, values: Array) -> str:
    """Return what one pick offers to a track that has no map."""
    if isinstance(pick, Axis):
        return f"{by.text} {pick.extent}"
    if values[0] in pick:
        return f"{by.text} = {pick_text(values[0])}"
    return f"no map for {by.text} = {pick_text(values[0])}"


@once_per_chunk
def tracks_where(scope: ChunkScope, tracks: Tracks, condition: Expression | None) -> tuple[Array | slice, Tracks]:
    """Return the indices of the tracks to which a factor with this condition applies, and those tracks."""
    if condition is None:
        return slice(None), tracks
    indices = np.flatnonzero(truth(tracks.values(condition)))
    return indices, tracks.subset(indices)


@once_per_chunk
def look_up(scope: ChunkScope, factor: MapFactor, tracks: Tracks) -> MapValues:
    """Return each track's value in its map. A track for which `pick` has no map counts as outside."""
    map_set, with_cells = factor.map_set, factor.errors is not None
    grid = map_set.maps[0]
    if isinstance(grid, Grid) and (cells := _shared_cells(factor, grid, tracks)) is not None:
        return map_set.at_location(grid, Location(cells, []), with_cells)
    coordinates = [tracks.values(axis) for axis in factor.axes]
    numbers = missing = None
    if map_set.picker is not None:
        numbers, missing = map_set.picker.choose([tracks.values(pick) for pick in factor.pick_by])
    scope.remarks.misread_before |= misread_maps(map_set, coordinates, numbers)
    found = map_set.at(coordinates, numbers, with_cells)
    if missing is None or not missing.any():
        return found
    if found.outside is not None:
        missing |= found.outside
    return found._replace(outside=missing)


@dataclass
class _RowCells:
    """What the variations of an analysis learn about one binning, as they go through a chunk."""

    tracks_looked_up: int = 0
    #: [row of the collection]: its cell, or -1 if it needs a look-up of its own
    cells: Array | None = None


@once_per_chunk
def _row_cells(scope: ChunkScope, binning: object, axes: tuple[Expression, ...], collection: Collection) -> _RowCells:
    """The nominal analysis makes the record, so that it outlives each variation. They all add to it."""
    return _RowCells()


def _shared_cells(factor: MapFactor, grid: Grid, tracks: Tracks) -> Array | None:
    """Return the cell of each track from those of all rows, or None if the tracks must be looked up themselves.

    This changes only the speed. Variations of the cuts select nearly the same tracks again and again. So once as many
    tracks have been looked up as the collection has rows, the cells of all rows are found, and kept for the rest.
    """
    scope, collection = tracks.scope, tracks.collection
    if collection is None or factor.map_set.binning is None or not len(tracks):
        return None
    record = _row_cells(scope, factor.map_set.binning, factor.axes, collection)
    rows = int(collection.offsets(scope.chunk)[-1])
    if record.tracks_looked_up < rows:
        record.tracks_looked_up += len(tracks)
        return None
    if record.cells is None:
        values = [per_row(scope, axis, collection) for axis in factor.axes]
        coordinates = [value.data for value in values]
        is_doubtful = any(value.non_finite is not None or value.faults for value in values)
        record.cells = np.full(rows, -1, np.min_scalar_type(-grid.values.size))  # a small type stays in the cache
        if not (is_doubtful or misread_maps(factor.map_set, coordinates, None)):  # or the selected rows must decide
            for start in range(0, rows, _ROWS_PER_BATCH):
                batch = slice(start, start + _ROWS_PER_BATCH)
                points = [coordinate[batch] for coordinate in coordinates]
                cells, outside = grid.locate(points, ()).cells, outside_of(grid, points)
                record.cells[batch] = cells if outside is None else np.where(outside, -1, cells)
    cells = record.cells.take(tracks.index, mode="wrap")
    return cells.astype(np.intp) if cells.min() >= 0 else None
