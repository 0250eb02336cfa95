"""Gives an analysis the types of its branches, with every check that needs no more than those."""

import functools
from collections.abc import Container
from dataclasses import replace

from effcorr.analysis.accumulate import add_chunk
from effcorr.analysis.matching_rows import FirstEvents, RowMatcher
from effcorr.analysis.model import Analysis, Measurement, Variant
from effcorr.analysis.track_sources import track_choices
from effcorr.detector.responses.given import EFFICIENCY
from effcorr.events.chunk import Chunk, ColumnType
from effcorr.expressions.evaluation.compiled import Plan
from effcorr.expressions.parsing.typer import Typer
from effcorr.expressions.tree import Collection, Expression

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
    """Type every expression, and try the whole analysis on no events. `joined` names the tables of input.related."""
    typer = Typer(types | {EFFICIENCY: ColumnType("float64")}, joined)
    matcher = RowMatcher(first_events)
    variants = tuple(_typed(variant, typer, matcher) for variant in analysis.variants)
    plan = Plan([[expression.node for expression in variant.expressions()] for variant in variants])
    variants = tuple(replace(variant, plan=plan) for variant in variants)
    notes = list(analysis.description.notes)
    if rows_are_tracks:
        notes.append(_EMPTY_EVENTS_ARE_ABSENT)
    notes += [note for variant in variants for note in _notes(variant, types)]
    names = {name: str(kind) for name, kind in types.items()}
    description = replace(analysis.description, notes=list(dict.fromkeys(notes)), types=names)
    bound = replace(analysis, variants=variants, description=description, types=types)
    add_chunk(bound, bound.empty_state(), Chunk.empty(types, rows_are_tracks))
    return bound


def _typed(variant: Variant, typer: Typer, matcher: RowMatcher) -> Variant:
    choices = track_choices(variant, typer, matcher)
    first = next((choice.collection for choice in choices.values()), None)

    def for_events(expression: Expression) -> Expression:
        return typer.typed(expression, first)

    def for_species(name: str, expression: Expression) -> Expression:
        if name not in choices:
            return for_events(expression)
        typed = typer.typed(expression, choices[name].collection)
        if isinstance(typed.node.level, Collection):
            matcher.require_same(typed, choices[name].collection, typed.node.level)
        return typed

    def with_typed_weights(measurement: Measurement) -> Measurement:
        weights = [{name: for_species(name, each) for name, each in part.items()} for part in measurement.weights]
        return replace(measurement, weights=tuple(weights))

    typed = replace(
        variant,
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


def _notes(variant: Variant, types: dict[str, ColumnType]) -> list[str]:
    notes = []
    for collection in variant.collections:
        own = {name: choice for name, choice in variant.track_choices.items() if choice.collection == collection}
        expressions = [
            each for name, choice in own.items() for each in (*choice.cuts.values(), *variant.expressions_of(name))
        ]
        size = types[collection.branch].fixed
        if size and not any(each.syntax.uses_track_index for each in expressions):
            notes.append(
                f"{collection.branch} is a fixed-size array, and all its {size} places count as tracks. "
                'If only the first n are filled, add the cut "track_index < n".'
            )
    return notes
