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
from effcorr.maps import Grid, Map
from effcorr.maps.map_set import MapSet, pick_text


@dataclass(frozen=True, eq=False)
class LookUpTable:
    """The maps of one look-up. Its arguments are the coordinates on the axes, and then the values of the picks."""

    name: str
    map_set: MapSet
    #: the value beyond a map's axes, or "clamp" for that of the nearest cell
    outside: float | Literal["clamp"]
    #: the expressions as they are written, for messages
    axis_texts: tuple[str, ...]
    pick_texts: tuple[str, ...]

    def __repr__(self) -> str:
        """Return a digest of the content, which saved states hold."""
        return digest(self.map_set, self.outside)

    @property
    def maps(self) -> tuple[Map, ...]:
        """All the maps that it picks among."""
        return self.map_set.maps

    def values(self, arguments: Sequence[Array]) -> tuple[Array, Array | None]:
        """Return the value at each point, and a mask of the points whose pick has no map, or None.

        All arrays have the shape (points,). The value is NaN where there is no map, and where an argument is NaN. A
        point whose pick is NaN is not in the mask.
        """
        coordinates = arguments[: len(self.axis_texts)]
        picks = arguments[len(self.axis_texts) :]
        unknown = _any_nan(arguments)
        map_indices = missing = None
        if self.map_set.picker is not None:
            map_indices, missing = self.map_set.picker.choose(picks)
            unknown |= missing
            missing &= ~_any_nan(picks)
            if not missing.any():
                missing = None
        if not unknown.any():
            return self._values_at(coordinates, map_indices), missing
        known = np.flatnonzero(~unknown)
        if map_indices is not None:
            map_indices = map_indices.take(known, mode="wrap")  # "wrap" is the fastest mode
        values = np.full(len(unknown), np.nan)
        values[known] = self._values_at([axis.take(known, mode="wrap") for axis in coordinates], map_indices)
        return values, missing

    def describe_missing(self, arguments: Sequence[float]) -> str:
        """Return the message that there is no map for the arguments of one point."""
        picks = zip(self.pick_texts, arguments[len(self.axis_texts) :], strict=True)
        picked = ", ".join(f"{text} = {pick_text(value)}" for text, value in picks)
        return f'the look-up "{self.name}" has no map for {picked} ({self.map_set.name})'

    def _values_at(self, coordinates: Sequence[Array], map_indices: Array | None) -> Array:
        with np.errstate(all="ignore"):
            values, outside, _ = self.map_set.at(coordinates, map_indices)
        if outside is not None and self.outside != "clamp":
            values[outside] = self.outside
        return values


def look_ups_in(expressions: Iterable[Syntax]) -> list[LookUpTable]:
    """Return the look-ups that the expressions use at any depth, sorted by name."""
    tables = {table.name: table for syntax in expressions for table in syntax.values_of("look_up")}
    return [tables[name] for name in sorted(tables)]


def _any_nan(arrays: Sequence[Array]) -> Array:
    return np.logical_or.reduce([np.isnan(values) for values in arrays])


def axis_names(settings: MapSettings, maps: list[Map]) -> list[str]:
    """Return the text of the expression for each axis: the key `axes`, or else the names that the maps give."""
    stored_names = [axis.name for axis in maps[0].axes]
    for map_ in maps:
        if settings.axes is None and None in stored_names:
            raise ConfigError(
                f'{map_.name} needs "axes", one expression for each of its axes ({_described_axes(map_)}), '
                f'as in {{map: "{settings.map}", axes: [{", ".join(["..."] * len(stored_names))}]}}.'
            )
        if settings.axes is not None and len(settings.axes) != len(map_.axes):
            raise ConfigError(
                f'"axes" lists {len(settings.axes)}, but {map_.name} has {len(map_.axes)}: {_described_axes(map_)}.'
            )
        if [axis.name for axis in map_.axes] != stored_names:
            raise ConfigError(f"{map_.name} has other axes than {maps[0].name}.")
    if settings.axes and settings.axes != stored_names and set(settings.axes) == set(stored_names):
        raise ConfigError(
            f'"axes" is matched to the stored axes by position, so this would swap the axes of {maps[0].name} '
            f"({listing(stored_names)}). List them in that order."
        )
    return settings.axes or [str(name) for name in stored_names]


def _described_axes(map_: Map) -> str:
    described = []
    for axis, letter in zip(map_.axes, itertools.chain("xyz", itertools.repeat("axis")), strict=False):
        title = f" titled {axis.title!r}" if axis.title else ""
        described.append(f"{axis.name or letter}{title}, {axis.extent}")
    return "; ".join(described)


def check_interpolation(map_: Map, interpolated: tuple[bool, ...], names: list[str], location: str) -> None:
    """Raise unless the map allows interpolation along just the axes for which `interpolated` is true."""
    if isinstance(map_, Grid) and map_.needs_interpolation and not any(interpolated):
        raise ConfigError(
            f"{location}: the x errors of {map_.name} do not mark out bins. Add interpolate: [{listing(names)}]."
        )
    for axis, name, wanted in zip(map_.axes, names, interpolated, strict=True):
        if wanted and not (isinstance(map_, Grid) and np.isfinite(axis.edges).all()):
            raise ConfigError(f'{location}: "{name}" of {map_.name} has no finite bins to interpolate between.')
