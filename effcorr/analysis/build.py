"""From a config to an Analysis, with every check that needs no events."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from effcorr.analysis.bin_weight import bin_weight_of
from effcorr.analysis.choices import check_choices, effect_on_sums
from effcorr.analysis.distributions import read_distributions
from effcorr.analysis.fingerprints import analysis_signature, sums_keys, variant_signature
from effcorr.analysis.model import Analysis, Measurement, Variant
from effcorr.config import Config
from effcorr.config.loading.load import near_miss_warnings
from effcorr.config.schema.settings import NO_UNBIASED_WITH_WEIGHTS
from effcorr.config.variants import VariantConfig, variants_of
from effcorr.detector.build_species import build_species
from effcorr.detector.correlated_losses import build_correlated_losses, check_correctable
from effcorr.detector.responses.given import EFFICIENCY
from effcorr.detector.species import Species
from effcorr.detector.toys import in_toy, require_map_errors
from effcorr.errors import ConfigError
from effcorr.expressions.parsing.resolver import Resolver
from effcorr.expressions.tree import Expression
from effcorr.files.remote.link import Network
from effcorr.files.yaml import format_path
from effcorr.maps.readers import MapReader
from effcorr.selection.events import EventChoice
from effcorr.sums.state import Description


def build_analysis(config: Config, branches: Callable[[], Sequence[str]] = list) -> Analysis:
    """`branches` lists the input's branches. The result runs once `bind_types` has given it their types."""
    locations: dict[str, str] = {}
    warnings: list[str] = []
    network = Network(config.settings.input.timeout, config.settings.input.retries)
    with MapReader(config.folder, network) as reader:

        def build(varied: Config, label: str = "", is_nominal: bool = True) -> Variant:
            resolver = Resolver(varied, branches, reader)
            variant = _variant(resolver, reader, label, is_nominal)
            warnings.extend(resolver.warnings)
            resolver.finish()
            for expression in variant.expressions():
                used = [name for name in expression.syntax.branches if name not in locations and name != EFFICIENCY]
                locations.update({name: resolver.branch_locations[name] for name in used})
            return variant

        configs = variants_of(config)
        variants: list[Variant] = []
        for each in configs:
            if each.toy is None:
                variants.append(build(each.config, each.label, each.source is None))
                continue
            nominal = next(variant for variant in reversed(variants) if variant.is_nominal)
            warnings += require_map_errors(nominal.species.values(), each.origin)
            drawn = {name: in_toy(species, each.toy) for name, species in nominal.species.items()}
            variants.append(replace(nominal, label=each.label, is_nominal=False, species=drawn))
        _check_overrides_matter(config, configs, variants, build)
        distributions = read_distributions([each.config for each in configs], reader, known={})
        paths = frozenset(reader.paths)

    signature = analysis_signature(config.settings.input, variants)
    measurements = [{m.name: sums_keys(variant, m) for m in variant.measurements} for variant in variants]
    check_choices(configs, measurements)
    maps = [map_ for variant in variants for map_ in variant.maps()]
    notes = [*_notes(config, variants[0]), *warnings, *(text for map_ in maps for text in map_.warnings)]
    description = Description(config.resolved(), signature, measurements, list(dict.fromkeys(notes)), {}, distributions)
    misread = frozenset(f"{map_.name}: {map_.misread_before}" for map_ in maps if map_.misread_before)
    return Analysis(tuple(variants), description, locations, paths, misread_before=misread)


def _variant(resolver: Resolver, reader: MapReader, label: str, is_nominal: bool) -> Variant:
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
    used = {other for m in measurements for name in m.species for other in (name, *species[name].ancestors)}
    losses = build_correlated_losses(resolver)
    if losses and losses.slope:  # the multiplicity must not change with the choice of observables
        used |= {name for name, each in species.items() if not each.ancestors}
    needed = [each for name, each in species.items() if name in used]
    in_order = {each.name: each for each in sorted(needed, key=lambda each: len(each.ancestors))}
    if losses:
        check_correctable(losses, needed)
    policy = settings.efficiency_policy
    return Variant(label, is_nominal, events, settings.centrality, cuts, in_order, tuple(measurements), policy, losses)


def _event_choice(resolver: Resolver) -> EventChoice:
    settings = resolver.config.settings
    weight: Expression | None = resolver.expression(settings.weight, "weight")
    if weight and weight.constant is not None:
        if not 0 < weight.constant < float("inf"):
            raise ConfigError(f"{weight.location}: a constant weight must be above 0.")
        weight = None
    if weight and settings.estimator == "unbiased":
        raise ConfigError(f"{weight.location}: {NO_UNBIASED_WITH_WEIGHTS}")
    centrality, resampled = settings.centrality, settings.errors != "delta"
    return EventChoice(
        tuple(resolver.expression(cut.text, "select", "events", cut.key) for cut in settings.select.events),
        weight,
        resolver.expression(centrality.by, "centrality", "by") if centrality else None,
        centrality.bin_width if centrality else 1.0,
        centrality.width_ratio if centrality else (1.0, 1.0),
        settings.blocks if resampled else 1,
        settings.seed if resampled else 0,
        settings.pileup is not None,
    )


def _measurement(
    name: str, parts: list[str], order: int, resolver: Resolver, species: dict[str, Species]
) -> Measurement:
    observables = resolver.config.settings.observables
    weights = tuple(
        {
            used: resolver.expression(text, "observables", part, "weights", used)
            for used, text in sorted(observables[part].weights.items())
        }
        for part in parts
    )
    for weight in (weight for part in weights for weight in part.values()):
        if weight.constant is not None and abs(weight.constant) == float("inf"):
            raise ConfigError(f"{weight.location}: a weight must be finite.")
    visible = tuple(observables[part].visible_fraction for part in parts)
    used = tuple(sorted({other for part in weights for own in part for other in species[own].group}))
    nested = any(species[own].lies_within_any(used) for own in used)
    location = resolver.config.locate("mixed" if len(parts) > 1 else "observables", name)
    if min(visible) < 1 and nested:
        raise ConfigError(
            f"{location}: visible_fraction cannot be used where one species is within another, as the config does not "
            "say whether the unseen particles belong to the outer species."
        )
    for own in used:
        fractions = {fraction for fraction, part in zip(visible, weights, strict=True) if own in part}
        if len(fractions - {1.0}) > 1:
            raise ConfigError(
                f'{location}: "{own}" stands for two different unseen populations, and their overlap is unknown. '
                "Use one visible_fraction below 1."
            )
    factorial = len(parts) == 1 and not nested and all(weight.constant == 1 for weight in weights[0].values())
    return Measurement(name, weights, visible, order, used, factorial)


def _check_overrides_matter(
    config: Config, configs: list[VariantConfig], variants: list[Variant], build: Callable[[Config], Variant]
) -> None:
    def effect(of: Config, variant: Variant | None = None) -> object:
        return variant_signature(variant or build(of)), effect_on_sums(of)

    nominal, points = config, dict[str, VariantConfig]()
    for each, variant in zip(configs, variants, strict=True):
        own = effect(each.config, variant)
        if each.source is None:
            nominal, nominal_effect = each.config, own
            twin = points.setdefault(repr(own), each)
            if twin is not each:
                raise ConfigError(
                    f"{each.origin}: {each.scan} changes nothing: it is the same analysis as {twin.scan}."
                )
            continue
        at = f" at {each.scan}" if each.scan else ""
        if own == nominal_effect:
            raise ConfigError(f"{each.origin}: this variation changes nothing{at}. It equals the nominal analysis.")
        for key in each.overrides if len(each.overrides) > 1 else ():
            others = {other: value for other, value in each.overrides.items() if other != key}
            try:
                idle = effect(nominal.overridden(others, each.origin)) == own
            except ConfigError:  # the others make no sense without it
                continue
            if idle:
                raise ConfigError(f'{each.origin}: the override of "{key}" changes nothing{at}.')


def _notes(config: Config, nominal: Variant) -> list[str]:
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
