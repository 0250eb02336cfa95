"""Selects the tracks of a chunk: first the cuts that all species share, then the conditions of each species."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import DataError
from effcorr.events.chunk import offsets_of, rows_of_events, true_rows
from effcorr.expressions.evaluation import evaluate, per_event, per_row
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import require_faultless, require_faultless_cuts, require_finite
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Collection, Expression, Part
from effcorr.selection import TrackCounts
from effcorr.selection.events import PassedEvents, finite_per_event


@dataclass(frozen=True, eq=False)
class Tracks:
    """Some tracks of a chunk. Those of event e are the rows index[starts[e]:starts[e + 1]] of the collection.

    If the tree holds only counts, there is no collection. `index` then lists the events that have tracks, and each
    entry stands for `multiplicity` identical tracks.
    """

    scope: ChunkScope
    collection: Collection | None
    index: Array
    starts: Array
    multiplicity: Array | None = None

    @staticmethod
    def counted(scope: ChunkScope, counts: Array) -> Tracks:
        """Return counts[e] tracks in each event e, of which nothing else is known."""
        index = np.flatnonzero(counts)
        return Tracks(scope, None, index, offsets_of(counts > 0), counts[index].astype(np.int64))

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def events(self) -> Array:
        """[track]: the index of its event in the chunk."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def count(self, mask: Array | None = None) -> int:
        """Return the number of tracks, or of those in the mask, with their multiplicities."""
        if self.multiplicity is None:
            return len(self) if mask is None else int(np.count_nonzero(mask))
        counts = self.multiplicity if mask is None else self.multiplicity[mask]
        return int(counts.sum())

    def per_event(self) -> Array:
        """Return the number of tracks in each event of the chunk."""
        if self.multiplicity is None:
            return np.diff(self.starts)
        return np.bincount(self.index, self.multiplicity, len(self.starts) - 1)

    def subset(self, chosen: Array) -> Tracks:
        """Return the tracks with these indices, which must be sorted and may repeat."""
        multiplicity = None if self.multiplicity is None else self.multiplicity[chosen]
        starts = np.searchsorted(chosen, self.starts)
        return replace(self, index=self.index[chosen], starts=starts, multiplicity=multiplicity)

    def values(self, expression: Expression, *, finite: bool = True) -> Array:
        """Return the expression for each track.

        A value that rests on NaN or infinity raises DataError, or is returned as one if `finite` is false.
        """
        if expression.constant is not None:
            return np.full(len(self), expression.constant)
        return _values(self.scope, self, expression, finite)

    def locate(self, track: int) -> str:
        """Return the file and the entry of one track, for a message."""
        return self.scope.chunk.locate(int(self.events[track]))


@once_per_chunk
def _values(scope: ChunkScope, tracks: Tracks, expression: Expression, finite: bool) -> Array:
    if tracks.collection is None:
        value, rows = per_event(scope, expression), tracks.events
    elif isinstance(expression.node.level, Collection):
        value, rows = per_row(scope, expression, tracks.collection), tracks.index
    else:  # a value of the event, which its tracks share
        value, rows = evaluate(scope, expression), tracks.events
    if finite:
        require_finite(scope.chunk, expression, value, lambda: rows)
    else:
        require_faultless(scope.chunk, expression, value, lambda: rows)
        if value.non_finite is not None:
            return np.where(value.non_finite[rows] & ~np.isinf(value.data[rows]), np.nan, value.data[rows])
    if tracks.collection and rows is tracks.index and tracks.starts is tracks.collection.offsets(scope.chunk):
        return value.data  # the tracks are all rows
    return value.data.take(rows, mode="wrap")  # numpy's fastest mode; no index is out of range


@dataclass(frozen=True, eq=False)
class TrackChoice(Part):
    """A collection whose rows are the tracks of some species, and the cuts that apply to it."""

    collection: Collection
    #: by their index in select.tracks
    cuts: dict[int, Expression]


@dataclass(frozen=True, eq=False)
class PassedTracks:
    """The rows of a collection that are in selected events and pass the cuts."""

    collection: Collection
    #: [row of the collection]
    mask: Array
    counts: TrackCounts


@once_per_chunk
def cut_tracks(scope: ChunkScope, events: PassedEvents, choice: TrackChoice) -> PassedTracks:
    """Apply the cuts that the species of a collection share, and count the tracks that each cut leaves."""
    collection, cuts = choice.collection, tuple(choice.cuts.values())
    mask, in_events = _rows_left(scope, events, collection, ())
    unassigned = scope.chunk.unassigned[collection.name if collection.joined else ""]
    counts = TrackCounts(unassigned, read=len(mask), in_events=in_events)
    values = [per_row(scope, cut, collection) for cut in cuts]
    require_faultless_cuts(scope.chunk, cuts, values, mask)
    for applied, index in enumerate(choice.cuts, 1):
        mask, counts.after_cut[index] = _rows_left(scope, events, collection, cuts[:applied])
    # A NaN in one cut is harmless only if some cut rejects the track.
    for cut, value in zip(cuts, values, strict=True):
        require_finite(scope.chunk, cut, value, lambda: mask)
    return PassedTracks(collection, mask, counts)


@once_per_chunk
def species_mask(scope: ChunkScope, passed: PassedTracks, conditions: tuple[Expression, ...]) -> Array:
    """Return the mask of the passed rows that meet all conditions of a species."""
    values = [per_row(scope, condition, passed.collection) for condition in conditions]

    def not_rejected() -> Array:
        return passed.mask & ~np.logical_or.reduce([value.certainly(False) for value in values])

    mask = passed.mask
    for condition, value in zip(conditions, values, strict=True):
        # A track that has passed the cuts must not fall out of every species because of a NaN.
        require_finite(scope.chunk, condition, value, not_rejected)
        mask = mask & truth(value.data)
    return mask


@once_per_chunk
def species_tracks(scope: ChunkScope, passed: PassedTracks, conditions: tuple[Expression, ...]) -> Tracks:
    """Return the rows of `species_mask` as Tracks."""
    mask = species_mask(scope, passed, conditions)
    index, starts = true_rows(mask, passed.collection.offsets(scope.chunk))
    return Tracks(scope, passed.collection, index, starts)


@once_per_chunk
def counted_tracks(scope: ChunkScope, events: PassedEvents, count: Expression) -> Tracks:
    """Return the tracks of a species of which the tree holds only the number in each event."""
    values = finite_per_event(scope, count, events.mask)
    counts = np.where(events.mask, values, 0).astype(float)
    wrong = (counts < 0) | (counts != np.floor(counts)) | (counts > 2.0**52)
    if wrong.any():
        event = int(wrong.argmax())
        raise DataError(
            f'{scope.chunk.locate(event)}: "{count.text}" ({count.location}) is {counts[event]:g}. '
            "A count must be a whole number, 0 or more."
        )
    return Tracks.counted(scope, counts)


@once_per_chunk
def _rows_left(
    scope: ChunkScope, events: PassedEvents, collection: Collection, cuts: tuple[Expression, ...]
) -> tuple[Array, int]:
    """Return the mask and the number of the events' rows that pass the cuts. Variations share their first cuts."""
    if cuts:
        before, _ = _rows_left(scope, events, collection, cuts[:-1])
        mask = before & truth(per_row(scope, cuts[-1], collection).data)
    else:
        mask = rows_of_events(events.mask, collection.offsets(scope.chunk))
    return mask, int(np.count_nonzero(mask))
