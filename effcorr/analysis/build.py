"""From a config to an Analysis, with every check that needs no events."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from effcorr.analysis.accumulate import fill_state
from effcorr.analysis.build_species import build_species
from effcorr.analysis.fingerprints import analysis_signature, sums_keys, variant_signature
from effcorr.analysis.model import EFFICIENCY, Analysis, EventChoice, Measurement, Species, Variant
from effcorr.config import Config
from effcorr.config.ratios import check_ratios
from effcorr.config.schema import NO_UNBIASED_WITH_WEIGHTS
from effcorr.config.variants import VariantConfig, variants_of
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, ColumnType
from effcorr.expressions.nodes import Expression
from effcorr.expressions.scope import Scope
from effcorr.files.remote import Network
from effcorr.files.yaml import format_path
from effcorr.maps.readers import MapReader
from effcorr.sums.state import Description


def build_analysis(config: Config, branches: Callable[[], Sequence[str]] = list) -> Analysis:
    """`branches` lists the input's branches. The result runs once `bind_types` has given it their types."""
    places: dict[str, str] = {}
    warnings: list[str] = []
    network = Network(config.settings.input.timeout, config.settings.input.retries)
    with MapReader(config.folder, network) as reader:

        def build(varied: Config, label: str = "", is_nominal: bool = True) -> Variant:
            scope = Scope(varied, branches)
            variant = _variant(scope, reader, label, is_nominal)
            warnings.extend(scope.warnings)
            scope.finish()
            used = (name for expression in variant.expressions() for name in expression.node.columns)
            places.update({name: scope.branch_places[name] for name in used if name not in (*places, EFFICIENCY)})
            return variant

        configs = variants_of(config)
        variants = [build(each.config, each.label, each.source is None) for each in configs]
        _check_overrides_matter(config, configs, variants, build)
        paths = frozenset(reader.paths)

    signature = analysis_signature(config.settings.input, variants)
    measurements = [{m.name: sums_keys(variant, m) for m in variant.measurements} for variant in variants]
    check_ratios(config, {m.name: m.factorial for m in variants[0].measurements})
    maps = [map_ for variant in variants for map_ in variant.maps()]
    notes = [*_notes(config, variants[0]), *warnings, *(text for map_ in maps for text in map_.warnings)]
    description = Description(config.resolved(), signature, measurements, list(dict.fromkeys(notes)))
    misread = frozenset(f"{map_.name}: {map_.misread_before}" for map_ in maps if map_.misread_before)
    return Analysis(tuple(variants), description, places, paths, misread_before=misread)


def bind_types(analysis: Analysis, types: dict[str, ColumnType], rows_are_tracks: bool = False) -> Analysis:
    """Settle which branches are the tracks, and try the whole analysis on no events."""
    variants, notes = [], list(analysis.description.notes)
    for variant in analysis.variants:
        expressions = variant.track_expressions()
        used = [name for expression in expressions for name in expression.node.open_columns if name in types]
        anchor = next((name for name in used if types[name].per_track), None)
        with_tracks = [species for species in variant.species.values() if species.count is None]
        if anchor is None and with_tracks:
            raise ConfigError(
                f"{with_tracks[0].efficiency.where.removesuffix('.efficiency')}: no cut or selection uses a branch "
                'with one value per track. For a tree of counts, give the species a "count". For one row per '
                "track, set input.event_id. Otherwise name a track branch, as in select: pt > 0."
            )
        if variant.track_cuts and not with_tracks:
            raise ConfigError(
                f"{variant.track_cuts[0].where}: every species is a count, so there are no tracks to cut."
            )
        if anchor and types[anchor].fixed and not any(e.node.uses_track_index for e in expressions):
            notes.append(
                f"{anchor} is a fixed-size array, and all its {types[anchor].fixed} places count as tracks. "
                'If only the first n are filled, add the cut "track_index < n".'
            )
        variants.append(replace(variant, anchor=anchor))
    names = {name: str(kind) for name, kind in types.items()}
    description = replace(analysis.description, notes=list(dict.fromkeys(notes)), types=names)
    bound = replace(analysis, variants=tuple(variants), description=description, types=types)
    fill_state(bound, bound.empty_state(), Chunk.empty(types, rows_are_tracks), 0)
    return bound


def _variant(scope: Scope, reader: MapReader, label: str, is_nominal: bool) -> Variant:
    settings = scope.config.settings
    events = _event_choice(scope)
    cuts = tuple(scope.expression(text, "select", "tracks", n) for n, text in enumerate(settings.select.tracks))
    species = {name: build_species(name, scope, reader) for name in settings.species}
    measurements = [_measurement(name, [name], settings.order, scope, species) for name in settings.observables]
    for name, mixed in settings.mixed.items():
        measurements.append(_measurement(name, mixed.of, settings.mixed_order(name), scope, species))
    used = {other for m in measurements for name in m.species for other in (name, *species[name].ancestors)}
    needed = [each for name, each in species.items() if name in used]
    in_order = {each.name: each for each in sorted(needed, key=lambda each: len(each.ancestors))}
    policy = settings.efficiency_policy
    return Variant(label, is_nominal, events, settings.centrality, cuts, in_order, tuple(measurements), policy)


def _event_choice(scope: Scope) -> EventChoice:
    settings = scope.config.settings
    weight: Expression | None = scope.expression(settings.weight, "weight")
    if weight and weight.constant is not None:
        if not 0 < weight.constant < float("inf"):
            raise ConfigError(f"{weight.where}: a constant weight must be above 0.")
        weight = None
    if weight and settings.estimator == "unbiased":
        raise ConfigError(f"{weight.where}: {NO_UNBIASED_WITH_WEIGHTS}")
    centrality, resampled = settings.centrality, settings.errors != "delta"
    return EventChoice(
        tuple(scope.expression(text, "select", "events", n) for n, text in enumerate(settings.select.events)),
        weight,
        scope.expression(centrality.by, "centrality", "by") if centrality else None,
        centrality.bin_width if centrality else 1.0,
        settings.blocks if resampled else 1,
        settings.seed if resampled else 0,
    )


def _measurement(name: str, parts: list[str], order: int, scope: Scope, species: dict[str, Species]) -> Measurement:
    observables = scope.config.settings.observables
    weights = tuple(
        {
            used: scope.expression(text, "observables", part, "weights", used)
            for used, text in sorted(observables[part].weights.items())
        }
        for part in parts
    )
    for weight in (weight for part in weights for weight in part.values()):
        if weight.constant is not None and abs(weight.constant) == float("inf"):
            raise ConfigError(f"{weight.where}: a weight must be finite.")
    visible = tuple(observables[part].visible_fraction for part in parts)
    used = tuple(sorted({other for part in weights for own in part for other in species[own].group}))
    nested = any(species[own].outer_among(used) for own in used)
    where = scope.config.locate("mixed" if len(parts) > 1 else "observables", name)
    if min(visible) < 1 and nested:
        raise ConfigError(
            f"{where}: visible_fraction cannot be used where one species is within another, as the config does not "
            "say whether the unseen particles belong to the outer species."
        )
    for own in used:
        if len({f for f, part in zip(visible, weights, strict=True) if own in part} - {1.0}) > 1:
            raise ConfigError(
                f'{where}: "{own}" stands for two different unseen populations, and their overlap is unknown. '
                "Use one visible_fraction below 1."
            )
    factorial = len(parts) == 1 and not nested and all(weight.constant == 1 for weight in weights[0].values())
    return Measurement(name, weights, visible, order, used, factorial)


def _check_overrides_matter(
    config: Config, configs: list[VariantConfig], variants: list[Variant], build: Callable[[Config], Variant]
) -> None:
    def effect(of: Config, variant: Variant | None = None) -> object:
        return variant_signature(variant or build(of)), of.settings.centrality, of.settings.estimator

    nominal, points = config, dict[str, VariantConfig]()
    for each, variant in zip(configs, variants, strict=True):
        own = effect(each.config, variant)
        if each.source is None:
            nominal, nominal_effect = each.config, own
            if (twin := points.setdefault(repr(own), each)) is not each:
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
    if config.settings.input.event_id:
        notes.append(
            "Events without tracks are absent from a tree with one row per track. They should count as Q = 0, "
            "so the cumulants are biased unless such events are negligible or have a placeholder row."
        )
    return notes
