"""Maps in a config: checks their axes against the keys, and evaluates look-ups, the definitions that are maps."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.config.schema.species_keys import MapSettings
from effcorr.errors import ConfigError, listing
from effcorr.expressions.syntax import Syntax
from effcorr.maps.map import Grid, Map
from effcorr.maps.map_set import MapSet, pick_text


@dataclass(frozen=True, eq=False)
class LookUpTable:
    """Its arguments are the coordinates on the axes, and then the values of the picks."""

    name: str
    map_set: MapSet
    #: the value beyond a map's axes, unless it is that of the nearest cell
    outside: float | Literal["clamp"]
    #: the expressions as they are written, for messages
    axis_texts: tuple[str, ...]
    pick_texts: tuple[str, ...]

    def __repr__(self) -> str:
        """Stands for the content in saved states."""
        return digest(self.map_set, self.outside)

    @property
    def maps(self) -> tuple[Map, ...]:
        """All that a point may get."""
        return self.map_set.maps

    def values(self, arguments: Sequence[Array]) -> tuple[Array, Array | None]:
        """The value at each place, and a mask of the places whose pick has no map, or None.

        The value is NaN at those, and where an argument is NaN. A pick that is NaN is not in the mask.
        """
        coordinates = arguments[: len(self.axis_texts)]
        by = arguments[len(self.axis_texts) :]
        unknown = _any_nan(arguments)
        numbers = missing = None
        if self.map_set.picker is not None:
            numbers, missing = self.map_set.picker.choose(by)
            if missing.any():
                unknown = unknown | missing
                missing &= ~_any_nan(by)
            if not missing.any():
                missing = None
        if not unknown.any():
            return self._at(coordinates, numbers), missing
        known = np.flatnonzero(~unknown)
        if numbers is not None:
            numbers = numbers.take(known, mode="wrap")  # the mode that checks least
        values = np.full(len(unknown), np.nan)
        values[known] = self._at([each.take(known, mode="wrap") for each in coordinates], numbers)
        return values, missing

    def describe_missing(self, arguments_at_one_place: Sequence[float]) -> str:
        """Words for a place whose pick has no map."""
        by = zip(self.pick_texts, arguments_at_one_place[len(self.axis_texts) :], strict=True)
        picked = ", ".join(f"{text} = {pick_text(value)}" for text, value in by)
        return f'the look-up "{self.name}" has no map for {picked} ({self.map_set.name})'

    def _at(self, coordinates: Sequence[Array], numbers: Array | None) -> Array:
        with np.errstate(all="ignore"):
            values, outside, _ = self.map_set.at(coordinates, numbers)
        if outside is not None and self.outside != "clamp":
            values[outside] = self.outside
        return values


def look_ups_in(expressions: Iterable[Syntax]) -> list[LookUpTable]:
    """Those that the expressions use at any depth, once each."""
    waiting = list(expressions)
    seen = set()
    tables = {}
    while waiting:
        syntax = waiting.pop()
        if id(syntax) in seen:
            continue
        seen.add(id(syntax))
        waiting += syntax.args
        if syntax.op == "look_up":
            tables[syntax.value.name] = syntax.value
    return [tables[name] for name in sorted(tables)]


def _any_nan(arrays: Sequence[Array]) -> Array:
    found = np.zeros(len(arrays[0]), bool)
    for values in arrays:
        if values.dtype.kind == "f":
            found |= np.isnan(values)
    return found


def axis_names(settings: MapSettings, maps: list[Map]) -> list[str]:
    own = [axis.name for axis in maps[0].axes]
    for map_ in maps:
        if settings.axes is None and None in own:
            raise ConfigError(
                f'{map_.name} needs "axes", one expression for each of its axes ({_described_axes(map_)}), '
                f'as in {{map: "{settings.map}", axes: [{", ".join(["..."] * len(own))}]}}.'
            )
        if settings.axes is not None and len(settings.axes) != len(map_.axes):
            raise ConfigError(
                f'"axes" lists {len(settings.axes)}, but {map_.name} has {len(map_.axes)}: {_described_axes(map_)}.'
            )
        if [axis.name for axis in map_.axes] != own:
            raise ConfigError(f"{map_.name} has other axes than {maps[0].name}.")
    if settings.axes and settings.axes != own and set(settings.axes) == set(own):
        raise ConfigError(f'"axes" renames in order, and would swap the axes of {maps[0].name} ({listing(own)}).')
    return settings.axes or [str(name) for name in own]


def _described_axes(map_: Map) -> str:
    described = []
    for axis, letter in zip(map_.axes, itertools.chain("xyz", itertools.repeat("axis")), strict=False):
        title = f" titled {axis.title!r}" if axis.title else ""
        described.append(f"{axis.name or letter}{title}, {axis.extent}")
    return "; ".join(described)


def check_interpolation(map_: Map, interpolated: tuple[bool, ...], names: list[str], location: str) -> None:
    if isinstance(map_, Grid) and map_.needs_interpolation and not any(interpolated):
        raise ConfigError(
            f"{location}: the x errors of {map_.name} do not mark out bins. Add interpolate: [{listing(names)}]."
        )
    for axis, name, wanted in zip(map_.axes, names, interpolated, strict=True):
        if wanted and not (isinstance(map_, Grid) and np.isfinite(axis.edges).all()):
            raise ConfigError(f'{location}: "{name}" of {map_.name} has no finite bins to interpolate between.')
