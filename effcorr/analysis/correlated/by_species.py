"""Y under correlated losses, where all tracks of a species have one weight: the quick way, by factorial moments."""

import functools
import itertools
import math
from collections.abc import Mapping

import numpy as np

from effcorr.analysis.correlated.series import LossSeries, factorial_moments
from effcorr.analysis.filling.track_series import fixed_weights
from effcorr.analysis.model import Measurement, Variant
from effcorr.arrays import Array
from effcorr.detector.responses.interface import Particles
from effcorr.detector.species import DetectedTracks

#: with more factorial moments than this, going track by track is quicker
_MOST_MOMENTS = 1000
Powers = tuple[int, ...]


def goes_by_species(variant: Variant, measurement: Measurement) -> bool:
    """Whether the quick way is open to this measurement."""
    if math.comb(len(measurement.species) + measurement.order, measurement.order) > _MOST_MOMENTS:
        return False
    for name in measurement.species:
        species = variant.species[name]
        if species.ancestors or species.can_be_confused or fixed_weights(measurement, species) is None:
            return False
    return True


class SpeciesProduct:
    """The measurements of one chunk that go by species. They share their factorial moments."""

    def __init__(
        self, measurements: tuple[Measurement, ...], detected: Mapping[str, DetectedTracks], inverse: dict[str, Array]
    ) -> None:
        """`inverse` has the particles that each track stands for, for the species that make up the multiplicity."""
        tracks = [detected[name].tracks for name in inverse]
        self._measurements = measurements
        self._powers, self._matrices = _from_moments(measurements, tuple(inverse))
        self._inverse = np.concatenate(list(inverse.values()))
        offsets = itertools.accumulate(map(len, tracks), initial=0)
        self._starts = np.stack([each.starts + offset for each, offset in zip(tracks, offsets, strict=False)])
        self._copies = np.zeros(0, np.int64)
        if any(each.multiplicity is not None for each in tracks):
            copies = [np.ones(len(t), np.int64) if t.multiplicity is None else t.multiplicity for t in tracks]
            self._copies = np.concatenate(copies)

    def of(self, series: LossSeries, events: slice) -> dict[str, Array]:
        """By measurement, [term, event]: Y - 1 and then Ntot."""
        starts = self._starts[:, events.start : events.stop + 1]
        moments = factorial_moments(series, self._inverse, self._copies, starts, self._powers)
        return {each.name: matrix @ moments.T for each, matrix in zip(self._measurements, self._matrices, strict=True)}


@functools.lru_cache(maxsize=256)
def _from_moments(
    measurements: tuple[Measurement, ...], names: tuple[str, ...]
) -> tuple[tuple[Powers, ...], list[Array]]:
    """The moments that are needed, and for each measurement the matrix that turns them into its terms."""
    columns = [_gain_products(measurement, names) for measurement in measurements]
    powers = tuple(sorted({each for own in columns for each in own}))
    matrices = []
    for measurement, own in zip(measurements, columns, strict=True):
        unused = np.zeros(measurement.basis.size + 1)
        matrices.append(np.column_stack([own.get(each, unused) for each in powers]))
    return powers, matrices


def _gain_products(measurement: Measurement, names: tuple[str, ...]) -> dict[Powers, Array]:
    """exp(Q t) is the product over species of (1 + gain)^N. This is its expansion in the binomial(N, power)."""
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
