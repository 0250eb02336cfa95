"""Which tracks of the selected events pass the cuts, and which of them are of each species."""

import functools
import operator
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.events.compress import rows_of_events
from effcorr.expressions.evaluate import per_row
from effcorr.expressions.expression import Expression, Part
from effcorr.expressions.functions import truth
from effcorr.expressions.requirements import require_faultless_cuts, require_finite
from effcorr.expressions.scope import ChunkScope, once_per_chunk
from effcorr.expressions.tree import Collection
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
    mask: Array
    counts: TrackCounts


@once_per_chunk
def cut_tracks(scope: ChunkScope, events: PassedEvents, choice: TrackChoice) -> PassedTracks:
    """Apply the cuts that the species of a collection share."""
    collection, cuts = choice.collection, list(choice.cuts.values())
    mask = _in_events(scope, events, collection)
    unassigned = 0 if collection.joined else scope.chunk.unassigned
    counts = TrackCounts(unassigned, read=len(mask), in_events=int(np.count_nonzero(mask)))
    values = [per_row(scope, cut, collection) for cut in cuts]
    require_faultless_cuts(scope.chunk, cuts, values, mask)
    for place, value in zip(choice.cuts, values, strict=True):
        mask = mask & truth(value.data)
        counts.after_cut[place] = int(np.count_nonzero(mask))
    for cut, value in zip(cuts, values, strict=True):
        require_finite(scope.chunk, cut, value, lambda: mask)
    return PassedTracks(collection, mask, counts)


@once_per_chunk
def _in_events(scope: ChunkScope, events: PassedEvents, collection: Collection) -> Array:
    return rows_of_events(events.mask, collection.offsets(scope.chunk))


@once_per_chunk
def species_mask(scope: ChunkScope, passed: PassedTracks, conditions: tuple[Expression, ...]) -> Array:
    """The passed rows that meet a species' own conditions."""
    values = [per_row(scope, condition, passed.collection) for condition in conditions]
    if any(value.non_finite is not None or value.faults for value in values):
        # A track that has passed the cuts must not fall out of every species because of a NaN.
        rejected = functools.reduce(operator.or_, (value.certainly(False) for value in values))
        undecided = passed.mask & ~rejected
        for condition, value in zip(conditions, values, strict=True):
            require_finite(scope.chunk, condition, value, lambda: undecided)
    return functools.reduce(operator.and_, (truth(value.data) for value in values), passed.mask)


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
