"""Reads the maps of `pileup.single` and `volume.sources` into the few numbers that a state keeps of them."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.config import Config
from effcorr.config.schema.settings import Settings
from effcorr.errors import ConfigError
from effcorr.files import values_without_secrets
from effcorr.maps import Grid, Map
from effcorr.maps.readers import MapReader
from effcorr.sums.state import Description, Distribution

#: the config keys that name the two maps
SINGLE, SOURCES = ("pileup", "single"), ("volume", "sources")
MAX_MULTIPLICITY = 20_000
#: An edge may have been a float32.
_EDGE_ROUND_OFF = 1e-3


def read_distributions(
    configs: Sequence[Config], reader: MapReader, known: Mapping[str, Distribution], reread: Collection[str] = ()
) -> dict[str, Distribution]:
    """Return all that the configs name, as a state keeps them. Of those `known`, only the maps in `reread` are read."""
    found: dict[str, Distribution] = {}
    for config, key in itertools.product(configs, (SINGLE, SOURCES)):
        reference = _map_reference(config.settings, key)
        if reference is None or (name := _stored_name(key, reference)) in found:
            continue
        if name in known and values_without_secrets(reference) not in reread:
            found[name] = known[name]
            continue
        try:
            if key == SINGLE:
                found[name] = _single_collisions(_read_map(reader, reference, axes=1))
            else:
                found[name] = _sources(_read_map(reader, reference, axes=2), config.settings.highest_order)
        except ConfigError as error:
            raise ConfigError(f"{config.locate(*key)}: {error}") from None
    return found


def stored_distribution(description: Description, settings: Settings, key: tuple[str, str]) -> Distribution | None:
    """Return what a state keeps of the map under SINGLE or SOURCES, or None if the settings name no such map."""
    reference = _map_reference(settings, key)
    return None if reference is None else description.distributions[_stored_name(key, reference)]


def correction_digests(description: Description, settings: Settings) -> dict[str, str]:
    """Return a digest of each of the two sections of the config. A map counts by its content, and not by its name."""
    digests = {}
    for section, key in (SINGLE, SOURCES):
        values = getattr(settings, section)
        content = stored_distribution(description, settings, (section, key))
        digests[section] = digest(values and values.model_dump() | {key: content})
    return digests


def _map_reference(settings: Settings, key: tuple[str, str]) -> str | None:
    return getattr(getattr(settings, key[0]), key[1], None)


def _stored_name(key: tuple[str, str], reference: str) -> str:
    return f"{'.'.join(key)}: {values_without_secrets(reference)}"


def cell_values(edges: Array, filled: Array) -> Array:
    """Return the value [cell] that each cell stands for: the whole number in it if it is 1 wide, or else its centre.

    Narrower cells stand for whole numbers too, if all those in the mask `filled` hold one.
    """
    wholes = _next_whole_numbers(edges)
    is_narrow = np.diff(edges) < 1
    is_whole = is_unit_wide(edges)
    holds_a_whole_number = np.diff(wholes) > 0
    if holds_a_whole_number[is_narrow & filled].all():
        is_whole |= is_narrow
    return np.where(is_whole, wholes[:-1], (edges[1:] + edges[:-1]) / 2)


def is_unit_wide(edges: Array) -> Array:
    return abs(np.diff(edges) - 1) < _EDGE_ROUND_OFF


def _read_map(reader: MapReader, reference: str, axes: int) -> Map:
    map_ = reader.read(reference, {}, axes)
    if len(map_.axes) != axes:
        wanted = "centrality.by" if axes == 1 else "centrality.by, and then the number of sources"
        raise ConfigError(f"{map_.name} has {len(map_.axes)} axes, but needs {axes}: {wanted}.")
    if not all(np.isfinite(axis.edges).all() for axis in map_.axes):
        raise ConfigError(f"{map_.name} has a cell with an infinite edge. Give every cell finite edges.")
    return map_


def _next_whole_numbers(edges: Array) -> Array:
    return np.ceil(edges - _EDGE_ROUND_OFF) + 0.0


def _counts(name: str, values: Array) -> Array:
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise ConfigError(f"{name} must hold numbers of events: none negative, and not all 0. Give an empty cell as 0.")
    return values.astype(float)


def _single_collisions(map_: Map) -> Distribution:
    """Return the `shares` of the multiplicities from `first` on. The whole numbers in a cell share it evenly."""
    edges = map_.axes[0].edges
    if edges[-1] - edges[0] > 100 * MAX_MULTIPLICITY:
        raise ConfigError(f"{map_.name} spans {map_.axes[0].extent}, which is too much for a multiplicity.")
    bounds = _next_whole_numbers(edges).astype(int)
    overflow = 0.0
    if isinstance(map_, Grid) and not map_.needs_interpolation:
        underflow, overflow = map_.beyond_last_axis
        if underflow:
            raise ConfigError(f"{map_.name} has events in its underflow. It must begin at the smallest collisions.")
        widths = np.diff(bounds)
        counts = _counts(map_.name, map_.values)
        if counts[widths == 0].any():
            raise ConfigError(f"{map_.name} has events in a cell that holds no whole number. Use cells of width 1.")
        shares = np.repeat(counts / np.maximum(widths, 1), widths)
    else:
        points = np.arange(bounds[0], math.floor(edges[-1]) + 1.0)
        shares = _counts(map_.name, map_.at([points], [True], 0.0))
    negative = max(0, -bounds[0])  # how many of the multiplicities lie below 0
    if shares[:negative].any():
        raise ConfigError(f"{map_.name} has events at a negative multiplicity.")
    shares = shares[negative:] / (shares.sum() + overflow)
    return {"first": max(0, int(bounds[0])), "shares": shares.tolist()}


def _sources(map_: Map, order: int) -> Distribution:
    """Return for each cell of the first axis its events, and the mean and central moments of the number of sources."""
    if not isinstance(map_, Grid) or map_.needs_interpolation:
        raise ConfigError(f"{map_.name} is a function, but a histogram of events is needed.")
    counts = _counts(map_.name, map_.values)
    if any(map_.beyond_last_axis):
        raise ConfigError(
            f"{map_.name} has events beyond its range of sources, {map_.axes[1].extent}, so their fluctuations would "
            "come out too small. Widen that axis."
        )
    sources = cell_values(map_.axes[1].edges, counts.sum(axis=0) > 0)
    if counts[:, sources < 0].any():
        raise ConfigError(f"{map_.name} has events with a negative number of sources.")
    events = counts.sum(axis=1)
    shares = counts / np.where(events > 0, events, 1)[:, None]
    means = shares @ sources
    moments = [(shares * (sources - means[:, None]) ** r).sum(axis=1).tolist() for r in range(order + 1)]
    return {
        "edges": map_.axes[0].edges.tolist(),
        "events": events.tolist(),
        "means": means.tolist(),
        "moments": moments,
    }
