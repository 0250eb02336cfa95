"""Toy events whose cumulants are known in closed form.

An event of a `Source` with refmult = r is the sum of r independent copies of the source, so its cumulants are r times
those of the source. `Collisions` adds pile-up and a fluctuating number of sources. A collision then has
min(refmult, knee) sources on average. Without the knee, two collisions would be just like one with the sum of their
refmults, and pile-up would change no cumulant of a fine bin.

A "cgf" is the Taylor series of a cumulant generating function, of shape (terms of the basis,).
The repr of both classes goes into the UUID of a simulated file, so their names and fields must stay.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.events.chunk import Chunk, Column, ColumnType, offsets_of
from effcorr.maths.response import gain
from effcorr.maths.series import MAX_ORDER, Basis, basis_of

BRANCHES = {
    "refmult": ColumnType("int32"),
    "vz": ColumnType("float32"),
    **{name: ColumnType("float32", True) for name in ("pt", "eta", "dca")},
    **{name: ColumnType("int8", True) for name in ("charge", "nhits")},
}
MAX_PARTICLES_PER_EVENT = 1_000_000

_CHUNK_PARTICLES = 1 << 20
_PT_SLOPE, _DCA_MEAN, _VZ_WIDTH = 0.35, 0.3, 20.0
_OBSERVABLES = {"net": (1, -1), "positive": (1, 0), "negative": (0, 1), "total": (1, 1)}
#: keeps the map of sources, which grows with the square, small enough for YAML
MAX_REFMULT = 300
_MAX_SOURCES_PER_UNIT = 3
_MAX_COLLISIONS = 2


@dataclass(frozen=True)
class Source:
    """A source of particles. `positive` and `negative` are their mean numbers in the acceptance for refmult = 1."""

    kind: str
    positive: float
    negative: float
    trials: int
    shape: float
    acceptance: float
    refmult: tuple[int, int]
    pt_range: tuple[float, float]
    eta_max: float

    def __post_init__(self) -> None:
        if self.refmult[0] > self.refmult[1] or not self.pt_range[0] < self.pt_range[1]:
            raise ConfigError("--refmult and --pt-range take the lower end first.")
        if max(self.positive + self.negative, 1) * self.refmult[1] > MAX_PARTICLES_PER_EVENT:
            raise ConfigError(f"the limit is {MAX_PARTICLES_PER_EVENT:,} particles in an event.")
        if self.kind == "binomial" and max(self.positive, self.negative) > self.trials:
            raise ConfigError(f"a binomial source with {self.trials} trials cannot have a larger mean. Raise --trials.")
        charge = (self.positive - self.negative) / self.acceptance
        if self.kind == "conserved" and abs(self._charge - charge) > 1e-9:
            raise ConfigError(
                f"the conserved charge, (positive - negative) / acceptance, must be a whole number, and is {charge:g}."
            )

    @property
    def branches(self) -> dict[str, ColumnType]:
        """The branches of the events."""
        return BRANCHES

    @property
    def refmults(self) -> Array:
        """The values that refmult has in single collisions."""
        return np.arange(self.refmult[0], self.refmult[1] + 1)

    @property
    def _charge(self) -> int:
        return round((self.positive - self.negative) / self.acceptance)

    @property
    def _pairs(self) -> float:
        return min(self.positive, self.negative) / self.acceptance

    def draw(self, rng: np.random.Generator, copies: Array) -> list[Array]:
        """Draw the numbers of positive and of negative particles. Both have the shape (events,), like `copies`."""
        means = (self.positive, self.negative)
        if self.kind == "poisson":
            return [rng.poisson(mean * copies) for mean in means]
        if self.kind == "binomial":
            return [rng.binomial(self.trials * copies, mean / self.trials) for mean in means]
        if self.kind == "negative-binomial":
            shapes = self.shape * np.maximum(copies, 1)  # numpy refuses a shape of 0
            return [rng.negative_binomial(shapes, self.shape / (self.shape + mean)) * (copies > 0) for mean in means]
        pairs = rng.poisson(self._pairs * copies)
        return [rng.binomial(pairs + max(sign * self._charge, 0) * copies, self.acceptance) for sign in (1, -1)]

    def cgf(self, basis: Basis, of_positive: Sequence[float], of_negative: Sequence[float]) -> Array:
        """Return the cgf of one copy, for these weights of a positive and of a negative particle in each variable."""
        # exp(weight * t) - 1 for one particle. Note that basis.log(x) is the series of log(1 + x).
        plus, minus = (gain(basis, weights, [1.0] * basis.variables) for weights in (of_positive, of_negative))
        if self.kind == "conserved":
            plus, minus = self.acceptance * plus, self.acceptance * minus
            pairs = self._pairs * (plus + minus + basis.multiply(plus, minus))
            return pairs + abs(self._charge) * basis.log(plus if self._charge > 0 else minus)
        if self.kind == "poisson":
            return self.positive * plus + self.negative * minus
        # A negative binomial is a binomial with a negative number of trials.
        trials = self.trials if self.kind == "binomial" else -self.shape
        return trials * (basis.log(self.positive / trials * plus) + basis.log(self.negative / trials * minus))

    def series(self) -> dict[str, tuple[Basis, Array]]:
        """Return the basis and the cgf of one copy, for each observable of the truth file."""
        single, joint = basis_of(1, MAX_ORDER), basis_of(2, 4)
        series = {name: (single, self.cgf(single, [plus], [minus])) for name, (plus, minus) in _OBSERVABLES.items()}
        series["positive_negative"] = joint, self.cgf(joint, [1, 0], [0, 1])
        return series

    def truth(self) -> dict[str, Any]:
        """Return the cumulants for refmult = 1, and those of all events together without regard to refmult."""
        refmults = self.refmults
        flat = np.full(len(refmults), 1 / len(refmults))
        per_unit, inclusive = {}, {}
        for name, (basis, cgf) in self.series().items():
            per_unit[name] = _named_cumulants(basis, cgf)
            inclusive[name] = _named_cumulants(basis, _random_sum(basis, cgf, refmults, flat))
        return {"source": asdict(self), "per_unit_refmult": per_unit, "inclusive": inclusive}

    def draw_columns(self, rng: np.random.Generator, events: int) -> dict[str, Column]:
        """Draw the branches of this many events, with a flat distribution of refmult."""
        return self.columns(rng, rng.integers(self.refmult[0], self.refmult[1] + 1, events))

    def columns(self, rng: np.random.Generator, copies: Array) -> dict[str, Column]:
        """Draw the branches of events that hold these numbers of copies, which are also their refmult."""
        events = len(copies)
        counts = np.column_stack(self.draw(rng, copies))
        offsets, total = offsets_of(counts.sum(axis=1)), int(counts.sum())
        pts, etas = _grid_values(*self.pt_range, 1 / 512), _grid_values(-self.eta_max, self.eta_max, 1 / 256)
        spectrum = pts * np.exp((pts[0] - pts) / _PT_SLOPE)
        values = {
            "refmult": copies,
            "vz": np.floor(rng.normal(0, _VZ_WIDTH, events) * 4) / 4 + 1 / 8,
            "pt": rng.choice(pts, total, p=spectrum / spectrum.sum()),
            "eta": rng.choice(etas, total),
            "dca": np.floor(rng.exponential(_DCA_MEAN, total) * 32) / 32 + 1 / 64,
            "charge": np.repeat(np.tile([1, -1], events), counts.ravel()),
            "nhits": rng.integers(15, 46, total),
        }
        return {
            name: Column(values[name].astype(kind.dtype), offsets if kind.per_track else None)
            for name, kind in BRANCHES.items()
        }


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
        most_sources = _MAX_COLLISIONS * _MAX_SOURCES_PER_UNIT * high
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
    def shares(self) -> Array:
        """The probability of each refmult: flat up to the knee, and then a Gaussian tail of variance `knee`."""
        excess = self.source.refmults - self.mean_sources
        weights = np.exp(-(excess**2) / (2 * self.mean_sources))
        return weights / weights.sum()

    @property
    def mean_sources(self) -> Array:
        """The mean number of sources at each refmult."""
        return np.minimum(self.source.refmults, self.knee or self.source.refmult[1])

    @property
    def _unit(self) -> Array:
        """The probabilities that one unit of the mean gives 0 to 3 sources. They are skewed, to test odd orders too."""
        variance = self.source_variance
        return np.array([variance / 3, 1 - variance / 2, 0, variance / 6])

    def warnings(self) -> list[str]:
        """Return warnings about settings that are unlikely to be meant."""
        if self.pileup and self.knee is None:
            return [
                "without --knee, two collisions are just like one with the sum of their refmults, so pile-up changes "
                "the numbers of events in the fine bins and none of their cumulants."
            ]
        return []

    def draw(self, rng: np.random.Generator, events: int) -> dict[str, Array]:
        """Draw refmult, collisions, sources and, if there is a reference, nref. Each has the shape (events,)."""
        collisions = 1 + (rng.random(events) < self.pileup)
        indices = rng.choice(len(self.source.refmults), (_MAX_COLLISIONS, events), p=self.shares)
        happened = np.arange(_MAX_COLLISIONS)[:, None] < collisions
        units = (self.mean_sources[indices] * happened).sum(axis=0)
        values = {
            "refmult": (self.source.refmults[indices] * happened).sum(axis=0),
            "collisions": collisions,
            "sources": rng.multinomial(units, self._unit) @ np.arange(len(self._unit)),
        }
        if self.reference:
            values["nref"] = rng.poisson(self.reference * values["sources"])
        return values

    def draw_columns(self, rng: np.random.Generator, events: int) -> dict[str, Column]:
        """Draw the branches of this many events."""
        values = self.draw(rng, events)
        columns = self.source.columns(rng, values["sources"])
        for name in values:
            columns[name] = Column(values[name].astype(self.branches[name].dtype), None)
        return columns

    def truth(self) -> dict[str, Any]:
        """Return the cumulants of one source, of single collisions at a fixed volume, and of all events as written."""
        single: list[dict[str, Any]] = [
            {"refmult": int(refmult), "share": _rounded(share), "sources": int(sources)}
            for refmult, share, sources in zip(self.source.refmults, self.shares, self.mean_sources, strict=True)
        ]
        per_source, inclusive = {}, {}
        for name, (basis, cgf) in self.source.series().items():
            per_source[name] = _named_cumulants(basis, cgf)
            for row, sources in zip(single, self.mean_sources, strict=True):
                row[name] = _named_cumulants(basis, sources * cgf)
            of_unit = _random_sum(basis, cgf, np.arange(len(self._unit)), self._unit)
            of_collision = _random_sum(basis, of_unit, self.mean_sources, self.shares)
            of_event = _random_sum(basis, of_collision, np.array([1, 2]), np.array([1 - self.pileup, self.pileup]))
            inclusive[name] = _named_cumulants(basis, of_event)
        settings = asdict(self)
        source = settings.pop("source") | settings
        return {"source": source, "per_source": per_source, "single_at_fixed_volume": single, "inclusive": inclusive}

    def maps(self) -> dict[str, Any]:
        """Return the maps `single` and `sources` in effcorr's YAML format, as probabilities for single collisions."""
        high = self.source.refmult[1]
        single = np.zeros(_MAX_COLLISIONS * high + 1)
        single[self.source.refmults] = self.shares
        given_mean = [np.ones(1)]  # given_mean[m][n] is the probability of n sources if their mean is m
        for _ in range(self.mean_sources.max()):
            given_mean.append(np.convolve(given_mean[-1], self._unit))
        sources = np.zeros((high + 1, len(given_mean[-1])))
        for refmult, share, mean in zip(self.source.refmults, self.shares, self.mean_sources, strict=True):
            sources[refmult, : len(given_mean[mean])] = share * given_mean[mean]
        return {"single": _unit_map(single, "refmult"), "sources": _unit_map(sources, "refmult", "sources")}


def toy_chunks(toy: Source | Collisions, events: int, seed: int) -> Iterator[Chunk]:
    """Yield this many events, in chunks of about a million particles. A seed always gives the same events."""
    rng = np.random.default_rng([seed, 0])
    source = toy.source if isinstance(toy, Collisions) else toy
    particles_per_event = (source.positive + source.negative) * source.refmult[1]
    size = math.ceil(_CHUNK_PARTICLES / max(particles_per_event, 8))
    for first in range(0, events, size):
        entries = np.arange(first, min(first + size, events))
        yield Chunk(toy.draw_columns(rng, len(entries)), entries, int(entries[-1]) + 1, "the toy events")


def _random_sum(basis: Basis, cgf: Array, copies: Array, probabilities: Array) -> Array:
    """Return the cgf of a sum of n independent copies, where n takes the values `copies` with these probabilities.

    That is log <exp(n cgf)>. The mean of n is taken out first, against round-off.
    """
    mean = math.fsum(copies * probabilities)
    return mean * cgf + basis.log(basis.exp(np.outer(cgf, copies - mean)) @ probabilities)


def _named_cumulants(basis: Basis, cgf: Array) -> dict[str, float]:
    """Return the cumulants of a cgf by their names in the rows, such as C2 or C1_1."""
    terms = zip(basis.exponents[1:], (cgf * basis.factorials)[1:], strict=True)
    return {"C" + "_".join(map(str, exponent)): _rounded(value) for exponent, value in terms}


def _rounded(value: float) -> float:
    return float(f"{value:.12g}")


def _unit_map(values: Array, *names: str) -> dict[str, Any]:
    axes = [{"name": name, "edges": list(range(size + 1))} for name, size in zip(names, values.shape, strict=True)]
    return {"axes": axes, "values": np.vectorize(_rounded)(values).tolist()}


def _grid_values(low: float, high: float, step: float) -> Array:
    """Return values between the limits on a binary grid. They compress well, and never lie on a round cut or edge."""
    values = (np.arange(math.floor(low / step), math.ceil(high / step)) + 0.5) * step
    inside = values[(low < values) & (values < high)]
    return inside if len(inside) else np.array([(low + high) / 2])
