"""One chunk's way through the analysis: select, look up efficiencies, add to the sums."""

from collections import Counter
from functools import partial

import numpy as np

from effcorr.analysis.detection import Seen, detect
from effcorr.analysis.model import Analysis, Variant
from effcorr.analysis.selection import SelectedEvents, outside_classes, select_events, select_tracks
from effcorr.analysis.terms import EventTerms
from effcorr.errors import DataError
from effcorr.events.chunk import Chunk
from effcorr.expressions.frame import Frame
from effcorr.expressions.tracks import Tracks
from effcorr.sums.fill import fill
from effcorr.sums.state import State
from effcorr.sums.tallies import cutflow_from


class Selection:
    """The events and tracks that one variant takes from a chunk. `salt` is the file's, for hashing entry numbers."""

    def __init__(self, frame: Frame, variant: Variant, salt: int) -> None:
        self.frame, self.variant = frame, variant
        self.events: SelectedEvents = frame.remember(
            ("events", variant.events.key), partial(select_events, frame, variant.events, variant.centrality, salt)
        )
        self.tracks, tally = select_tracks(frame, variant, self.events)
        self.tally: Counter[str] = self.events.tally + tally
        self._classes = repr(variant.centrality and variant.centrality.bin_ranges())
        self.tolerated = frame.remember(
            ("tolerated", variant.events.key, self._classes), partial(outside_classes, self.events, variant.centrality)
        )

    def detect(self, tracks: dict[str, Tracks] | None = None) -> dict[str, Seen]:
        """The efficiencies of the selected tracks, or of other `tracks` in their place."""
        seen: dict[str, Seen] = {}
        for name, species in self.variant.species.items():
            compute = partial(detect, self.variant, species, (tracks or self.tracks)[name], seen, self.tolerated)
            key = ("seen", self.variant.species_keys[name], self.variant.events.key, self._classes)
            seen[name] = compute() if tracks else self.frame.remember(key, compute)
        return seen

    def terms(self, seen: dict[str, Seen]) -> EventTerms:
        return EventTerms(self.frame, self.variant, seen, self.events.grouping)


def fill_state(analysis: Analysis, state: State, chunk: Chunk, salt: int) -> None:
    filled: set[str] = set()
    nominal = Frame(chunk)
    for number, variant in enumerate(analysis.variants):
        # Variations reuse what their nominal analysis worked out, and leave nothing behind.
        if variant.is_nominal:
            nominal.forget()
            frame = nominal = Frame(chunk, variant.anchor)
        else:
            frame = nominal.branch_off(variant.anchor)
        try:
            selection = Selection(frame, variant, salt)
            fill_variant(selection, selection.detect(), number, state, filled)
        except DataError as error:
            if not variant.label:
                raise
            raise DataError(f"{error} (In {variant.label}.)") from error
        if frame is not nominal:
            frame.forget()
    nominal.forget()


def fill_variant(selection: Selection, seen: dict[str, Seen], number: int, state: State, filled: set[str]) -> None:
    """Add to the sums of variant `number`, except those in `filled`, which another variant shares."""
    state.cutflows[number].add(cutflow_from(selection.tally))
    for each in seen.values():
        state.cutflows[number].add(cutflow_from(each.tally))
        for events, message in each.spoiled:
            state.invalidate(number, np.unique(selection.events.bins[events]).tolist(), message)
    terms = selection.terms(seen)
    for measurement in selection.variant.measurements:
        keys = state.description.measurements[number][measurement.name]
        for key, corrected in ((keys.corrected, True), (keys.uncorrected, False)):
            if key not in filled:
                filled.add(key)
                with np.errstate(all="ignore"):  # an overflow shows as an undefined result
                    fill(state.sums[key], selection.events.grouping, terms.of(measurement, corrected))
    state.findings.doubts |= selection.frame.doubts
    state.findings.misread_before |= selection.frame.rounded_before
