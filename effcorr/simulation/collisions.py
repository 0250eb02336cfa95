"""Toy events with pile-up and a fluctuating number of sources, and what a correction needs to know of them.

A collision has min(refmult, knee) sources on average. Without the knee, two collisions would be just like one with
the sum of their refmults, and pile-up would change no cumulant of a fine bin.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.maths.series import Basis
from effcorr.simulation.sources import BRANCHES, MAX_PARTICLES_PER_EVENT, Source, named_cumulants, toy_chunks

#: keeps the map of sources, which grows with the square, small enough for YAML
MAX_REFMULT = 300

_MOST_SOURCES_PER_UNIT = 3
_MOST_COLLISIONS = 2


@dataclass(frozen=True)
class Collisions:
    """Events of one or two collisions, each made of independent copies of `source`."""

    source: Source
    #: the share of events that are two collisions
    pileup: float = 0.0
    #: the refmult above which the number of sources stops rising
    knee: int | None = None
    #: the variance of the number of sources at one refmult, over its mean
    source_variance: float = 0.0
    #: what one source adds to the mean of the branch `nref`
    reference: float = 0.0

    def __post_init__(self) -> None:
        low, high = self.source.refmult
        if high > MAX_REFMULT:
            raise ConfigError(f"with pile-up or volume options, --refmult goes up to {MAX_REFMULT}, and not {high}.")
        if self.knee is not None and not low <= self.knee < high:
            raise ConfigError(f"--knee {self.knee} must be within --refmult {low} {high}, and below its upper end.")
        most_sources = _MOST_COLLISIONS * _MOST_SOURCES_PER_UNIT * high
        if max(self.source.positive + self.source.negative, self.reference) * most_sources > MAX_PARTICLES_PER_EVENT:
            raise ConfigError(f"the limit is {MAX_PARTICLES_PER_EVENT:,} particles in an event.")

    @property
    def branches(self) -> dict[str, ColumnType]:
        """The branches of the events."""
        names = ["collisions", "sources"]
        if self.reference:
            names.append("nref")
        return BRANCHES | {name: ColumnType("int32") for name in names}

    @property
    def refmults(self) -> Array:
        """The values that refmult has in single collisions."""
        return np.arange(self.source.refmult[0], self.source.refmult[1] + 1)

    @property
    def shares(self) -> Array:
        """The probability of each of `refmults`: flat up to the knee, and then a Gaussian tail of variance `knee`."""
        excess = self.refmults - self.mean_sources
        weights = np.exp(-(excess**2) / (2 * self.mean_sources))
        return weights / weights.sum()

    @property
    def mean_sources(self) -> Array:
        """The mean number of sources at each of `refmults`."""
        return np.minimum(self.refmults, self.knee or self.source.refmult[1])

    @property
    def _unit(self) -> Array:
        """The chances that one unit of the mean gives 0 to 3 sources. It is skewed, so odd orders are tested too."""
        variance = self.source_variance
        return np.array([variance / 3, 1 - variance / 2, 0, variance / 6])

    def warnings(self) -> list[str]:
        """What is unlikely to be meant."""
        if self.pileup and self.knee is None:
            return [
                "without --knee, two collisions are just like one with the sum of their refmults, so pile-up changes "
                "the numbers of events in the fine bins and none of their cumulants."
            ]
        return []

    def draw(self, rng: np.random.Generator, events: int) -> dict[str, Array]:
        """The true values of each event: refmult, collisions, sources, and nref if there is a reference."""
        collisions = 1 + (rng.random(events) < self.pileup)
        places = rng.choice(len(self.refmults), (_MOST_COLLISIONS, events), p=self.shares)
        happened = np.arange(_MOST_COLLISIONS)[:, None] < collisions
        units = (self.mean_sources[places] * happened).sum(axis=0)
        values = {
            "refmult": (self.refmults[places] * happened).sum(axis=0),
            "collisions": collisions,
            "sources": rng.multinomial(units, self._unit) @ np.arange(len(self._unit)),
        }
        if self.reference:
            values["nref"] = rng.poisson(self.reference * values["sources"])
        return values

    def chunks(self, events: int, seed: int) -> Iterator[Chunk]:
        """The events, which a seed always gives alike."""
        return toy_chunks(self.source, self._columns, events, seed)

    def _columns(self, rng: np.random.Generator, events: int) -> dict[str, Column]:
        values = self.draw(rng, events)
        of_events = {name: Column(each.astype(self.branches[name].dtype), None) for name, each in values.items()}
        return self.source.columns(rng, values["sources"]) | of_events

    def truth(self) -> dict[str, Any]:
        """The cumulants of one source, of single collisions at fixed volume, and of all events as they are written."""
        series = self.source.series()
        per_source = {name: named_cumulants(*each) for name, each in series.items()}
        settings = asdict(self)
        return {
            "source": settings.pop("source") | settings,
            "per_source": per_source,
            "single_at_fixed_volume": [
                {
                    "refmult": int(refmult),
                    "share": float(f"{share:.12g}"),
                    "sources": int(sources),
                    **{name: named_cumulants(basis, sources * cgf) for name, (basis, cgf) in series.items()},
                }
                for refmult, share, sources in zip(self.refmults, self.shares, self.mean_sources, strict=True)
            ],
            "inclusive": {name: named_cumulants(each[0], self._inclusive(*each)) for name, each in series.items()},
        }

    def _inclusive(self, basis: Basis, of_source: Array) -> Array:
        of_unit = _mixture(basis, of_source, np.arange(len(self._unit)), self._unit)
        of_collision = _mixture(basis, of_unit, self.mean_sources, self.shares)
        return _mixture(basis, of_collision, np.array([1, 2]), np.array([1 - self.pileup, self.pileup]))

    def maps(self) -> dict[str, Any]:
        """The maps `single` and `sources` in effcorr's YAML format, as probabilities of single collisions."""
        high = self.source.refmult[1]
        single = np.zeros(_MOST_COLLISIONS * high + 1)
        single[self.refmults] = self.shares
        given_mean = [np.ones(1)]
        for _ in range(self.mean_sources.max()):
            given_mean.append(np.convolve(given_mean[-1], self._unit))
        sources = np.zeros((high + 1, len(given_mean[-1])))
        for refmult, share, mean in zip(self.refmults, self.shares, self.mean_sources, strict=True):
            sources[refmult, : len(given_mean[mean])] = share * given_mean[mean]
        return {"single": _unit_cells(single, "refmult"), "sources": _unit_cells(sources, "refmult", "sources")}


def _mixture(basis: Basis, cgf: Array, copies: Array, chances: Array) -> Array:
    """The cumulant series of a sum of a random number of copies. The mean is taken out first, against round-off."""
    mean = math.fsum(copies * chances)
    return mean * cgf + basis.log(basis.exp(np.outer(cgf, copies - mean)) @ chances)


def _unit_cells(values: Array, *names: str) -> dict[str, Any]:
    axes = [{"name": name, "edges": list(range(size + 1))} for name, size in zip(names, values.shape, strict=True)]
    rounded = np.vectorize(lambda value: float(f"{value:.12g}"))(values)
    return {"axes": axes, "values": rounded.tolist()}
