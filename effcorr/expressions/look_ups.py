"""Look-ups: definitions that are maps, for use in any expression."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.config.section import validate
from effcorr.config.species_keys import LookUpSettings
from effcorr.expressions.map_arguments import resolve_maps
from effcorr.expressions.syntax import Syntax
from effcorr.maps.lookup import Map
from effcorr.maps.map_set import MapSet
from effcorr.maps.picker import pick_text
from effcorr.maps.readers import MapReader

if TYPE_CHECKING:
    from effcorr.expressions.resolver import Resolver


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


def build_look_up(resolver: Resolver, reader: MapReader, name: str) -> Syntax:
    """The definition `name`, which is a mapping with the key `map`."""
    config = resolver.config
    path = ("define", name)
    settings = validate(LookUpSettings, config.settings.define[name], config, path)
    map_set, axes, pick_by = resolve_maps(settings, path, resolver, reader, least=-math.inf)
    resolver.warnings += [text for map_ in map_set.maps for text in map_.warnings]
    axis_texts = tuple(each.text for each in axes)
    pick_texts = tuple(each.text for each in pick_by)
    table = LookUpTable(name, map_set, settings.outside, axis_texts, pick_texts)
    return Syntax("look_up", *(each.syntax for each in (*axes, *pick_by)), value=table)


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
