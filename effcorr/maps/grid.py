"""Maps in memory, and looking tracks up in them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.errors import ConfigError
from effcorr.jit import kernel

MAX_CELLS = 20_000_000
_MAX_GUESSES = 1 << 14
#: how far, in bins, edges may be from even ones
_EVEN_TOLERANCE = 1e-10


def check_size(name: str, shape: Sequence[int]) -> None:
    if math.prod(shape) > MAX_CELLS:
        raise ConfigError(f"{name} has {math.prod(shape):,} cells, above the limit of {MAX_CELLS:,}.")


class Bins:
    """Finds the bin of many values at a cost that does not grow with the number of bins."""

    def __init__(self, edges: Array) -> None:
        self.edges = np.ascontiguousarray(edges, float)
        finite = self.edges[np.isfinite(self.edges)]
        self._origin, self._scale, slots = float(finite[0]) if len(finite) else 0.0, 0.0, 1
        self._even_scale = 0.0
        if len(finite) > 1:
            span = float(finite[-1] - finite[0])
            slots = math.ceil(min(2 * span / np.diff(finite).min(), max(_MAX_GUESSES, 4 * len(finite))))
            self._scale, scale = slots / span, (len(self.edges) - 1) / span
            if (abs((self.edges - self._origin) * scale - np.arange(len(self.edges))) < _EVEN_TOLERANCE).all():
                self._even_scale = scale
        # For each even slot, a bin that is at or just below that of any value in it.
        lows = self._origin + (np.arange(slots) - 1e-3) / (self._scale or 1.0)
        guesses = np.searchsorted(self.edges, lows, side="right") - 1
        self._guesses = np.clip(guesses, 0, len(self.edges) - 2).astype(np.uint32)
        self._guesses[0] = 0
        self._uppers = np.append(self.edges[1:-1], np.nan)  # nothing is at or above NaN: the last bin takes the rest

    def find(self, values: Array) -> Array:
        """The bin of each value. One beyond the edges gets the nearest bin."""
        values = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else np.float64)
        bins = np.empty(len(values), np.int32)
        if not (self._even_scale and _find_even(values, self._origin, self._even_scale, len(self._uppers), bins)):
            _find(values, self._origin, self._scale, self._guesses, self._uppers, bins)
        return bins

    def all_clear_of_edges(self, values: Array, distance: float) -> bool:
        """True if it is quick to see that no value is within this distance of an edge."""
        if not self._even_scale:
            return False
        margin = distance * self._even_scale + 10 * _EVEN_TOLERANCE
        return bool(_clear_of_even_edges(np.ascontiguousarray(values, float), self._origin, self._even_scale, margin))


@kernel()
def _clear_of_even_edges(values: Array, origin: float, scale: float, margin: float) -> bool:
    near = 0
    for i in range(len(values)):
        place = (values[i] - origin) * scale
        near += abs(place - np.floor(place) - 0.5) > 0.5 - margin
    return near == 0


@kernel()
def _find_even(values: Array, origin: float, scale: float, count: int, bins: Array) -> bool:
    """By arithmetic alone, which vectorises. False if a value is too near an edge for that to be sure."""
    doubtful = 0
    for i in range(len(values)):
        place = (values[i] - origin) * scale  # in float64, like every comparison here
        place = place if place > 0.5 else 0.5
        place = place if place < count - 0.5 else count - 0.5
        bins[i] = np.int32(place)
        doubtful += abs(place - np.floor(place) - 0.5) > 0.5 - 10 * _EVEN_TOLERANCE
    return doubtful == 0


@kernel()
def _find(values: Array, origin: float, scale: float, guesses: Array, uppers: Array, bins: Array) -> None:
    last = float(len(guesses) - 1)
    for i in range(len(values)):
        value = values[i]
        slot = (value - origin) * scale
        slot = slot if slot > 0.0 else 0.0
        found = np.uint64(guesses[np.uint32(slot if slot < last else last)])
        found += np.uint64(value >= uppers[found])
        while value >= uppers[found]:
            found += np.uint64(1)
        bins[i] = found


@dataclass(eq=False)
class Axis:
    """Bins are [low, high), and the last includes its upper edge."""

    edges: Array
    #: what the file calls the axis, as an expression; None if the config has to say
    name: str | None = None
    title: str = ""
    #: where the values lie for interpolation, if not at the bins' centres
    points: Array | None = None
    #: the edges as effcorr 0.1.0 rounded them. They stand for the axis in fingerprints, so that its states still merge.
    rounded_edges: Array | None = None

    @cached_property
    def bins(self) -> Bins:
        return Bins(self.edges)

    @cached_property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2 if self.points is None else self.points

    @cached_property
    def between_centres(self) -> Bins:
        return Bins(self.centres)

    @property
    def extent(self) -> str:
        return f"{self.edges[0]:g} to {self.edges[-1]:g}"

    @property
    def fingerprinted_edges(self) -> Array:
        return self.edges if self.rounded_edges is None else self.rounded_edges

    def rounding_matters(self, values: Array) -> bool:
        """Whether one of the values lies between an edge and its rounded form, and so changed bins since 0.1.0."""
        slivers = self._single_slivers if values.dtype == np.float32 else self._slivers
        if slivers is None or self.bins.all_clear_of_edges(values, abs(self.edges - self.fingerprinted_edges).max()):
            return False
        return bool((slivers.find(values) & 1).any())

    @cached_property
    def _slivers(self) -> Bins | None:
        return _slivers_between(self.edges, self.fingerprinted_edges)

    @cached_property
    def _single_slivers(self) -> Bins | None:
        """Few slivers hold a float32, so most maps need no search."""
        return _slivers_between(_next_single(self.edges), _next_single(self.fingerprinted_edges))

    def outside(self, values: Array) -> Array | None:
        low, high = self.edges[0], self.edges[-1]
        if not len(values) or (low <= float(values.min()) and float(values.max()) <= high):
            return None
        exact = values.astype(float)
        return (exact < low) | (exact > high)


def _slivers_between(edges: Array, others: Array) -> Bins | None:
    """Bins of which the odd ones reach from an edge to its counterpart. None if no edge differs."""
    differs = edges != others
    if not differs.any():
        return None
    bounds = np.sort(np.concatenate([[-np.inf, np.inf], edges[differs], others[differs]]))
    with np.errstate(divide="ignore", over="ignore"):  # slivers may touch
        return Bins(bounds)


def _next_single(edges: Array) -> Array:
    """The lowest float32 that is not below each edge."""
    with np.errstate(over="ignore"):
        nearest = edges.astype(np.float32)
    return np.where(nearest < edges, np.nextafter(nearest, np.float32(np.inf)), nearest).astype(float)


def checked_edges(edges: Sequence[float] | Array, where: str) -> Array:
    array = np.asarray(edges, float)
    if len(array) < 2:
        raise ConfigError(f"{where}: an axis needs at least two edges.")
    if not (rising := array[1:] > array[:-1]).all():
        place = rising.argmin()
        raise ConfigError(f"{where}: edges must rise, but {array[place + 1]:g} follows {array[place]:g}.")
    return array


def tidy_edges(edges: Array) -> Array:
    """Computed edges without their last-digit noise, so that a track at exactly 0.5 is not below 0.5000000000000001."""
    return np.round(edges, 13 - math.ceil(math.log10(abs(edges).max() or 1)))


@dataclass(eq=False)
class Grid:
    """A value for each cell."""

    name: str
    axes: list[Axis]
    values: Array
    #: whether there are only points, with no bins to look a track up in
    needs_interpolation: bool = False
    #: what the user should know about how it was read
    warnings: tuple[str, ...] = ()
    #: what effcorr 0.1.0 read wrongly here, if anything. Its states must not be mixed with ours then.
    misread_before: str | None = None

    def __repr__(self) -> str:
        return self.fingerprint

    @cached_property
    def fingerprint(self) -> str:
        """Stands for the content in saved states, so it must not change between releases."""
        values = np.nan_to_num(self.values, nan=-np.inf, neginf=-np.inf)  # NaN has many bit patterns
        return digest(values, *(part for axis in self.axes for part in (axis.fingerprinted_edges, axis.points)))

    @cached_property
    def typical(self) -> float:
        positive = self.values[self.values > 0]
        return float(np.median(positive)) if len(positive) else 0.0

    @cached_property
    def _flat(self) -> Array:
        return np.ascontiguousarray(self.values, float).ravel()

    def at(self, coordinates: Sequence[Array], interpolated: Sequence[bool] = (), zero_is_value: bool = False) -> Array:
        """Values at the nearest place inside the map.

        Interpolation is linear between centres and flat beyond the outer ones. A neighbour that is NaN, negative or
        (unless `zero_is_value`) zero has no data, so the result is that neighbour's value and not a mixture with it.
        """
        places, blends = [], []
        for number, (axis, values) in enumerate(zip(self.axes, coordinates, strict=True)):
            if interpolated and interpolated[number] and len(axis.centres) > 1:
                places.append(lower := axis.between_centres.find(values).astype(np.intp))
                share = (values - axis.centres.take(lower)) / np.diff(axis.centres).take(lower)
                blends.append((math.prod(self.values.shape[number + 1 :]), np.clip(share, 0, 1, out=share)))
            else:
                places.append(axis.bins.find(values))
        cells = places[0]
        for size, place in zip(self.values.shape[1:], places[1:], strict=True):
            cells *= size
            cells += place
        return self._blend(cells, blends, 0.0 if zero_is_value else math.ulp(0.0))

    def _blend(self, cells: Array, blends: list[tuple[int, Array]], least: float) -> Array:
        if not blends:
            return self._flat.take(cells, mode="wrap")  # the mode that checks least
        (stride, share), *others = blends
        low, high = self._blend(cells, others, least), self._blend(cells + stride, others, least)
        mixed = low + share * (high - low)
        if len(cells) and not (low.min() >= least and high.min() >= least):
            mixed = np.where(high >= least, mixed, high)
            mixed = np.where(share == 1, high, np.where((low >= least) & (share > 0), mixed, low))
        return mixed

    def divided_by(self, other: Grid) -> Grid:
        for mine, theirs in itertools.zip_longest(self.axes, other.axes):
            same_count = mine and theirs and len(mine.edges) == len(theirs.edges)
            if not (same_count and np.allclose(mine.edges, theirs.edges, rtol=1e-7, atol=1e-12)):
                raise ConfigError(f"{self.name} and {other.name} have different bins, so they cannot be divided.")
        with np.errstate(all="ignore"):
            ratio = np.where(other.values > 0, self.values / other.values, np.nan)
        warnings, misread = self.warnings + other.warnings, self.misread_before or other.misread_before
        return Grid(f"{self.name} / {other.name}", self.axes, ratio, self.needs_interpolation, warnings, misread)


@dataclass(eq=False)
class Curve:
    """A function of the axes, valid within their edges."""

    name: str
    axes: list[Axis]
    function: Callable[..., Array]
    #: stands for the function in digests
    content: str
    typical: float = 0.0
    warnings: tuple[str, ...] = ()
    misread_before: str | None = None
    #: is not 0 at points that are within the axes, but outside a binning inside the function
    beyond_inner_bins: Callable[..., Array] | None = None

    def __repr__(self) -> str:
        return self.fingerprint

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.content, *(axis.edges for axis in self.axes))

    def at(self, coordinates: Sequence[Array], interpolated: Sequence[bool] = (), zero_is_value: bool = False) -> Array:
        if not len(coordinates[0]):
            return np.zeros(0)
        return np.array(self.function(*self.nearest_inside(coordinates)), float)

    def nearest_inside(self, coordinates: Sequence[Array]) -> list[Array]:
        """The coordinates in float64, moved to within the axes."""
        return [
            np.clip(values.astype(float), axis.edges[0], np.nextafter(axis.edges[-1], -np.inf))
            for axis, values in zip(self.axes, coordinates, strict=True)
        ]


Map = Grid | Curve


def outside_of(map_: Map, coordinates: Sequence[Array]) -> Array | None:
    """Which points the map does not cover. None if it covers all."""
    masks = [axis.outside(values) for axis, values in zip(map_.axes, coordinates, strict=True)]
    if isinstance(map_, Curve) and map_.beyond_inner_bins and len(coordinates[0]):
        masks.append(map_.beyond_inner_bins(*map_.nearest_inside(coordinates)) != 0)
    found = [mask for mask in masks if mask is not None and mask.any()]
    return np.logical_or.reduce(found) if found else None
