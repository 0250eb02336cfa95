"""In which rows of a collection a cut holds."""

from typing import NamedTuple

from effcorr.events.row_mask import RowMask
from effcorr.expressions.evaluation.evaluate import per_row
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import any_of
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Collection, Expression


class Outcome(NamedTuple):
    """Of one condition. Its `Value` explains the doubtful rows, should one of them matter."""

    holds: RowMask
    #: the rows that rest on a NaN, an infinity or a fault
    doubtful: RowMask
    has_faults: bool = False


@once_per_chunk
def outcome_of(scope: ChunkScope, condition: Expression, collection: Collection) -> Outcome:
    """For each row of the collection."""
    rows = int(collection.offsets(scope.chunk)[-1])
    value = per_row(scope, condition, collection)
    marked = any_of([value.non_finite, *value.faults.values()])
    doubtful = RowMask.none(rows) if marked is None else RowMask.of(marked)
    return Outcome(RowMask.of(truth(value.data)), doubtful, bool(value.faults))
