"""Fills the histograms of a nominal analysis with one chunk. Events are treated as tracks, of which each has one."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from effcorr.analysis.filling.selections import Selection
from effcorr.analysis.filling.terms import deferred_faults, event_terms
from effcorr.analysis.model import Histogram, HistogramAxis
from effcorr.arrays import Array
from effcorr.config.schema.histogram_keys import MAX_GROWING_BINS
from effcorr.detector import DetectedTracks, Species
from effcorr.detector.responses import Particles
from effcorr.errors import DataError
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.evaluation.values import non_finite_in
from effcorr.expressions.tree import Collection
from effcorr.maths.series import basis_of
from effcorr.selection.events import PassedEvents
from effcorr.selection.tracks import Tracks, cut_tracks, species_tracks
from effcorr.sums.histograms import HistogramSums, check_growth
from effcorr.sums.kernels import added_up

#: boost-histogram labels bins with integers of 32 bits
_LARGEST_LABEL = 2**31 - 1
#: the bin of an entry that is counted as NaN
_NO_BIN = -1


def histogram_sums(selection: Selection, detected: Mapping[str, DetectedTracks], histogram: Histogram) -> HistogramSums:
    """Return the sums of one histogram over the chunk."""
    entries, weights = _entries(selection, detected, histogram)
    nan = 0
    if histogram.where:
        condition = entries.values(histogram.where, finite=False)
        nan = int(np.count_nonzero(np.isnan(condition)))
        chosen = np.flatnonzero((condition != 0) & ~np.isnan(condition))
        entries, weights = entries.subset(chosen), [weight[chosen] for weight in weights]
    if histogram.weight:
        weights.append(entries.values(histogram.weight, finite=False))
    with np.errstate(all="ignore"):
        weight = functools.reduce(np.multiply, weights).astype(float, copy=False) if weights else None
    y = entries.values(histogram.mean, finite=False).astype(float) if histogram.mean else None

    bins, numbers = map(list, zip(*(_bins(selection, detected, entries, axis) for axis in histogram.axes), strict=True))
    for values in (weight, y):
        if values is not None and (unusable := non_finite_in(values)) is not None:
            bins[0][unusable] = _NO_BIN
    shape = [axis.size or len(listed) for axis, listed in zip(histogram.axes, numbers, strict=True)]
    check_growth(histogram.name, shape, numbers)
    moments = _moments(bins, shape, weight, y)
    return HistogramSums(histogram.name, moments, numbers, nan + len(entries) - int(moments[0].sum()))


def _entries(
    selection: Selection, detected: Mapping[str, DetectedTracks], histogram: Histogram
) -> tuple[Tracks, list[Array]]:
    """Return the events or tracks that `of` names, and the factors [entry] of their weights."""
    scope, passed, choice = selection.scope, selection.events.passed, histogram.track_choice
    weights = []
    if histogram.of == "all_events":
        return Tracks(scope, None, np.arange(scope.chunk.size), np.arange(scope.chunk.size + 1)), []
    if histogram.of == "events":
        entries = _passed_events(scope, passed)
    elif choice and histogram.of == "all_tracks":
        offsets = choice.collection.offsets(scope.chunk)
        return Tracks(scope, choice.collection, np.arange(offsets[-1]), offsets), []
    elif choice:
        entries = species_tracks(scope, cut_tracks(scope, passed, choice), ())
    else:
        species, found = selection.variant.species[histogram.of], detected[histogram.of]
        entries = found.tracks
        if histogram.corrected or species.sweight:
            weights.append(_particles_per_track(species, found, histogram.corrected))
        if entries.multiplicity is not None:  # the tree holds only counts, and one track stands for all of an event
            repeated = np.repeat(np.arange(len(entries)), entries.multiplicity)
            entries, weights = entries.subset(repeated), [weight[repeated] for weight in weights]
    if passed.weights is not None:
        weights.append(passed.weights[entries.events])
    return entries, weights


@once_per_chunk
def _passed_events(scope: ChunkScope, passed: PassedEvents) -> Tracks:
    """Return one entry for each selected event. Histograms share it, and so the values on their axes."""
    return Tracks.counted(scope, passed.mask)


def _particles_per_track(species: Species, found: DetectedTracks, corrected: bool) -> Array:
    """Return what each track adds to C1 of its species. It is NaN in events where that could not be looked up."""
    parameters = found.parameters
    with np.errstate(all="ignore"):
        if parameters.sweight is not None:
            weight = parameters.sweight / (parameters.efficiency if corrected else 1.0)
        elif species.response.has_plain_losses:
            weight = (1.0 if parameters.purity is None else parameters.purity) / parameters.efficiency
        else:
            one_particle = Particles(basis_of(1, 1), len(found.tracks), [{species.name: 1.0}], [1.0], (species.name,))
            weight = species.response.series(parameters, one_particle)[-1]  # the row of Ntot
    for fault in found.deferred_faults:
        weight = np.where(np.isin(found.tracks.events, fault.events), np.nan, weight)
    return weight


def _bins(
    selection: Selection, detected: Mapping[str, DetectedTracks], entries: Tracks, axis: HistogramAxis
) -> tuple[Array, list[int] | None]:
    """Return the bin of each entry, and for an axis without edges the whole numbers that the bins stand for."""
    if entries.collection and not (axis.by and isinstance(axis.by.node.level, Collection)):
        tracks = entries.per_event()  # the tracks of an event share its bin
        bins, numbers = _bins(selection, detected, Tracks.counted(entries.scope, tracks > 0), axis)
        return np.repeat(bins, tracks[tracks > 0]), numbers
    if axis.by:
        values = entries.values(axis.by, finite=False)
    else:
        values = _uncorrected_sums(selection, detected, axis.observable)[entries.events]
    is_nan = np.isnan(values)
    if axis.bins:
        bins, numbers = axis.bins.find(values, np.int32), None  # the type that boost-histogram takes
    else:
        bins = np.empty(len(values), np.int32)
        known = ~is_nan if is_nan.any() else slice(None)
        bins[known], numbers = _whole_number_bins(axis, values[known])
    if is_nan.any():
        bins[is_nan] = _NO_BIN
    return bins, numbers


def _uncorrected_sums(selection: Selection, detected: Mapping[str, DetectedTracks], observable: str | None) -> Array:
    """Return the observable in each event of the chunk. It is NaN where an sweight could not be looked up."""
    [measurement] = (one for one in selection.variant.measurements if one.name == observable)
    sums = np.zeros(selection.chunk.size)
    with np.errstate(all="ignore"):
        sums[selection.events.grouping.events] = added_up(event_terms(selection, detected, measurement, False))[0]
    if any(selection.variant.species[name].sweight for name in measurement.species):
        for fault in deferred_faults(selection, detected):
            sums[fault.events] = np.nan
    return sums


def _whole_number_bins(axis: HistogramAxis, values: Array) -> tuple[Array, list[int]]:
    """Return the bin of each value, and the whole numbers that occur. An observable is rounded to them."""
    if not len(values):
        return values, []
    whole = np.floor(values.astype(float) + 0.5) if values.dtype.kind == "f" else values
    low, high = float(whole.min()), float(whole.max())
    if max(-low, high) > _LARGEST_LABEL or (axis.by and (whole != values).any()):
        wrong = values[(abs(whole.astype(float)) > _LARGEST_LABEL) | (whole != values)][0]
        raise DataError(
            f"{axis.location}: an axis without edges needs whole numbers below 2^31, but meets {wrong:.10g}. Give it "
            '"bins" and "range".'
        )
    if axis.observable and high - low >= MAX_GROWING_BINS:  # its axis has bins also between the numbers that occur
        raise DataError(f'{axis.location}: {low:.0f} to {high:.0f} are too many bins. Give it "bins" and "range".')
    above_lowest = whole.astype(np.intp) - int(low)
    if high - low > max(len(values), MAX_GROWING_BINS):
        present, bins = np.unique(above_lowest, return_inverse=True)
    else:  # counting is quicker than sorting
        occurs = np.bincount(above_lowest) > 0
        present, bins = np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[above_lowest]
    return bins, (present + int(low)).tolist()


def _moments(bins: list[Array], shape: list[int], weight: Array | None, y: Array | None) -> Array:
    """Return `HistogramSums.moments` of entries with these bins on each axis.

    boost-histogram is given bin numbers, since its own equal bins can put a value on an edge into the bin below.
    """
    import boost_histogram as bh

    axes = [bh.axis.Integer(0, size, underflow=False, overflow=False) for size in shape]

    def sums_and_squares(terms: Array) -> list[Any]:
        histogram = bh.Histogram(*axes, storage=bh.storage.Weight()).fill(*bins, weight=terms)
        return [histogram.values(), histogram.variances()]

    counts = bh.Histogram(*axes).fill(*bins).values()
    moments = [counts] * 3 if weight is None else [counts, *sums_and_squares(weight)]
    if y is not None and weight is not None:
        with np.errstate(all="ignore"):
            moments += [sums_and_squares(terms)[0] for terms in (weight * y, weight * y**2)]
    elif y is not None:
        moments += sums_and_squares(y)
    return np.array(moments)
