"""The settings that act on the sums alone, and that `merge --set` can therefore change."""

from collections.abc import Iterator, Mapping, Sequence

from effcorr.analysis.bin_weight import bin_weight_of
from effcorr.analysis.quantities import Quantities
from effcorr.config import Config
from effcorr.config.schema.settings import DERIVED
from effcorr.config.variants import VariantConfig
from effcorr.errors import ConfigError, listing
from effcorr.sums.state import SumsKeys


def effect_on_sums(config: Config) -> object:
    """Equal for configs that get the same values from the same sums."""
    settings = config.settings
    return settings.centrality, settings.estimator, bin_weight_of(config), settings.pileup, settings.volume


def check_choices(variants: Sequence[VariantConfig], measurements: Sequence[Mapping[str, SumsKeys]]) -> None:
    """Raise ConfigError if they ask for something that the observables do not have."""
    Quantities(variants[0].config, measurements[0], strict=True)
    _check_metadata(variants, list(measurements[0]))
    for variant, keys in zip(variants, measurements, strict=True):
        reference = variant.config.settings.volume_reference
        if reference and not keys[reference].factorial:
            raise ConfigError(
                f'{variant.config.locate("volume", "reference")}: "{reference}" must be a number of particles: all its '
                "weights 1, and none of its species within another."
            )


def _check_metadata(variants: Sequence[VariantConfig], observables: list[str]) -> None:
    """A misspelt name would silently leave a class without its Npart, or an observable without its label."""
    config = variants[0].config
    metadata = config.settings.metadata
    if metadata is None:
        return
    if config.settings.derived:
        observables = [*observables, DERIVED]
    classes = []
    for variant in variants:  # a scan may change them
        centrality = variant.config.settings.centrality
        classes += centrality.class_names() if centrality else ["all"]
    for key, kind, known in (("npart", "centrality class", classes), ("observables", "observable", observables)):
        for name in getattr(metadata, key):
            if name not in known:
                raise ConfigError(
                    f'{config.locate("metadata", key, name)}: there is no {kind} "{name}". There are: '
                    f"{listing(dict.fromkeys(known), 40)}. Correct it, or drop the key with --set metadata.{key}=null."
                )


def missing_covariances(config: Config, keys: Mapping[str, SumsKeys]) -> Iterator[str]:
    """Warnings about errors that need the covariance between observables, which the delta method does not have."""
    settings = config.settings
    if settings.errors != "delta":
        return
    remedy = "which only blocks of events give. Run with errors: jackknife."
    if settings.volume_reference:
        yield f"errors beyond the first order are null: volume.reference needs the covariance of observables, {remedy}"
    if settings.derived:
        for name, derived in Quantities(config, keys).derived.items():
            if derived and len(derived.observables) > 1:
                both = " and ".join(derived.observables)
                yield f"the error of {DERIVED}.{name} is null: it needs the covariance of {both}, {remedy}"
