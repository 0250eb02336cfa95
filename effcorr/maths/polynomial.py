"""Exact polynomials, to run the series arithmetic on symbols."""

from __future__ import annotations

from fractions import Fraction

Monomial = tuple[int, ...]


class Polynomial:
    """A sum of monomials. A monomial lists its symbols' numbers in order, so x0^2 x3 is (0, 0, 3).

    >>> ((Polynomial.symbol(0) + 1) * Polynomial.symbol(0) / 2).terms
    {(0, 0): Fraction(1, 2), (0,): Fraction(1, 2)}
    """

    def __init__(self, terms: dict[Monomial, Fraction] | None = None) -> None:
        self.terms = {monomial: factor for monomial, factor in (terms or {}).items() if factor}

    @staticmethod
    def symbol(number: int) -> Polynomial:
        """The polynomial x_number."""
        return Polynomial({(number,): Fraction(1)})

    @staticmethod
    def of(value: Polynomial | int | Fraction) -> Polynomial:
        """A number as a constant polynomial. A polynomial stays as it is."""
        return value if isinstance(value, Polynomial) else Polynomial({(): Fraction(value)})

    def __add__(self, other: Polynomial | int) -> Polynomial:
        terms = dict(self.terms)
        for monomial, factor in Polynomial.of(other).terms.items():
            terms[monomial] = terms.get(monomial, 0) + factor
        return Polynomial(terms)

    def __sub__(self, other: Polynomial | int) -> Polynomial:
        return self + other * -1

    def __mul__(self, other: Polynomial | int | Fraction) -> Polynomial:
        terms: dict[Monomial, Fraction] = {}
        for right, b in Polynomial.of(other).terms.items():
            for left, a in self.terms.items():
                monomial = tuple(sorted(left + right))
                terms[monomial] = terms.get(monomial, 0) + a * b
        return Polynomial(terms)

    def __truediv__(self, divisor: int) -> Polynomial:
        return self * Fraction(1, divisor)

    __radd__ = __add__
    __rmul__ = __mul__
