"""The configs that `scan` and `systematics` stand for."""

import itertools
import json
import math
from dataclasses import dataclass
from typing import Any

from effcorr.config.loading.load import Config
from effcorr.errors import ConfigError, listing
from effcorr.files import values_without_secrets

NOMINAL = "nominal"
MAX_VARIANTS = 2000
RESAMPLE_MAPS = "resample_maps"

VARIABLE_KEYS = ["define", "select", "species", "observables", "efficiency_policy", "weight", "centrality", "estimator"]
VARIABLE_KEYS += ["pileup", "volume", "correlated_losses"]


@dataclass(frozen=True)
class VariantConfig:
    """The config of the nominal analysis or of one variation, at one scan point."""

    #: the label of the scan point, or None without a scan
    scan: str | None
    #: "nominal", or a source and a number, such as "dca:2"
    variation: str
    #: the source of systematic error, or None for the nominal analysis
    source: str | None
    overrides: dict[str, Any]
    #: where the overrides stand in the config, for messages
    origin: str
    config: Config
    #: for a toy of `resample_maps`, the text that seeds its maps. Its config is the nominal one.
    toy: str | None = None

    @property
    def label(self) -> str:
        """The scan point and the variation, for messages. It is empty for the nominal analysis without a scan."""
        variation = self.variation if self.source else None
        return ", ".join(part for part in (self.scan, variation) if part)


def scan_label(point: dict[str, Any]) -> str | None:
    """Return the name of a scan point in the rows of a result, or None without a scan."""
    point = values_without_secrets(point)
    texts = (f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in point.items())
    return ", ".join(texts) or None


def variants_of(config: Config) -> list[VariantConfig]:
    """Return, for each scan point, the nominal analysis followed by its variations."""
    scan = config.settings.scan
    systematics = config.settings.systematics
    toy_counts = _toy_counts(config)
    variation_count = sum(toy_counts.get(source, len(variations)) for source, variations in systematics.items())
    count = math.prod(map(len, scan.values())) * (1 + variation_count)
    if count > MAX_VARIANTS:
        location = config.locate("scan" if scan else "systematics")
        raise ConfigError(f"{location}: {count:,} analyses are above the limit of {MAX_VARIANTS:,}.")
    variants = []
    for values in itertools.product(*scan.values()):
        point = dict(zip(scan, values, strict=True))
        label = scan_label(point)
        nominal = config
        for key, value in point.items():
            nominal = _varied(nominal, {key: value}, config.locate("scan", key))
        variants.append(VariantConfig(label, NOMINAL, None, point, config.locate("scan"), nominal))
        for source, variations in systematics.items():
            if source in toy_counts:
                origin = nominal.locate("systematics", source)
                for number in range(1, toy_counts[source] + 1):
                    toy = f"{nominal.settings.seed}:{number}"
                    variants.append(VariantConfig(label, f"{source}:{number}", source, {}, origin, nominal, toy))
                continue
            for index, overrides in enumerate(variations):
                origin = config.locate("systematics", source, index)
                varied = _varied(nominal, overrides, origin)
                if set(class_names(varied)) != set(class_names(nominal)):
                    raise ConfigError(f"{origin}: a variation must keep the names of the centrality classes.")
                variants.append(VariantConfig(label, f"{source}:{index + 1}", source, overrides, origin, varied))
    return variants


def _toy_counts(config: Config) -> dict[str, int]:
    """Return the number of toys by the name of the source that resamples the maps. There is at most one."""
    counts: dict[str, int] = {}
    for source, variations in config.settings.systematics.items():
        given = [(key, value) for overrides in variations for key, value in overrides.items()]
        if not any(key.strip().lower() == RESAMPLE_MAPS for key, _ in given):
            continue
        origin = config.locate("systematics", source)
        count = given[0][1]
        if len(given) > 1:
            raise ConfigError(f"{origin}: {RESAMPLE_MAPS} must be alone in its source. Give the rest another source.")
        if type(count) is not int or count < 2:
            raise ConfigError(f"{origin}: {RESAMPLE_MAPS} is the number of toys, at least 2, and not {count!r}.")
        if counts:
            raise ConfigError(f'{origin}: "{next(iter(counts))}" resamples the maps already. They would count twice.')
        if source != "default" and source in config.settings.systematic_rule:
            location = config.locate("systematic_rule", source)
            raise ConfigError(f"{location}: this source takes no rule, since its error is the spread of its toys.")
        counts[source] = count
    return counts


def _varied(config: Config, overrides: dict[str, Any], origin: str) -> Config:
    """Return the config with the overrides applied. Raise if they cannot share one reading of the data with it."""
    for key in overrides:
        if key.partition(".")[0].lower() not in VARIABLE_KEYS:
            raise ConfigError(
                f'{origin}: "{key}" cannot vary within one reading of the data. '
                f"Keys that can: {listing(VARIABLE_KEYS)}. For anything else, make a separate run with --set."
            )
    varied = config.overridden(overrides, origin)
    if list(varied.settings.observables) != list(config.settings.observables):
        raise ConfigError(f"{origin}: an override cannot add or remove an observable.")
    return varied


def class_names(config: Config) -> list[str]:
    """Return the names of the centrality classes, of which an analysis without centrality has one."""
    centrality = config.settings.centrality
    return centrality.class_names() if centrality else ["all"]
