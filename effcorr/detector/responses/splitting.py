"""A particle that is found gives two tracks with some probability, and otherwise one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses import OuterSpecies, Particles, Response, TrackParameters
from effcorr.errors import ConfigError
from effcorr.expressions.resolver import Resolver
from effcorr.expressions.tree import Expression
from effcorr.maths.response import splitting_cgf


@dataclass(frozen=True, kw_only=True)
class SplittingParameters(TrackParameters):
    #: [track]: the probability that its particle, once found, gives two tracks
    split: Array


@dataclass(frozen=True, eq=False)
class Splitting(Response[SplittingParameters]):
    can_be_simulated = True

    probability: Expression

    @staticmethod
    def from_config(species: str, text: str, resolver: Resolver) -> Splitting:
        split = resolver.expression(text, "species", species, "response", "split")
        if split.constant is not None and not 0 <= split.constant <= 1:
            raise ConfigError(f"{split.location}: {split.constant:g} is no probability.")
        return Splitting(species, split)

    def settings(self) -> dict[str, object]:
        return {"split": self.probability}

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> SplittingParameters:
        found = product_values(efficiency, screening)
        constant = self.probability.constant
        if constant is not None:
            return SplittingParameters(efficiency=found, split=np.broadcast_to(constant, len(found)))
        split = screening.tracks.values(self.probability).astype(float)
        screening.fault(
            (split < 0) | (split > 1),
            lambda track: f"splits with the probability {split[track]:g} ({self.probability.location}).",
        )
        return SplittingParameters(efficiency=found, split=np.clip(split, 0, 1))  # clips only faulty tracks

    def series(self, parameters: SplittingParameters, particles: Particles) -> Array:
        """Return k^-1(a t) for k(t) = log(1 - eps + eps (1 - split) exp(t) + eps split exp(2 t))."""
        cgf = splitting_cgf(particles.basis.order, parameters.efficiency, parameters.split)
        return particles.behind_tracks(self.species, cgf)

    def draw(
        self, parameters: SplittingParameters, chances: Array, uniform: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        is_found = uniform < chances[:, 0]
        is_split = rng.random(len(uniform)) < parameters.split
        return {self.species: is_found * (1 + is_split)}
