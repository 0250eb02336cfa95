"""Each particle gives a Poisson number of tracks, whose mean is the efficiency."""

import math
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.responses import Particles, Response, TrackParameters
from effcorr.maths.response import cgf_of_cumulants


@dataclass(frozen=True, eq=False)
class Poisson(Response[TrackParameters]):
    efficiency_is_mean = True
    can_be_simulated = True

    def settings(self) -> dict[str, object]:
        return {"poisson": True}

    def series(self, parameters: TrackParameters, particles: Particles) -> Array:
        """Return k^-1(a t) for k(t) = efficiency (exp(t) - 1)."""
        cgf = cgf_of_cumulants([parameters.efficiency] * particles.basis.order)  # each cumulant equals the mean
        return particles.behind_tracks(self.species, cgf)

    def largest_scale(self, chances: Array) -> float:
        return math.inf

    def draw(
        self, parameters: TrackParameters, chances: Array, uniform: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        return {self.species: rng.poisson(chances[:, 0])}
