"""The factors of an efficiency, purity or contamination, and their values for tracks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.expressions.expression import Expression, Part
from effcorr.expressions.scope import ChunkScope, once_per_chunk
from effcorr.maps.curve import Curve
from effcorr.maps.grid import Grid
from effcorr.maps.lookup import Map, outside_of
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True, eq=False)
class ValueFactor(Part):
    value: Expression
    #: the config's `where`: the factor is 1 for a track that does not meet it
    condition: Expression | None


@dataclass(frozen=True, eq=False)
class MapFactor(Part):
    """One map, or several of which `picker` gives the number as a function of `pick_by`."""

    maps: tuple[Map, ...]
    axes: tuple[Expression, ...]
    interpolated: tuple[bool, ...]
    zero_is_value: bool
    picker: Grid | None
    pick_by: tuple[Expression, ...]
    condition: Expression | None
    name: str = field(repr=False)

    def describe(self, track: Tracks) -> tuple[str, str]:
        """For one track: its coordinates, and the map that applies with its ranges."""
        shown = ", ".join(f"{each.text}={track.values(each)[0]:.9g}" for each in (*self.pick_by, *self.axes))
        number = 0
        if self.picker is not None:
            numbers, outside = _picked(self.picker, self.pick_by, track)
            if outside[0]:
                return shown, f"the classes of {self.name} ({_ranges(self.pick_by, self.picker)})"
            number = numbers[0]
        return shown, f"{self.maps[number].name} ({_ranges(self.axes, self.maps[number])})"


Factor = ValueFactor | MapFactor


class MapValues(NamedTuple):
    #: for each track; from the nearest cell for one that is outside
    values: Array
    #: a mask of the tracks outside the map; None if there are none
    outside: Array | None


@once_per_chunk
def look_up(scope: ChunkScope, factor: MapFactor, tracks: Tracks) -> MapValues:
    """Each track's value in its map."""
    coordinates = [tracks.values(axis) for axis in factor.axes]
    if factor.picker is None:
        return _look_up_in(scope, factor, factor.maps[0], coordinates)
    numbers, outside = _picked(factor.picker, factor.pick_by, tracks)
    values = np.full(len(tracks), np.nan)
    order = np.argsort(numbers, kind="stable")
    bounds = np.searchsorted(numbers[order], np.arange(len(factor.maps) + 1))
    for number in np.flatnonzero(np.diff(bounds)):
        places = order[bounds[number] : bounds[number + 1]]
        found = _look_up_in(scope, factor, factor.maps[number], [each[places] for each in coordinates])
        values[places] = found.values
        if found.outside is not None:
            outside[places] |= found.outside
    return MapValues(values, outside if outside.any() else None)


def _look_up_in(scope: ChunkScope, factor: MapFactor, map_: Map, coordinates: list[Array]) -> MapValues:
    for axis, values, interpolated in zip(map_.axes, coordinates, factor.interpolated, strict=True):
        if not interpolated and axis.rounding_matters(values):
            scope.remarks.misread_before.add(f"{map_.name}: its edges were rounded, and tracks lie on them")
    return MapValues(map_.at(coordinates, factor.interpolated, factor.zero_is_value), outside_of(map_, coordinates))


def _picked(picker: Grid, pick_by: Sequence[Expression], tracks: Tracks) -> tuple[Array, Array]:
    """The number of each track's map, and which tracks have none."""
    by = [tracks.values(expression) for expression in pick_by]
    numbers = picker.at(by).astype(np.int16)
    beyond = outside_of(picker, by)
    if beyond is None:
        return numbers, numbers < 0
    return numbers, (numbers < 0) | beyond


def _ranges(expressions: Sequence[Expression], map_: Map) -> str:
    ranges = ", ".join(f"{each.text} {axis.extent}" for each, axis in zip(expressions, map_.axes, strict=True))
    if isinstance(map_, Curve) and map_.beyond_inner_bins:
        return f"{ranges}, narrowed by the binnings inside it"
    return ranges
