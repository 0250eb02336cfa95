"""A species within another, such as identified protons among all charged tracks: both losses act on one particle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.detector.responses.interface import OuterSpecies, Response, TrackParameters
from effcorr.detector.responses.particles import Particles
from effcorr.selection.cutflow import Treatment


@dataclass(frozen=True, kw_only=True)
class NestedParameters(TrackParameters):
    #: [track, ancestor]
    outer_efficiency: Array


@dataclass(frozen=True, eq=False)
class Nested(Response[NestedParameters]):
    has_plain_losses = True
    can_be_simulated = True

    #: the species that this one lies within, outermost first
    ancestors: tuple[str, ...]

    def parameters(
        self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]
    ) -> NestedParameters:
        own = product_values(efficiency, screening)
        # A toy's draws may cross. The nominal analysis has checked the maps.
        checked = screening.policy.above_one != "keep" and efficiency.toy is None
        outers = [_outer_efficiency(name, outer[name], own, screening, checked) for name in self.ancestors]
        return NestedParameters(efficiency=own, outer_efficiency=np.stack(outers, axis=1))

    def series(self, parameters: NestedParameters, particles: Particles) -> Array:
        efficiencies = dict(zip(self.ancestors, parameters.outer_efficiency.T, strict=True))
        return self._series(efficiencies | {self.species: parameters.efficiency}, particles)

    def uncorrected_series(self, particles: Particles) -> Array:
        return self._series(dict.fromkeys((*self.ancestors, self.species), 1.0), particles)

    def _series(self, efficiencies: Mapping[str, Array | float], particles: Particles) -> Array:
        """Each level of the nest adds its extra gain over its own efficiency."""
        levels = [name for name in self.ancestors if name in particles.counted] + [self.species]
        total: Any = 0.0
        outer_gain: Any = 0.0
        for depth, name in enumerate(levels, 1):
            outer_total = total
            own_gain = particles.gain(levels[:depth])
            total = total + (own_gain - outer_gain) / efficiencies[name]
            outer_gain = own_gain
        if len(levels) == 1:
            return particles.log(total)
        # The outer species has already counted this track as one of its own.
        return particles.log(total) - particles.log(outer_total)


def _outer_efficiency(name: str, outer: OuterSpecies, own: Array, screening: Screening, checked: bool) -> Array:
    places = _places_among(outer.tracks.index, screening.tracks.index)
    lost = places < 0
    if lost.any():
        screening.drop(lost, Treatment.DROPPED_WITH_OUTER)
    values = np.append(outer.efficiency, 1.0).take(places, mode="wrap")
    if checked:
        screening.fault(
            own > values * (1 + 1e-9),
            lambda track: (
                f'has the efficiency {own[track]:.6g}, above the {values[track]:.6g} of "{name}", which it is '
                "within. Give its whole efficiency: the probability to be both found and identified."
            ),
        )
    return values


def _places_among(rows: Array, wanted: Array) -> Array:
    """The place in `rows` of each wanted row, or -1. Both rise."""
    place_of_row = np.full(max([0, *rows[-1:], *wanted[-1:]]) + 1, -1, np.int32)
    place_of_row[rows] = np.arange(len(rows), dtype=np.int32)
    return place_of_row.take(wanted, mode="wrap")  # the mode that checks least
