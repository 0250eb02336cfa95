"""A choice of tracks from a chunk, on which expressions can be evaluated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from effcorr.arrays import Array
from effcorr.events.chunk import offsets_of
from effcorr.events.row_mask import RowMask
from effcorr.expressions.evaluation.evaluate import evaluate, per_event, per_row
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import Value, require_faultless, require_finite
from effcorr.expressions.tree import Collection, Expression


@dataclass(frozen=True, eq=False)
class Tracks:
    """The rows index[starts[e]:starts[e + 1]] of each event e.

    Where a tree holds only counts, there is no collection. `index` then numbers events, and each stands for
    `multiplicity` identical tracks.
    """

    scope: ChunkScope
    collection: Collection | None
    index: Array
    starts: Array
    multiplicity: Array | None = None

    @staticmethod
    def masked(scope: ChunkScope, collection: Collection, mask: RowMask) -> Tracks:
        """The rows of the collection that are in the mask."""
        return Tracks(scope, collection, mask.places(), mask.before(collection.offsets(scope.chunk)))

    @staticmethod
    def counted(scope: ChunkScope, counts: Array) -> Tracks:
        """So many tracks in each event, of which nothing else is known."""
        index = np.flatnonzero(counts)
        return Tracks(scope, None, index, offsets_of(counts > 0), counts[index].astype(np.int64))

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def events(self) -> Array:
        """Each track's event."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def count(self, mask: Array | None = None) -> int:
        """How many there are, or how many of those in the mask."""
        if self.multiplicity is None:
            return len(self) if mask is None else int(np.count_nonzero(mask))
        return int((self.multiplicity if mask is None else self.multiplicity[mask]).sum())

    def per_event(self) -> Array:
        """How many there are in each event of the chunk."""
        if self.multiplicity is None:
            return np.diff(self.starts)
        return np.bincount(self.index, self.multiplicity, len(self.starts) - 1)

    def subset(self, places: Array) -> Tracks:
        """The tracks at these rising places. A place may come more than once."""
        multiplicity = None if self.multiplicity is None else self.multiplicity[places]
        starts = np.searchsorted(places, self.starts)
        return replace(self, index=self.index[places], starts=starts, multiplicity=multiplicity)

    def values(self, expression: Expression, *, finite: bool = True) -> Array:
        """The expression for each track. What rests on NaN or infinity is an error, or NaN if `finite` is false."""
        if expression.constant is not None:
            return np.full(len(self), expression.constant)
        return _values(self.scope, self, expression, finite)

    def locate(self, place: int) -> str:
        """The file and entry of one track, for a message."""
        return self.scope.chunk.locate(int(self.events[place]))


@once_per_chunk
def _values(scope: ChunkScope, tracks: Tracks, expression: Expression, finite: bool) -> Array:
    value, places = _source(scope, tracks, expression)
    if finite:
        require_finite(scope.chunk, expression, value, lambda: places)
    else:
        require_faultless(scope.chunk, expression, value, lambda: places)
        if value.non_finite is not None:
            return np.where(value.non_finite[places], np.nan, value.data[places])
    return value.data.take(places, mode="wrap")  # the mode that checks least


def _source(scope: ChunkScope, tracks: Tracks, expression: Expression) -> tuple[Value, Array]:
    """The expression's values, and each track's place in them."""
    if tracks.collection is None:
        return per_event(scope, expression), tracks.events
    if isinstance(expression.node.level, Collection):
        return per_row(scope, expression, tracks.collection), tracks.index
    return evaluate(scope, expression), tracks.events
