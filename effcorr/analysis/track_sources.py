"""Decides which collection each species takes its tracks from, and which cuts apply to it."""

from effcorr.analysis.matching_rows import RowMatcher
from effcorr.analysis.model import Variant
from effcorr.detector.species import Species
from effcorr.errors import ConfigError
from effcorr.expressions.parsing.typer import Typer
from effcorr.expressions.tree import Collection, Expression
from effcorr.selection.track_cuts import TrackChoice


def track_choices(variant: Variant, typer: Typer, matcher: RowMatcher) -> dict[str, TrackChoice]:
    """For each species with tracks. The cuts are typed."""

    def collection_of(expressions: list[Expression]) -> Collection | None:
        collections = (typer.first_collection(each.syntax.open_branches) for each in expressions)
        return next(filter(None, collections), None)

    names = [name for name, species in variant.species.items() if species.count is None]
    if not names:
        if variant.track_cuts:
            location = variant.track_cuts[0].location
            raise ConfigError(f"{location}: every species is a count, so there are no tracks to cut.")
        return {}
    own = {name: collection_of(variant.expressions_of(name)) for name in names}
    distinct: list[Collection] = []
    for collection in filter(None, own.values()):
        if _first_alike(collection, distinct, matcher) is None:
            distinct.append(collection)
    if len(distinct) > 1:
        return _for_several(variant, own, distinct, typer, matcher)
    only = collection_of(list(variant.track_cuts)) or next(iter(distinct), None)
    if only is None:
        raise ConfigError(
            f"{_location(variant.species[names[0]])}: no cut or selection uses a branch "
            'with one value per track. For a tree of counts, give the species a "count". For one row per '
            "track, set input.event_id. Otherwise name a track branch, as in select: pt > 0."
        )
    cuts = {place: typer.typed(cut, only) for place, cut in enumerate(variant.track_cuts)}
    for cut in cuts.values():
        if isinstance(cut.node.level, Collection):
            matcher.require_same(cut, next(iter(distinct), only), cut.node.level)
    return dict.fromkeys(names, TrackChoice(only, cuts))


def _for_several(
    variant: Variant, own: dict[str, Collection | None], distinct: list[Collection], typer: Typer, matcher: RowMatcher
) -> dict[str, TrackChoice]:
    """A cut applies to the collection that it follows, and to all if it follows none."""
    listed = " and ".join(collection.name for collection in distinct)
    cuts: dict[Collection, dict[int, Expression]] = {collection: {} for collection in distinct}
    for place, cut in enumerate(variant.track_cuts):
        followed = typer.first_collection(cut.syntax.open_branches)
        alike = followed and _first_alike(followed, distinct, matcher)
        if followed and not alike:
            raise ConfigError(
                f'{cut.location}: "{cut.text}" cuts the rows of {followed.name}, but the species come from {listed}.'
            )
        for collection in [alike] if alike else distinct:
            cuts[collection][place] = typer.typed(cut, collection)
    choices = {}
    for name, used in own.items():
        alike = used and _first_alike(used, distinct, matcher)
        if not alike:
            raise ConfigError(
                f"{_location(variant.species[name])}: the other species come from {listed}. Say which this one comes "
                "from, by naming a branch in its select."
            )
        choices[name] = TrackChoice(alike, cuts[alike])
    _require_related_species_together(variant, choices)
    _require_rows_named(variant, distinct, typer)
    return choices


def _first_alike(collection: Collection, others: list[Collection], matcher: RowMatcher) -> Collection | None:
    return next((other for other in others if matcher.difference(other, collection) is None), None)


def _require_related_species_together(variant: Variant, choices: dict[str, TrackChoice]) -> None:
    for name, choice in choices.items():
        species = variant.species[name]
        for other in (*species.ancestors, *species.group):
            if choices[other].collection != choice.collection:
                raise ConfigError(
                    f'{_location(species)}: "within" and "contamination" relate the tracks of one collection, but this '
                    f'species comes from {choice.collection.name} and "{other}" from {choices[other].collection.name}.'
                )


def _require_rows_named(variant: Variant, distinct: list[Collection], typer: Typer) -> None:
    """In a value of the event, count(1) could mean the rows of any of the collections."""
    expressions = list(variant.events.expressions())
    if variant.correlated_losses:
        expressions += variant.correlated_losses.expressions()
    for name, species in variant.species.items():
        if species.count is not None:
            expressions += variant.expressions_of(name)
    first, second = distinct[:2]
    for expression in expressions:
        if typer.typed(expression, first).node is not typer.typed(expression, second).node:
            raise ConfigError(
                f'{expression.location}: "{expression.text}" does not say whether it goes over the rows of '
                f"{first.name} or of {second.name}. Name a branch in it, as in count(isfinite({first.branch}))."
            )


def _location(species: Species) -> str:
    return species.efficiency.location.removesuffix(".efficiency")
