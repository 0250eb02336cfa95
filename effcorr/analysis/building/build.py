"""The first step of building an analysis: resolves the expressions of a config, reads its maps, and checks both."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from effcorr.analysis.building.fingerprints import analysis_signature, sums_keys, variant_signature
from effcorr.analysis.correlated.model import build_correlated_losses, check_correctable
from effcorr.analysis.model import Analysis, Histogram, HistogramAxis, Measurement, Variant
from effcorr.config import Config
from effcorr.config.loading.load import near_miss_warnings
from effcorr.config.schema.histogram_keys import MAX_BINS
from effcorr.config.schema.settings import NO_UNBIASED_WITH_WEIGHTS
from effcorr.config.variants import VariantConfig, variants_of
from effcorr.detector import Species
from effcorr.detector.build import build_species, in_toy, require_map_errors
from effcorr.detector.responses.given import EFFICIENCY
from effcorr.errors import ConfigError
from effcorr.estimation.classes import bin_weight_of
from effcorr.estimation.corrections.distributions import read_distributions
from effcorr.estimation.quantities import check_choices
from effcorr.estimation.variant import effect_on_sums
from effcorr.expressions.resolver import Resolver
from effcorr.expressions.tree import Expression
from effcorr.files.remote.link import Network
from effcorr.files.text.yaml import format_path
from effcorr.maps.readers import MapReader
from effcorr.selection.events import EventChoice
from effcorr.sums.state import Description


def build_analysis(config: Config, branches: Callable[[], Sequence[str]] = list) -> Analysis:
    """Return the analysis of a config. It can run once `bind_types` has given it the types of its branches.

    `branches` is a function that lists the branches of the input.
    """
    locations: dict[str, str] = {}
    warnings: list[str] = []
    network = Network(config.settings.input.timeout, config.settings.input.retries)
    with MapReader(config.folder, network) as reader:

        def build(varied: Config, label: str = "", is_nominal: bool = True, suffix: str = "") -> Variant:
            resolver = Resolver(varied, branches, reader)
            variant = _variant(resolver, reader, label, is_nominal, suffix)
            warnings.extend(resolver.warnings)
            resolver.finish()
            for expression in variant.expressions():
                for branch in expression.syntax.branches:
                    if branch not in locations and branch != EFFICIENCY:
                        locations[branch] = resolver.branch_locations[branch]
            return variant

        configs = variants_of(config)
        variants: list[Variant] = []
        for varied in configs:
            if varied.toy is None:
                suffix = f"_{1 + sum(variant.is_nominal for variant in variants)}" if varied.scan else ""
                variants.append(build(varied.config, varied.label, varied.source is None, suffix))
                continue
            # A toy is the nominal analysis of its scan point, with the cells of the maps drawn anew.
            nominal = next(variant for variant in reversed(variants) if variant.is_nominal)
            warnings += require_map_errors(nominal.measured_species.values(), varied.origin)
            drawn = nominal.species | {name: in_toy(one, varied.toy) for name, one in nominal.measured_species.items()}
            variants.append(replace(nominal, label=varied.label, is_nominal=False, species=drawn, histograms=()))
        _check_overrides_matter(config, configs, variants, build)
        distributions = read_distributions([varied.config for varied in configs], reader, known={})
        paths = frozenset(reader.paths)

    axes = [histogram.axes for variant in variants for histogram in variant.histograms]
    bins = sum(math.prod(axis.size or 1 for axis in of_one) for of_one in axes)
    if bins > 10 * MAX_BINS:
        location = config.locate("histograms")
        raise ConfigError(f"{location}: together they have {bins:,} bins, above the limit of {10 * MAX_BINS:,}.")
    signature = analysis_signature(config.settings.input, variants)
    keys = [
        {measurement.name: sums_keys(variant, measurement) for measurement in variant.measurements}
        for variant in variants
    ]
    check_choices(configs, keys)
    maps = [map_ for variant in variants for map_ in variant.maps()]
    notes = [*_notes(config, variants[0]), *warnings, *(text for map_ in maps for text in map_.warnings)]
    description = Description(config.resolved(), signature, keys, list(dict.fromkeys(notes)), {}, distributions)
    misread = frozenset(f"{map_.name}: {map_.misread_before}" for map_ in maps if map_.misread_before)
    return Analysis(tuple(variants), description, locations, paths, misread_before=misread)


def _variant(resolver: Resolver, reader: MapReader, label: str, is_nominal: bool, suffix: str) -> Variant:
    settings = resolver.config.settings
    events = _event_choice(resolver)
    bin_weight = bin_weight_of(resolver.config)
    if bin_weight:  # so that its definitions count as used
        resolver.expression(bin_weight.text, "centrality", "weight")
    cuts = tuple(resolver.expression(cut.text, "select", "tracks", cut.key) for cut in settings.select.tracks)
    species = build_species(resolver, reader)
    measurements = [_measurement(name, [name], settings.order, resolver, species) for name in settings.observables]
    for name, mixed in settings.mixed.items():
        measurements.append(_measurement(name, mixed.of, settings.mixed_order(name), resolver, species))
    losses = build_correlated_losses(resolver)

    # A variation resolves them too, so that their definitions count as used.
    histograms = tuple(_histogram(name, suffix, resolver) for name in settings.histograms or ())
    for histogram in histograms:
        if is_nominal and histogram.corrected and species[histogram.of].can_be_confused:
            message = 'with "contamination", 1 / efficiency does not give the true spectrum. Remove "corrected".'
            raise ConfigError(f"{histogram.location}: {message}")

    counted = [name for measurement in measurements for name in measurement.species]
    counted += [name for histogram in histograms if histogram.of in species for name in species[histogram.of].group]
    used = {name for inner in counted for name in (inner, *species[inner].ancestors)}
    if losses and losses.slope:  # the multiplicity must not change with the choice of observables
        used.update(name for name in species if losses.acts_on(name) and not species[name].ancestors)
    needed = [species[name] for name in species if name in used]
    if losses:
        check_correctable(losses, species, used)
    needed.sort(key=lambda one: len(one.ancestors))  # outer species come first
    by_name = {one.name: one for one in needed}
    policy = settings.efficiency_policy
    variant = Variant(
        label, is_nominal, events, settings.centrality, cuts, by_name, tuple(measurements), policy, losses
    )
    return replace(variant, histograms=histograms) if is_nominal else variant


def _histogram(name: str, suffix: str, resolver: Resolver) -> Histogram:
    """Return one entry of `histograms`. In a scan, `suffix` tells the scan points apart."""
    config = resolver.config
    settings, location = (config.settings.histograms or {})[name], config.locate("histograms", name)

    def resolved(text: str | None, *path: str | int) -> Expression | None:
        return None if text is None else resolver.expression(text, "histograms", name, *path)

    axes = []
    for index, axis in enumerate(settings.axes):
        by, edges = resolved(axis.by, "axes", index, "by"), axis.bin_edges()
        axis_location = config.locate("histograms", name, "axes", index)
        axes.append(HistogramAxis(by, axis.observable, [] if edges is None else edges.tolist(), axis_location))
    mean, where, weight = (resolved(getattr(settings, key), key) for key in ("mean", "where", "weight"))
    return Histogram(name + suffix, settings.of, tuple(axes), settings.corrected, mean, where, weight, location)


def _event_choice(resolver: Resolver) -> EventChoice:
    settings = resolver.config.settings
    weight: Expression | None = resolver.expression(settings.weight, "weight")
    if weight and weight.constant is not None:
        if not 0 < weight.constant < math.inf:
            raise ConfigError(f"{weight.location}: a constant weight must be above 0.")
        weight = None  # a constant weight changes no cumulant
    if weight and settings.estimator == "unbiased":
        raise ConfigError(f"{weight.location}: {NO_UNBIASED_WITH_WEIGHTS}")
    centrality = settings.centrality
    resampled = settings.errors != "delta"
    return EventChoice(
        cuts=tuple(resolver.expression(cut.text, "select", "events", cut.key) for cut in settings.select.events),
        weight=weight,
        centrality=resolver.expression(centrality.by, "centrality", "by") if centrality else None,
        bin_width=centrality.bin_width if centrality else 1.0,
        width_ratio=centrality.width_ratio if centrality else (1.0, 1.0),
        blocks=settings.blocks if resampled else 1,
        seed=settings.seed if resampled else 0,
    )


def _measurement(
    name: str, observables: list[str], order: int, resolver: Resolver, species: dict[str, Species]
) -> Measurement:
    """Return the measurement of one observable, or the mixed one of several."""
    settings = resolver.config.settings.observables
    weights = tuple(_weights(observable, resolver) for observable in observables)
    visible = tuple(settings[observable].visible_fraction for observable in observables)
    weighted = set().union(*weights)
    counted = tuple(sorted({member for one in weighted for member in species[one].group}))
    nested = any(species[one].lies_within_any(counted) for one in counted)

    location = resolver.config.locate("mixed" if len(observables) > 1 else "observables", name)
    if min(visible) < 1 and nested:
        raise ConfigError(
            f"{location}: visible_fraction cannot be used where one species is within another, as the config does not "
            "say whether the unseen particles belong to the outer species."
        )
    for one in counted:
        fractions = {fraction for fraction, by_species in zip(visible, weights, strict=True) if one in by_species}
        if len(fractions - {1.0}) > 1:
            raise ConfigError(
                f'{location}: "{one}" stands for two different unseen populations, and their overlap is unknown. '
                "Use one visible_fraction below 1."
            )
    all_weights_are_one = all(weight.constant == 1 for weight in weights[0].values())
    factorial = len(observables) == 1 and not nested and all_weights_are_one
    return Measurement(name, weights, visible, order, counted, factorial)


def _weights(observable: str, resolver: Resolver) -> dict[str, Expression]:
    """Return the weight of each species in an observable."""
    weights = {}
    for name, text in sorted(resolver.config.settings.observables[observable].weights.items()):
        weight = resolver.expression(text, "observables", observable, "weights", name)
        if weight.constant is not None and math.isinf(weight.constant):
            raise ConfigError(f"{weight.location}: a weight must be finite.")
        weights[name] = weight
    return weights


def _check_overrides_matter(
    config: Config, configs: list[VariantConfig], variants: list[Variant], build: Callable[[Config], Variant]
) -> None:
    """Raise ConfigError for a scan point, a variation or an override that changes nothing, as that is a mistake."""

    def effect_of(varied: Config, variant: Variant) -> object:
        return variant_signature(replace(variant, species=variant.measured_species)), effect_on_sums(varied)

    nominal = config
    scan_points: dict[str, VariantConfig] = {}
    for varied, variant in zip(configs, variants, strict=True):
        effect = effect_of(varied.config, variant)
        if varied.source is None:  # a scan point, which its variations follow
            nominal, nominal_effect = varied.config, effect
            earlier = scan_points.setdefault(repr(effect), varied)
            if earlier is not varied:
                raise ConfigError(
                    f"{varied.origin}: {varied.scan} changes nothing: it is the same analysis as {earlier.scan}."
                )
            continue
        at = f" at {varied.scan}" if varied.scan else ""
        if effect == nominal_effect:
            raise ConfigError(f"{varied.origin}: this variation changes nothing{at}. It equals the nominal analysis.")
        if len(varied.overrides) < 2:
            continue
        for key in varied.overrides:
            others = {other: value for other, value in varied.overrides.items() if other != key}
            try:
                without = nominal.overridden(others, varied.origin)
                effect_without = effect_of(without, build(without))
            except ConfigError:  # the other overrides make no sense without this one
                continue
            if effect_without == effect:
                raise ConfigError(f'{varied.origin}: the override of "{key}" changes nothing{at}.')


def _notes(config: Config, nominal: Variant) -> list[str]:
    """Return warnings about settings that are valid, but probably not meant."""
    notes = [
        f"species.{name} has no efficiency, so it is not corrected."
        for name, species in nominal.species.items()
        if not species.efficiency.factors
    ]
    notes += [
        f"{origin} has no effect, because the scan sets the same key. Add --set scan=null."
        for path, origin in config.origins.items()
        if format_path(path) in config.settings.scan
    ]
    return notes + near_miss_warnings(config)
