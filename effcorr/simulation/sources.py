"""Toy events whose cumulants are known in closed form.

An event with refmult = r is the sum of r independent copies of the source, so its cumulants are r times the source's.
"""

import math
from collections.abc import Callable, Iterator, Sequence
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


@dataclass(frozen=True)
class Source:
    """`positive` and `negative` are the mean numbers in the acceptance for refmult = 1."""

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
        if self.kind == "conserved" and abs(self._charge - (self.positive - self.negative) / self.acceptance) > 1e-9:
            raise ConfigError(
                "the conserved charge, (positive - negative) / acceptance, must be a whole number, "
                f"and is {(self.positive - self.negative) / self.acceptance:g}."
            )

    @property
    def branches(self) -> dict[str, ColumnType]:
        """The branches of the events."""
        return BRANCHES

    @property
    def _charge(self) -> int:
        return round((self.positive - self.negative) / self.acceptance)

    @property
    def _pairs(self) -> float:
        return min(self.positive, self.negative) / self.acceptance

    def draw(self, rng: np.random.Generator, copies: Array) -> list[Array]:
        """The numbers of positive and of negative particles in each event."""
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
        """The cumulant series of one copy, for these weights of a positive and of a negative particle."""
        plus, minus = (gain(basis, weights, [1.0] * basis.variables) for weights in (of_positive, of_negative))
        if self.kind == "conserved":
            plus, minus = self.acceptance * plus, self.acceptance * minus
            pairs = self._pairs * (plus + minus + basis.multiply(plus, minus))
            return pairs + abs(self._charge) * basis.log(plus if self._charge > 0 else minus)
        if self.kind == "poisson":
            return self.positive * plus + self.negative * minus
        trials = self.trials if self.kind == "binomial" else -self.shape
        return trials * (basis.log(self.positive / trials * plus) + basis.log(self.negative / trials * minus))

    def series(self) -> dict[str, tuple[Basis, Array]]:
        """The cumulant series of one copy, for each observable of the truth file."""
        single, joint = basis_of(1, MAX_ORDER), basis_of(2, 4)
        series = {name: (single, self.cgf(single, [plus], [minus])) for name, (plus, minus) in _OBSERVABLES.items()}
        series["positive_negative"] = joint, self.cgf(joint, [1, 0], [0, 1])
        return series

    def truth(self) -> dict[str, Any]:
        """The cumulants for refmult = 1, and those of all events taken together without regard to refmult."""
        series = self.series()
        copies = np.arange(self.refmult[0], self.refmult[1] + 1)

        def inclusive(basis: Basis, cgf: Array) -> Array:
            spread = basis.exp(np.outer(cgf, copies - copies.mean())).mean(axis=1)
            return copies.mean() * cgf + basis.log(spread)

        return {
            "source": asdict(self),
            "per_unit_refmult": {name: named_cumulants(*each) for name, each in series.items()},
            "inclusive": {name: named_cumulants(basis, inclusive(basis, cgf)) for name, (basis, cgf) in series.items()},
        }

    def chunks(self, events: int, seed: int) -> Iterator[Chunk]:
        """The events, which a seed always gives alike."""
        return toy_chunks(self, self._with_flat_refmult, events, seed)

    def _with_flat_refmult(self, rng: np.random.Generator, events: int) -> dict[str, Column]:
        return self.columns(rng, rng.integers(self.refmult[0], self.refmult[1] + 1, events))

    def columns(self, rng: np.random.Generator, copies: Array) -> dict[str, Column]:
        """The branches of events that are these numbers of copies, which are also their refmult."""
        events = len(copies)
        counts = np.column_stack(self.draw(rng, copies))
        offsets, total = offsets_of(counts.sum(axis=1)), int(counts.sum())
        pts, etas = _steps(*self.pt_range, 1 / 512), _steps(-self.eta_max, self.eta_max, 1 / 256)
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


def named_cumulants(basis: Basis, cgf: Array) -> dict[str, float]:
    """The cumulants of a series, by their names in the rows."""
    terms = zip(basis.exponents[1:], (cgf * basis.factorials)[1:], strict=True)
    return {"C" + "_".join(map(str, exponent)): float(f"{value:.12g}") for exponent, value in terms}


def toy_chunks(
    source: Source, columns: Callable[[np.random.Generator, int], dict[str, Column]], events: int, seed: int
) -> Iterator[Chunk]:
    """Chunks of a size that suits the source. `columns` draws the branches of a number of events."""
    rng = np.random.default_rng([seed, 0])
    size = math.ceil(_CHUNK_PARTICLES / max((source.positive + source.negative) * source.refmult[1], 8))
    for first in range(0, events, size):
        entries = np.arange(first, min(first + size, events))
        yield Chunk(columns(rng, len(entries)), entries, int(entries[-1]) + 1, "the toy events")


def _steps(low: float, high: float, step: float) -> Array:
    """Values on a binary grid, which compress well and never sit on a round cut or bin edge."""
    values = (np.arange(math.floor(low / step), math.ceil(high / step)) + 0.5) * step
    inside = values[(low < values) & (values < high)]
    return inside if len(inside) else np.array([(low + high) / 2])
