"""A species within another, such as identified protons among all charged tracks: both losses act on one particle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses import OuterSpecies, Particles, Response, TrackParameters
from effcorr.selection import Treatment


@dataclass(frozen=True, kw_only=True)
class NestedParameters(TrackParameters):
    #: [track, ancestor]: the efficiency of the same track in each species that it lies within
    outer_efficiency: Array


@dataclass(frozen=True, eq=False)
class Nested(Response[NestedParameters]):
    has_plain_losses = True
    can_be_simulated = True

    #: the species that this one lies within, outermost first
    ancestors: tuple[str, ...]

    def settings(self) -> dict[str, object]:
        return {}

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> NestedParameters:
        inner = product_values(efficiency, screening)
        # A toy may draw an inner efficiency above the outer one. The nominal analysis has checked the maps.
        check = screening.policy.above_one != "keep" and efficiency.toy is None
        columns = [_outer_efficiency(name, outer[name], inner, screening, check) for name in self.ancestors]
        return NestedParameters(efficiency=inner, outer_efficiency=np.stack(columns, axis=1))

    def series(self, parameters: NestedParameters, particles: Particles) -> Array:
        efficiencies = dict(zip(self.ancestors, parameters.outer_efficiency.T, strict=True))
        return self._series(efficiencies | {self.species: parameters.efficiency}, particles)

    def uncorrected_series(self, particles: Particles) -> Array:
        return self._series(dict.fromkeys((*self.ancestors, self.species), 1.0), particles)

    def _series(self, efficiencies: Mapping[str, Array | float], particles: Particles) -> Array:
        """Return what a track adds to log Y beyond what the outer species has added for it.

        For a proton p among the charged tracks Q, its whole factor in Y is

            1 + (exp(a_Q t) - 1) / eps_Q + (exp((a_Q + a_p) t) - exp(a_Q t)) / eps_p

        and each further level adds one such term (Vovchenko and Koch, arXiv:2101.02182).
        """
        levels = [name for name in self.ancestors if name in particles.counted] + [self.species]
        total: Any = 0.0
        outer_gain: Any = 0.0
        for depth, name in enumerate(levels, 1):
            outer_total = total
            gain = particles.gain(levels[:depth])
            total = total + (gain - outer_gain) / efficiencies[name]
            outer_gain = gain
        if len(levels) == 1:
            return particles.log(total)
        return particles.log(total) - particles.log(outer_total)


def _outer_efficiency(name: str, outer: OuterSpecies, inner: Array, screening: Screening, check: bool) -> Array:
    """Return each track's efficiency in the outer species `name`, and drop the tracks that this has dropped."""
    indices = _indices_in(outer.tracks.index, screening.tracks.index)
    dropped = indices < 0
    if dropped.any():
        screening.drop(dropped, Treatment.DROPPED_WITH_OUTER)
    values = np.append(outer.efficiency, 1.0).take(indices, mode="wrap")  # the index -1 gets the harmless 1
    if check:
        screening.fault(
            inner > values * (1 + 1e-9),
            lambda track: (
                f'has the efficiency {inner[track]:.6g}, above the {values[track]:.6g} of "{name}", which it is '
                "within. Give its whole efficiency: the probability to be both found and identified."
            ),
        )
    return values


def _indices_in(rows: Array, wanted: Array) -> Array:
    """Return the index in `rows` of each wanted row, or -1 if it is not there. Both arrays are sorted."""
    last_row = max([0, *rows[-1:], *wanted[-1:]])
    index_of_row = np.full(last_row + 1, -1, np.int32)
    index_of_row[rows] = np.arange(len(rows), dtype=np.int32)
    return index_of_row.take(wanted, mode="wrap")  # numpy's fastest mode; no index is out of range
