"""What a model of how true particles become tracks must provide. Each module of this package holds one model.

The mean over events of Y(t) estimates <exp(Q t)> of the true particles. Y is a product over the tracks that were seen,
so each track adds a power series in t to log Y. A model says which.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import numpy as np

from effcorr.arrays import Array
from effcorr.detector.kinds import Kinds
from effcorr.detector.policy import Screening
from effcorr.detector.products import Product, product_values
from effcorr.expressions.tree import Part
from effcorr.maths.response import gain
from effcorr.maths.series import Basis, revert
from effcorr.selection.tracks import Tracks


@dataclass(frozen=True, kw_only=True)
class TrackParameters:
    """What a model knows of each track. Every field that is an array has the tracks on its first axis."""

    efficiency: Array
    purity: Array | None = None
    sweight: Array | None = None

    def take(self, chosen: Array | slice) -> Self:
        """Return the parameters of the chosen tracks."""
        return replace(self, **{name: array[chosen] for name, array in self._arrays().items()})

    def kinds(self) -> Kinds | None:
        """Return the tracks sorted into kinds with equal parameters, or None if there are too many kinds."""
        columns = [column for array in self._arrays().values() for column in np.atleast_2d(array.T)]
        return Kinds.one(len(self.efficiency)).split_by(columns)

    def _arrays(self) -> dict[str, Array]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


class OuterSpecies(NamedTuple):
    """The tracks of a species that another lies within, and the efficiency of each."""

    tracks: Tracks
    efficiency: Array


@dataclass(frozen=True)
class Particles:
    """What the true particles behind `count` tracks add to the observables of one measurement.

    Every series here has the shape [term, track]. The terms are those of the basis, and one more in the last row for
    Ntot, the sum of |a|, of which only the first order is needed.
    """

    basis: Basis
    count: int
    #: for each variable, the weight a of each species: one number, or one for each track
    weights: Sequence[Mapping[str, Array | float]]
    #: for each variable, the fraction of its particles that the detector can see at all
    visible: Sequence[float]
    #: the species that the measurement counts
    counted: tuple[str, ...]

    def gain(self, species: Sequence[str]) -> Array:
        """Return the series exp(a t) - 1 of a particle that belongs to all these species, whose weights add up."""
        weights = np.zeros((len(self.weights), self.count))
        for variable, by_species in enumerate(self.weights):
            for name in species:
                weights[variable] += by_species.get(name, 0.0)
        n_total = abs(weights[0]) / self.visible[0]
        return np.vstack([gain(self.basis, list(weights), self.visible), n_total])

    def mixed_gain(self, species: Sequence[str], shares: Array) -> Array:
        """Return the summed gains of tracks that each stand for shares[track, s] true particles of species[s]."""
        return np.sum([self.gain([name]) * share for name, share in zip(species, shares.T, strict=True)], axis=0)

    def log(self, gains: Array) -> Array:
        """Return the series log(1 + gains). The row of Ntot is of first order, and so stays as it is."""
        return np.vstack([self.basis.log(gains[:-1]), gains[-1]])

    def behind_tracks(self, species: str, cgf: Array) -> Array:
        """Return the series k^-1(a t), which a track adds to log Y.

        k is the cumulant generating function of the number of tracks that one particle gives, as cgf[power, track].
        """
        gains = self.gain([species])
        mean_tracks = cgf[1]
        a_t = self.basis.log(gains[:-1])
        return np.vstack([self.basis.compose(revert(cgf), a_t), gains[-1] / mean_tracks])


Parameters = TypeVar("Parameters", bound=TrackParameters)


@dataclass(frozen=True, eq=False)
class Response(Part, ABC, Generic[Parameters]):
    """A model must define `settings` and `series`. The other methods describe plain losses, unless it replaces them."""

    #: whether a particle gives one track of its own species or none, so that the sums can use the paper's xi
    has_plain_losses: ClassVar[bool] = False
    #: whether the efficiency is a mean number of tracks, which may exceed 1
    efficiency_is_mean: ClassVar[bool] = False
    #: whether `chances`, `largest_scale` and `draw` describe the model
    can_be_simulated: ClassVar[bool] = False

    species: str

    @abstractmethod
    def settings(self) -> dict[str, object]:
        """Return the keys under `response` in the config that choose this model. Saved states hold their digest."""

    @abstractmethod
    def series(self, parameters: Parameters, particles: Particles) -> Array:
        """Return what each track adds to log Y, as [term, track]."""

    def parameters(self, efficiency: Product, screening: Screening, outer: Mapping[str, OuterSpecies]) -> Parameters:
        """Look up and check all that `series` needs to know of the screening's tracks."""
        return cast(Parameters, TrackParameters(efficiency=product_values(efficiency, screening)))

    def uncorrected_series(self, particles: Particles) -> Array:
        """Return what each track adds to log Y if it is simply taken for a particle, as [term, track]."""
        return particles.log(particles.gain([self.species]))

    def chances(self, parameters: Parameters) -> Array:
        """Return the probability of each way in which a simulated particle can be selected, as [particle, way]."""
        return parameters.efficiency[:, None]

    def largest_scale(self, chances: Array) -> Array | float:
        """Return the factor by which each particle's chances can grow before they add up to more than 1."""
        return 1 / chances.sum(axis=1)

    def draw(
        self, parameters: Parameters, chances: Array, uniform: Array, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Return, for each species, how many of its tracks each particle gives.

        `uniform` holds a random number in [0, 1) for each particle. It is the same in all species of the particle,
        so that one that is identified has also been found.
        """
        return {self.species: uniform < chances[:, 0]}
