"""Weighted tracks: a track counts as u_s found particles of each species s that holds it. Its factor in Y is

    1 + sum_s u_s (exp(a_s t) - 1) / eps_s

That is one factor for the track, however many species share it. Confusion is the case u_s / eps_s = inverse(R)[s, o].
"""

from dataclasses import dataclass

from effcorr.arrays import Array
from effcorr.detector.responses import Particles, Response, TrackParameters


@dataclass(frozen=True, eq=False)
class Weighted(Response[TrackParameters]):
    """The response for tracks that all species of `group` hold, whose efficiency[track, species] is eps_s / u_s."""

    group: tuple[str, ...]

    def settings(self) -> dict[str, object]:
        return {}

    def series(self, parameters: TrackParameters, particles: Particles) -> Array:
        return particles.log(particles.mixed_gain(self.group, 1 / parameters.efficiency))
