"""Each event's log Y under correlated losses, and the events that cannot be corrected."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from effcorr.analysis.correlated.coefficients import HIGHEST_R, loss_series
from effcorr.analysis.correlated.model import AT_RULE, SLOPE_RULE, unusable_slopes
from effcorr.analysis.correlated.products import SpeciesProduct, TrackProduct, goes_by_species
from effcorr.analysis.filling.selections import Selection
from effcorr.analysis.model import Variant
from effcorr.arrays import Array, segment_sums
from effcorr.detector import DetectedTracks
from effcorr.detector.policy import DeferredFault
from effcorr.detector.responses.confusion import ConfusionParameters
from effcorr.errors import DataError
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk

#: the number of tracks in a batch of events, which bounds the memory
_BATCH_BY_SPECIES, _BATCH_BY_TRACK = 1 << 17, 1 << 14
#: an event itself takes as much as so many tracks
_TRACKS_FOR_AN_EVENT = 16
#: N / at is cut off here, in percent, so that the sums of its squares stay exact
_HIGHEST_OCCUPANCY = 10_000


def correlated_terms(selection: Selection, detected: Mapping[str, DetectedTracks]) -> CorrelatedTerms:
    """Return the terms of all measurements. Raises DataError if an event in a centrality class cannot be corrected."""
    return _correlated_terms(selection.scope, selection.variant, tuple(detected.items()))


@once_per_chunk
def _correlated_terms(
    scope: ChunkScope, variant: Variant, by_species: tuple[tuple[str, DetectedTracks], ...]
) -> CorrelatedTerms:
    # The other species are lost independently of these, so their part of log Y is simply added later.
    species = {name: variant.species[name] for name in variant.with_correlated_losses}
    measurements = tuple(
        replace(measurement, species=tuple(name for name in measurement.species if name in species))
        for measurement in variant.measurements
    )
    affected = replace(variant, species=species, measurements=measurements)
    return CorrelatedTerms(Selection(scope, affected), {name: tracks for name, tracks in by_species if name in species})


def _particles_per_track(detected: DetectedTracks) -> Array:
    """Return each track's p: the true particles that it stands for, which is 1 / eps for plain losses."""
    parameters = detected.parameters
    if isinstance(parameters, ConfusionParameters):
        return parameters.unmixing.sum(axis=1)
    purity = 1.0 if parameters.purity is None else parameters.purity
    return np.asarray(purity / parameters.efficiency, float)


class CorrelatedTerms:
    """The correction of one chunk. Its private arrays run over all events, of which the rejected have no tracks."""

    @np.errstate(all="ignore")  # what overflows is found and reported
    def __init__(self, selection: Selection, detected: dict[str, DetectedTracks]) -> None:
        variant, size = selection.variant, selection.chunk.size
        assert variant.correlated_losses is not None
        self._selection, self._losses, self._detected = selection, variant.correlated_losses, detected
        outermost = [name for name, species in variant.species.items() if not species.ancestors]
        self._p = {name: _particles_per_track(detected[name]) for name in outermost}
        self._order = max(measurement.order for measurement in variant.measurements)
        self._counts, self._totals = np.zeros(size, np.int64), np.zeros(size)
        for name, p in self._p.items():
            tracks = detected[name].tracks
            copies = 1 if tracks.multiplicity is None else tracks.multiplicity
            self._counts += tracks.per_event().astype(np.int64)
            self._totals += segment_sums(abs(p) * copies, tracks.starts)
        self._slope, self._at = self._losses.slope_and_at(selection.scope, selection.events.passed.mask)
        self._unusable = unusable_slopes(self._slope, self._at)
        loss = self._slope * (self._counts / self._at - 1)  # 1 - h, if N were the number of tracks
        self._impossible = ~self._unusable & (loss >= 1)
        self._unconverged, self._imprecise = np.zeros(size, bool), np.zeros(size, bool)

        terms = self._terms_of_all_events()
        self.deferred_faults = self._deferred_faults()
        for values, fault in itertools.product(terms.values(), self.deferred_faults):
            values[:, fault.events] = 0.0
        #: [row, selected event] by the name of the measurement, as `event_terms` describes it
        self.terms = {name: values.take(selection.events.grouping.events, axis=1) for name, values in terms.items()}

    def occupancy(self) -> Counter[tuple[int, int]]:
        """Return this chunk's part of `CutFlow.occupancy`. N is estimated by the sum of 1 / eps over the tracks."""
        grouping = self._selection.events.grouping
        if not self._losses.slope or not len(grouping.events):
            return Counter()
        usable = ~self._unusable[grouping.events]
        ratio = self._totals[grouping.events] / np.where(usable, self._at[grouping.events], np.inf)
        percent = np.rint(np.fmin(100 * ratio, _HIGHEST_OCCUPANCY)).astype(np.int64)
        sums: Counter[tuple[int, int]] = Counter()
        for power in range(3):
            of_bins = np.add.reduceat(usable * percent**power, grouping.bin_starts)
            sums.update({(int(b), power): int(total) for b, total in zip(grouping.bins, of_bins, strict=True) if total})
        return sums

    def _terms_of_all_events(self) -> dict[str, Array]:
        """Return [row, event] by the name of the measurement, and note the events in which the correction fails."""
        variant = self._selection.variant
        measurements = [measurement for measurement in variant.measurements if measurement.species]
        quick = tuple(measurement for measurement in measurements if goes_by_species(variant, measurement))
        slow = [measurement for measurement in measurements if not goes_by_species(variant, measurement)]
        by_species = SpeciesProduct(quick, self._detected, self._p) if quick else None
        moments = self._losses.moments_up_to(self._order + HIGHEST_R + 1)
        slope, at = self._usable_slope_and_at()
        terms = {measurement.name: np.empty((measurement.basis.size, len(slope))) for measurement in measurements}
        for batch in self._batches(_BATCH_BY_TRACK if slow else _BATCH_BY_SPECIES):
            counts, totals = self._counts[batch], self._totals[batch]
            series = loss_series(slope[batch], at[batch], moments, self._order, counts, totals)
            self._unconverged[batch], self._imprecise[batch] = series.unconverged, series.imprecise
            products = by_species.of(series, batch) if by_species else {}
            if slow:
                by_track = TrackProduct(variant, self._detected, self._p, batch)
                products |= {measurement.name: by_track.of(series, measurement) for measurement in slow}
            for measurement in measurements:
                z, total = products[measurement.name][:-1], products[measurement.name][-1]
                terms[measurement.name][:-1, batch] = measurement.basis.log(z)[1:]
                terms[measurement.name][-1, batch] = total
                self._imprecise[batch] |= ~np.isfinite(z[-1])
        return terms

    def _usable_slope_and_at(self) -> tuple[Array, Array]:
        """Return `slope` and `at`. Rejected and faulty events borrow another's, so that they need no b of their own."""
        matters = self._selection.events.passed.mask & ~self._unusable
        if not matters.any():
            return np.zeros(len(matters)), np.ones(len(matters))
        other = matters.argmax()
        return np.where(matters, self._slope, self._slope[other]), np.where(matters, self._at, self._at[other])

    def _batches(self, size: int) -> list[slice]:
        """Return slices of the events that have about so many tracks each."""
        work = np.cumsum(self._counts + _TRACKS_FOR_AN_EVENT)
        if not len(work):
            return []
        edges = np.unique([*np.searchsorted(work, np.arange(0, work[-1], size)), len(work)])
        return [slice(start, stop) for start, stop in itertools.pairwise(edges)]

    def _deferred_faults(self) -> list[DeferredFault]:
        """Return the events that could not be corrected. Raises DataError if one of them is in a centrality class."""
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
        """Return the message about an event that could not be corrected."""
        where = f"{self._selection.chunk.locate(event)}: correlated_losses"
        line = f"slope {self._slope[event]:g} and at {self._at[event]:g}"
        tracks = f"{self._counts[event]:,} tracks"
        advice = "Let slope and at follow the centrality, or cut such events."
        if self._unusable[event]:
            return f"{where} has {line} in this event, but {SLOPE_RULE}, and {AT_RULE}."
        if self._impossible[event]:
            return f"{where} with {line} leaves no efficiency for this event, which has {tracks}. {advice}"
        if self._unconverged[event] and self._losses.moments:
            return (
                f"{where} with {line} needs more than the {len(self._losses.moments)} given moments for an event of "
                f"{tracks}. Give them up to <s^{min(self._counts[event], self._order + HIGHEST_R + 1)}>, or use "
                '"fluctuation". If they go that far, the slope is too steep for this multiplicity.'
            )
        if self._unconverged[event]:
            return (
                f"{where} with {line} cannot be corrected in an event of {tracks}: the efficiency changes so much up "
                f"to this multiplicity that {HIGHEST_R} terms of the series do not converge. {advice}"
            )
        lost = f"round-off at order {self._order} would not be far below the statistical error. Lower the order."
        if self._losses.slope:
            return f"{where} with {line} cannot be corrected in an event of {tracks}: {lost} Or: {advice}"
        return f"{where} cannot be corrected in an event of {tracks}: {lost}"
