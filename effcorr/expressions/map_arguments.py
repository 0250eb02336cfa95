"""Reads the maps of a factor or a look-up, and resolves the expressions that it gives them."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from effcorr.config.species_keys import MapSettings
from effcorr.errors import ConfigError, listing
from effcorr.expressions.expression import Expression
from effcorr.files.yaml import KeyPath
from effcorr.maps.grid import Grid
from effcorr.maps.lookup import Map
from effcorr.maps.map_set import MapSet
from effcorr.maps.picked import read_picked
from effcorr.maps.readers import MapReader

if TYPE_CHECKING:
    from effcorr.expressions.resolver import Resolver


class MapsWithArguments(NamedTuple):
    map_set: MapSet
    axes: tuple[Expression, ...]
    pick_by: tuple[Expression, ...]


def resolve_maps(
    settings: MapSettings, path: KeyPath, resolver: Resolver, reader: MapReader, least: float
) -> MapsWithArguments:
    """For the settings that stand at `path` in the config. A cell below `least` has no data."""
    location = resolver.config.locate(*path)
    lists = {
        key: resolver.number_list(pick.place_in, resolver.config.locate(*path, "pick", key, "place_in"))
        for key, pick in settings.pick.items()
        if pick.place_in is not None
    }
    try:
        maps, picker = read_picked(settings, lists, reader)
        names = _axis_names(settings, maps)
    except ConfigError as error:
        raise ConfigError(f"{location}: {error}") from error
    if settings.axes:
        axes = [resolver.expression(text, *path, "axes", number) for number, text in enumerate(names)]
    else:
        names = [resolver.in_known_case(name) for name in names]
        axes = [resolver.expression_at(text, f"{location}, an axis of {maps[0].name}") for text in names]

    plain = ["".join(name.split()) for name in names]
    wanted = ["".join(name.split()) for name in settings.interpolate]
    unknown = [name for name in wanted if name not in plain]
    if unknown:
        raise ConfigError(f'{location}: cannot interpolate in "{unknown[0]}". The axes are: {listing(names)}.')
    interpolated = tuple(name in wanted for name in plain)
    for map_ in maps:
        _check_interpolation(map_, interpolated, names, location)
    pick_by = tuple(resolver.expression(pick.by, *path, "pick", key, "by") for key, pick in settings.pick.items())
    return MapsWithArguments(MapSet(str(settings.map), tuple(maps), picker, interpolated, least), tuple(axes), pick_by)


def _axis_names(settings: MapSettings, maps: list[Map]) -> list[str]:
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


def _check_interpolation(map_: Map, interpolated: tuple[bool, ...], names: list[str], location: str) -> None:
    if isinstance(map_, Grid) and map_.needs_interpolation and not any(interpolated):
        raise ConfigError(
            f"{location}: the x errors of {map_.name} do not mark out bins. Add interpolate: [{listing(names)}]."
        )
    for axis, name, wanted in zip(map_.axes, names, interpolated, strict=True):
        if wanted and not (isinstance(map_, Grid) and np.isfinite(axis.edges).all()):
            raise ConfigError(f'{location}: "{name}" of {map_.name} has no finite bins to interpolate between.')
