"""Which tracks of the selected events pass the cuts, and which of them are of each species."""

import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.errors import DataError
from effcorr.events.row_mask import RowMask
from effcorr.expressions.conditions import outcome_of
from effcorr.expressions.evaluation.evaluate import per_row
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import require_faultless_cuts, require_finite
from effcorr.expressions.tree import Collection, Expression, Part
from effcorr.selection.cutflow import TrackCounts
from effcorr.selection.events import PassedEvents, finite_per_event
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True, eq=False)
class TrackChoice(Part):
    """A collection whose rows are the tracks of some species, and the cuts that apply to it."""

    collection: Collection
    #: by their places in select.tracks
    cuts: dict[int, Expression]


@dataclass(frozen=True, eq=False)
class PassedTracks:
    """The rows of a collection that are in selected events and pass the cuts."""

    collection: Collection
    mask: RowMask
    counts: TrackCounts


@once_per_chunk
def cut_tracks(scope: ChunkScope, events: PassedEvents, choice: TrackChoice) -> PassedTracks:
    """Apply the cuts that the species of a collection share."""
    collection, cuts = choice.collection, list(choice.cuts.values())
    mask = _in_events(scope, events, collection)
    unassigned = 0 if collection.joined else scope.chunk.unassigned
    counts = TrackCounts(unassigned, read=mask.rows, in_events=mask.count())
    outcomes = [outcome_of(scope, cut, collection) for cut in cuts]
    if any(outcome.has_faults for outcome in outcomes):
        require_faultless_cuts(scope.chunk, cuts, [per_row(scope, cut, collection) for cut in cuts], mask.truths())
    for place, outcome in zip(choice.cuts, outcomes, strict=True):
        mask &= outcome.holds
        counts.after_cut[place] = mask.count()
    _require_sound(scope, cuts, collection, mask)
    return PassedTracks(collection, mask, counts)


@once_per_chunk
def _in_events(scope: ChunkScope, events: PassedEvents, collection: Collection) -> RowMask:
    return RowMask.of_events(events.mask, collection.offsets(scope.chunk))


def _require_sound(scope: ChunkScope, conditions: Sequence[Expression], collection: Collection, used: RowMask) -> None:
    for condition in conditions:
        if (outcome_of(scope, condition, collection).doubtful & used).any():
            require_finite(scope.chunk, condition, per_row(scope, condition, collection), used.truths)


@once_per_chunk
def species_mask(scope: ChunkScope, passed: PassedTracks, conditions: tuple[Expression, ...]) -> RowMask:
    """The passed rows that meet a species' own conditions."""
    outcomes = [outcome_of(scope, condition, passed.collection) for condition in conditions]
    # A track that has passed the cuts must not fall out of every species because of a NaN.
    not_rejected = functools.reduce(operator.and_, (each.holds | each.doubtful for each in outcomes), passed.mask)
    _require_sound(scope, conditions, passed.collection, not_rejected)
    return functools.reduce(operator.and_, (each.holds for each in outcomes), passed.mask)


@once_per_chunk
def species_tracks(scope: ChunkScope, passed: PassedTracks, conditions: tuple[Expression, ...]) -> Tracks:
    """The same rows as Tracks."""
    return Tracks.masked(scope, passed.collection, species_mask(scope, passed, conditions))


@once_per_chunk
def counted_tracks(scope: ChunkScope, events: PassedEvents, count: Expression) -> Tracks:
    """The tracks of a species of which the tree holds only the number."""
    counts = np.where(events.mask, finite_per_event(scope, count, events.mask), 0).astype(float)
    wrong = (counts < 0) | (counts != np.floor(counts)) | (counts > 2.0**52)
    if wrong.any():
        event = int(wrong.argmax())
        raise DataError(
            f'{scope.chunk.locate(event)}: "{count.text}" ({count.location}) is {counts[event]:g}. '
            "A count must be a whole number, 0 or more."
        )
    return Tracks.counted(scope, counts)
