"""Adds one chunk to a state: select, look up efficiencies, and add to the sums."""

from collections.abc import Mapping

import numpy as np

from effcorr.analysis.model import Analysis, Variant
from effcorr.analysis.selections import Selection, selections
from effcorr.analysis.terms import deferred_faults, event_terms
from effcorr.arrays import Array
from effcorr.detector.species import DetectedTracks
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk, reordered
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.jit.vector_code import MANY_ROWS
from effcorr.selection.events import select_events
from effcorr.sums.fill import fill
from effcorr.sums.state import State


def add_chunk(analysis: Analysis, state: State, chunk: Chunk) -> None:
    """Send the chunk through every variant. That may leave it without its columns."""
    order = None
    if analysis.has_many_variants and chunk.size >= MANY_ROWS:
        order = _order_for_summing(chunk, analysis.variants[0])
    if order is None:
        _add_to_variants(analysis, state, chunk)
        return
    chunk = reordered(chunk, order)
    try:
        _add_to_variants(analysis, state, chunk)
    except DataError:  # find the fault that comes first in the file
        _add_to_variants(analysis, analysis.empty_state(), reordered(chunk, np.argsort(order)))
        raise


def _add_to_variants(analysis: Analysis, state: State, chunk: Chunk) -> None:
    filled: set[str] = set()
    for number, selection in enumerate(selections([chunk], analysis.variants)):
        try:
            add_variant(selection, selection.detect(), state, number, filled)
        except DataError as error:
            if not selection.variant.label:
                raise
            raise DataError(f"{error} (In {selection.variant.label}.)") from error


def _order_for_summing(chunk: Chunk, nominal: Variant) -> Array | None:
    """Each variant then finds the tracks in the order in which it needs them, and does not wait for memory."""
    with ChunkScope(chunk, nominal.plan) as scope:
        try:
            events = select_events(scope, nominal.events)
        except DataError:
            return None  # the variant will say it again, with its name
    return np.concatenate([events.grouping.events, np.flatnonzero(~events.passed.mask)])


def add_variant(
    selection: Selection, detected: Mapping[str, DetectedTracks], state: State, number: int, filled: set[str]
) -> None:
    """Add to the sums of variant `number`, except those in `filled`, which an earlier variant shares."""
    events = selection.events
    state.cutflows[number].add(selection.cutflow(detected))
    for fault in deferred_faults(selection, detected):
        state.invalidate(number, np.unique(events.bins[fault.events]).tolist(), fault.message)
    for measurement in selection.variant.measurements:
        keys = state.description.measurements[number][measurement.name]
        for key, corrected in ((keys.corrected, True), (keys.uncorrected, False)):
            if key not in filled:
                filled.add(key)
                with np.errstate(all="ignore"):  # an overflow shows as an undefined result
                    fill(state.sums[key], events.grouping, event_terms(selection, detected, measurement, corrected))
    state.findings.doubts |= selection.scope.remarks.doubts
    state.findings.misread_before |= selection.scope.remarks.misread_before
