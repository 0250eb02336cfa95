"""The second step of building an analysis, once the types of the branches are known.

It decides which collection each species takes its tracks from, types every expression, and checks that no expression
pairs the rows of two different collections.
"""

import functools
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import replace

import numpy as np

from effcorr.analysis.filling.accumulate import add_chunk
from effcorr.analysis.model import Analysis, Histogram, Measurement, Variant
from effcorr.detector import Species
from effcorr.detector.responses.given import EFFICIENCY
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, ColumnType
from effcorr.expressions.evaluation.compiled import Plan
from effcorr.expressions.tree import Collection, Contains, Expression, Indexed, Reduction, descendants
from effcorr.expressions.typer import Typer
from effcorr.selection.tracks import TrackChoice

#: a function that yields small chunks of the given branches from the start of the input
FirstEvents = Callable[[Sequence[str]], Iterable[Chunk]]

_ROWS_TO_COMPARE = 10
_EMPTY_EVENTS_ARE_ABSENT = (
    "Events without tracks are absent from a tree with one row per track. They should count as Q = 0, "
    "so the cumulants are biased unless such events are negligible or have a placeholder row."
)


def bind_types(
    analysis: Analysis,
    types: dict[str, ColumnType],
    rows_are_tracks: bool = False,
    joined: Container[str] = (),
    first_events: FirstEvents = lambda branches: (),
) -> Analysis:
    """Return the analysis with every expression typed, ready to run. `joined` names the tables of input.related."""
    typer = Typer(types | {EFFICIENCY: ColumnType("float64")}, joined)
    matcher = _RowMatcher(first_events)
    variants = tuple(_typed(variant, typer, matcher) for variant in analysis.variants)
    plan = Plan([[expression.node for expression in variant.expressions()] for variant in variants])
    variants = tuple(replace(variant, plan=plan) for variant in variants)

    notes = list(analysis.description.notes)
    if rows_are_tracks:
        notes.append(_EMPTY_EVENTS_ARE_ABSENT)
    for variant in variants:
        notes += _fixed_size_notes(variant, types)
    type_names = {branch: str(column_type) for branch, column_type in types.items()}
    description = replace(analysis.description, notes=list(dict.fromkeys(notes)), types=type_names)

    bound = replace(analysis, variants=variants, description=description, types=types)
    # A trial on no events shows the remaining mistakes of the config before any file is read.
    add_chunk(bound, bound.empty_state(), Chunk.empty(types, rows_are_tracks))
    return bound


class _RowMatcher:
    """Tells whether two collections have the same rows, so that they may be used together.

    Where their names do not tell, the first events do. Every later chunk is checked again.
    """

    def __init__(self, first_events: FirstEvents) -> None:
        self._first_events = first_events
        self._difference_in_first_events = functools.cache(self._compare)

    def difference(self, first: Collection, second: Collection) -> str | None:
        """Return a clause that says how their rows differ, or None if they are the same."""
        if first.name == second.name:
            return None
        if first.joined or second.joined:
            return "which are different tables"
        return self._difference_in_first_events(first, second)

    def find_same(self, collection: Collection, candidates: list[Collection]) -> Collection | None:
        """Return the first candidate that has the rows of the collection, or None."""
        return next((other for other in candidates if self.difference(other, collection) is None), None)

    def require_same(self, expression: Expression, first: Collection, second: Collection) -> None:
        """Raise ConfigError if the two collections, whose rows the expression pairs, are known to differ."""
        if not (first.declared and second.declared) or first.nested or second.nested:
            return
        difference = self.difference(first, second)
        if difference:
            raise ConfigError(
                f'{expression.location}: "{expression.text}" mixes the collections {first.name} and {second.name}, '
                f"{difference}. Pick a row of one with an index, as in {second.branch}[row], or reduce it, as with "
                "count() or sum()."
            )

    def require_unmixed(self, expression: Expression) -> None:
        """Apply `require_same` to every step of a typed expression and its arguments."""
        for node in descendants([expression.node]):
            level = node.over if isinstance(node, Reduction) else node.level
            if isinstance(level, Collection) and not isinstance(node, Indexed | Contains):
                for child in node.arguments:
                    if isinstance(child.level, Collection):
                        self.require_same(expression, level, child.level)

    def _compare(self, first: Collection, second: Collection) -> str | None:
        compared = 0
        for chunk in self._first_events([first.branch, second.branch]):
            sizes, other_sizes = np.diff(first.offsets(chunk)), np.diff(second.offsets(chunk))
            differs = sizes != other_sizes
            if differs.any():
                event = int(differs.argmax())
                lengths = f"{sizes[event]} and {other_sizes[event]} rows"
                return f"which have different lengths: {lengths} in {chunk.locate(event)}"
            compared += int(sizes.sum())
            if compared >= _ROWS_TO_COMPARE:
                break
        return None


def _typed(variant: Variant, typer: Typer, matcher: _RowMatcher) -> Variant:
    """Return the variant with its expressions typed and its `track_choices` filled in."""
    choices = _track_choices(variant, typer, matcher)
    default_collection = next((choice.collection for choice in choices.values()), None)

    def for_events(expression: Expression) -> Expression:
        return typer.typed(expression, default_collection)

    def for_species(name: str, expression: Expression) -> Expression:
        if name not in choices:  # the species is a count
            return for_events(expression)
        typed = typer.typed(expression, choices[name].collection)
        if isinstance(typed.node.level, Collection):
            matcher.require_same(typed, choices[name].collection, typed.node.level)
        return typed

    def with_typed_weights(measurement: Measurement) -> Measurement:
        weights = tuple(
            {name: for_species(name, weight) for name, weight in by_species.items()}
            for by_species in measurement.weights
        )
        return replace(measurement, weights=weights)

    def typed_histogram(histogram: Histogram) -> Histogram:
        if histogram.of not in ("tracks", "all_tracks"):
            return histogram.with_expressions(functools.partial(for_species, histogram.of))
        choice = _tracks_of_histogram(histogram, choices, typer, matcher)
        typed = histogram.with_expressions(lambda expression: typer.typed(expression, choice.collection))
        return replace(typed, track_choice=choice)

    typed = replace(
        variant,
        histograms=tuple(map(typed_histogram, variant.histograms)),
        events=variant.events.with_expressions(for_events),
        track_cuts=tuple(map(for_events, variant.track_cuts)),
        species={
            name: species.with_expressions(functools.partial(for_species, name))
            for name, species in variant.species.items()
        },
        measurements=tuple(map(with_typed_weights, variant.measurements)),
        correlated_losses=variant.correlated_losses and variant.correlated_losses.with_expressions(for_events),
        track_choices=choices,
    )
    for expression in dict.fromkeys(typed.expressions()):
        matcher.require_unmixed(expression)
    return typed


def _track_choices(variant: Variant, typer: Typer, matcher: _RowMatcher) -> dict[str, TrackChoice]:
    """Return the collection and the typed cuts of each species that has tracks and is no mere count."""
    names = [name for name, species in variant.species.items() if species.count is None]
    if not names:
        if variant.track_cuts:
            location = variant.track_cuts[0].location
            raise ConfigError(f"{location}: every species is a count, so there are no tracks to cut.")
        return {}
    of_species = {name: _first_collection(variant.expressions_of(name), typer) for name in names}
    distinct: list[Collection] = []
    for used in of_species.values():
        if used and matcher.find_same(used, distinct) is None:
            distinct.append(used)
    if len(distinct) > 1:
        return _choices_among_several(variant, of_species, distinct, typer, matcher)

    named_by_species = distinct[0] if distinct else None
    collection = _first_collection(variant.track_cuts, typer) or named_by_species
    if collection is None:
        raise ConfigError(
            f"{variant.species[names[0]].location}: no cut or selection uses a branch "
            'with one value per track. For a tree of counts, give the species a "count". For one row per '
            "track, set input.event_id. Otherwise name a track branch, as in select: pt > 0."
        )
    cuts = {index: typer.typed(cut, collection) for index, cut in enumerate(variant.track_cuts)}
    for cut in cuts.values():
        if isinstance(cut.node.level, Collection):
            matcher.require_same(cut, named_by_species or collection, cut.node.level)
    return dict.fromkeys(names, TrackChoice(collection, cuts))


def _tracks_of_histogram(
    histogram: Histogram, choices: dict[str, TrackChoice], typer: Typer, matcher: _RowMatcher
) -> TrackChoice:
    """Return the collection whose branches the histogram uses, or else that of the species, with its cuts."""
    used = _first_collection(histogram.expressions(), typer)
    if used and histogram.of == "all_tracks":
        return TrackChoice(used, {})
    fitting = {choice for choice in choices.values() if not (used and matcher.difference(choice.collection, used))}
    if len(fitting) == 1:
        return fitting.pop()
    if used:
        raise ConfigError(
            f"{histogram.location}: no species comes from the rows of {used.name}, so select.tracks does not cut them. "
            'Use of: all_tracks, with the cuts under "where".'
        )
    raise ConfigError(f'{histogram.location}: say which tracks are meant, by naming a branch of theirs under "where".')


def _first_collection(expressions: Iterable[Expression], typer: Typer) -> Collection | None:
    """Return the first collection whose rows one of the expressions runs over, or None."""
    collections = (typer.first_collection(expression.syntax.open_branches) for expression in expressions)
    return next(filter(None, collections), None)


def _choices_among_several(
    variant: Variant,
    of_species: dict[str, Collection | None],
    distinct: list[Collection],
    typer: Typer,
    matcher: _RowMatcher,
) -> dict[str, TrackChoice]:
    """A cut applies to the collection whose branches it uses, and to all collections if it uses none."""
    listed = " and ".join(collection.name for collection in distinct)
    cuts: dict[Collection, dict[int, Expression]] = {collection: {} for collection in distinct}
    for index, cut in enumerate(variant.track_cuts):
        used = _first_collection([cut], typer)
        same = used and matcher.find_same(used, distinct)
        if used and not same:
            raise ConfigError(
                f'{cut.location}: "{cut.text}" cuts the rows of {used.name}, but the species come from {listed}.'
            )
        for collection in [same] if same else distinct:
            cuts[collection][index] = typer.typed(cut, collection)
    choices = {}
    for name, used in of_species.items():
        same = used and matcher.find_same(used, distinct)
        if not same:
            raise ConfigError(
                f"{variant.species[name].location}: the other species come from {listed}. Say which this one comes "
                "from, by naming a branch in its select."
            )
        choices[name] = TrackChoice(same, cuts[same])
    for name in choices:
        _require_relatives_together(variant.species[name], choices)
    _require_rows_named(variant, distinct, typer)
    return choices


def _require_relatives_together(species: Species, choices: dict[str, TrackChoice]) -> None:
    collection = choices[species.name].collection
    for other in (*species.ancestors, *species.group):
        if choices[other].collection != collection:
            raise ConfigError(
                f'{species.location}: "within" and "contamination" relate the tracks of one collection, but this '
                f'species comes from {collection.name} and "{other}" from {choices[other].collection.name}.'
            )


def _require_rows_named(variant: Variant, distinct: list[Collection], typer: Typer) -> None:
    """Refuse a value of the event, such as count(1), that could mean the rows of any of the collections."""
    expressions = list(variant.events.expressions())
    if variant.correlated_losses:
        expressions += variant.correlated_losses.expressions()
    for histogram in variant.histograms:
        if histogram.of in ("events", "all_events"):
            expressions += histogram.expressions()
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


def _fixed_size_notes(variant: Variant, types: dict[str, ColumnType]) -> list[str]:
    """Return a warning for each fixed-size array whose unfilled elements no expression cuts away."""
    notes = []
    for collection in variant.collections:
        expressions: list[Expression] = []
        for name, choice in variant.track_choices.items():
            if choice.collection == collection:
                expressions += [*choice.cuts.values(), *variant.expressions_of(name)]
        size = types[collection.branch].fixed
        if size and not any(expression.syntax.uses_track_index for expression in expressions):
            notes.append(
                f"{collection.branch} is a fixed-size array, and all its {size} places count as tracks. "
                'If only the first n are filled, add the cut "track_index < n".'
            )
    return notes
