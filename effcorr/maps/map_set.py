"""The maps of one factor or look-up, and the values of many points that each have their own map."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.maps.axis import Axis
from effcorr.maps.curve import Curve
from effcorr.maps.even_cells import EvenAxis
from effcorr.maps.grid import Grid, Location
from effcorr.maps.lookup import Map, outside_of
from effcorr.maps.noise import CellNoise, Visit
from effcorr.maps.picker import NO_MAP, Picker


class MapValues(NamedTuple):
    #: for each point; from the nearest cell for one that is outside
    values: Array
    #: a mask of the points outside their map; None if there are none
    outside: Array | None
    #: the cells of the points whose maps have errors, if they were asked for
    visits: tuple[Visit, ...] = ()


class _Layers(Axis):
    """The first axis of a stack. Its values are the numbers of its bins, so there is nothing to seek or check."""

    def bin_of(self, values: Array) -> Array:
        return values.astype(np.intp)

    def outside(self, values: Array) -> None:
        return None


class _Stacks(NamedTuple):
    """Grids with the same bins, or curves with the same formula and range, are one map and cost one look-up."""

    #: each is such a map, whose first axis counts its parts, or a map that is like no other
    maps: list[Map]
    #: by the number of a map: its stack, and its place on that first axis. The last stack number is for NO_MAP.
    stack_of: Array
    layer_of: Array


@dataclass(eq=False)
class MapSet:
    """One map, or several of which `picker` gives the number."""

    #: as in the config, with its placeholders
    name: str
    maps: tuple[Map, ...]
    picker: Picker | None
    interpolated: tuple[bool, ...]
    #: a cell below this has no data, and is not mixed with its neighbours by interpolation
    least: float

    def __repr__(self) -> str:
        return self._content

    @cached_property
    def _content(self) -> str:
        return digest(self.maps, self.picker and self.picker.fingerprint, self.interpolated, self.least)

    @cached_property
    def error_fingerprint(self) -> str | None:
        """Stands for the errors of its maps. None if none has any."""
        each = [map_.error_fingerprint if isinstance(map_, Grid) else None for map_ in self.maps]
        if not any(each):
            return None
        return digest(each)

    @cached_property
    def table(self) -> Grid | None:
        """All maps as one grid, if each point takes the value of one cell in it. Several lie along its first axis."""
        (stack, *others) = self._stacks.maps
        if others or any(self.interpolated) or not isinstance(stack, Grid):
            return None
        return stack

    @cached_property
    def even_axes(self) -> tuple[EvenAxis, ...] | None:
        """Those that the maps of the `table` share, if all are even."""
        axes = tuple(filter(None, map(EvenAxis.of, self.maps[0].axes))) if self.table else ()
        return axes if axes and len(axes) == len(self.maps[0].axes) else None

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value that a point inside can get. NaN if that is not known."""
        if self.table is None:
            return np.nan, np.nan
        return float(self.table.values.min()), float(self.table.values.max())

    def visit(self, cells: Array) -> Visit:
        """For points in these cells of the `table`."""
        assert self.table is not None
        return Visit(self._noise[self.table], Location(cells, []), slice(None))

    def at(self, coordinates: Sequence[Array], numbers: Array | None = None, with_visits: bool = False) -> MapValues:
        """Each point's value in the map of its number, or in the only map. NaN for NO_MAP."""
        if numbers is None:
            return self._in_stack(self.maps[0], coordinates, None, with_visits)
        stacks = self._stacks
        if len(stacks.maps) == 1 and numbers.min(initial=0) > NO_MAP:
            return self._in_stack(stacks.maps[0], coordinates, numbers, with_visits)
        values = np.full(len(numbers), np.nan)
        outside = np.zeros(len(numbers), bool)
        visits: list[Visit] = []
        for stack, places in self._by_stack(numbers):
            layers = stacks.layer_of[numbers[places]]
            found = self._in_stack(stack, [each[places] for each in coordinates], layers, with_visits)
            visits += [replace(visit, points=places) for visit in found.visits]
            values[places] = found.values
            if found.outside is not None:
                outside[places] = found.outside
        return MapValues(values, outside if outside.any() else None, tuple(visits))

    def _by_stack(self, numbers: Array) -> Iterator[tuple[Map, Array]]:
        """Each stack that is used, with the places of its points."""
        stacks = self._stacks
        own = stacks.stack_of[numbers]
        order = np.argsort(own, kind="stable")
        bounds = np.searchsorted(own[order], np.arange(len(stacks.maps) + 1))
        for number in np.flatnonzero(np.diff(bounds)):
            yield stacks.maps[number], order[bounds[number] : bounds[number + 1]]

    def _in_stack(self, stack: Map, coordinates: Sequence[Array], layers: Array | None, with_visits: bool) -> MapValues:
        interpolated = self.interpolated
        if layers is not None and len(stack.axes) > len(coordinates):
            coordinates = [layers, *coordinates]
            interpolated = (False, *interpolated)
        outside = outside_of(stack, coordinates)
        if not (with_visits and isinstance(stack, Grid)):
            return MapValues(stack.at(coordinates, interpolated, self.least), outside)
        location = stack.locate(coordinates, interpolated)
        visit = Visit(self._noise[stack], location, slice(None))
        return MapValues(stack.values_at(location, self.least), outside, (visit,))

    @cached_property
    def _noise(self) -> dict[Map, CellNoise]:
        stacks = self._stacks
        layers: dict[Map, list[Grid]] = {}
        for map_, number in zip(self.maps, stacks.stack_of, strict=False):
            if isinstance(map_, Grid):
                layers.setdefault(stacks.maps[number], []).append(map_)
        return {stack: CellNoise(grids) for stack, grids in layers.items()}

    @cached_property
    def _stacks(self) -> _Stacks:
        groups: dict[object, list[int]] = {}
        for number, map_ in enumerate(self.maps):
            groups.setdefault(_likeness(map_), []).append(number)
        stack_of = np.full(len(self.maps) + 1, len(groups), np.min_scalar_type(len(groups)))  # small types sort fast
        layer_of = np.zeros(len(self.maps), np.int32)
        for stack, numbers in enumerate(groups.values()):
            stack_of[numbers] = stack
            layer_of[numbers] = np.arange(len(numbers))
        stacked = [_stacked([self.maps[number] for number in numbers]) for numbers in groups.values()]
        return _Stacks(stacked, stack_of, layer_of)


def _likeness(map_: Map) -> object:
    """Equal for maps that can be stacked."""
    arrays = [each for axis in map_.axes for each in (axis.edges, axis.points, axis.fingerprinted_edges)]
    axes = tuple(each.tobytes() if each is not None else None for each in arrays)
    if isinstance(map_, Grid):
        return axes
    from effcorr.maps.formulas.formula import Formula  # slow to import

    if isinstance(map_.function, Formula):
        return axes, map_.function.form
    return object()


def _stacked(maps: list[Map]) -> Map:
    if len(maps) == 1:
        return maps[0]
    layers = _Layers(np.arange(len(maps) + 1) - 0.5)
    if isinstance(maps[0], Grid):
        values = np.array([map_.values for map_ in maps if isinstance(map_, Grid)], float)
        return Grid(maps[0].name, [layers, *maps[0].axes], values)
    from effcorr.maps.formulas.formula import Formula, FormulaStack

    formulas = [map_.function for map_ in maps if isinstance(map_, Curve) and isinstance(map_.function, Formula)]
    return Curve(maps[0].name, [layers, *maps[0].axes], FormulaStack(formulas), digest(*maps))
