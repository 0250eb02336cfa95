"""Builds a factor from its settings, and reads its maps."""

import itertools
import math

import numpy as np

from effcorr.config.species_keys import FactorSettings, Pick
from effcorr.detector.factors import Factor, MapFactor, ValueFactor
from effcorr.errors import ConfigError, listing
from effcorr.expressions.resolver import Resolver
from effcorr.files.yaml import KeyPath
from effcorr.maps.axis import Axis
from effcorr.maps.grid import Grid
from effcorr.maps.lookup import Map
from effcorr.maps.readers import MapReader

MAX_PICKED_MAPS = 10_000


def build_factor(
    settings: FactorSettings, path: KeyPath, resolver: Resolver, reader: MapReader, zero_is_value: bool
) -> Factor:
    """The factor that stands at `path` in the config. With `zero_is_value`, a cell of 0 is data and no gap."""
    condition = resolver.expression(settings.where, *path, "where") if settings.where else None
    if settings.value is not None:
        return ValueFactor(resolver.expression(settings.value, *path, "value"), condition)
    location = resolver.config.locate(*path)
    try:
        maps = _read_maps(settings, reader)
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
    picker = _picker(list(settings.pick.values())) if settings.pick else None
    return MapFactor(
        tuple(maps), tuple(axes), interpolated, zero_is_value, picker, pick_by, condition, str(settings.map)
    )


def _read_maps(settings: FactorSettings, reader: MapReader) -> list[Map]:
    assert settings.map is not None
    count = math.prod(len(pick.bins) for pick in settings.pick.values())
    if count > MAX_PICKED_MAPS:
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
        shown = _described_axes(map_)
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
