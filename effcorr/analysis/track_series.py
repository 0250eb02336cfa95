"""The general way to log Y: the species' response gives a series for each kind of track, or else for each track."""

from collections.abc import Iterator

import numpy as np

from effcorr.analysis.model import Measurement
from effcorr.analysis.weights import track_weights, varying_weights
from effcorr.arrays import Array, segment_sums
from effcorr.detector.kinds import Kinds
from effcorr.detector.responses.interface import Particles
from effcorr.detector.species import DetectedTracks, Species
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.tree import Expression
from effcorr.maths.series import Basis
from effcorr.selection.events import Grouping
from effcorr.selection.tracks import Tracks
from effcorr.sums.table_sums import add_from_table, line_up

_BATCH_VALUES = 1 << 17
_MOST_TABLE_VALUES = 1 << 21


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
    if len(detected.tracks):
        TrackSeries(measurement, species, detected, basis, corrected).add_to(terms, grouping)


class TrackSeries:
    """What each track of one species adds to log Y and to Ntot. It comes from a table if the kinds of track are few."""

    def __init__(
        self, measurement: Measurement, species: Species, detected: DetectedTracks, basis: Basis, corrected: bool
    ) -> None:
        self._measurement, self._species, self._detected = measurement, species, detected
        self._basis, self._corrected = basis, corrected
        self._kinds: Kinds | None = None
        kinds = _kinds(detected.tracks.scope, detected, corrected, varying_weights(measurement, species))
        if kinds is not None and 0 < len(kinds) * basis.size <= _MOST_TABLE_VALUES:
            self._kinds = kinds
            self._table = np.hstack([self._computed(kinds.examples[batch]) for batch in self._batches(len(kinds))])

    def of(self, batch: slice) -> Array:
        """[term, track] for these tracks, in the form of `Particles.gain`."""
        if self._kinds is None:
            return self._computed(batch)
        return self._table.take(self._kinds.of_track[batch], axis=1)

    def add_to(self, terms: Array, grouping: Grouping) -> None:
        """Add to terms[row, event] the series of the event's tracks, without their constant term."""
        tracks = self._detected.tracks
        if self._kinds is not None and tracks.multiplicity is None:
            add_from_table(terms, self._table[1:], *_lined_up(tracks.scope, tracks, self._kinds, grouping))
            return
        totals = np.zeros((self._basis.size, len(tracks.starts) - 1))
        for batch in self._batches(len(tracks)):
            _add_to_events(totals, self.of(batch)[1:], tracks, batch)
        terms += totals[:, grouping.events]

    def _computed(self, chosen: Array | slice) -> Array:
        measurement, response = self._measurement, self._species.response
        tracks = self._detected.tracks
        weights = track_weights(measurement, self._species, tracks, chosen)
        visible = measurement.visible if self._corrected else [1.0] * len(weights)
        particles = Particles(self._basis, len(tracks.index[chosen]), weights, visible, measurement.species)
        if self._corrected:
            return response.series(self._detected.parameters.take(chosen), particles)
        return response.uncorrected_series(particles)

    def _batches(self, count: int) -> Iterator[slice]:
        size = max(2048, _BATCH_VALUES // self._basis.size)
        for start in range(0, count, size):
            yield slice(start, min(start + size, count))


@once_per_chunk
def _kinds(
    scope: ChunkScope, detected: DetectedTracks, corrected: bool, weights: tuple[Expression, ...]
) -> Kinds | None:
    """The tracks of a kind have the same weights and, for a correction, the same parameters. None if kinds are many."""
    if not weights:
        return detected.parameters.kinds() if corrected else Kinds.one(len(detected.tracks))
    coarse = _kinds(scope, detected, corrected, weights[:-1])
    if coarse is None:
        return None
    return coarse.split_by([detected.tracks.values(weights[-1])])


@once_per_chunk
def _lined_up(scope: ChunkScope, tracks: Tracks, kinds: Kinds, grouping: Grouping) -> tuple[Array, Array]:
    """The kind and the event's slot for each track, in the order of the grouping."""
    lined_up = line_up(tracks.starts, grouping.events)
    return kinds.of_track.take(lined_up.places, mode="wrap"), lined_up.slots


def _add_to_events(totals: Array, series: Array, tracks: Tracks, batch: slice) -> None:
    if tracks.multiplicity is not None:
        series = series * tracks.multiplicity[batch]
    first, after = tracks.events[batch.start], tracks.events[batch.stop - 1] + 1
    offsets = np.clip(tracks.starts[first : after + 1], batch.start, batch.stop) - batch.start
    totals[:, first:after] += segment_sums(series, offsets)
