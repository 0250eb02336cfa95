"""Reads the maps that a factor or a look-up names, and works out which one each value of its picks gets."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from effcorr.arrays import Array
from effcorr.config.schema.species_keys import FactorSettings, MapSettings
from effcorr.errors import ConfigError
from effcorr.maps import Grid, Map, check_size
from effcorr.maps.axis import Axis
from effcorr.maps.map_set import NO_MAP, Picker, pick_text
from effcorr.maps.names import Labels, filled, keys_in, require_apart
from effcorr.maps.readers import MapReader

MAX_PICKED_MAPS = 100_000


def read_picked(
    settings: MapSettings, lists: Mapping[str, Array], reader: MapReader
) -> tuple[list[Map], Picker | None]:
    """Return the maps that the settings name, and the Picker that chooses among them, or None without `pick`.

    `lists` holds the list of each pick that has `place_in`, by the pick's key.
    """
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
    """Return the labels of each map. A pick by range needs maps for all its classes; one by value takes what exists."""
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
    found = []
    for of_classes in choices:
        existing = _existing(filled(template, of_classes), sought, lists, reader)
        found += [of_classes | of_values for of_values in existing]
    _require_few(len(found))
    return found


def _existing(template: str, keys: list[str], lists: Mapping[str, Array], reader: MapReader) -> list[Labels]:
    """Return the labels of the maps that exist for these keys, sorted by their numbers."""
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
    """Return the Picker that gives the number n to the values with the labels choices[n]."""
    picks: list[Axis | Array] = []
    indices = []  # [pick][map]: where the map stands in the Picker's table
    shape = []
    for key, pick in settings.pick.items():
        if pick.bins:
            edges = np.unique(list(pick.bins.values()))
            picks.append(Axis(edges))
            lower_edges = [pick.bins[labels[key]][0] for labels in choices]
            indices.append(np.searchsorted(edges, lower_edges))
            shape.append(len(edges) - 1)
        else:
            values = np.array([int(labels[key]) for labels in choices])
            if key in lists:
                values = lists[key][values]
            distinct, index = np.unique(values.astype(float), return_inverse=True)
            picks.append(distinct)
            indices.append(index)
            shape.append(len(distinct))
    check_size('"pick"', shape)
    numbers = np.full(shape, NO_MAP, np.int32)
    numbers[tuple(indices)] = np.arange(len(choices))
    for labels, kept in zip(choices, numbers[tuple(indices)], strict=True):
        if labels is not choices[kept]:  # as with eff_7 and eff_007
            first, second = (filled(str(settings.map), clashing) for clashing in (labels, choices[kept]))
            raise ConfigError(f"{first} and {second} are for the same number. Rename one of them.")
    return Picker(picks, numbers)


def _read(settings: MapSettings, labels: Labels, reader: MapReader) -> Map:
    """Return the map with these labels, divided by its `divide_by` if it has one."""
    fixed = {key: filled(value, labels) if isinstance(value, str) else value for key, value in settings.fixed.items()}
    axis_count = len(settings.axes) if settings.axes else None
    map_ = reader.read(filled(str(settings.map), labels), fixed, axis_count, settings.estimate)
    if not settings.divide_by:
        return map_
    divisor = reader.read(filled(settings.divide_by, labels), fixed, axis_count, settings.estimate)
    if not (isinstance(map_, Grid) and isinstance(divisor, Grid)):
        raise ConfigError('"divide_by" needs two binned maps.')
    return map_.divided_by(divisor, settings.errors if isinstance(settings, FactorSettings) else None)
