"""The general way to log Y: the species' response gives a series for each track."""

import numpy as np

from effcorr.analysis.model import Measurement
from effcorr.analysis.weights import track_weights
from effcorr.arrays import Array, segment_sums
from effcorr.detector.detection import DetectedTracks
from effcorr.detector.responses.particles import Particles
from effcorr.detector.species import Species
from effcorr.maths.series import Basis
from effcorr.selection.grouping import Grouping
from effcorr.selection.tracks import Tracks

_BATCH_VALUES = 1 << 17


def add_track_series(
    terms: Array,
    grouping: Grouping,
    measurement: Measurement,
    species: Species,
    detected: DetectedTracks,
    basis: Basis,
    corrected: bool,
) -> None:
    """Add the species' part to terms[row, event], whose events are those of the grouping."""
    terms += _summed_series(measurement, species, detected, basis, corrected)[:, grouping.events]


def _summed_series(
    measurement: Measurement, species: Species, detected: DetectedTracks, basis: Basis, corrected: bool
) -> Array:
    """The general case: the response gives a series for each track. [row, event] for all events of the chunk."""
    tracks = detected.tracks
    visible = measurement.visible if corrected else [1.0] * len(measurement.weights)
    totals = np.zeros((basis.size, len(tracks.starts) - 1))
    batch_size = max(2048, _BATCH_VALUES // basis.size)
    for start in range(0, len(tracks), batch_size):
        batch = slice(start, min(start + batch_size, len(tracks)))
        weights = track_weights(measurement, species, tracks, batch)
        particles = Particles(basis, batch.stop - start, weights, visible, measurement.species)
        if corrected:
            series = species.response.series(detected.parameters.take(batch), particles)
        else:
            series = species.response.uncorrected_series(particles)
        _add_to_events(totals, series[1:], tracks, batch)
    return totals


def _add_to_events(totals: Array, series: Array, tracks: Tracks, batch: slice) -> None:
    if tracks.multiplicity is not None:
        series = series * tracks.multiplicity[batch]
    first, after = tracks.events[batch.start], tracks.events[batch.stop - 1] + 1
    offsets = np.clip(tracks.starts[first : after + 1], batch.start, batch.stop) - batch.start
    totals[:, first:after] += segment_sums(series, offsets)
