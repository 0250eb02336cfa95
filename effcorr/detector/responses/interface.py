"""What the rest of effcorr asks of a model of the detector's response."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.kinds import Kinds
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product
from effcorr.detector.responses.particles import Particles
from effcorr.expressions.tree import Part
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True, kw_only=True)
class TrackParameters:
    """What a model knows of each track. Each field that is an array has the tracks on its first axis."""

    efficiency: Array
    purity: Array | None = None

    def take(self, chosen: Array | slice) -> Self:
        """Those of some of the tracks."""
        return replace(self, **{name: array[chosen] for name, array in self._arrays().items()})

    def kinds(self) -> Kinds | None:
        """The tracks sorted into kinds with the same parameters. None if those are many."""
        columns = [column for array in self._arrays().values() for column in np.atleast_2d(array.T)]
        return Kinds.one(len(self.efficiency)).split_by(columns)

    def _arrays(self) -> dict[str, Array]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: array for name, array in arrays.items() if isinstance(array, np.ndarray)}


class OuterSpecies(NamedTuple):
    """The tracks of a species that another lies within."""

    tracks: Tracks
    efficiency: Array


Parameters = TypeVar("Parameters", bound=TrackParameters)


@dataclass(frozen=True, eq=False)
class Response(Part, ABC, Generic[Parameters]):
    """A model must give `parameters` and `series`. The other methods describe plain losses, unless it replaces them."""

    #: whether a particle gives one track of its own species, or none. Its sums then take a faster way.
    has_plain_losses: ClassVar[bool] = False
    #: whether the efficiency is a mean number of tracks, which may exceed 1
    efficiency_is_mean: ClassVar[bool] = False
    #: whether `chances`, `largest_scale` and `draw` describe it
    can_be_simulated: ClassVar[bool] = False

    species: str

    @abstractmethod
    def parameters(self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]) -> Parameters:
        """Look up and check all that `series` needs for the screening's tracks."""

    @abstractmethod
    def series(self, parameters: Parameters, particles: Particles) -> Array:
        """[term, track]: what each track adds to log Y, in the form of `Particles.gain`."""

    def uncorrected_series(self, particles: Particles) -> Array:
        """The same if each track were taken for a particle."""
        return particles.log(particles.gain([self.species]))

    def chances(self, parameters: Parameters) -> Array:
        """[particle, outcome]: for a simulation, the probability of each way to be selected."""
        return parameters.efficiency[:, None]

    def largest_scale(self, chances: Array) -> Array | float:
        """The factor by which the chances can grow, and still be chances."""
        return 1 / chances.sum(axis=1)

    def draw(self, parameters: Parameters, chances: Array, luck: Array, rng: np.random.Generator) -> dict[str, Array]:
        """By species, how many of its tracks each particle gives. `luck` is the particle's own uniform number."""
        return {self.species: luck < chances[:, 0]}
