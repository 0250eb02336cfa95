"""A particle that is found gives two tracks with some probability, and otherwise one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses.interface import OuterSpecies, Response, TrackParameters
from effcorr.detector.responses.particles import Particles
from effcorr.expressions.tree import Expression
from effcorr.maths.response import response_cgf


@dataclass(frozen=True, kw_only=True)
class SplittingParameters(TrackParameters):
    split: Array


@dataclass(frozen=True, eq=False)
class Splitting(Response[SplittingParameters]):
    can_be_simulated = True

    probability: Expression

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> SplittingParameters:
        found = product_values(efficiency, screening)
        constant = self.probability.constant
        if constant is not None and 0 <= constant <= 1:
            return SplittingParameters(efficiency=found, split=np.broadcast_to(constant, len(found)))
        split = screening.tracks.values(self.probability).astype(float)
        screening.fault(
            (split < 0) | (split > 1),
            lambda track: f"splits with the probability {split[track]:g} ({self.probability.location}).",
        )
        return SplittingParameters(efficiency=found, split=np.clip(split, 0, 1))  # only a faulty track is beyond

    def series(self, parameters: SplittingParameters, particles: Particles) -> Array:
        cgf = response_cgf(particles.basis.order, parameters.efficiency, split=parameters.split)
        return particles.behind_tracks(self.species, cgf)

    def draw(
        self, parameters: SplittingParameters, chances: Array, luck: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        copies = 1 + (rng.random(len(luck)) < parameters.split)
        return {self.species: (luck < chances[:, 0]) * copies}
