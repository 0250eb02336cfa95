"""Plain losses: each particle gives one track, with the probability of its efficiency, or none."""

from collections.abc import Mapping
from dataclasses import dataclass

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses.interface import OuterSpecies, Response, TrackParameters
from effcorr.detector.responses.particles import Particles


@dataclass(frozen=True, eq=False)
class Binomial(Response[TrackParameters]):
    has_plain_losses = True
    can_be_simulated = True

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> TrackParameters:
        return TrackParameters(efficiency=product_values(efficiency, screening))

    def series(self, parameters: TrackParameters, particles: Particles) -> Array:
        gains = particles.gain([self.species]) / parameters.efficiency
        if parameters.purity is not None:
            gains *= parameters.purity
        return particles.log(gains)
