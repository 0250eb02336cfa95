"""The digests that stand for an analysis in a saved state. They depend on its content, not on spelling or paths.

They have two uses. `merge` compares the signatures of two states, and variants whose sums have equal keys share those
sums. So a key must cover all that can change the sums: otherwise a variation silently gets the nominal result.

Users' states hold these digests, so every word written out here is part of the state format, whatever the classes are
called. A new setting may join a record only where it differs from its default.
"""

from collections.abc import Iterable

from effcorr.analysis.correlated.model import CorrelatedLosses
from effcorr.analysis.model import Measurement, Variant
from effcorr.arrays import digest
from effcorr.config.schema.input_keys import EventTable, Friend, InputSettings
from effcorr.config.schema.species_keys import Policy
from effcorr.detector import Species
from effcorr.detector.factors import Factor, ValueFactor
from effcorr.detector.products import Product
from effcorr.expressions.tree import Expression
from effcorr.selection.events import EventChoice
from effcorr.sums.state import SumsKeys


def sums_keys(variant: Variant, measurement: Measurement) -> SumsKeys:
    """Return the keys under which a state holds the corrected and the uncorrected sums of a measurement."""
    events, order = _events(variant.events), measurement.order
    detected = [_detected_tracks(variant, name) for name in measurement.species]
    corrected = _digest(events, _measurement(measurement, measurement.visible, order), detected)
    if variant.correlated_losses:
        # With a slope, a species that the measurement does not count still enters through the multiplicity.
        multiplicity = [_detected_tracks(variant, name) for name in sorted(variant.in_multiplicity)]
        corrected = _digest(corrected, _correlated_losses(variant.correlated_losses), multiplicity)

    if "drop" in (variant.policy.outside, variant.policy.too_low):  # the maps then decide which tracks count
        uncorrected = _digest(corrected)
    else:
        tracks = [(_selected_tracks(variant, name), variant.species[name].ancestors) for name in measurement.species]
        sweights = [(name, _product(used)) for name in measurement.species if (used := variant.species[name].sweight)]
        uncorrected = _digest(events, _measurement(measurement, (), order), tracks, *sweights)
    return SumsKeys(corrected, uncorrected, measurement.factorial)


def variant_signature(variant: Variant) -> dict[str, str]:
    """Return a digest for each config key, so that a difference between two analyses can be named."""
    events = variant.events
    parts: dict[str, object] = {
        "select.events": events.cuts,
        "select.tracks": variant.track_cuts,
        "weight": events.weight,
        "centrality.by": events.centrality,
        "centrality.bin_width": events.bin_width,
        "errors, blocks or seed": (events.blocks, events.seed),
        "efficiency_policy": _policy(variant.policy),
    }
    if variant.correlated_losses:
        parts["correlated_losses"] = _correlated_losses(variant.correlated_losses)
    no_efficiency = _record("Product", factors=(), role="", unbounded=False)
    for name, species in variant.species.items():
        parts[f"species.{name}.efficiency (or its map's contents)"] = _product(species.efficiency)
        parts[f"species.{name}"] = _species(species, no_efficiency)
    for measurement in variant.measurements:
        is_mixed = len(measurement.weights) > 1
        key = f"mixed.{measurement.name}" if is_mixed else f"observables.{measurement.name}"
        parts[f"{key}.order" if is_mixed else "order"] = measurement.order
        parts[key] = _measurement(measurement, measurement.visible, order=0)
    return {key: _digest(part) for key, part in parts.items()}


def analysis_signature(settings: InputSettings, variants: list[Variant]) -> dict[str, str]:
    """Return the `variant_signature` of all variants in one dict, with their labels and the layout of the input."""
    labels = [variant.label for variant in variants]
    signature = {"input (its layout)": repr(_layout(settings)), "scan or systematics": repr(labels)}
    for variant in variants:
        suffix = f" of {variant.label}" if variant.label else ""
        signature |= {key + suffix: value for key, value in variant_signature(variant).items()}
        for histogram in variant.histograms:
            axes = tuple((axis.by, axis.observable, axis.edges) for axis in histogram.axes)
            settings_used = (getattr(histogram, key) for key in ("of", "corrected", "mean", "where", "weight"))
            signature[f"histograms.{histogram.name}{suffix}"] = _digest(axes, *settings_used)
    return signature


def species_digests(signature: dict[str, str], names: Iterable[str], label: str = "") -> dict[str, str]:
    """Return a digest of each of these species, with the contents of its maps, in the variant that has this label."""
    suffix = f" of {label}" if label else ""
    keys = {name: f"species.{name}.efficiency (or its map's contents){suffix}" for name in names}
    used = {name: key for name, key in keys.items() if key in signature}
    return {name: digest(signature[key], signature[f"species.{name}{suffix}"]) for name, key in used.items()}


class _Text(str):
    """A text that enters a digest as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _spelled_out(value: object) -> object:
    """Return the value with each expression in it, also within tuples and dicts, replaced by its canonical text."""
    if isinstance(value, Expression):
        return _Text(f"<{value.syntax.key}>")
    if isinstance(value, tuple):
        return tuple(map(_spelled_out, value))
    if isinstance(value, dict):
        return {key: _spelled_out(item) for key, item in value.items()}
    return value


def _digest(*parts: object) -> str:
    return digest(*map(_spelled_out, parts))


def _record(kind: str, /, **fields: object) -> _Text:
    """Return the text Kind(name=value, ...)."""
    listed = ", ".join(f"{name}={_spelled_out(value)!r}" for name, value in fields.items())
    return _Text(f"{kind}({listed})")


def _selected_tracks(variant: Variant, name: str) -> str:
    """Return a digest of all that decides which tracks are selected as this species."""
    species, events = variant.species[name], variant.events
    return _digest(events.cuts, events.weight, variant.track_cuts, species.select, species.count)


def _detected_tracks(variant: Variant, name: str) -> str:
    """Return a digest of the species' selected tracks and of all that decides how they are corrected."""
    species = variant.species[name]
    relatives = [variant.species[other] for other in sorted({*species.ancestors, *species.group})]
    records = [_species(relative, _product(relative.efficiency)) for relative in relatives]
    return _digest(name, _selected_tracks(variant, name), _policy(variant.policy), records)


def _factor(factor: Factor) -> _Text:
    if isinstance(factor, ValueFactor):
        return _record("ValueFactor", value=factor.value, where=factor.condition)
    picker = factor.map_set.picker
    return _record(
        "MapFactor",
        maps=tuple(_Text(map_.fingerprint) for map_ in factor.maps),
        axes=factor.axes,
        interpolated=factor.map_set.interpolated,
        zero_is_value=factor.map_set.least == 0,
        picker=picker and _Text(picker.fingerprint),
        pick_by=factor.pick_by,
        where=factor.condition,
    )


def _product(product: Product) -> _Text:
    factors = tuple(map(_factor, product.factors))
    if product.toy is not None and product.error_fingerprints:
        factors += (_record("Toy", draw=product.toy, errors=product.error_fingerprints),)
    return _record("Product", factors=factors, role=product.role, unbounded=product.unbounded)


def _species(species: Species, efficiency: _Text) -> _Text:
    response = None
    if settings := species.response.settings():
        defaults: dict[str, object] = {"poisson": False, "split": None, "xi": ()}
        response = _record("Response", **(defaults | settings))
    return _record(
        "Species",
        name=species.name,
        select=species.select,
        count=species.count,
        efficiency=efficiency,
        purity=species.purity and _product(species.purity),
        contamination={name: _product(product) for name, product in species.contamination.items()},
        response=response,
        ancestors=species.ancestors,
        group=species.group,
        **({"sweight": _product(species.sweight)} if species.sweight else {}),
    )


def _measurement(measurement: Measurement, visible: tuple[float, ...], order: int) -> _Text:
    return _record(
        "Measurement", weights=measurement.weights, visible=visible, order=order, species=measurement.species
    )


def _events(choice: EventChoice) -> _Text:
    names = ("cuts", "weight", "centrality", "bin_width", "blocks", "seed")
    return _record("EventChoice", **{name: getattr(choice, name) for name in names})


def _policy(policy: Policy) -> dict[str, object]:
    return {key: getattr(policy, key) for key in ("outside", "minimum", "too_low", "above_one")}


def _correlated_losses(losses: CorrelatedLosses) -> _Text:
    fields = {name: getattr(losses, name) for name in ("fluctuation", "moments", "slope", "at")}
    if losses.species:
        fields["species"] = losses.species
    return _record("CorrelatedLosses", **fields)


def _layout(settings: InputSettings) -> dict[str, object]:
    events = settings.events and _event_table(settings.events)
    layout: dict[str, object] = {"friends": _friends(settings.friends), "events": events, "event_id": settings.event_id}
    if settings.related:
        related = settings.related.items()
        layout["related"] = sorted((alias, table.tree, table.row, table.match) for alias, table in related)
        if indices := sorted((alias, table.index) for alias, table in related if table.index is not None):
            layout["related indices"] = indices
    if settings.one_per_event:
        layout["one_per_event"] = sorted(settings.one_per_event)
    return layout


def _event_table(table: EventTable) -> dict[str, object]:
    keys = {"tree": table.tree, "index": table.index, "match": table.match, "friends": _friends(table.friends)}
    return {key: value for key, value in keys.items() if value}


def _friends(friends: list[Friend]) -> list[object]:
    """Return the friend trees without the names of their files, which differ between the jobs of one analysis."""
    return [{"tree": friend.tree, "files": True} if friend.files else friend.tree for friend in friends]
