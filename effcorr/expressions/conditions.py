"""In which rows of a collection a cut holds."""

from typing import NamedTuple

from effcorr.events.row_mask import RowMask
from effcorr.expressions.evaluation.compiled import run_condition
from effcorr.expressions.evaluation.evaluate import loop_input, per_row
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import any_of
from effcorr.expressions.functions import truth
from effcorr.expressions.tree import Collection, Expression
from effcorr.jit.vector_code import MANY_ROWS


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
    row_pass = scope.plan.conditions.get(condition.node)
    if row_pass and rows >= MANY_ROWS:
        masks = run_condition(row_pass, [loop_input(scope, condition, node, collection) for node in row_pass.inputs])
        if masks:
            return Outcome(*masks)
    value = per_row(scope, condition, collection)
    marked = any_of([value.non_finite, *value.faults.values()])
    doubtful = RowMask.none(rows) if marked is None else RowMask.of(marked)
    return Outcome(RowMask.of(truth(value.data)), doubtful, bool(value.faults))
