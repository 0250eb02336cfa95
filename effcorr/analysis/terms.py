"""Adds up the tracks of each event into log Y: the w_r, which are the paper's q_(...) collected order by order."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from effcorr.analysis.detection import Seen, xi_values
from effcorr.analysis.model import Measurement, Species, Variant
from effcorr.arrays import Array
from effcorr.expressions.frame import Frame, segment_sums
from effcorr.expressions.nodes import Expression
from effcorr.maths import response
from effcorr.maths.series import Basis, basis_of
from effcorr.sums import kernels
from effcorr.sums.fill import Grouping, xi_sums

_BATCH_VALUES = 1 << 17


class EventTerms:
    """Computes terms[row, event] for the selected events: the terms 1, 2, ... of log Y, and then Ntot."""

    def __init__(self, frame: Frame, variant: Variant, seen: dict[str, Seen], grouping: Grouping) -> None:
        self._frame, self._variant, self._seen, self._grouping = frame, variant, seen, grouping

    def of(self, measurement: Measurement, corrected: bool) -> Array:
        """Without the correction, log Y is Q t and only the first-order terms are given."""
        basis = measurement.basis if corrected else basis_of(len(measurement.weights), 1)
        terms = np.zeros((basis.size, len(self._grouping.events)))
        for name in measurement.species:
            self._add_species(terms, measurement, name, basis, corrected)
        return terms

    def _add_species(self, terms: Array, measurement: Measurement, name: str, basis: Basis, corrected: bool) -> None:
        seen, species = self._seen[name], self._variant.species[name]
        weights = [part[name].constant if name in part else 0.0 for part in measurement.weights]
        fractions = {f for f, part in zip(measurement.visible, measurement.weights, strict=True) if name in part}
        plain = not corrected or (len(fractions) == 1 and not species.response and not seen.unmixing)
        if not plain or None in weights or species.outer_among(measurement.species):
            terms += _TrackSeries(measurement, species, seen, basis, corrected).per_event()[:, self._grouping.events]
            return
        # For plain losses and fixed weights, w_r is a^r times a sum that all observables share.
        fraction = fractions.pop() if corrected else None
        key = ("xi", self._variant.events.key, self._variant.species_keys[name], fraction, basis.order)
        sums = self._frame.remember(key, lambda: self._xi_sums(seen, fraction, basis.order))
        for row, (degree, factor) in zip(terms, _factors(basis, tuple(weights)), strict=True):
            kernels.add_scaled(sums[degree - 1], factor, row)

    def _xi_sums(self, seen: Seen, fraction: float | None, order: int) -> Array:
        """Without a visible fraction, at an efficiency of 1."""
        tracks, events = seen.tracks, self._grouping.events
        if fraction is None:
            sums = np.diff(tracks.starts).take(events)[None].astype(float)
        else:
            with np.errstate(divide="ignore"):
                efficiency = seen.efficiency if seen.purity is None else seen.efficiency / seen.purity
            sums = xi_sums(efficiency, fraction, tracks.starts, self._grouping, order)
        if tracks.multiplicity is not None:
            sums *= np.bincount(tracks.index, tracks.multiplicity, len(tracks.starts) - 1)[events]
        return sums


@functools.cache
def _factors(basis: Basis, weights: tuple[float, ...]) -> list[tuple[int, float]]:
    """For each row of the terms, which xi it takes, and times what."""
    return [*zip(basis.degrees[1:], basis.exp_linear(weights)[1:].tolist(), strict=True), (1, abs(weights[0]))]


class _TrackSeries:
    """The general case: a series for each track. Arrays have one row more than the basis, for Ntot."""

    def __init__(self, measurement: Measurement, species: Species, seen: Seen, basis: Basis, corrected: bool) -> None:
        self.measurement, self.species, self.seen, self.basis = measurement, species, seen, basis
        self.corrected = corrected
        self.chain = [*species.outer_among(measurement.species), species.name]

    def per_event(self) -> Array:
        tracks = self.seen.tracks
        totals = np.zeros((self.basis.size, len(tracks.starts) - 1))
        for batch in self._batches():
            series = self._series(batch)[1:]
            if tracks.multiplicity is not None:
                series *= tracks.multiplicity[batch]
            low, high = tracks.events[batch.start], tracks.events[batch.stop - 1] + 1
            offsets = np.clip(tracks.starts[low : high + 1], batch.start, batch.stop) - batch.start
            totals[:, low:high] += segment_sums(series, offsets)
        return totals

    def _batches(self) -> Iterator[slice]:
        count, size = len(self.seen.tracks), max(2048, _BATCH_VALUES // self.basis.size)
        self._weights([*self.chain, *self.species.group], slice(0))  # checks the expressions even without tracks
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def _weights(self, names: list[str], batch: slice) -> list[Any]:
        """For each variable, the weight of a particle that is all of these species."""

        def of(weight: Expression) -> Any:
            return self.seen.tracks.values(weight)[batch] if weight.constant is None else weight.constant

        zero = np.zeros(batch.stop - (batch.start or 0))
        return [sum((of(part[name]) for name in names if name in part), zero) for part in self.measurement.weights]

    def _gain(self, names: list[str], batch: slice) -> Array:
        weights = self._weights(names, batch)
        visible = self.measurement.visible if self.corrected else [1.0] * len(weights)
        return np.vstack([response.gain(self.basis, weights, visible), abs(weights[0]) / visible[0]])

    def _log(self, gain: Array) -> Array:
        return np.vstack([self.basis.log(gain[:-1]), gain[-1]])

    def _series(self, batch: slice) -> Array:
        seen, name = self.seen, self.species.name
        if self.corrected and self.species.response:
            cgf, gain = self._cgf(batch), self._gain([name], batch)
            return np.vstack([response.invert_response(self.basis, cgf, gain[:-1]), gain[-1] / cgf[1]])
        purity = seen.purity[batch] if self.corrected and seen.purity is not None else 1.0
        if self.corrected and seen.unmixing:
            gains = [self._gain([true], batch) * share[batch] for true, share in seen.unmixing.items()]
            return self._log(purity * np.sum(gains, axis=0))
        # Each level of a nest adds its extra gain over its own efficiency. The outer species has already counted
        # this track as one of its own, so that much is taken away.
        efficiencies = {**seen.outer, name: seen.efficiency}
        total: Any = 0.0
        gain_so_far: Any = 0.0
        for level, member in enumerate(self.chain):
            gain, outer_total = self._gain(self.chain[: level + 1], batch), total
            total = total + (gain - gain_so_far) / (efficiencies[member][batch] if self.corrected else 1.0)
            gain_so_far = gain
        return self._log(purity * total) - (self._log(outer_total) if len(self.chain) > 1 else 0.0)

    def _cgf(self, batch: slice) -> Array:
        kind, efficiency, order = self.species.response, self.seen.efficiency[batch], self.basis.order
        assert kind is not None
        if kind.xi:
            return response.cgf_of_cumulants([xi_values(xi, efficiency) for xi in kind.xi[:order]])
        split = 0.0 if self.seen.split is None else self.seen.split[batch]
        return response.response_cgf(order, efficiency, poisson=kind.poisson, split=split)
