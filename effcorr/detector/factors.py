"""The factors of an efficiency, built from the config."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.config.species import FactorSettings, Pick
from effcorr.errors import ConfigError, listing
from effcorr.expressions.nodes import Expression
from effcorr.expressions.scope import Scope
from effcorr.expressions.tracks import Tracks
from effcorr.files.yaml import KeyPath
from effcorr.maps.axis import Axis
from effcorr.maps.curve import Curve
from effcorr.maps.grid import Grid
from effcorr.maps.lookup import Map, outside_of
from effcorr.maps.readers import MapReader

MAX_PICKED_MAPS = 10_000


@dataclass(frozen=True)
class ValueFactor:
    value: Expression
    where: Expression | None

    def expressions(self) -> list[Expression]:
        return [self.value, *([self.where] if self.where else [])]


@dataclass(frozen=True)
class MapFactor:
    """One map, or several of which `picker` gives the number as a function of `pick_by`."""

    maps: tuple[Map, ...]
    axes: tuple[Expression, ...]
    interpolated: tuple[bool, ...]
    zero_is_value: bool
    picker: Grid | None
    pick_by: tuple[Expression, ...]
    where: Expression | None
    name: str = field(repr=False)

    def expressions(self) -> list[Expression]:
        return [*self.axes, *self.pick_by, *([self.where] if self.where else [])]

    def look_up(self, tracks: Tracks) -> tuple[Array, Array | None]:
        """Each track's value, from the nearest cell if need be, and which tracks are outside."""
        if self._key not in tracks.known:  # a variation that scales the efficiency has the same tracks and maps
            tracks.known[self._key] = self._look_up(tracks)
        return tracks.known[self._key]

    @cached_property
    def _key(self) -> str:
        return digest(self)

    def _look_up(self, tracks: Tracks) -> tuple[Array, Array | None]:
        coordinates = [tracks.values(axis) for axis in self.axes]
        if self.picker is None:
            return self._look_up_in(self.maps[0], coordinates, tracks)
        numbers, outside = self._numbers(tracks)
        values = np.full(len(tracks), np.nan)
        order = np.argsort(numbers, kind="stable")
        bounds = np.searchsorted(numbers[order], np.arange(len(self.maps) + 1))
        for number in np.flatnonzero(np.diff(bounds)):
            places = order[bounds[number] : bounds[number + 1]]
            own = [coordinate[places] for coordinate in coordinates]
            values[places], beyond = self._look_up_in(self.maps[number], own, tracks)
            if beyond is not None:
                outside[places] |= beyond
        return values, outside if outside.any() else None

    def _look_up_in(self, map_: Map, coordinates: list[Array], tracks: Tracks) -> tuple[Array, Array | None]:
        for axis, values, interpolated in zip(map_.axes, coordinates, self.interpolated, strict=True):
            if not interpolated and axis.rounding_matters(values):
                tracks.frame.rounded_before.add(f"{map_.name}: its edges were rounded, and tracks lie on them")
        return map_.at(coordinates, self.interpolated, self.zero_is_value), outside_of(map_, coordinates)

    def _numbers(self, tracks: Tracks) -> tuple[Array, Array]:
        assert self.picker is not None
        by = [tracks.values(expression) for expression in self.pick_by]
        numbers, beyond = self.picker.at(by).astype(np.int16), outside_of(self.picker, by)
        return numbers, (numbers < 0) if beyond is None else (numbers < 0) | beyond

    def describe(self, track: Tracks) -> tuple[str, str]:
        """For one track: its coordinates, and the map that applies with its ranges."""
        shown = ", ".join(f"{e.text}={track.values(e)[0]:.9g}" for e in (*self.pick_by, *self.axes))
        number = 0
        if self.picker is not None:
            numbers, outside = self._numbers(track)
            if outside[0]:
                return shown, f"the classes of {self.name} ({_ranges(self.pick_by, self.picker)})"
            number = numbers[0]
        return shown, f"{self.maps[number].name} ({_ranges(self.axes, self.maps[number])})"


Factor = ValueFactor | MapFactor


def _ranges(expressions: Sequence[Expression], map_: Map) -> str:
    ranges = ", ".join(f"{e.text} {axis.extent}" for e, axis in zip(expressions, map_.axes, strict=True))
    if isinstance(map_, Curve) and map_.beyond_inner_bins:
        return f"{ranges}, narrowed by the binnings inside it"
    return ranges


def build_factor(
    settings: FactorSettings, path: KeyPath, scope: Scope, reader: MapReader, zero_is_value: bool
) -> Factor:
    where = scope.expression(settings.where, *path, "where") if settings.where else None
    if settings.value is not None:
        return ValueFactor(scope.expression(settings.value, *path, "value"), where)
    place = scope.config.locate(*path)
    try:
        maps = _read_maps(settings, reader)
        names = _axis_names(settings, maps)
    except ConfigError as error:
        raise ConfigError(f"{place}: {error}") from error
    if settings.axes:
        axes = [scope.expression(text, *path, "axes", number) for number, text in enumerate(names)]
    else:
        names = [scope.in_known_case(name) for name in names]
        axes = [scope.expression_at(text, f"{place}, an axis of {maps[0].name}") for text in names]

    plain = ["".join(name.split()) for name in names]
    wanted = ["".join(name.split()) for name in settings.interpolate]
    if unknown := [name for name in wanted if name not in plain]:
        raise ConfigError(f'{place}: cannot interpolate in "{unknown[0]}". The axes are: {listing(names)}.')
    interpolated = tuple(name in wanted for name in plain)
    for map_ in maps:
        _check_interpolation(map_, interpolated, names, place)
    pick_by = tuple(scope.expression(pick.by, *path, "pick", key, "by") for key, pick in settings.pick.items())
    picker = _picker(list(settings.pick.values())) if settings.pick else None
    return MapFactor(tuple(maps), tuple(axes), interpolated, zero_is_value, picker, pick_by, where, str(settings.map))


def _read_maps(settings: FactorSettings, reader: MapReader) -> list[Map]:
    assert settings.map is not None
    if (count := math.prod(len(pick.bins) for pick in settings.pick.values())) > MAX_PICKED_MAPS:
        raise ConfigError(f'"pick" names {count:,} maps, above the limit of {MAX_PICKED_MAPS:,}.')
    for key in settings.pick:
        if f"{{{key}}}" not in repr([settings.map, settings.divide_by, settings.fixed]):
            raise ConfigError(f'"pick" has "{key}", but the name of the map has no {{{key}}} to fill in.')

    def read(reference: str, labels: tuple[str, ...]) -> Map:
        def filled(text: str) -> str:
            for key, label in zip(settings.pick, labels, strict=True):
                text = text.replace(f"{{{key}}}", label)
            return text

        fixed = {key: filled(value) if isinstance(value, str) else value for key, value in settings.fixed.items()}
        return reader.read(filled(reference), fixed, len(settings.axes) if settings.axes else None, settings.estimate)

    maps = []
    for labels in itertools.product(*(pick.bins for pick in settings.pick.values())):
        map_ = read(settings.map, labels)
        if settings.divide_by:
            divisor = read(settings.divide_by, labels)
            if not (isinstance(map_, Grid) and isinstance(divisor, Grid)):
                raise ConfigError('"divide_by" needs two binned maps.')
            map_ = map_.divided_by(divisor)
        maps.append(map_)
    return maps


def _axis_names(settings: FactorSettings, maps: list[Map]) -> list[str]:
    own = [axis.name for axis in maps[0].axes]
    for map_ in maps:
        shown = "; ".join(
            f"{axis.name or letter}{f' titled {axis.title!r}' * bool(axis.title)}, {axis.extent}"
            for axis, letter in zip(map_.axes, itertools.chain("xyz", itertools.repeat("axis")), strict=False)
        )
        if settings.axes is None and None in own:
            raise ConfigError(
                f'{map_.name} needs "axes", one expression for each of its axes ({shown}), '
                f'as in {{map: "{settings.map}", axes: [{", ".join(["..."] * len(own))}]}}.'
            )
        if settings.axes is not None and len(settings.axes) != len(map_.axes):
            raise ConfigError(f'"axes" lists {len(settings.axes)}, but {map_.name} has {len(map_.axes)}: {shown}.')
        if [axis.name for axis in map_.axes] != own:
            raise ConfigError(f"{map_.name} has other axes than {maps[0].name}.")
    if settings.axes and settings.axes != own and set(settings.axes) == set(own):
        raise ConfigError(f'"axes" renames in order, and would swap the axes of {maps[0].name} ({listing(own)}).')
    return settings.axes or [str(name) for name in own]


def _check_interpolation(map_: Map, interpolated: tuple[bool, ...], names: list[str], place: str) -> None:
    if isinstance(map_, Grid) and map_.needs_interpolation and not any(interpolated):
        raise ConfigError(
            f"{place}: the x errors of {map_.name} do not mark out bins. Add interpolate: [{listing(names)}]."
        )
    for axis, name, wanted in zip(map_.axes, names, interpolated, strict=True):
        if wanted and not (isinstance(map_, Grid) and np.isfinite(axis.edges).all()):
            raise ConfigError(f'{place}: "{name}" of {map_.name} has no finite bins to interpolate between.')


def _picker(picks: list[Pick]) -> Grid:
    """A grid of map numbers, in the order in which the maps were read; -1 in gaps between classes."""
    axes, numbers = [], np.zeros((), np.int64)
    for pick in picks:
        edges = np.unique(list(pick.bins.values()))
        own = np.full(len(edges) - 1, -1)
        own[np.searchsorted(edges, [low for low, _ in pick.bins.values()])] = np.arange(len(pick.bins))
        earlier = numbers[..., None]
        numbers = np.where((earlier < 0) | (own < 0), -1, earlier * len(pick.bins) + own)
        axes.append(Axis(edges))
    return Grid("pick", axes, numbers.astype(float))
