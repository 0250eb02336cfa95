"""Gives an analysis the types of its branches, with every check that needs no more than those."""

from dataclasses import replace

from effcorr.analysis.accumulate import add_chunk
from effcorr.analysis.model import Analysis, Variant
from effcorr.detector.responses.given import EFFICIENCY
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, ColumnType
from effcorr.expressions.tree import Collection
from effcorr.expressions.typer import Typer


def bind_types(analysis: Analysis, types: dict[str, ColumnType], rows_are_tracks: bool = False) -> Analysis:
    """Type every expression, and try the whole analysis on no events."""
    typer = Typer(types | {EFFICIENCY: ColumnType("float64")})
    variants = tuple(_typed(variant, typer) for variant in analysis.variants)
    notes = [*analysis.description.notes, *(note for variant in variants for note in _notes(variant, types))]
    names = {name: str(kind) for name, kind in types.items()}
    description = replace(analysis.description, notes=list(dict.fromkeys(notes)), types=names)
    bound = replace(analysis, variants=variants, description=description, types=types)
    add_chunk(bound, bound.empty_state(), Chunk.empty(types, rows_are_tracks))
    return bound


def _typed(variant: Variant, typer: Typer) -> Variant:
    tracks = _track_collection(variant, typer)
    return replace(variant, collection=tracks).with_expressions(lambda expression: typer.typed(expression, tracks))


def _track_collection(variant: Variant, typer: Typer) -> Collection | None:
    """The first that the cuts or the species use."""
    branches = [name for expression in variant.track_expressions() for name in expression.syntax.open_branches]
    collection = typer.first_collection(branches)
    with_tracks = [species for species in variant.species.values() if species.count is None]
    if collection is None and with_tracks:
        raise ConfigError(
            f"{with_tracks[0].efficiency.location.removesuffix('.efficiency')}: no cut or selection uses a branch "
            'with one value per track. For a tree of counts, give the species a "count". For one row per '
            "track, set input.event_id. Otherwise name a track branch, as in select: pt > 0."
        )
    if variant.track_cuts and not with_tracks:
        raise ConfigError(f"{variant.track_cuts[0].location}: every species is a count, so there are no tracks to cut.")
    return collection


def _notes(variant: Variant, types: dict[str, ColumnType]) -> list[str]:
    if variant.collection is None or any(each.syntax.uses_track_index for each in variant.track_expressions()):
        return []
    branch = variant.collection.branch
    if not types[branch].fixed:
        return []
    return [
        f"{branch} is a fixed-size array, and all its {types[branch].fixed} places count as tracks. "
        'If only the first n are filled, add the cut "track_index < n".'
    ]
