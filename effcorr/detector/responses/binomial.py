"""Plain losses: each particle gives one track, with the probability of its efficiency, or none."""

from dataclasses import dataclass

from effcorr.arrays import Array
from effcorr.detector.responses import Particles, Response, TrackParameters


@dataclass(frozen=True, eq=False)
class Binomial(Response[TrackParameters]):
    has_plain_losses = True
    can_be_simulated = True

    def settings(self) -> dict[str, object]:
        return {}

    def series(self, parameters: TrackParameters, particles: Particles) -> Array:
        """Return log(1 + purity (exp(a t) - 1) / efficiency)."""
        gains = particles.gain([self.species]) / parameters.efficiency
        if parameters.purity is not None:
            gains *= parameters.purity
        return particles.log(gains)
