"""The reported quantities, as functions of the primary ones.

The primaries of an observable are a vector: its cumulants in the order of the basis, followed by Ntot.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.series import Basis

_USUAL_RATIOS = ("C2/C1", "C3/C1", "C3/C2", "C4/C2", "C5/C1", "C6/C2", "C7/C1", "C8/C2")


@dataclass(frozen=True, eq=False)
class Quantity:
    """numerator . p, or (numerator . p) / (denominator . p)^power, of the primaries p."""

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
        """A mask of the primaries that the quantity depends on."""
        if self.denominator is None:
            return self.numerator != 0
        return (self.numerator != 0) | (self.denominator != 0)

    def _divisor(self, primaries: Array, resolution: Array) -> Array:
        assert self.denominator is not None
        divisor = _combine(self.denominator, primaries)
        return np.where(abs(divisor) > _combine(abs(self.denominator), resolution), divisor, np.nan)

    def value(self, primaries: Array, resolution: Array) -> Array:
        """NaN where the denominator is zero within `resolution`, the round-off of the primaries."""
        top = _combine(self.numerator, primaries)
        if self.denominator is None:
            return top
        return top / self._divisor(primaries, resolution) ** self.power

    def gradient(self, primaries: Array, resolution: Array) -> Array:
        """[..., primary]: the derivatives of the value."""
        if self.denominator is None:
            return np.broadcast_to(self.numerator, primaries.shape)
        divisor = self._divisor(primaries, resolution)[..., None]
        top = _combine(self.numerator, primaries)[..., None]
        return (self.numerator - self.power * top / divisor * self.denominator) / divisor**self.power


def _combine(form: Array, primaries: Array) -> Array:
    (used,) = form.nonzero()  # an undefined high order must not make the lower ones undefined
    if len(used) == 1:
        return primaries[..., used[0]] * form[used[0]]
    return primaries[..., used] @ form[used]


@functools.cache
def stirling_first(n: int, k: int) -> int:
    """Signed Stirling numbers of the first kind."""
    if n == 0 or k == 0:
        return int(n == k)
    return stirling_first(n - 1, k - 1) - (n - 1) * stirling_first(n - 1, k)


def linear_forms(basis: Basis, factorial: bool) -> dict[str, Array]:
    """The quantities that are sums of primaries, by name."""
    unit = np.eye(basis.size)
    forms = {"C" + "_".join(map(str, exponent)): unit[i] for i, exponent in enumerate(basis.exponents[1:])}
    if basis.variables == 1:
        forms["Ntot"] = unit[-1]
    if factorial:
        forms |= {"K" + "_".join(map(str, each)): _factorial_form(basis, each) for each in basis.exponents[1:]}
    return forms


def _factorial_form(basis: Basis, orders: tuple[int, ...]) -> Array:
    factors = [math.prod(map(stirling_first, orders, exponent)) for exponent in basis.exponents[1:]]
    return np.array([*factors, 0], float)


@functools.cache
def quantities_of(basis: Basis, factorial: bool = False, ratios: tuple[str, ...] = ()) -> list[Quantity]:
    """All that is reported for an observable, with those of the further `ratios` that it has the parts for."""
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
        top, _, bottom = ratio.partition("/")
        if top in forms and (not bottom or bottom in forms):
            quantities.append(Quantity(name, forms[top], forms.get(bottom), power))
    return quantities
