"""Adds up the tracks of each event into log Y: the w_r, which are the paper's q_(...) collected order by order."""

import functools
from collections.abc import Mapping

import numpy as np

from effcorr.analysis.correlated_terms import correlated_terms
from effcorr.analysis.model import Measurement
from effcorr.analysis.selections import Selection
from effcorr.analysis.track_series import add_track_series
from effcorr.analysis.weights import fixed_weights
from effcorr.arrays import Array
from effcorr.detector.policy import DeferredFault
from effcorr.detector.species import DetectedTracks, Species
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.maths.series import Basis, basis_of
from effcorr.selection.events import Grouping
from effcorr.selection.tracks import Tracks
from effcorr.sums.event_terms import EventTerms, ScaledRows
from effcorr.sums.kernels import count_tracks
from effcorr.sums.xi_code import xi_sums


def event_terms(
    selection: Selection, detected: Mapping[str, DetectedTracks], measurement: Measurement, corrected: bool
) -> EventTerms:
    """Those of the selected events, in the order of their Grouping.

    Without the correction, log Y is Q t and only the first-order terms are given.
    """
    if corrected and selection.variant.correlated_losses:
        return EventTerms([ScaledRows.of(correlated_terms(selection, detected).terms[measurement.name])])
    scope, grouping = selection.scope, selection.events.grouping
    basis = measurement.basis if corrected else basis_of(len(measurement.weights), 1)
    highest_order = max(each.order for each in selection.variant.measurements)  # so that all share their sums of xi
    parts, others = [], []
    for name in measurement.species:
        species, own = selection.variant.species[name], detected[name]
        weights = fixed_weights(measurement, species, own.tracks)
        fraction = _plain_visible_fraction(measurement, species)
        if weights is not None and not corrected:
            parts.append(_weighted(_track_counts(scope, own.tracks, grouping)[None], basis, weights))
        elif weights is not None and fraction is not None:
            parts.append(_weighted(_xi_sums(scope, own, grouping, fraction, highest_order), basis, weights))
        else:
            others.append((species, own))
    if others:
        terms = np.zeros((basis.size, len(grouping.events)))
        for species, own in others:
            add_track_series(terms, grouping, measurement, species, own, basis, corrected)
        parts.append(ScaledRows.of(terms))
    return EventTerms(parts)


def deferred_faults(selection: Selection, detected: Mapping[str, DetectedTracks]) -> list[DeferredFault]:
    """The events outside all classes that could not be corrected, and why."""
    faults = [fault for each in detected.values() for fault in each.deferred_faults]
    if selection.variant.correlated_losses:
        faults += correlated_terms(selection, detected).deferred_faults
    return faults


def _plain_visible_fraction(measurement: Measurement, species: Species) -> float | None:
    """Its visible fraction, if it has just one and plain losses. The two then act as one efficiency."""
    by_variable = zip(measurement.visible, measurement.weights, strict=True)
    fractions = {fraction for fraction, part in by_variable if species.name in part}
    if species.response.has_plain_losses and len(fractions) == 1:
        return fractions.pop()
    return None


def _weighted(xi_totals: Array, basis: Basis, weights: tuple[float, ...]) -> ScaledRows:
    """For plain losses and fixed weights, w_r is a^r times a sum of xi_r that all observables share."""
    rows = [xi_totals[degree - 1] for degree in (*basis.degrees[1:], 1)]
    return ScaledRows(rows, _row_factors(basis, weights))


@functools.lru_cache(maxsize=1024)
def _row_factors(basis: Basis, weights: tuple[float, ...]) -> list[float]:
    return [*basis.exp_linear(weights)[1:].tolist(), abs(weights[0])]


@once_per_chunk
def _track_counts(scope: ChunkScope, tracks: Tracks, grouping: Grouping) -> Array:
    if tracks.multiplicity is not None:
        return tracks.per_event()[grouping.events].astype(float)
    counts = np.empty(len(grouping.events))
    count_tracks(tracks.starts, grouping.events, counts)
    return counts


@once_per_chunk
def _xi_sums(scope: ChunkScope, detected: DetectedTracks, grouping: Grouping, fraction: float, order: int) -> Array:
    efficiency, purity = detected.parameters.efficiency, detected.parameters.purity
    if purity is not None:
        with np.errstate(divide="ignore"):
            efficiency = efficiency / purity
    sums = xi_sums(efficiency, fraction, detected.tracks.starts, grouping, order)
    if detected.tracks.multiplicity is not None:
        sums *= _track_counts(scope, detected.tracks, grouping)
    return sums
