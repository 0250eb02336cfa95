"""Quantities that are formulas of other quantities, with their derivatives for the errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.quantities import Quantity


class _Rule(NamedTuple):
    value: Callable[..., Array]
    #: the derivative by each argument
    slopes: Callable[..., tuple[Array | float, ...]]


RULES = {
    "+": _Rule(np.add, lambda a, b: (1, 1)),
    "-": _Rule(np.subtract, lambda a, b: (1, -1)),
    "*": _Rule(np.multiply, lambda a, b: (b, a)),
    "/": _Rule(np.divide, lambda a, b: (1 / b, -a / b**2)),
    "**": _Rule(np.power, lambda a, b: (b * a ** (b - 1), a**b * np.log(a))),
    "neg": _Rule(np.negative, lambda a: (-1,)),
    "abs": _Rule(np.abs, lambda a: (np.sign(a),)),
    "sqrt": _Rule(np.sqrt, lambda a: (0.5 / np.sqrt(a),)),
    "exp": _Rule(np.exp, lambda a: (np.exp(a),)),
    "log": _Rule(np.log, lambda a: (1 / a,)),
}


@dataclass(frozen=True, eq=False)
class Compound:
    """An operation of RULES on quantities and numbers, at least one of them a quantity. It is used like a Quantity."""

    name: str
    operation: str
    parts: tuple[Quantity | Compound | float, ...]
    is_ratio = True

    @property
    def needs(self) -> Array:
        """A mask of the primaries that it depends on."""
        return np.logical_or.reduce([part.needs for part in self.parts if not isinstance(part, float)])

    def value(self, primaries: Array, resolution: Array) -> Array:
        """NaN where a divisor is zero within `resolution`, the round-off of the primaries."""
        value = RULES[self.operation].value(*self._arguments(primaries, resolution))
        return np.where(np.isfinite(value), value, np.nan)

    def gradient(self, primaries: Array, resolution: Array) -> Array:
        """[..., primary]: the derivatives of the value."""
        slopes = RULES[self.operation].slopes(*self._arguments(primaries, resolution))
        gradient = np.zeros(primaries.shape)
        for part, slope in zip(self.parts, slopes, strict=True):
            if not isinstance(part, float):
                gradient += np.asarray(slope)[..., None] * part.gradient(primaries, resolution)
        return gradient

    def _arguments(self, primaries: Array, resolution: Array) -> list[Array]:
        values = [
            np.asarray(part) if isinstance(part, float) else part.value(primaries, resolution) for part in self.parts
        ]
        divisor = self.parts[-1]
        if self.operation == "/" and not isinstance(divisor, float):
            round_off = np.nansum(abs(divisor.gradient(primaries, resolution)) * resolution, axis=-1)
            values[-1] = np.where(abs(values[-1]) > round_off, values[-1], np.nan)
        return values


AnyQuantity = Quantity | Compound
