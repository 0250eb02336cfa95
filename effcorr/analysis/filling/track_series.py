"""What each track adds to log Y, for any response of the detector and for weights that vary between tracks.

The species' response gives the series of a track. As in the paper, it is worked out once for each cell: tracks with
the same weights and the same parameters of the response are of one kind, and share a column of a table. Where kinds
are nearly as many as tracks, as with the weight pt, each track gets its own series.
"""

from collections.abc import Iterator

import numpy as np

from effcorr.analysis.model import Measurement
from effcorr.arrays import Array
from effcorr.detector import DetectedTracks, Species
from effcorr.detector.kinds import Kinds
from effcorr.detector.responses import Particles
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.expressions.tree import Expression
from effcorr.maths.series import Basis
from effcorr.selection.events import Grouping
from effcorr.selection.tracks import Tracks
from effcorr.sums.kernels import add_track_series, tracks_in_order

#: limits on memory: the numbers that are worked out at a time, and those in a table
_BATCH_VALUES = 1 << 17
_MOST_TABLE_VALUES = 1 << 21


def fixed_weights(measurement: Measurement, species: Species, tracks: Tracks | None = None) -> tuple[float, ...] | None:
    """Return the weight a that all tracks of the species have, for each variable. None if they have no common one.

    That is so if a weight varies, or if the tracks also count as a species that this one lies within.
    Given the `tracks` of a chunk, a weight such as the charge is fixed too if it has just one value on them.
    """
    if species.lies_within_any(measurement.species):
        return None
    fixed = []
    for weights in measurement.weights:
        weight = weights[species.name].constant if species.name in weights else 0.0
        if weight is None and tracks is not None:
            weight = _only_value(tracks.scope, tracks, weights[species.name])
        if weight is None:
            return None
        fixed.append(weight)
    return tuple(fixed)


@once_per_chunk
def _only_value(scope: ChunkScope, tracks: Tracks, weight: Expression) -> float | None:
    """Return the value that the weight has on all of the tracks, or None if it varies."""
    if not len(tracks):
        return 0.0
    values = tracks.values(weight)
    return float(values[0]) if (values == values[0]).all() else None


class TrackSeries:
    """The series of one species' tracks in a chunk. Its rows are the terms of the basis, and then Ntot."""

    def __init__(
        self, measurement: Measurement, species: Species, detected: DetectedTracks, basis: Basis, corrected: bool
    ) -> None:
        self._measurement, self._species, self._detected = measurement, species, detected
        self._basis, self._corrected = basis, corrected
        # A track also carries the weights of the species that it lies within, or may be mistaken for.
        names = (*species.ancestors, *species.group)
        self._weights = [{name: weights[name] for name in names if name in weights} for weights in measurement.weights]
        varying = [weight for weights in self._weights for weight in weights.values() if weight.constant is None]
        kinds = _kinds(detected.tracks.scope, detected, corrected, tuple(dict.fromkeys(varying)))
        self._kinds: Kinds | None = None
        if kinds is not None and 0 < len(kinds) * basis.size <= _MOST_TABLE_VALUES:
            self._kinds = kinds
            self._table = np.hstack([self._computed(kinds.examples[batch]) for batch in self._batches(len(kinds))])

    def of(self, chosen: Array | slice) -> Array:
        """Return [row, track] for the chosen tracks."""
        if self._kinds is None:
            return self._computed(chosen)
        return self._table.take(self._kinds.of_track[chosen], axis=1)

    def add_to(self, terms: Array, grouping: Grouping) -> None:
        """Add the series of each track, without its constant term, to its event's column of terms[row, event]."""
        tracks = self._detected.tracks
        order, events = _tracks_in_order(tracks.scope, tracks, grouping)
        if self._kinds is not None and tracks.multiplicity is None:
            add_track_series(
                terms, events, self._table[1:], _kinds_in_order(tracks.scope, tracks, grouping, self._kinds)
            )
            return
        for batch in self._batches(len(order)):
            series = self.of(order[batch])[1:]
            if tracks.multiplicity is not None:
                series = series * tracks.multiplicity[order[batch]]
            add_track_series(terms, events[batch], series, np.arange(series.shape[1], dtype=np.uint32))

    def _computed(self, chosen: Array | slice) -> Array:
        """Return [row, track] for the chosen tracks, as the species' response gives it."""
        measurement, response, tracks = self._measurement, self._species.response, self._detected.tracks

        def values(weight: Expression) -> Array | float:
            return tracks.values(weight)[chosen] if weight.constant is None else weight.constant

        weights = [{name: values(weight) for name, weight in of_variable.items()} for of_variable in self._weights]
        particles = Particles(self._basis, len(tracks.index[chosen]), weights, measurement.visible, measurement.species)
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
    """Sort the tracks into kinds by these weights and, for a correction, their parameters. None if kinds are many."""
    if not weights:
        return detected.parameters.kinds() if corrected else Kinds.one(len(detected.tracks))
    coarser = _kinds(scope, detected, corrected, weights[:-1])
    if coarser is None:
        return None
    return coarser.split_by([detected.tracks.values(weights[-1])])


@once_per_chunk
def _tracks_in_order(scope: ChunkScope, tracks: Tracks, grouping: Grouping) -> tuple[Array, Array]:
    """Return the indices of the tracks in the order of the grouping, and each one's event in it."""
    return tracks_in_order(tracks.starts, grouping.events)


@once_per_chunk
def _kinds_in_order(scope: ChunkScope, tracks: Tracks, grouping: Grouping, kinds: Kinds) -> Array:
    """Return the kind of each of those tracks. All observables share this."""
    order, _ = _tracks_in_order(scope, tracks, grouping)
    return kinds.of_track.take(order)
