"""Y under correlated losses, track by track: for weights that vary, and species that are nested or confused."""

from collections.abc import Mapping

import numpy as np

from effcorr.analysis.correlated.series import LossSeries, product_of_tracks
from effcorr.analysis.filling.track_series import TrackSeries
from effcorr.analysis.model import Measurement, Variant
from effcorr.arrays import Array
from effcorr.detector.species import DetectedTracks, Species
from effcorr.events.chunk import offsets_of
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.selection.tracks import Tracks


class TrackProduct:
    """Some neighbouring events, with one row for each of their tracks, whichever species it is in."""

    def __init__(
        self, variant: Variant, detected: Mapping[str, DetectedTracks], inverse: dict[str, Array], events: slice
    ) -> None:
        """`inverse` has the particles that each track stands for, for the species that lie within no other."""
        self._variant, self._detected, self._events = variant, detected, events
        counts = {name: np.diff(self._offsets(each.tracks)) for name, each in detected.items()}
        self._starts = offsets_of(np.sum([counts[name] for name in inverse], axis=0))
        self._rows: dict[str, Array] = {}
        # For each species, and for None as the whole event: the first of its rows that no species within it has taken.
        free: dict[str | None, Array] = {None: self._starts[:-1]}
        for name, species in variant.species.items():
            tracks = detected[name].tracks
            outer = species.ancestors[-1] if species.ancestors else None
            if outer is not None and tracks.multiplicity is None:
                outer_tracks = detected[outer].tracks
                outer_index = outer_tracks.index[self._batch(outer_tracks)]
                self._rows[name] = self._rows[outer][np.searchsorted(outer_index, tracks.index[self._batch(tracks)])]
                continue
            offsets = self._offsets(tracks)
            self._rows[name] = np.arange(offsets[-1]) + np.repeat(free[outer] - offsets[:-1], counts[name])
            free[name], free[outer] = free[outer], free[outer] + counts[name]
        self._inverse = np.empty(self._starts[-1])
        for name, values in inverse.items():
            tracks = detected[name].tracks
            self._inverse[self._rows[name]] = self._for_each_copy(tracks, values[self._batch(tracks)])

    def of(self, series: LossSeries, measurement: Measurement) -> Array:
        """[term, event]: Y - 1 and then Ntot."""
        basis = measurement.basis
        gains = np.zeros((basis.size + 1, len(self._inverse)))
        for name in measurement.species:
            species, own = self._variant.species[name], self._detected[name]
            logarithm = _track_series(own.tracks.scope, measurement, species, own).of(self._batch(own.tracks))
            gains[:, self._rows[name]] += self._for_each_copy(own.tracks, logarithm)
        gains[:-1] = basis.exp(gains[:-1])
        return product_of_tracks(series, basis, self._inverse, gains.T, self._starts)

    def _batch(self, tracks: Tracks) -> slice:
        return slice(tracks.starts[self._events.start], tracks.starts[self._events.stop])

    def _offsets(self, tracks: Tracks) -> Array:
        """Where each event starts among the batch's tracks, with counts written out."""
        batch = self._batch(tracks)
        starts = tracks.starts[self._events.start : self._events.stop + 1] - batch.start
        if tracks.multiplicity is None:
            return starts
        return offsets_of(tracks.multiplicity[batch])[starts]

    def _for_each_copy(self, tracks: Tracks, values: Array) -> Array:
        if tracks.multiplicity is None:
            return values
        return np.repeat(values, tracks.multiplicity[self._batch(tracks)], axis=-1)


@once_per_chunk
def _track_series(scope: ChunkScope, measurement: Measurement, species: Species, own: DetectedTracks) -> TrackSeries:
    """All batches of events share its table."""
    return TrackSeries(measurement, species, own, measurement.basis, corrected=True)
