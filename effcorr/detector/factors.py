"""The factors of an efficiency, purity or contamination, and the tracks that they apply to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Expression, Part
from effcorr.maps.axis import Axis
from effcorr.maps.curve import Curve
from effcorr.maps.lookup import Map
from effcorr.maps.map_set import MapSet
from effcorr.maps.picker import pick_text
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True, eq=False)
class ValueFactor(Part):
    value: Expression
    #: the config's `where`: the factor is 1 for a track that does not meet it
    condition: Expression | None


@dataclass(frozen=True, eq=False)
class MapFactor(Part):
    map_set: MapSet
    axes: tuple[Expression, ...]
    pick_by: tuple[Expression, ...]
    condition: Expression | None
    #: stands for the errors of the maps. None if they have none, or are taken as exact.
    errors: str | None = None
    #: the config's `errors: none`
    is_exact: bool = False

    @property
    def maps(self) -> tuple[Map, ...]:
        """All that a track may get."""
        return self.map_set.maps

    def describe(self, track: Tracks) -> tuple[str, str]:
        """For one track: its coordinates, and the map that applies with its ranges."""
        by = [track.values(each) for each in self.pick_by]
        picked = [f"{each.text}={pick_text(values[0])}" for each, values in zip(self.pick_by, by, strict=True)]
        shown = ", ".join([*picked, *(f"{each.text}={track.values(each)[0]:.9g}" for each in self.axes)])
        number = 0
        picker = self.map_set.picker
        if picker is not None:
            numbers, missing = picker.choose(by)
            if missing[0]:
                choices = map(_choices, self.pick_by, picker.picks, by)
                return shown, f"the classes of {self.map_set.name} ({', '.join(choices)})"
            number = numbers[0]
        return shown, f"{self.maps[number].name} ({_ranges(self.axes, self.maps[number])})"


Factor = ValueFactor | MapFactor


@once_per_chunk
def meeting(scope: ChunkScope, tracks: Tracks, condition: Expression) -> tuple[Array, Tracks]:
    """The places of the tracks that meet a factor's condition, and those tracks."""
    places = np.flatnonzero(truth(tracks.values(condition)))
    return places, tracks.subset(places)


def _choices(by: Expression, pick: Axis | Array, values: Array) -> str:
    """What one pick offers, to a track that has no map."""
    if isinstance(pick, Axis):
        return f"{by.text} {pick.extent}"
    if values[0] in pick:
        return f"{by.text} = {pick_text(values[0])}"
    return f"no map for {by.text} = {pick_text(values[0])}"


def _ranges(expressions: Sequence[Expression], map_: Map) -> str:
    ranges = ", ".join(f"{each.text} {axis.extent}" for each, axis in zip(expressions, map_.axes, strict=True))
    if isinstance(map_, Curve) and map_.beyond_inner_bins:
        return f"{ranges}, narrowed by the binnings inside it"
    return ranges
