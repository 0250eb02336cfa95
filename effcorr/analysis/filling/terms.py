"""Adds up the tracks of each event into its series log Y = sum_r w_r t^r / r!.

The w_r are the paper's q_(...), collected order by order. For the paper's case, binomial losses and one weight a for
all tracks of a species,

    w_r = sum over species of  a^r  sum over its tracks of  xi_r(1 / eps).

A species with an sweight u has eps / u in place of eps, once `sharing.py` has set apart the tracks that it shares.
Any other species goes through `track_series.py`, and correlated losses through `analysis/correlated/`.
"""

import functools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from effcorr.analysis.correlated.terms import correlated_terms
from effcorr.analysis.filling.selections import Selection
from effcorr.analysis.filling.sharing import without_overlaps
from effcorr.analysis.filling.track_series import TrackSeries, fixed_weights
from effcorr.analysis.model import Measurement
from effcorr.arrays import Array
from effcorr.detector import DetectedTracks, Species
from effcorr.detector.policy import DeferredFault
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.maths.series import Basis, basis_of
from effcorr.selection.events import Grouping
from effcorr.selection.tracks import Tracks
from effcorr.sums.kernels import Summand, count_tracks, xi_sums


def event_terms(
    selection: Selection, detected: Mapping[str, DetectedTracks], measurement: Measurement, corrected: bool
) -> list[Summand]:
    """Return the summands of [row, event], which has the terms 1, 2, ... of log Y, and Ntot in the last row.

    The events are the selected ones, in the order of their Grouping.
    Without the correction log Y is Q t, so there are only the terms of first order, unless tracks have an sweight.
    """
    scope, grouping = selection.scope, selection.events.grouping
    is_weighted = any(selection.variant.species[name].sweight for name in measurement.species)
    basis = measurement.basis if corrected or is_weighted else basis_of(len(measurement.weights), 1)
    if not corrected:
        measurement = replace(measurement, visible=(1.0,) * len(measurement.visible))
    highest_order = max(other.order for other in selection.variant.measurements)  # so that all share their sums of xi
    summands, general = [], []
    correlated = selection.variant.with_correlated_losses if corrected else []
    independent = [
        (selection.variant.species[name], detected[name]) for name in measurement.species if name not in correlated
    ]
    if len(independent) < len(measurement.species):
        summands.append(Summand.of(correlated_terms(selection, detected).terms[measurement.name]))
    for species, found in without_overlaps(scope, independent, corrected):
        uses_response = corrected or species.sweight is not None
        weights = fixed_weights(measurement, species, found.tracks)
        fraction = _visible_fraction(measurement, species)
        if weights is not None and not uses_response:
            counts = _track_counts(scope, found.tracks, grouping)  # at eps = 1, the sum of xi_1; all other xi are 0
            rows, factors = _powers_of_weights(basis, weights)
            summands.append(Summand(counts[None], np.zeros_like(rows), np.where(rows == 0, factors, 0.0)))
        elif weights is not None and fraction is not None and species.response.has_plain_losses:
            sums = _xi_sums(scope, found, grouping, fraction, highest_order)
            summands.append(Summand(sums, *_powers_of_weights(basis, weights)))
        else:
            general.append((species, found, uses_response))
    if general:
        terms = np.zeros((basis.size, len(grouping.events)))
        for species, found, uses_response in general:
            if len(found.tracks):
                TrackSeries(measurement, species, found, basis, uses_response).add_to(terms, grouping)
        summands.append(Summand.of(terms))
    return summands


def deferred_faults(selection: Selection, detected: Mapping[str, DetectedTracks]) -> list[DeferredFault]:
    """Return the events outside all centrality classes that could not be corrected, with the reasons."""
    faults = [fault for of_species in detected.values() for fault in of_species.deferred_faults]
    if selection.variant.correlated_losses:
        faults += correlated_terms(selection, detected).deferred_faults
    return faults


def _visible_fraction(measurement: Measurement, species: Species) -> float | None:
    """Return the factor on the species' efficiency, or None if the observables that count it differ in that."""
    by_variable = zip(measurement.visible, measurement.weights, strict=True)
    fractions = {fraction for fraction, weights in by_variable if species.name in weights}
    return fractions.pop() if len(fractions) == 1 else None


@functools.lru_cache(maxsize=1024)
def _powers_of_weights(basis: Basis, weights: tuple[float, ...]) -> tuple[Array, Array]:
    """Return, for each row of `event_terms`, the row r - 1 of the sums of xi_r that it takes, and its factor a^r / r!.

    Ntot takes the sum of xi_1 = 1 / eps, times |a|.
    """
    rows = np.array([*basis.degrees[1:], 1]) - 1
    return rows, np.append(basis.exp_linear(weights)[1:], abs(weights[0]))


@once_per_chunk
def _track_counts(scope: ChunkScope, tracks: Tracks, grouping: Grouping) -> Array:
    """Return the number of tracks in each event of the grouping."""
    if tracks.multiplicity is not None:
        return tracks.per_event()[grouping.events].astype(float)
    counts = np.empty(len(grouping.events))
    count_tracks(tracks.starts, grouping.events, counts)
    return counts


@once_per_chunk
def _xi_sums(scope: ChunkScope, detected: DetectedTracks, grouping: Grouping, fraction: float, order: int) -> Array:
    """Return [r - 1, event]: the sum of xi_r(1 / eps) over the tracks, with eps = fraction * efficiency / purity."""
    efficiency, purity = detected.parameters.efficiency, detected.parameters.purity
    if purity is not None:
        with np.errstate(divide="ignore"):
            efficiency = efficiency / purity
    sums = xi_sums(efficiency, fraction, detected.tracks.starts, grouping, order)
    if detected.tracks.multiplicity is not None:  # the tree has only counts, and one track stands for all of an event
        sums *= _track_counts(scope, detected.tracks, grouping)
    return sums
