"""Reads the maps of `pileup.single` and `volume.sources` into the few numbers that a state keeps of them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.config import Config
from effcorr.errors import ConfigError
from effcorr.files.names import values_without_secrets
from effcorr.maps.map import Grid, Map
from effcorr.maps.readers import MapReader
from effcorr.sums.state import Distribution

MAX_MULTIPLICITY = 20_000
#: of an edge, which may have been a float32
_EDGE_ROUND_OFF = 1e-3


def distribution_key(reference: str, key: str) -> str:
    """Under which a state keeps the map that the config key `key` names."""
    return f"{key}: {values_without_secrets(reference)}"


def read_distributions(
    configs: Sequence[Config], reader: MapReader, known: Mapping[str, Distribution]
) -> dict[str, Distribution]:
    """All that the configs name. Those in `known` are not read again."""
    found: dict[str, Distribution] = {}
    for config in configs:
        for key, reference, axes, summary in _wanted(config):
            name = distribution_key(reference, key)
            if name in known:
                found[name] = known[name]
            elif name not in found:
                try:
                    found[name] = summary(_with_axes(reader.read(reference, {}, axes), axes))
                except ConfigError as error:
                    raise ConfigError(f"{config.locate(*key.split('.'))}: {error}") from None
    return found


def cell_values(edges: Array, filled: Array) -> Array:
    """What each cell stands for: the whole number in it if it is one unit wide, or else its centre.

    Narrower cells count whole numbers too, if all those in the mask `filled` hold one.
    """
    wholes = _first_whole(edges)
    is_narrow = np.diff(edges) < 1
    is_whole = is_unit_wide(edges)
    if np.diff(wholes)[is_narrow & filled].all():
        is_whole |= is_narrow
    return np.where(is_whole, wholes[:-1], (edges[1:] + edges[:-1]) / 2)


def is_unit_wide(edges: Array) -> Array:
    """A mask of the cells."""
    return abs(np.diff(edges) - 1) < _EDGE_ROUND_OFF


def _wanted(config: Config) -> Iterator[tuple[str, str, int, Callable[[Map], Distribution]]]:
    settings = config.settings
    if settings.pileup and settings.pileup.single is not None:
        yield "pileup.single", settings.pileup.single, 1, _single_collisions
    if settings.volume and settings.volume.sources is not None:
        yield "volume.sources", settings.volume.sources, 2, lambda map_: _sources(map_, settings.highest_order)


def _with_axes(map_: Map, count: int) -> Map:
    if len(map_.axes) != count:
        wanted = "centrality.by" if count == 1 else "centrality.by, and then the number of sources"
        raise ConfigError(f"{map_.name} has {len(map_.axes)} axes, but needs {count}: {wanted}.")
    if not all(np.isfinite(axis.edges).all() for axis in map_.axes):
        raise ConfigError(f"{map_.name} has a cell without an end, which stands for no number.")
    return map_


def _first_whole(edges: Array) -> Array:
    return np.ceil(edges - _EDGE_ROUND_OFF) + 0.0


def _counts(name: str, values: Array) -> Array:
    if not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise ConfigError(f"{name} must hold numbers of events: none negative, and not all 0. Give an empty cell as 0.")
    return values.astype(float)


def _single_collisions(map_: Map) -> Distribution:
    """The share of each multiplicity from `first` on. A cell is shared evenly by the whole numbers in it."""
    edges = map_.axes[0].edges
    if edges[-1] - edges[0] > 100 * MAX_MULTIPLICITY:
        raise ConfigError(f"{map_.name} spans {map_.axes[0].extent}, which is too much for a multiplicity.")
    bounds = _first_whole(edges).astype(int)
    above = 0.0
    if isinstance(map_, Grid) and not map_.needs_interpolation:
        below, above = map_.beyond_last_axis
        if below:
            raise ConfigError(f"{map_.name} has events in its underflow. It must begin at the smallest collisions.")
        widths = np.diff(bounds)
        counts = _counts(map_.name, map_.values)
        if counts[widths == 0].any():
            raise ConfigError(f"{map_.name} has events in a cell that holds no whole number. Use cells of width 1.")
        shares = np.repeat(counts / np.maximum(widths, 1), widths)
    else:
        points = np.arange(bounds[0], math.floor(edges[-1]) + 1.0)
        shares = _counts(map_.name, map_.at([points], [True], 0.0))
    if shares[: max(0, -bounds[0])].any():
        raise ConfigError(f"{map_.name} has events at a negative multiplicity.")
    shares = shares[max(0, -bounds[0]) :] / (shares.sum() + above)
    return {"first": max(0, int(bounds[0])), "shares": shares.tolist()}


def _sources(map_: Map, order: int) -> Distribution:
    """For each cell of the first axis: its events, the mean number of sources, and the central moments 0 to `order`."""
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
