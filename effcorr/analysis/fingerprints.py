"""What stands for an analysis in a saved state: digests of its content, without spelling or paths.

Users' states hold these digests, so every word written out here is part of the state format, whatever the classes are
called. A new setting may join a record only where it differs from its default.
"""

from collections.abc import Iterable

from effcorr.analysis.model import Measurement, Variant
from effcorr.arrays import digest
from effcorr.config.schema.input_keys import EventTable, Friend, InputSettings
from effcorr.config.schema.species_keys import Policy
from effcorr.detector.correlated_losses import CorrelatedLosses
from effcorr.detector.factors import Factor, ValueFactor
from effcorr.detector.products import Product
from effcorr.detector.responses.binomial import Binomial
from effcorr.detector.responses.confusion import Confusion
from effcorr.detector.responses.given import GivenCumulants
from effcorr.detector.responses.nested import Nested
from effcorr.detector.responses.poisson import Poisson
from effcorr.detector.responses.splitting import Splitting
from effcorr.detector.species import Species
from effcorr.expressions.tree import Expression
from effcorr.selection.events import EventChoice
from effcorr.sums.state import SumsKeys


class _Text(str):
    """Stands in a digest as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _record(kind: str, /, **fields: object) -> _Text:
    return _Text(f"{kind}({', '.join(f'{name}={value!r}' for name, value in fields.items())})")


def _expression(expression: Expression | None) -> _Text | None:
    return None if expression is None else _Text(f"<{expression.syntax.key}>")


def _expressions(expressions: Iterable[Expression]) -> tuple[_Text | None, ...]:
    return tuple(map(_expression, expressions))


def _factor(factor: Factor) -> _Text:
    if isinstance(factor, ValueFactor):
        return _record("ValueFactor", value=_expression(factor.value), where=_expression(factor.condition))
    return _record(
        "MapFactor",
        maps=tuple(_Text(map_.fingerprint) for map_ in factor.maps),
        axes=_expressions(factor.axes),
        interpolated=factor.map_set.interpolated,
        zero_is_value=factor.map_set.least == 0,
        picker=factor.map_set.picker and _Text(factor.map_set.picker.fingerprint),
        pick_by=_expressions(factor.pick_by),
        where=_expression(factor.condition),
    )


def _product(product: Product) -> _Text:
    factors = tuple(map(_factor, product.factors))
    if product.toy is not None and product.error_fingerprints:
        factors += (_record("Toy", draw=product.toy, errors=product.error_fingerprints),)
    return _record("Product", factors=factors, role=product.role, unbounded=product.unbounded)


def _response(species: Species) -> _Text | None:
    match species.response:
        case Binomial() | Nested() | Confusion():  # the other fields of the species tell these apart
            return None
        case Poisson():
            return _record("Response", poisson=True, split=None, xi=())
        case Splitting(probability=probability):
            return _record("Response", poisson=False, split=_expression(probability), xi=())
        case GivenCumulants(xi=xi):
            return _record("Response", poisson=False, split=None, xi=_expressions(xi))
    raise TypeError(f"{type(species.response).__name__} has no fingerprint")


def _species(species: Species, efficiency: _Text) -> _Text:
    return _record(
        "Species",
        name=species.name,
        select=_expressions(species.select),
        count=_expression(species.count),
        efficiency=efficiency,
        purity=species.purity and _product(species.purity),
        contamination={name: _product(product) for name, product in species.contamination.items()},
        response=_response(species),
        ancestors=species.ancestors,
        group=species.group,
    )


def _measurement(measurement: Measurement, visible: tuple[float, ...], order: int) -> _Text:
    weights = tuple({name: _expression(weight) for name, weight in part.items()} for part in measurement.weights)
    return _record("Measurement", weights=weights, visible=visible, order=order, species=measurement.species)


def _events(choice: EventChoice) -> _Text:
    return _record(
        "EventChoice",
        cuts=_expressions(choice.cuts),
        weight=_expression(choice.weight),
        centrality=_expression(choice.centrality),
        bin_width=choice.bin_width,
        blocks=choice.blocks,
        seed=choice.seed,
    )


def _policy(policy: Policy) -> dict[str, object]:
    return {key: getattr(policy, key) for key in ("outside", "minimum", "too_low", "above_one")}


def _correlated_losses(losses: CorrelatedLosses) -> _Text:
    slope, at = _expression(losses.slope), _expression(losses.at)
    return _record("CorrelatedLosses", fluctuation=losses.fluctuation, moments=losses.moments, slope=slope, at=at)


def _tracks(variant: Variant, name: str) -> str:
    species, events = variant.species[name], variant.events
    cuts = _expressions(events.cuts), _expression(events.weight), _expressions(variant.track_cuts)
    return digest(*cuts, _expressions(species.select), _expression(species.count))


def _detected_tracks(variant: Variant, name: str) -> str:
    own = variant.species[name]
    related = [variant.species[other] for other in sorted({*own.ancestors, *own.group})]
    records = [_species(species, _product(species.efficiency)) for species in related]
    return digest(name, _tracks(variant, name), _policy(variant.policy), records)


def sums_keys(variant: Variant, measurement: Measurement) -> SumsKeys:
    """Where a measurement's sums are stored. Variants with equal keys share their sums."""
    events, order = _events(variant.events), measurement.order
    detected = [_detected_tracks(variant, name) for name in measurement.species]
    corrected = digest(events, _measurement(measurement, measurement.visible, order), detected)
    if variant.correlated_losses:
        counted = sorted(variant.species) if variant.losses_follow_multiplicity else []
        multiplicity = [_detected_tracks(variant, name) for name in counted]
        corrected = digest(corrected, _correlated_losses(variant.correlated_losses), multiplicity)
    if "drop" in (variant.policy.outside, variant.policy.too_low):  # the maps then decide which tracks count
        return SumsKeys(corrected, digest(corrected), measurement.factorial)
    tracks = [(_tracks(variant, name), variant.species[name].ancestors) for name in measurement.species]
    return SumsKeys(corrected, digest(events, _measurement(measurement, (), order), tracks), measurement.factorial)


def variant_signature(variant: Variant) -> dict[str, str]:
    """Digests by config key, so that a difference between two analyses can be named."""
    events = variant.events
    parts: dict[str, object] = {
        "select.events": _expressions(events.cuts),
        "select.tracks": _expressions(variant.track_cuts),
        "weight": _expression(events.weight),
        "centrality.by": _expression(events.centrality),
        "centrality.bin_width": events.bin_width,
        "errors, blocks or seed": (events.blocks, events.seed),
        "efficiency_policy": _policy(variant.policy),
    }
    if variant.correlated_losses:
        parts["correlated_losses"] = _correlated_losses(variant.correlated_losses)
    for name, species in variant.species.items():
        parts[f"species.{name}.efficiency (or its map's contents)"] = _product(species.efficiency)
        parts[f"species.{name}"] = _species(species, _record("Product", factors=(), role="", unbounded=False))
    for measurement in variant.measurements:
        is_mixed = len(measurement.weights) > 1
        key = f"mixed.{measurement.name}" if is_mixed else f"observables.{measurement.name}"
        parts[f"{key}.order" if is_mixed else "order"] = measurement.order
        parts[key] = _measurement(measurement, measurement.visible, 0)
    return {key: digest(part) for key, part in parts.items()}


def _friends(friends: list[Friend]) -> list[object]:
    """Without the names of files, which differ between the jobs of one analysis."""
    return [{"tree": friend.tree, "files": True} if friend.files else friend.tree for friend in friends]


def _event_table(table: EventTable) -> dict[str, object]:
    keys = {"tree": table.tree, "index": table.index, "match": table.match, "friends": _friends(table.friends)}
    return {key: value for key, value in keys.items() if value}


def _layout(settings: InputSettings) -> dict[str, object]:
    events = settings.events and _event_table(settings.events)
    layout: dict[str, object] = {"friends": _friends(settings.friends), "events": events, "event_id": settings.event_id}
    if settings.related:
        layout["related"] = sorted((alias, each.tree, each.row, each.match) for alias, each in settings.related.items())
    if settings.one_per_event:
        layout["one_per_event"] = sorted(settings.one_per_event)
    return layout


def analysis_signature(settings: InputSettings, variants: list[Variant]) -> dict[str, str]:
    """`variant_signature` of every variant, and the layout of the input."""
    layout = _layout(settings)
    signature = {"input (its layout)": repr(layout), "scan or systematics": repr([each.label for each in variants])}
    for variant in variants:
        suffix = f" of {variant.label}" if variant.label else ""
        signature |= {key + suffix: value for key, value in variant_signature(variant).items()}
    return signature
