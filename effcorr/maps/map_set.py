"""The maps of one factor or look-up: which of them a point gets through `pick`, and its value there.

A point is one set of coordinates, usually those of a track.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.maps import Curve, Grid, Location, Map, outside_of
from effcorr.maps.axis import Axis
from effcorr.maps.formulas import Formula, FormulaStack
from effcorr.maps.noise import CellNoise, UsedCells

NO_MAP = -1


@dataclass(eq=False)
class Picker:
    """Chooses among several maps by the values of the `pick` expressions."""

    #: for a pick by range, an Axis with a bin for each range; for a pick by value, the sorted values
    picks: list[Axis | Array]
    #: the number of a map or NO_MAP, with one dimension for each pick
    numbers: Array

    @property
    def fingerprint(self) -> str:
        """The digest that stands for the choice in saved states."""
        ranges = [pick for pick in self.picks if isinstance(pick, Axis)]
        if len(ranges) == len(self.picks):
            return Grid("pick", ranges, self.numbers.astype(float)).fingerprint
        by_range = [isinstance(pick, Axis) for pick in self.picks]
        arrays = [pick.edges if isinstance(pick, Axis) else pick for pick in self.picks]
        return digest(by_range, self.numbers, *arrays)

    def choose(self, by: Sequence[Array]) -> tuple[Array, Array]:
        """Return the number of each point's map, and the mask of the points that have none, for by[pick][point].

        A point beyond all ranges is in that mask, but gets the number of the nearest range.
        """
        beyond = np.zeros(len(by[0]), bool)
        unlisted = np.zeros(len(by[0]), bool)
        indices = []
        for pick, values in zip(self.picks, by, strict=True):
            if isinstance(pick, Axis):
                index = pick.bin_of(values)
                outside = pick.outside(values)
                if outside is not None:
                    beyond |= outside
            else:
                index = np.searchsorted(pick[:-1], values)
                unlisted |= pick[index] != values
            indices.append(index)
        numbers = self.numbers[tuple(indices)]
        numbers[unlisted] = NO_MAP
        return numbers, beyond | (numbers == NO_MAP)


def pick_text(value: float) -> str:
    """Return the value of a pick for a message. A run number keeps all its digits."""
    if float(value).is_integer():
        return str(int(value))
    return f"{value:.9g}"


class MapValues(NamedTuple):
    #: [point]: its value, which comes from the nearest cell if the point is outside
    values: Array
    #: the mask of the points outside their map, or None if there are none
    outside: Array | None
    #: the cells that the values came from, if they were asked for
    used_cells: tuple[UsedCells, ...] = ()


class _Stacks(NamedTuple):
    """Grids with the same bins, or curves with the same formula and range, are stacked into one map.

    A thousand maps, one for each run, then cost a single look-up.
    """

    #: each is a stack, whose first axis numbers its layers, or a map that is like no other
    maps: list[Map]
    #: [number of a map]: its stack, and its layer in that stack. stack_of[NO_MAP] is len(maps).
    stack_of: Array
    layer_of: Array


@dataclass(eq=False)
class MapSet:
    """One map, or several among which `picker` chooses."""

    #: as in the config, with its placeholders
    name: str
    maps: tuple[Map, ...]
    picker: Picker | None
    #: for each axis, whether values are interpolated along it
    interpolated: tuple[bool, ...]
    #: a cell below this has no data, and is not mixed with its neighbours by interpolation
    least: float

    def __repr__(self) -> str:
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        return digest(self.maps, self.picker and self.picker.fingerprint, self.interpolated, self.least)

    @cached_property
    def error_fingerprint(self) -> str | None:
        """The digest of the errors of its maps, or None if none has any."""
        fingerprints = [map_.error_fingerprint if isinstance(map_, Grid) else None for map_ in self.maps]
        return digest(fingerprints) if any(fingerprints) else None

    @cached_property
    def binning(self) -> object:
        """A key that is equal for single grids with the same bins. None for picks, interpolation and curves."""
        if self.picker is None and not any(self.interpolated) and isinstance(self.maps[0], Grid):
            return _stacking_key(self.maps[0])
        return None

    def at(self, coordinates: Sequence[Array], numbers: Array | None = None, with_cells: bool = False) -> MapValues:
        """Return the values at coordinates[axis][point], each from the map numbers[point], or NaN for NO_MAP.

        `numbers` is None if there is only one map.
        """
        if numbers is None:
            return self._in_stack(self.maps[0], coordinates, None, with_cells)
        stacks = self._stacks
        if len(stacks.maps) == 1 and numbers.min(initial=0) > NO_MAP:
            return self._in_stack(stacks.maps[0], coordinates, numbers, with_cells)
        values = np.full(len(numbers), np.nan)
        outside = np.zeros(len(numbers), bool)
        used_cells: list[UsedCells] = []
        for stack, points in self._by_stack(numbers):
            layers = stacks.layer_of[numbers[points]]
            found = self._in_stack(stack, [column[points] for column in coordinates], layers, with_cells)
            used_cells += [replace(cells, points=points) for cells in found.used_cells]
            values[points] = found.values
            if found.outside is not None:
                outside[points] = found.outside
        return MapValues(values, outside if outside.any() else None, tuple(used_cells))

    def _by_stack(self, numbers: Array) -> Iterator[tuple[Map, Array]]:
        """Yield each stack that is used, with the indices of its points."""
        stacks = self._stacks
        stack_of_point = stacks.stack_of[numbers]
        order = np.argsort(stack_of_point, kind="stable")
        starts = np.searchsorted(stack_of_point[order], np.arange(len(stacks.maps) + 1))
        for index in np.flatnonzero(np.diff(starts)):
            yield stacks.maps[index], order[starts[index] : starts[index + 1]]

    def _in_stack(self, stack: Map, coordinates: Sequence[Array], layers: Array | None, with_cells: bool) -> MapValues:
        interpolated = self.interpolated
        if layers is not None and len(stack.axes) > len(coordinates):
            coordinates = [layers, *coordinates]
            interpolated = (False, *interpolated)
        outside = outside_of(stack, coordinates)
        if isinstance(stack, Curve):
            return MapValues(stack.at(coordinates), outside)
        return self.at_location(stack, stack.locate(coordinates, interpolated), with_cells)._replace(outside=outside)

    def at_location(self, grid: Grid, location: Location, with_cells: bool) -> MapValues:
        """Return the values of points whose cells in the only map, or in a stack, are known."""
        used_cells = (UsedCells(self._noise[grid], location, slice(None)),) if with_cells else ()
        return MapValues(grid.values_at(location, self.least), None, used_cells)

    @cached_property
    def _noise(self) -> dict[Map, CellNoise]:
        """The errors of the cells of each stack of grids."""
        stacks = self._stacks
        layers: dict[Map, list[Grid]] = {}
        for number, map_ in enumerate(self.maps):
            if isinstance(map_, Grid):
                stack = stacks.maps[stacks.stack_of[number]]
                layers.setdefault(stack, []).append(map_)
        return {stack: CellNoise(grids) for stack, grids in layers.items()}

    @cached_property
    def _stacks(self) -> _Stacks:
        groups: dict[object, list[int]] = {}
        for number, map_ in enumerate(self.maps):
            groups.setdefault(_stacking_key(map_), []).append(number)
        stack_of = np.full(len(self.maps) + 1, len(groups), np.min_scalar_type(len(groups)))  # small types sort fast
        layer_of = np.zeros(len(self.maps), np.int32)
        stacks = []
        for index, numbers in enumerate(groups.values()):
            stack_of[numbers] = index
            layer_of[numbers] = np.arange(len(numbers))
            stacks.append(_stacked([self.maps[number] for number in numbers]))
        return _Stacks(stacks, stack_of, layer_of)


class _Layers(Axis):
    """The first axis of a stack. Its values are already the numbers of its bins."""

    def bin_of(self, values: Array) -> Array:
        return values.astype(np.intp)

    def outside(self, values: Array) -> None:
        return None


def _stacking_key(map_: Map) -> object:
    """Return something that is equal for maps that can be stacked."""
    arrays = [array for axis in map_.axes for array in (axis.edges, axis.points, axis.fingerprinted_edges)]
    bins = tuple(None if array is None else array.tobytes() for array in arrays)
    axes = bins, tuple(axis.periodic for axis in map_.axes)
    if isinstance(map_, Grid):
        return axes
    if isinstance(map_.function, Formula):
        return axes, map_.function.form
    return object()


def _stacked(maps: list[Map]) -> Map:
    first = maps[0]
    if len(maps) == 1:
        return first
    axes = [_Layers(np.arange(len(maps) + 1) - 0.5), *first.axes]
    if isinstance(first, Grid):
        values = np.array([map_.values for map_ in maps if isinstance(map_, Grid)], float)
        return Grid(first.name, axes, values)
    formulas = [map_.function for map_ in maps if isinstance(map_, Curve) and isinstance(map_.function, Formula)]
    return Curve(first.name, axes, FormulaStack(formulas), digest(*maps))
