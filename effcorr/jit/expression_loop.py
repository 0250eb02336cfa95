"""Compiles the operations of an expression into one loop over rows. `ExpressionLoop` is the whole interface.

Each operation must give what `expressions.functions` gives with numpy, and must mark the rows that depend on a NaN
or an infinity as `expressions.evaluation.values` does. The tests compare the two on random expressions. All numbers
in the loop are float64, so it refuses integers that might grow too large to be exact.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from effcorr.arrays import Array
from effcorr.jit.row_loop import NO_ROW, REALS, TRUTHS, WIDTH, Loop, splat

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_RELATIONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge"}
#: these never turn a NaN or an infinity into a finite number
_KEEPING_NON_FINITE = {"+", "-", "*", "neg", "abs", "sq", "sqrt", "hypot", "float32"}
_SAFE_TO_SQUARE = 1e150
_EXACT_IN_FLOAT = 2.0**53
#: an input of 64-bit integers must stay below this in absolute value
INTEGER_LIMIT = 1 << 32

#: numbers, and a mask of those that depend on a NaN or an infinity, or None if there are none
ArrayWithMask = tuple[Array, Array | None]


class InexactError(Exception):
    """Integers in the loop might grow beyond 2^53, above which float64 is not exact."""


@dataclass(frozen=True)
class Operand:
    """A value inside the loop, with one number or truth for each row."""

    #: its name in the code
    name: str
    is_condition: bool = False
    #: the condition that a row depends on a NaN or an infinity, even if its own value is finite
    from_non_finite: str = NO_ROW
    #: for integers, a bound on their absolute value
    integer_bound: float | None = None
    #: for a constant, its value
    known: Array | None = None

    @property
    def is_integer(self) -> bool:
        """Whether numpy would give it an integer or boolean type."""
        return self.integer_bound is not None


class ExpressionLoop:
    """A loop that is built by `input`, `constant`, `apply` and `output`, in that order, and compiled when first run."""

    def __init__(self) -> None:
        self._loop = Loop()
        self._input_has_mask: list[bool] = []
        self._output_types: list[type] = []

    def input(self, dtype: np.dtype, has_mask: bool) -> Operand:
        """Add an input array, perhaps with a mask of the rows that depend on a NaN or an infinity."""
        self._input_has_mask.append(has_mask)
        name = self._loop.load(dtype)
        from_non_finite = self._loop.load(np.dtype(bool)) if has_mask else NO_ROW
        if dtype.kind == "b":
            return _condition(name, from_non_finite)
        if dtype.kind == "f":
            return Operand(name, from_non_finite=from_non_finite)
        bound = min(2.0 ** (8 * dtype.itemsize), INTEGER_LIMIT)
        return Operand(name, from_non_finite=from_non_finite, integer_bound=bound)

    def constant(self, value: Array) -> Operand:
        """Add a number, or the list of edges for bin_of()."""
        if value.ndim:
            return Operand("", known=value)
        number = float(value)
        if value.dtype.kind == "f":
            return Operand(self._loop.constant(number), known=value)
        if abs(number) >= _EXACT_IN_FLOAT:
            raise InexactError
        return Operand(self._loop.constant(number), integer_bound=abs(number), known=value)

    def apply(self, function: str, operands: Sequence[Operand]) -> Operand:
        """Add an operator or a function, by the name that expressions have for it, and return its result."""
        loop = self._loop
        if function in ("and", "or"):
            return _logic(loop, function, operands)
        if function == "where":
            return _where(loop, *operands)
        if function in _KEEPING_NON_FINITE:
            from_non_finite = loop.either(*(operand.from_non_finite for operand in operands))
        else:
            from_non_finite = loop.either(*(_non_finite(loop, operand) for operand in operands))
        if function == "not":
            return _condition(loop.opposite(_truth(loop, operands[0])), from_non_finite)
        if function == "bin_of":
            return Operand(_bin_of(loop, *operands), from_non_finite=from_non_finite)
        numbers = [_number(loop, operand) for operand in operands]
        if function in _RELATIONS:
            return _condition(loop.compare(_RELATIONS[function], *numbers), from_non_finite)
        if function in ("**", "pow"):
            return replace(_power(loop, operands, numbers), from_non_finite=from_non_finite)
        name, bound = _real(loop, function, numbers), _integer_bound(function, operands)
        return _checked(loop, Operand(name, from_non_finite=from_non_finite, integer_bound=bound))

    def output(self, operand: Operand) -> None:
        """Make the operand one of the results of `run`."""
        self._loop.store(operand.name, operand.is_condition)
        self._loop.store(_non_finite(self._loop, operand), is_condition=True)
        if operand.is_condition:
            self._output_types.append(bool)
        else:
            self._output_types.append(np.int64 if operand.is_integer else np.float64)

    def run(self, inputs: Sequence[ArrayWithMask]) -> list[ArrayWithMask] | None:
        """Return the outputs, or None if the loop gave up. All arrays have the shape (rows,), with at least one row."""
        rows = len(inputs[0][0])
        size = max(rows, WIDTH)  # shorter arrays are repeated to fill one step of the loop
        arrays = []
        for (data, mask), has_mask in zip(inputs, self._input_has_mask, strict=True):
            arrays.append(data)
            if has_mask:
                arrays.append(np.zeros(size, bool) if mask is None else mask)
        arrays = [np.ascontiguousarray(array) if len(array) == size else np.resize(array, size) for array in arrays]
        for dtype in self._output_types:
            arrays += [np.empty(size, bool if dtype is bool else float), np.empty(size, bool)]
        if not self._loop.run(size, arrays):
            return None
        written = [array[:rows] for array in arrays[-2 * len(self._output_types) :]]
        return [
            (data.astype(dtype, copy=False), mask if mask.any() else None)
            for dtype, data, mask in zip(self._output_types, written[::2], written[1::2], strict=True)
        ]


def _condition(name: str, from_non_finite: str) -> Operand:
    return Operand(name, True, from_non_finite, integer_bound=1)


def _non_finite(loop: Loop, operand: Operand) -> str:
    """Return the condition that a row depends on a NaN or an infinity."""
    if operand.is_integer or operand.known is not None:
        return operand.from_non_finite
    return loop.either(
        operand.from_non_finite, loop.compare("ueq", loop.intrinsic("fabs", operand.name), splat(math.inf))
    )


def _truth(loop: Loop, operand: Operand) -> str:
    """Return the condition that the operand is not 0."""
    return operand.name if operand.is_condition else loop.compare("une", operand.name, splat(0))


def _number(loop: Loop, operand: Operand) -> str:
    return loop.add(f"uitofp {TRUTHS} {operand.name} to {REALS}") if operand.is_condition else operand.name


def _logic(loop: Loop, function: str, operands: Sequence[Operand]) -> Operand:
    """Add "and" or "or". A row depends on a NaN only if no finite operand decides its outcome."""
    truths = [_truth(loop, operand) for operand in operands]
    non_finite = [_non_finite(loop, operand) for operand in operands]
    deciding = truths if function == "or" else [loop.opposite(operand) for operand in truths]
    deciding_and_finite = [loop.both(a, loop.opposite(b)) for a, b in zip(deciding, non_finite, strict=True)]
    decided = loop.either(*deciding_and_finite)
    result = loop.either(*truths) if function == "or" else loop.both(*truths)
    return _condition(result, loop.both(loop.either(*non_finite), loop.opposite(decided)))


def _where(loop: Loop, test: Operand, a: Operand, b: Operand) -> Operand:
    chosen = _truth(loop, test)
    from_non_finite = loop.either(
        _non_finite(loop, test), loop.select(chosen, a.from_non_finite, b.from_non_finite, TRUTHS)
    )
    if a.is_condition and b.is_condition:
        return _condition(loop.select(chosen, a.name, b.name, TRUTHS), from_non_finite)
    name = loop.select(chosen, _number(loop, a), _number(loop, b))
    return Operand(name, from_non_finite=from_non_finite, integer_bound=_integer_bound("max", [a, b]))


def _integer_bound(function: str, operands: Sequence[Operand]) -> float | None:
    """Return a bound on the absolute value of the result if it is an integer, and otherwise None."""
    bounds = [operand.integer_bound for operand in operands if operand.integer_bound is not None]
    if len(bounds) < len(operands):
        return None
    if function in ("+", "-"):
        return sum(bounds)
    if function in ("*", "sq"):
        return bounds[0] * bounds[-1]
    return max(bounds) if function in ("neg", "abs", "min", "max") else None


def _checked(loop: Loop, result: Operand) -> Operand:
    """Return the result of an operation. Raise InexactError if it is an integer that might be too large."""
    if result.integer_bound is None:
        return result
    if result.integer_bound >= _EXACT_IN_FLOAT:
        raise InexactError
    return replace(result, name=loop.arithmetic("fadd", result.name, splat(0)))  # an integer is never -0.0


def _power(loop: Loop, operands: Sequence[Operand], numbers: list[str]) -> Operand:
    base, exponent = operands
    if exponent.known is not None and exponent.known == 2:
        bound = _integer_bound("sq", [base]) if exponent.is_integer else None
        return _checked(loop, Operand(loop.arithmetic("fmul", numbers[0], numbers[0]), integer_bound=bound))
    if base.is_integer and exponent.is_integer:
        raise InexactError
    return Operand(loop.intrinsic("pow", *numbers))


def _bin_of(loop: Loop, x: Operand, edges: Operand) -> str:
    assert edges.known is not None
    value = _number(loop, x)
    found = splat(np.nan)
    for number, edge in zip([*range(len(edges.known) - 1), np.nan], edges.known, strict=True):
        found = loop.select(loop.compare("oge", value, loop.constant(edge)), splat(number), found)
    return found


def _real(loop: Loop, function: str, x: list[str]) -> str:
    """Add the code of a function of float64 numbers, and return the name of its result."""
    match function:
        case "+" | "-" | "*" | "/":
            return loop.arithmetic(_ARITHMETIC[function], *x)
        case "neg":
            return loop.add(f"fneg {REALS} {x[0]}")
        case "sq":
            return loop.arithmetic("fmul", x[0], x[0])
        case "abs":
            return loop.intrinsic("fabs", x[0])
        case "sqrt":
            return loop.intrinsic("sqrt", x[0])
        case "min" | "max":
            return functools.reduce(functools.partial(loop.intrinsic, f"{function}imum"), x)
        case "hypot":
            return functools.reduce(functools.partial(_hypot, loop), x)
        case "float32":
            singles = REALS.replace("double", "float")
            rounded = loop.add(f"fptrunc {REALS} {x[0]} to {singles}")
            return loop.add(f"fpext {singles} {rounded} to {REALS}")
        case "pseudorapidity":
            return loop.library("asinh", loop.arithmetic("fdiv", x[2], _hypot(loop, x[0], x[1])))
        case "rapidity":
            pz = loop.arithmetic("fmul", x[0], loop.library("sinh", x[1]))
            return loop.library("asinh", loop.arithmetic("fdiv", pz, _root_of_squares(loop, x[0], x[2])))
    return loop.library(function, *x)


def _root_of_squares(loop: Loop, a: str, b: str) -> str:
    squares = [loop.arithmetic("fmul", side, side) for side in (a, b)]
    return loop.intrinsic("sqrt", loop.arithmetic("fadd", *squares))


def _hypot(loop: Loop, a: str, b: str) -> str:
    """Add hypot(a, b). The loop gives up if a square would overflow or underflow."""
    sizes = [loop.intrinsic("fabs", side) for side in (a, b)]
    total = loop.arithmetic("fadd", *sizes)
    too_large = [loop.compare("ogt", size, splat(_SAFE_TO_SQUARE)) for size in sizes]
    too_small = loop.both(loop.compare("ogt", total, splat(0)), loop.compare("olt", total, splat(1 / _SAFE_TO_SQUARE)))
    loop.give_up_if(loop.either(*too_large, too_small))
    return _rounded_root(loop, a, b)


def _rounded_root(loop: Loop, a: str, b: str) -> str:
    """Add sqrt(a^2 + b^2), refined by one Newton step on the exact residue root^2 - a^2 - b^2.

    That rounds as the C library does, so hypot(1.2, 1.6) falls on the same side of a cut at 2.
    """

    def square_and_error(x: str) -> tuple[str, str]:
        square = loop.arithmetic("fmul", x, x)
        return square, loop.intrinsic("fma", x, x, loop.add(f"fneg {REALS} {square}"))

    root = _root_of_squares(loop, a, b)
    (a2, a_error), (b2, b_error), (root2, root_error) = map(square_and_error, (a, b, root))
    a_is_larger = loop.compare("ogt", a2, b2)
    residue = loop.arithmetic("fsub", root2, loop.select(a_is_larger, a2, b2))
    residue = loop.arithmetic("fsub", residue, loop.select(a_is_larger, b2, a2))
    errors = loop.arithmetic("fsub", root_error, loop.arithmetic("fadd", a_error, b_error))
    step = loop.arithmetic("fdiv", loop.arithmetic("fadd", residue, errors), loop.arithmetic("fadd", root, root))
    return loop.select(loop.compare("ogt", root, splat(0)), loop.arithmetic("fsub", root, step), root)
