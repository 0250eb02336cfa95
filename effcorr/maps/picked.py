"""Reads the maps that a factor or a look-up names, and works out which one each value of its picks gets."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.species_keys import FactorSettings, MapSettings
from effcorr.errors import ConfigError
from effcorr.maps.axis import Axis
from effcorr.maps.grid import Grid, check_size
from effcorr.maps.lookup import Map
from effcorr.maps.picker import NO_MAP, Picker, pick_text
from effcorr.maps.readers import MapReader
from effcorr.maps.templates import Labels, filled, keys_in, require_apart

MAX_PICKED_MAPS = 100_000


def read_picked(
    settings: MapSettings, lists: Mapping[str, Array], reader: MapReader
) -> tuple[list[Map], Picker | None]:
    """`lists` holds the list of each pick that has `place_in`, by the pick's key."""
    for key in settings.pick:
        if not keys_in(repr([settings.map, settings.divide_by, settings.fixed]), [key]):
            raise ConfigError(f'"pick" has "{key}", but the name of the map has no {{{key}}} to fill in.')
    if not settings.pick:
        return [_read(settings, {}, reader)], None
    for key, values in lists.items():
        _require_distinct(values, str(settings.pick[key].place_in))
    choices = _choices(settings, lists, reader)
    picker = _picker(settings, lists, choices)
    return [_read(settings, labels, reader) for labels in choices], picker


def _require_distinct(values: Array, name: str) -> None:
    distinct, counts = np.unique(values.astype(float), return_counts=True)
    if (counts > 1).any():
        raise ConfigError(f'{pick_text(distinct[counts.argmax()])} is in "{name}" twice, so its place is not clear.')


def _require_few(count: int) -> None:
    if count > MAX_PICKED_MAPS:
        raise ConfigError(f'"pick" names {count:,} maps, above the limit of {MAX_PICKED_MAPS:,}.')


def _choices(settings: MapSettings, lists: Mapping[str, Array], reader: MapReader) -> list[Labels]:
    """The labels of each map. Every class of a pick by range needs maps; a pick by value takes those that exist."""
    classes = {key: pick.bins for key, pick in settings.pick.items() if pick.bins}
    _require_few(math.prod(map(len, classes.values())))
    choices = [dict(zip(classes, labels, strict=True)) for labels in itertools.product(*classes.values())]
    sought = [key for key in settings.pick if key not in classes]
    if not sought:
        return choices
    template = str(settings.map)
    for key in sought:
        if not keys_in(template, [key]):
            raise ConfigError(f'the pick "{key}" has no "bins", so {{{key}}} must stand in "map", where it is sought.')
    require_apart(template, sought)
    found = [own | labels for own in choices for labels in _existing(filled(template, own), sought, lists, reader)]
    _require_few(len(found))
    return found


def _existing(template: str, keys: list[str], lists: Mapping[str, Array], reader: MapReader) -> list[Labels]:
    found = reader.find(template, keys)
    for key, values in lists.items():
        found = [labels for labels in found if 0 <= int(labels[key]) < len(values)]
    if not found:
        wanted = [
            f"a place in its list for {{{key}}}" if key in lists else f"a whole number for {{{key}}}" for key in keys
        ]
        raise ConfigError(
            f"no map is called {template}, with {' and '.join(wanted)}. effcorr inspect lists the maps in a file."
        )
    return sorted(found, key=lambda labels: [int(labels[key]) for key in keys])


def _picker(settings: MapSettings, lists: Mapping[str, Array], choices: list[Labels]) -> Picker:
    picks: list[Axis | Array] = []
    places = []
    shape = []
    for key, pick in settings.pick.items():
        if pick.bins:
            edges = np.unique(list(pick.bins.values()))
            picks.append(Axis(edges))
            places.append(np.searchsorted(edges, [pick.bins[labels[key]][0] for labels in choices]))
            shape.append(len(edges) - 1)
        else:
            values = np.array([int(labels[key]) for labels in choices])
            if key in lists:
                values = lists[key][values]
            distinct, own = np.unique(values.astype(float), return_inverse=True)
            picks.append(distinct)
            places.append(own)
            shape.append(len(distinct))
    check_size('"pick"', shape)
    numbers = np.full(shape, NO_MAP, np.int32)
    numbers[tuple(places)] = np.arange(len(choices))
    for labels, kept in zip(choices, numbers[tuple(places)], strict=True):
        if labels is not choices[kept]:
            first, second = (filled(str(settings.map), each) for each in (labels, choices[kept]))
            raise ConfigError(f"{first} and {second} are for the same number. Rename one of them.")
    return Picker(picks, numbers)


def _read(settings: MapSettings, labels: Labels, reader: MapReader) -> Map:
    fixed = {key: filled(value, labels) if isinstance(value, str) else value for key, value in settings.fixed.items()}
    axis_count = len(settings.axes) if settings.axes else None
    map_ = reader.read(filled(str(settings.map), labels), fixed, axis_count, settings.estimate)
    if not settings.divide_by:
        return map_
    divisor = reader.read(filled(settings.divide_by, labels), fixed, axis_count, settings.estimate)
    if not (isinstance(map_, Grid) and isinstance(divisor, Grid)):
        raise ConfigError('"divide_by" needs two binned maps.')
    return map_.divided_by(divisor, settings.errors if isinstance(settings, FactorSettings) else None)
