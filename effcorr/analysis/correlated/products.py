"""Each event's Y = sum b[k, r] e[k, r], in one of two ways.

`TrackProduct` multiplies the factors 1 + x G + y p track by track, and works for everything. `SpeciesProduct` is
several times quicker, but needs all tracks of a species to have one weight.
"""

import functools
import itertools
import math
from collections.abc import Mapping

import numpy as np

from effcorr.analysis.correlated.coefficients import HIGHEST_R, LossSeries
from effcorr.analysis.filling.track_series import TrackSeries, fixed_weights
from effcorr.analysis.model import Measurement, Variant
from effcorr.arrays import Array
from effcorr.detector import DetectedTracks, Species
from effcorr.detector.responses import Particles
from effcorr.events.chunk import offsets_of
from effcorr.expressions.evaluation.scope import ChunkScope, once_per_chunk
from effcorr.jit import kernel
from effcorr.maths.series import MAX_ORDER, Basis
from effcorr.selection.tracks import Tracks

#: with more factorial moments than this, going track by track is quicker
_MOST_MOMENTS = 1000
#: [a, r] is binomial(a + r, a)
_BINOMIALS = np.array([[math.comb(a + r, a) for r in range(HIGHEST_R + 2)] for a in range(MAX_ORDER + 1)], float)
#: one whole number for each species
Powers = tuple[int, ...]


class TrackProduct:
    """Some neighbouring events, with their tracks of all species in one list. A track of two species is listed once."""

    def __init__(
        self, variant: Variant, detected: Mapping[str, DetectedTracks], p: dict[str, Array], events: slice
    ) -> None:
        """`p` has the particles that each track stands for, for the species that lie within no other."""
        self._variant, self._detected, self._events = variant, detected, events
        offsets = {name: self._offsets(of_species.tracks) for name, of_species in detected.items()}
        self._starts = np.sum([offsets[name] for name in p], axis=0)
        #: by species, the index of each of its tracks in the list
        self._indices: dict[str, Array] = {}
        # In each event, the first index of a species that no inner species has taken. None stands for the whole event.
        free: dict[str | None, Array] = {None: self._starts[:-1]}
        for name, species in variant.species.items():
            tracks = detected[name].tracks
            outer = species.ancestors[-1] if species.ancestors else None
            if outer is not None and tracks.multiplicity is None:  # the same rows of the tree are the same tracks
                outer_tracks = detected[outer].tracks
                outer_rows, rows = outer_tracks.index[self._batch(outer_tracks)], tracks.index[self._batch(tracks)]
                self._indices[name] = self._indices[outer][np.searchsorted(outer_rows, rows)]
                continue
            counts = np.diff(offsets[name])
            self._indices[name] = np.arange(counts.sum()) + np.repeat(free[outer] - offsets[name][:-1], counts)
            free[name], free[outer] = free[outer], free[outer] + counts
        self._p = np.empty(self._starts[-1])
        for name, values in p.items():
            tracks = detected[name].tracks
            self._p[self._indices[name]] = self._repeated(tracks, values[self._batch(tracks)])

    def of(self, series: LossSeries, measurement: Measurement) -> Array:
        """Return [row, event]: the terms of Y - 1, and then Ntot."""
        basis = measurement.basis
        gains = np.zeros((basis.size + 1, len(self._p)))
        for name in measurement.species:  # a track's log(1 + G) is the sum of those of its species
            species, detected = self._variant.species[name], self._detected[name]
            tracks = detected.tracks
            logarithm = _track_series(tracks.scope, measurement, species, detected).of(self._batch(tracks))
            gains[:, self._indices[name]] += self._repeated(tracks, logarithm)
        gains[:-1] = basis.exp(gains[:-1])
        y = np.empty((len(series.last_r), basis.size + 1))
        e = np.empty((basis.order + 1, basis.size + 1, series.b.shape[2]))
        gains = np.ascontiguousarray(gains.T)
        _multiply_tracks(self._p, gains, self._starts, series.last_r, series.lines, series.b, _products(basis), e, y)
        return y.T

    def _batch(self, tracks: Tracks) -> slice:
        """Return which of the tracks are in these events."""
        return slice(tracks.starts[self._events.start], tracks.starts[self._events.stop])

    def _offsets(self, tracks: Tracks) -> Array:
        """Return where each event starts among those tracks, if each is repeated by its multiplicity."""
        batch = self._batch(tracks)
        starts = tracks.starts[self._events.start : self._events.stop + 1] - batch.start
        if tracks.multiplicity is None:
            return starts
        return offsets_of(tracks.multiplicity[batch])[starts]

    def _repeated(self, tracks: Tracks, values: Array) -> Array:
        """Return values[..., track] with each track repeated by its multiplicity."""
        if tracks.multiplicity is None:
            return values
        return np.repeat(values, tracks.multiplicity[self._batch(tracks)], axis=-1)


@once_per_chunk
def _track_series(
    scope: ChunkScope, measurement: Measurement, species: Species, detected: DetectedTracks
) -> TrackSeries:
    """Return the species' TrackSeries, whose table all batches of events share."""
    return TrackSeries(measurement, species, detected, measurement.basis, corrected=True)


@functools.cache
def _products(basis: Basis) -> Array:
    """Return the rows (i, j, term, degree of j): term i of G times term j of e goes into this term of their product."""
    of_series = [(i, j, term, basis.degrees[j]) for term, pairs in enumerate(basis.pairs) for i, j in pairs if i]
    of_total = (basis.size, 0, basis.size, 0)
    return np.array([*of_series, of_total], np.int64)


@kernel()
def _multiply_tracks(
    p: Array, gains: Array, starts: Array, last_r: Array, lines: Array, b: Array, products: Array, e: Array, y: Array
) -> None:
    """Fill y[event, term] with Y - 1, from p[track] and gains[track, term]. e[k, term, r] is work space."""
    order = len(e) - 1
    for event in range(len(last_r)):
        length, count = last_r[event] + 1, starts[event + 1] - starts[event]
        e[:, :, :length] = 0.0
        e[0, 0, 0] = 1.0
        for seen in range(1, count + 1):
            track = starts[event] + seen - 1
            # e[k, r] += p e[k, r - 1] + G e[k - 1, r]. Going down in k leaves the old e[k - 1] for this.
            for step in range(min(order, seen) + 1):
                k = min(order, seen) - step
                filled = np.uint64(min(length, seen + 1 - k))  # k + r is at most the number of tracks so far
                for term in range(e.shape[1]):
                    row, previous = e[k, term], 0.0
                    for r in range(filled):
                        row[r], previous = row[r] + p[track] * previous, row[r]
                for i in range(len(products) if k else 0):
                    gain = gains[track, products[i, 0]]
                    if gain != 0 and products[i, 3] >= k - 1:
                        source, target = e[k - 1, products[i, 1]], e[k, products[i, 2]]
                        for r in range(filled):
                            target[r] += gain * source[r]
        for term in range(e.shape[1]):
            total = 0.0
            for k in range(1, order + 1):
                for j in range(min(length, count + 1 - k)):
                    total += b[lines[event], k, j] * e[k, term, j]
            y[event, term] = total


def goes_by_species(variant: Variant, measurement: Measurement) -> bool:
    """Return whether a SpeciesProduct can take this measurement."""
    if math.comb(len(measurement.species) + measurement.order, measurement.order) > _MOST_MOMENTS:
        return False
    for name in measurement.species:
        species = variant.species[name]
        if species.ancestors or species.can_be_confused or fixed_weights(measurement, species) is None:
            return False
    return True


class SpeciesProduct:
    """Y from the factorial moments of the species' true numbers N_s, which all measurements of a chunk share.

    With g_s = exp(a_s t) - 1,

        exp(Q t) = prod_s (1 + g_s)^N_s = sum over the powers k_s of  prod_s binomial(N_s, k_s) g_s^k_s.
    """

    def __init__(
        self, measurements: tuple[Measurement, ...], detected: Mapping[str, DetectedTracks], p: dict[str, Array]
    ) -> None:
        """`p` has the particles that each track stands for, for the species that make up the multiplicity."""
        self._measurements = measurements
        self._powers, self._matrices = _moments_to_terms(measurements, tuple(p))
        self._p = np.concatenate(list(p.values()))
        starts, copies, offset = [], [], 0
        for name in p:
            tracks = detected[name].tracks
            starts.append(tracks.starts + offset)
            copies.append(np.ones(len(tracks), np.int64) if tracks.multiplicity is None else tracks.multiplicity)
            offset += len(tracks)
        self._starts, self._copies = np.stack(starts), np.concatenate(copies)

    def of(self, series: LossSeries, events: slice) -> dict[str, Array]:
        """Return [row, event] for each measurement's name: the terms of Y - 1, and then Ntot."""
        starts = self._starts[:, events.start : events.stop + 1]
        moments = factorial_moments(series, self._p, self._copies, starts, self._powers)
        pairs = zip(self._measurements, self._matrices, strict=True)
        return {measurement.name: matrix @ moments.T for measurement, matrix in pairs}


@functools.lru_cache(maxsize=256)
def _moments_to_terms(
    measurements: tuple[Measurement, ...], names: tuple[str, ...]
) -> tuple[tuple[Powers, ...], list[Array]]:
    """Return the powers of the moments that are needed, and for each measurement the matrix [row, moment] to its Y."""
    all_products = [_gain_products(measurement, names) for measurement in measurements]
    needed = tuple(sorted({powers for products in all_products for powers in products}))
    matrices = []
    for measurement, products in zip(measurements, all_products, strict=True):
        unused = np.zeros(measurement.basis.size + 1)
        matrices.append(np.column_stack([products.get(powers, unused) for powers in needed]))
    return needed, matrices


def _gain_products(measurement: Measurement, names: tuple[str, ...]) -> dict[Powers, Array]:
    """Return the series prod_s g_s^k_s, followed by its part in Ntot, by the powers k_s of the named species."""
    basis = measurement.basis
    weights = [{name: weight.constant or 0.0 for name, weight in part.items()} for part in measurement.weights]
    particles = Particles(basis, 1, weights, measurement.visible, measurement.species)
    gains = {name: particles.gain([name])[:, 0] for name in measurement.species}
    products = {}
    for degree in range(1, measurement.order + 1):
        for chosen in itertools.combinations_with_replacement(measurement.species, degree):
            product = functools.reduce(basis.multiply, (gains[name][:-1] for name in chosen))
            total = gains[chosen[0]][-1] if degree == 1 else 0.0
            products[tuple(map(chosen.count, names))] = np.append(product, total)
    return products


def factorial_moments(series: LossSeries, p: Array, copies: Array, starts: Array, powers: tuple[Powers, ...]) -> Array:
    """Return [event, i]: the estimate of the product over species s of binomial(N_s, powers[i][s]).

    Event e has the tracks starts[s, e]:starts[s, e + 1] of species s. Each track counts copies[track] times.
    """
    table = np.array(powers, np.int64)
    # Sorted powers often begin as those before them do, and the product over those species is then kept.
    first_changed = np.append(0, (table[1:] != table[:-1]).argmax(axis=1))
    species, (_, orders, length) = len(starts), series.b.shape
    symmetric, partial = np.empty((species, orders + length)), np.empty((species, length))
    work = symmetric, partial, np.empty(species, np.int64), np.empty(species, np.int64)
    moments = np.zeros((len(series.last_r), len(powers)))
    of_events = np.ascontiguousarray(starts), series.last_r, series.lines
    of_powers = table, first_changed, table.sum(axis=1)
    _factorial_moments(p, copies, *of_events, series.b, _BINOMIALS, *of_powers, *work, moments)
    return moments


@kernel(reorder_sums=True)
def _factorial_moments(
    p: Array,
    copies: Array,
    starts: Array,
    last_r: Array,
    lines: Array,
    b: Array,
    binomials: Array,
    powers: Array,
    first_changed: Array,
    degrees: Array,
    symmetric: Array,
    partial: Array,
    symmetric_length: Array,
    partial_length: Array,
    moments: Array,
) -> None:
    """The loop of `factorial_moments`. Unsigned indices spare the inner loops the test for counting from the end.

    symmetric[s, n] is the n-th elementary symmetric polynomial of the p of species s. With a tracks taken for x, the
    species gives the factor  sum_r binomial(a + r, a) symmetric[s, a + r] y^r,  and partial[s] is the product of the
    factors of the species before s. The coefficients of the whole product are the e[k, r].
    """
    last, order = len(starts) - 1, b.shape[1] - 1
    for event in range(len(last_r)):
        length = last_r[event] + 1
        for s in range(last + 1):
            row, degree = symmetric[s], 0
            row[0] = 1.0
            for track in range(starts[s, event], starts[s, event + 1]):
                track_p = p[track]
                for _ in range(copies[track]):
                    if degree + 1 < order + length:
                        degree += 1
                        row[degree] = 0.0
                    previous = 1.0
                    for n in range(np.uint64(1), np.uint64(degree + 1)):
                        row[n], previous = row[n] + track_p * previous, row[n]
            symmetric_length[s] = degree + 1

        partial[0, 0], partial_length[0] = 1.0, 1
        for i in range(len(powers)):
            for s in range(first_changed[i], last):
                a, known = powers[i, s], partial_length[s]
                factor_length = min(symmetric_length[s] - a, length)
                product_length = min(known + factor_length - 1, length) if known > 0 and factor_length > 0 else 0
                partial_length[s + 1] = product_length
                for r in range(np.uint64(product_length)):
                    partial[s + 1, r] = 0.0
                for j in range(min(known, product_length)):
                    target, source, coefficient = partial[s + 1, j:], symmetric[s, a:], partial[s, j]
                    for r in range(np.uint64(min(factor_length, product_length - j))):
                        target[r] += coefficient * binomials[a, r] * source[r]

            # The product with the last species' factor goes straight into the sum of b[k, r] e[k, r].
            a, known = powers[i, last], partial_length[last]
            if known == 0:
                continue
            total = 0.0
            for j in range(min(symmetric_length[last] - a, length)):
                b_from_j, inner = b[lines[event], degrees[i], j:], 0.0
                for r in range(np.uint64(min(known, length - j))):
                    inner += b_from_j[r] * partial[last, r]
                total += inner * binomials[a, j] * symmetric[last, a + j]
            moments[event, i] = total
