"""The reported quantities, as functions of an observable's cumulants, with their derivatives for the errors.

`cumulants` is [..., cumulant]: the cumulants in the order of the basis, with Ntot as the last one. `round_off` has the
same shape, and says how far round-off can put each of them from an exact zero.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.series import Basis

_USUAL_RATIOS = ("C2/C1", "C3/C1", "C3/C2", "C4/C2", "C5/C1", "C6/C2", "C7/C1", "C8/C2")


@dataclass(frozen=True, eq=False)
class Quantity:
    """The function numerator . C, or (numerator . C) / (denominator . C)^power, of the cumulants C."""

    name: str
    numerator: Array
    denominator: Array | None = None
    power: float = 1.0

    @property
    def is_ratio(self) -> bool:
        """Whether the mean of the bins' values differs from the value of their mean."""
        return self.denominator is not None

    @property
    def needs(self) -> Array:
        """A mask of the cumulants that the quantity depends on."""
        if self.denominator is None:
            return self.numerator != 0
        return (self.numerator != 0) | (self.denominator != 0)

    def _divisor(self, cumulants: Array, round_off: Array) -> Array:
        assert self.denominator is not None
        divisor = _dot(self.denominator, cumulants)
        return np.where(abs(divisor) > _dot(abs(self.denominator), round_off), divisor, np.nan)

    def value(self, cumulants: Array, round_off: Array) -> Array:
        """Return the value [...]. It is NaN where the denominator is zero within round-off."""
        numerator = _dot(self.numerator, cumulants)
        if self.denominator is None:
            return numerator
        return numerator / self._divisor(cumulants, round_off) ** self.power

    def gradient(self, cumulants: Array, round_off: Array) -> Array:
        """Return the derivatives [..., cumulant] of the value."""
        if self.denominator is None:
            return np.broadcast_to(self.numerator, cumulants.shape)
        divisor = self._divisor(cumulants, round_off)[..., None]
        numerator = _dot(self.numerator, cumulants)[..., None]
        return (self.numerator - self.power * numerator / divisor * self.denominator) / divisor**self.power


class _Rule(NamedTuple):
    value: Callable[..., Array]
    #: the derivative by each argument
    derivatives: Callable[..., tuple[Array | float, ...]]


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
        """A mask of the cumulants that it depends on."""
        return np.logical_or.reduce([part.needs for part in self.parts if not isinstance(part, float)])

    def value(self, cumulants: Array, round_off: Array) -> Array:
        """Return the value [...]. It is NaN where it is not finite, or a divisor is zero within round-off."""
        value = RULES[self.operation].value(*self._arguments(cumulants, round_off))
        return np.where(np.isfinite(value), value, np.nan)

    def gradient(self, cumulants: Array, round_off: Array) -> Array:
        """Return the derivatives [..., cumulant] of the value, by the chain rule."""
        derivatives = RULES[self.operation].derivatives(*self._arguments(cumulants, round_off))
        gradient = np.zeros(cumulants.shape)
        for part, derivative in zip(self.parts, derivatives, strict=True):
            if not isinstance(part, float):
                gradient += np.asarray(derivative)[..., None] * part.gradient(cumulants, round_off)
        return gradient

    def _arguments(self, cumulants: Array, round_off: Array) -> list[Array]:
        values = [
            np.asarray(part) if isinstance(part, float) else part.value(cumulants, round_off) for part in self.parts
        ]
        divisor = self.parts[-1]
        if self.operation == "/" and not isinstance(divisor, float):
            limit = np.nansum(abs(divisor.gradient(cumulants, round_off)) * round_off, axis=-1)
            values[-1] = np.where(abs(values[-1]) > limit, values[-1], np.nan)
        return values


AnyQuantity = Quantity | Compound


def _dot(form: Array, cumulants: Array) -> Array:
    (used,) = form.nonzero()  # an undefined high order must not make the lower ones undefined
    if len(used) == 1:
        return cumulants[..., used[0]] * form[used[0]]
    return cumulants[..., used] @ form[used]


@functools.cache
def stirling_first(n: int, k: int) -> int:
    """Return s(n, k), the signed Stirling number of the first kind."""
    if n == 0 or k == 0:
        return int(n == k)
    return stirling_first(n - 1, k - 1) - (n - 1) * stirling_first(n - 1, k)


def linear_forms(basis: Basis, factorial: bool) -> dict[str, Array]:
    """Return by name the coefficients [cumulant] of each quantity that is a sum of cumulants."""
    unit = np.eye(basis.size)
    forms = {"C" + "_".join(map(str, exponent)): unit[i] for i, exponent in enumerate(basis.exponents[1:])}
    if basis.variables == 1:
        forms["Ntot"] = unit[-1]
    if factorial:
        forms |= {"K" + "_".join(map(str, orders)): _factorial_form(basis, orders) for orders in basis.exponents[1:]}
    return forms


def _factorial_form(basis: Basis, orders: tuple[int, ...]) -> Array:
    """Return the coefficients of the factorial cumulant K_n = sum_k s(n, k) C_k, with a factor s for each variable."""
    factors = [math.prod(map(stirling_first, orders, exponent)) for exponent in basis.exponents[1:]]
    return np.array([*factors, 0], float)


@functools.cache
def quantities_of(basis: Basis, factorial: bool = False, ratios: tuple[str, ...] = ()) -> list[Quantity]:
    """Return the usual quantities of an observable, and those of the further `ratios` that it has the parts for."""
    forms = linear_forms(basis, factorial)
    names = [name for name in forms if name.startswith("C")]
    if basis.variables == 1:
        names += [*_USUAL_RATIOS, "skewness", "kurtosis", "Ntot", "C2/Ntot", "C3/Ntot"]
        names += [name for name in forms if name.startswith("K")]
        names += [f"K{n}/K1" for n in range(2, basis.order + 1)]
    else:
        names += ["C1_1/C2_0", "C1_1/C0_2"]
    shapes = {"skewness": ("C3/C2", 1.5), "kurtosis": ("C4/C2", 2.0)}
    quantities = []
    for name in dict.fromkeys([*names, *ratios]):
        ratio, power = shapes.get(name, (name, 1.0))
        numerator, _, denominator = ratio.partition("/")
        if numerator in forms and (not denominator or denominator in forms):
            quantities.append(Quantity(name, forms[numerator], forms.get(denominator), power))
    return quantities
