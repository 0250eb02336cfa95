"""What true particles add to the observables of one measurement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.response import gain, invert_response
from effcorr.maths.series import Basis


@dataclass(frozen=True)
class Particles:
    """The particles behind a batch of tracks. Series have the terms of the basis, and a last row for Ntot."""

    basis: Basis
    count: int
    #: for each variable, the weight of each species: one number, or one for each track
    weights: Sequence[Mapping[str, Array | float]]
    #: for each variable, the share of its particles that the detector can see at all
    visible: Sequence[float]
    #: the species that the measurement counts
    counted: tuple[str, ...]

    def gain(self, species: Sequence[str]) -> Array:
        """[term, track]: exp(a . t) - 1 for a particle that is all of these species."""
        zero = np.zeros(self.count)
        weights: list[Array] = [
            sum((zero + part[name] for name in species if name in part), zero) for part in self.weights
        ]
        total = abs(weights[0]) / self.visible[0]
        return np.vstack([gain(self.basis, weights, self.visible), total])

    def log(self, gains: Array) -> Array:
        """log(1 + gains). Ntot is of first order, and stays as it is."""
        return np.vstack([self.basis.log(gains[:-1]), gains[-1]])

    def behind_tracks(self, species: str, cgf: Array) -> Array:
        """What a track adds to log Y, if a particle's number of tracks has this cumulant generating function."""
        gains = self.gain([species])
        return np.vstack([invert_response(self.basis, cgf, gains[:-1]), gains[-1] / cgf[1]])
