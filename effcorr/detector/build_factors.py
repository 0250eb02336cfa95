"""Builds a factor from its settings."""

from effcorr.config.schema.species_keys import FactorSettings
from effcorr.detector.factors import Factor, MapFactor, ValueFactor
from effcorr.expressions.parsing.resolver import Resolver, resolve_maps
from effcorr.files.yaml import KeyPath
from effcorr.maps.grid import ABOVE_ZERO
from effcorr.maps.readers import MapReader


def build_factor(
    settings: FactorSettings, path: KeyPath, resolver: Resolver, reader: MapReader, zero_is_value: bool
) -> Factor:
    """The factor that stands at `path` in the config. With `zero_is_value`, a cell of 0 is data and no gap."""
    condition = resolver.expression(settings.where, *path, "where") if settings.where else None
    if settings.value is not None:
        return ValueFactor(resolver.expression(settings.value, *path, "value"), condition)
    least = 0.0 if zero_is_value else ABOVE_ZERO
    maps = resolve_maps(settings, path, resolver, reader, least)
    if settings.errors == "none":
        return MapFactor(*maps, condition, is_exact=True)
    return MapFactor(*maps, condition, maps.map_set.error_fingerprint)
