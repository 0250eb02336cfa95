"""Each event's log Y under correlated losses, and the events for which it cannot be had."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.analysis.correlated.by_species import SpeciesProduct, goes_by_species
from effcorr.analysis.correlated.by_track import TrackProduct
from effcorr.analysis.correlated.model import AT_RULE, SLOPE_RULE, CorrelatedLosses, unusable_slopes
from effcorr.analysis.correlated.series import LONGEST_CUT, loss_series
from effcorr.analysis.filling.selections import Selection
from effcorr.analysis.model import Variant
from effcorr.arrays import Array, segment_sums
from effcorr.detector.policy import DeferredFault
from effcorr.detector.responses.confusion import ConfusionParameters
from effcorr.detector.species import DetectedTracks
from effcorr.errors import DataError
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk

#: the tracks of a batch of events, by the quick way and track by track; an event itself counts as some
_BATCH_BY_SPECIES, _BATCH_BY_TRACK, _TRACKS_FOR_AN_EVENT = 1 << 17, 1 << 14, 16


@dataclass(frozen=True)
class CorrelatedTerms:
    #: by measurement, what `event_terms` gives
    terms: dict[str, Array]
    deferred_faults: list[DeferredFault]


def correlated_terms(selection: Selection, detected: Mapping[str, DetectedTracks]) -> CorrelatedTerms:
    """For a variant with correlated losses. Raises DataError for an event in a class that cannot be corrected."""
    return _correlated_terms(selection.scope, selection.variant, tuple(detected.items()))


@once_per_chunk
def _correlated_terms(
    scope: ChunkScope, variant: Variant, by_species: tuple[tuple[str, DetectedTracks], ...]
) -> CorrelatedTerms:
    selection = Selection(scope, variant)
    assert variant.correlated_losses is not None
    with np.errstate(all="ignore"):  # what overflows is found and reported
        events = _Events(selection, variant.correlated_losses, dict(by_species))
        terms = events.terms()
    faults = events.deferred_faults()
    for values, fault in itertools.product(terms.values(), faults):
        values[:, fault.events] = 0.0
    order = selection.events.grouping.events
    return CorrelatedTerms({name: values.take(order, axis=1) for name, values in terms.items()}, faults)


def _particles_per_track(detected: DetectedTracks) -> Array:
    parameters = detected.parameters
    if isinstance(parameters, ConfusionParameters):
        return parameters.unmixing.sum(axis=1)
    purity = 1.0 if parameters.purity is None else parameters.purity
    return np.asarray(purity / parameters.efficiency, float)


class _Events:
    """All events of a chunk, in its order. Those that are not selected have no tracks."""

    def __init__(self, selection: Selection, losses: CorrelatedLosses, detected: dict[str, DetectedTracks]) -> None:
        self._selection, self._losses, self._detected = selection, losses, detected
        variant, size = selection.variant, selection.chunk.size
        outermost = [name for name, species in variant.species.items() if not species.ancestors]
        self._inverse = {name: _particles_per_track(detected[name]) for name in outermost}
        self._order = max(each.order for each in variant.measurements)
        self._counts, self._totals = np.zeros(size, np.int64), np.zeros(size)
        for name, inverse in self._inverse.items():
            tracks = detected[name].tracks
            copies = 1 if tracks.multiplicity is None else tracks.multiplicity
            self._counts += tracks.per_event().astype(np.int64)
            self._totals += segment_sums(abs(inverse) * copies, tracks.starts)
        self._slope, self._at = losses.slope_and_at(selection.scope, selection.events.passed.mask)
        self._unusable = unusable_slopes(self._slope, self._at)
        self._impossible = ~self._unusable & (self._slope * (self._counts / self._at - 1) >= 1)
        self._unconverged, self._imprecise = np.zeros(size, bool), np.zeros(size, bool)

    def terms(self) -> dict[str, Array]:
        """By measurement, [row, event]. Notes the events in which that fails."""
        variant = self._selection.variant
        quick = tuple(each for each in variant.measurements if goes_by_species(variant, each))
        slow = [each for each in variant.measurements if not goes_by_species(variant, each)]
        by_species = SpeciesProduct(quick, self._detected, self._inverse) if quick else None
        moments = self._losses.moments_up_to(self._order + LONGEST_CUT + 1)
        slope, at = self._harmless_lines()
        terms = {each.name: np.empty((each.basis.size, len(slope))) for each in variant.measurements}
        for batch in self._batches(_BATCH_BY_TRACK if slow else _BATCH_BY_SPECIES):
            series = loss_series(
                slope[batch], at[batch], moments, self._order, self._counts[batch], self._totals[batch]
            )
            products = by_species.of(series, batch) if by_species else {}
            if slow:
                by_track = TrackProduct(variant, self._detected, self._inverse, batch)
                products |= {each.name: by_track.of(series, each) for each in slow}
            self._unconverged[batch], self._imprecise[batch] = series.unconverged, series.imprecise
            for each in variant.measurements:
                product = products[each.name]
                terms[each.name][:-1, batch] = each.basis.log(product[:-1])[1:]
                terms[each.name][-1, batch] = product[-1]
                self._imprecise[batch] |= ~np.isfinite(product[-2])
        return terms

    def _harmless_lines(self) -> tuple[Array, Array]:
        """Events whose slope does not matter borrow that of another, so that a constant one stays constant."""
        matters = self._selection.events.passed.mask & ~self._unusable
        if not matters.any():
            return np.zeros(len(matters)), np.ones(len(matters))
        other = matters.argmax()
        return np.where(matters, self._slope, self._slope[other]), np.where(matters, self._at, self._at[other])

    def _batches(self, size: int) -> list[slice]:
        work = np.cumsum(self._counts + _TRACKS_FOR_AN_EVENT)
        if not len(work):
            return []
        edges = np.unique([*np.searchsorted(work, np.arange(0, work[-1], size)), len(work)])
        return [slice(first, after) for first, after in itertools.pairwise(edges)]

    def deferred_faults(self) -> list[DeferredFault]:
        """Raises DataError if one of them is in a centrality class."""
        faulty = self._unusable | self._impossible | self._unconverged | self._imprecise
        if not faulty.any():
            return []
        unclassified = self._selection.unclassified_events()
        fatal = faulty if unclassified is None else faulty & ~unclassified.mask
        if fatal.any():
            raise DataError(self._describe(int(fatal.argmax())))
        events = np.flatnonzero(faulty)
        return [DeferredFault(events, self._describe(int(events[self._selection.chunk.earliest(events)])))]

    def _describe(self, event: int) -> str:
        where = f"{self._selection.chunk.locate(event)}: correlated_losses"
        line = f"slope {self._slope[event]:g} and at {self._at[event]:g}"
        tracks = f"{self._counts[event]:,} tracks"
        if self._unusable[event]:
            return f"{where} has {line} in this event, but {SLOPE_RULE}, and {AT_RULE}."
        if self._impossible[event]:
            return f"{where} with {line} leaves no efficiency for an event of {tracks}, yet this is one."
        advice = "Let slope and at follow the centrality, or cut such events."
        if self._unconverged[event] and self._losses.moments:
            return (
                f"{where} with {line} needs more than the {len(self._losses.moments)} given moments for an event of "
                f"{tracks}. Give them up to <s^{min(self._counts[event], self._order + LONGEST_CUT + 1)}>, or use "
                '"fluctuation". If they go that far, the slope is too steep for this multiplicity.'
            )
        if self._unconverged[event]:
            return (
                f"{where} with {line} cannot be corrected in an event of {tracks}: the efficiency changes so much up "
                f"to this multiplicity that {LONGEST_CUT} terms of the series do not converge. {advice}"
            )
        lost = f"round-off at order {self._order} would not be far below the statistical error. Lower the order."
        if self._losses.slope:
            return f"{where} with {line} cannot be corrected in an event of {tracks}: {lost} Or: {advice}"
        return f"{where} cannot be corrected in an event of {tracks}: {lost}"
