"""Each particle gives a Poisson number of tracks, whose mean is the efficiency."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses.interface import OuterSpecies, Response, TrackParameters
from effcorr.detector.responses.particles import Particles
from effcorr.maths.response import response_cgf


@dataclass(frozen=True, eq=False)
class Poisson(Response[TrackParameters]):
    efficiency_is_mean = True
    can_be_simulated = True

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> TrackParameters:
        return TrackParameters(efficiency=product_values(efficiency, screening))

    def series(self, parameters: TrackParameters, particles: Particles) -> Array:
        cgf = response_cgf(particles.basis.order, parameters.efficiency, poisson=True)
        return particles.behind_tracks(self.species, cgf)

    def largest_scale(self, chances: Array) -> float:
        return math.inf

    def draw(
        self, parameters: TrackParameters, chances: Array, luck: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        return {self.species: rng.poisson(chances[:, 0])}
