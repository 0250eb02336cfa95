"""The configs that `scan` and `systematics` stand for."""

import itertools
import json
import math
from dataclasses import dataclass
from typing import Any

from effcorr.config.load import Config
from effcorr.errors import ConfigError, listing
from effcorr.files.names import values_without_secrets

NOMINAL = "nominal"
MAX_VARIANTS = 2000

_VARIABLE = ["define", "select", "species", "observables", "efficiency_policy", "weight", "centrality", "estimator"]
_VARIABLE += ["pileup", "volume", "correlated_losses"]


@dataclass(frozen=True)
class VariantConfig:
    """The config of one variation at one scan point."""

    scan: str | None
    variation: str
    source: str | None
    overrides: dict[str, Any]
    origin: str
    config: Config

    @property
    def label(self) -> str:
        """Empty for the plain analysis."""
        return ", ".join(part for part in (self.scan, self.source and self.variation) if part)


def scan_label(point: dict[str, Any]) -> str | None:
    """The name of a scan point in the rows of a result, or None without a scan."""
    point = values_without_secrets(point)
    texts = (f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in point.items())
    return ", ".join(texts) or None


def variants_of(config: Config) -> list[VariantConfig]:
    """For each scan point, the nominal analysis followed by its variations."""
    scan = config.settings.scan
    systematics = config.settings.systematics
    count = math.prod(map(len, scan.values())) * (1 + sum(map(len, systematics.values())))
    if count > MAX_VARIANTS:
        raise ConfigError(f"{config.locate('scan')}: {count:,} analyses are above the limit of {MAX_VARIANTS:,}.")
    variants = []
    for values in itertools.product(*scan.values()):
        point = dict(zip(scan, values, strict=True))
        label = scan_label(point)
        nominal = config
        for key, value in point.items():
            nominal = _varied(nominal, {key: value}, config.locate("scan", key))
        variants.append(VariantConfig(label, NOMINAL, None, point, config.locate("scan"), nominal))
        for source, variations in systematics.items():
            for place, overrides in enumerate(variations):
                origin = config.locate("systematics", source, place)
                varied = _varied(nominal, overrides, origin)
                if _class_names(varied) != _class_names(nominal):
                    raise ConfigError(f"{origin}: a variation must keep the names of the centrality classes.")
                variants.append(VariantConfig(label, f"{source}:{place + 1}", source, overrides, origin, varied))
    return variants


def _varied(config: Config, overrides: dict[str, Any], origin: str) -> Config:
    for key in overrides:
        if key.partition(".")[0].lower() not in _VARIABLE:
            raise ConfigError(
                f'{origin}: "{key}" cannot vary within one reading of the data. Keys that can: {listing(_VARIABLE)}. '
                "For anything else, make a separate run with --set."
            )
    varied = config.overridden(overrides, origin)
    if list(varied.settings.observables) != list(config.settings.observables):
        raise ConfigError(f"{origin}: an override cannot add or remove an observable.")
    return varied


def _class_names(config: Config) -> set[str]:
    centrality = config.settings.centrality
    return set(centrality.class_names() if centrality else ["all"])
