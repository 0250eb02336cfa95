"""Adds one chunk of events to a state: select, look up efficiencies, and add to the sums."""

from collections.abc import Mapping

import numpy as np

from effcorr.analysis.correlated.terms import correlated_terms
from effcorr.analysis.filling.histograms import histogram_sums
from effcorr.analysis.filling.selections import Selection, selections
from effcorr.analysis.filling.terms import deferred_faults, event_terms
from effcorr.analysis.model import Analysis, Variant
from effcorr.arrays import Array
from effcorr.detector import DetectedTracks
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk, reordered
from effcorr.expressions.evaluation.scope import ChunkScope
from effcorr.selection.events import select_events
from effcorr.sums.kernels import fill
from effcorr.sums.state import State

#: a smaller chunk fits in the processor's cache, so sorting it gains nothing
_FEWEST_EVENTS_TO_SORT = 20_000


def add_chunk(analysis: Analysis, state: State, chunk: Chunk) -> None:
    """Add the chunk's events to the sums of every variant. The chunk may be left without its columns."""
    order = None
    if analysis.has_many_variants and chunk.size >= _FEWEST_EVENTS_TO_SORT:
        order = _order_of_summing(chunk, analysis.variants[0])
    if order is None:
        _add_to_variants(analysis, state, chunk)
        return
    # The sums take the events by bin and block. After one sort, no variant has to jump about in memory for that.
    chunk = reordered(chunk, order)
    try:
        _add_to_variants(analysis, state, chunk)
    except DataError:  # go through it again unsorted, to report the fault that comes first in the file
        _add_to_variants(analysis, analysis.empty_state(), reordered(chunk, np.argsort(order)))
        raise


def _order_of_summing(chunk: Chunk, nominal: Variant) -> Array | None:
    """Return the indices of the events by bin and block, with the rejected ones last. None if selecting them fails."""
    with ChunkScope(chunk, nominal.plan) as scope:
        try:
            events = select_events(scope, nominal.events)
        except DataError:
            return None  # it is raised again when the variant is filled, and then names the variant
    return np.concatenate([events.grouping.events, np.flatnonzero(~events.passed.mask)])


def _add_to_variants(analysis: Analysis, state: State, chunk: Chunk) -> None:
    filled: set[str] = set()
    for number, selection in enumerate(selections([chunk], analysis.variants)):
        try:
            detected = selection.detect()
            for histogram in selection.variant.histograms:
                state.histograms[histogram.name].add(histogram_sums(selection, detected, histogram))
            add_variant(selection, detected, state, number, filled)
        except DataError as error:
            if not selection.variant.label:
                raise
            raise DataError(f"{error} (In {selection.variant.label}.)") from error


def add_variant(
    selection: Selection, detected: Mapping[str, DetectedTracks], state: State, number: int, filled: set[str]
) -> None:
    """Add the selected events to the cut flow and the sums of variant `number`.

    Variants share the sums in which they do not differ. `filled` collects the keys of the sums that have this chunk.
    """
    events = selection.events
    state.cutflows[number].add(selection.cutflow(detected))
    if selection.variant.correlated_losses:
        state.cutflows[number].occupancy.update(correlated_terms(selection, detected).occupancy())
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
