"""What each operator and function computes, on numbers or arrays.

Arithmetic on whole numbers is exact while the result fits into int64 or uint64. All other arithmetic is done in
float64. Narrower types stay narrow only where the result is exact.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from effcorr.arrays import Array, scramble
from effcorr.expressions.syntax import ExpressionError

Function = Callable[..., Any]

#: from here on, float64 skips whole numbers
EXACT_IN_FLOAT = 2.0**53


def is_whole(*values: Any) -> bool:
    """Return whether all the values have an integer or boolean type."""
    return all(np.asarray(value).dtype.kind in "biu" for value in values)


def needs_unsigned(values: Array) -> bool:
    """Return whether some value is too large for int64."""
    return values.dtype == np.uint64 and bool(values.max(initial=0) >> np.uint64(63))


def _common_whole_type(*values: Any) -> type | None:
    """Return the 64-bit type that holds all of these whole numbers, or None if there is none."""
    arrays = [np.asarray(value) for value in values]
    if not any(map(needs_unsigned, arrays)):
        return np.int64
    return np.uint64 if all(array.min(initial=0) >= 0 for array in arrays) else None


def _exact_arithmetic(function: Function) -> Function:
    """Return a version of +, -, * or ** that is exact for whole numbers whose result fits into 64 bits.

    In uint64, these operations are right modulo 2^64 even where they overflow. The float64 result shows whether they
    did.
    """

    def apply(a: Any, b: Any) -> Array:
        a, b = np.asarray(a), np.asarray(b)
        real = function(a.astype(float, copy=False), b.astype(float, copy=False))
        if not is_whole(a, b) or (function is operator.pow and b.min(initial=0) < 0):
            return real
        largest = max(-real.min(initial=0), real.max(initial=0))
        if largest < EXACT_IN_FLOAT and max(a.itemsize, b.itemsize) < 8:
            return real.astype(np.int64)
        wrapped = np.asarray(function(a.astype(np.uint64), b.astype(np.uint64)))
        for candidate in (wrapped.view(np.int64), wrapped):
            if (abs(candidate - real) < 2.0**62).all():  # a wrong one is off by a multiple of 2^64
                return candidate
        return real

    return apply


def _exact_division(function: Function) -> Function:
    """Return a version of //, % or fmod that is exact for whole numbers. Division by 0 is as in float64."""

    def apply(a: Any, b: Any) -> Array:
        a, b = np.asarray(a), np.asarray(b)
        if not is_whole(a, b):
            return function(a.astype(float, copy=False), b.astype(float, copy=False))
        common = _common_whole_type(a, b)
        if common is None:
            exact = _divided_with_signs(function, a, np.where(b == 0, 1, b))
        else:
            exact = function(a.astype(common), b.astype(common))
        return exact if b.all() else np.where(b == 0, function(a.astype(float), 0.0), exact)

    return apply


def _divided_with_signs(function: Function, a: Array, b: Array) -> Array:
    """Divide where one side is negative and the other above 2^63. That is rare, so Python's integers do it."""
    dividend, divisor = a.astype(object), b.astype(object)
    result = np.sign(dividend) * (abs(dividend) % abs(divisor)) if function is np.fmod else function(dividend, divisor)
    return narrowest(np.asarray(result, object))


def narrowest(numbers: Array) -> Array:
    """Return an array of Python's integers as the first of int64, uint64 and float64 that holds them all."""
    low, high = numbers.min(initial=0), numbers.max(initial=0)
    if low >= -(1 << 63) and high < 1 << 63:
        return numbers.astype(np.int64)
    return numbers.astype(np.uint64 if low >= 0 and high < 1 << 64 else float)


def in_one_type(*values: Any) -> list[Array]:
    """Return the values as whole numbers of one type if they all fit it, and otherwise as float64."""
    common = _common_whole_type(*values) if is_whole(*values) else None
    return [np.asarray(value).astype(common or float, copy=False) for value in values]


def is_in(values: Any, choices: Array) -> Array:
    """Return for each value whether it is one of `choices`, which must be sorted."""
    values = np.asarray(values)
    if is_whole(values, choices):
        limits = np.iinfo(np.uint64 if values.dtype == np.uint64 else np.int64)
        choices = choices[(choices >= limits.min) & (choices <= limits.max)].astype(limits.dtype)
        values = values.astype(limits.dtype, copy=False)
    else:
        values, choices = values.astype(float, copy=False), choices.astype(float)
    if not len(choices):
        return np.zeros(values.shape, bool)
    candidate = np.minimum(np.searchsorted(choices, values), len(choices) - 1)
    return choices[candidate] == values


def with_gaps(values: Array, gaps: Array | None) -> Array:
    """Return the values with NaN where the mask `gaps` is true. Raise if that would round whole numbers."""
    if gaps is None or not gaps.any():
        return values
    result = np.where(gaps, np.nan, values)
    if is_whole(values) and values.itemsize == 8 and (abs(result) >= EXACT_IN_FLOAT).any():
        raise ExpressionError(
            "whole numbers above 2^53 would lose digits beside a missing value. Compare or mask them first, as in "
            "(Tof.id == 5)[row]."
        )
    return result


_subtract = _exact_arithmetic(operator.sub)


def truth(x: Any) -> Array:
    """Return for each value whether it counts as true, which is whenever it is not 0."""
    x = np.asarray(x)
    return x if x.dtype == bool else x != 0


def _real(x: Any) -> Array:
    return np.asarray(x, np.float64)


def _on_reals(function: Function) -> Function:
    return lambda *values: function(*map(_real, values))


def _on_bits(function: Function) -> Function:
    def apply(a: Any, b: Any) -> Any:
        a, b = np.asarray(a), np.asarray(b)
        if not is_whole(a, b):
            raise ExpressionError("the operators & | << >> need whole numbers.")
        if a.dtype == b.dtype == bool and function in (operator.and_, operator.or_):
            return function(a, b)
        common = np.uint64 if np.uint64 in (a.dtype, b.dtype) else np.int64
        return function(a.astype(common), b.astype(common))

    return apply


def _negated(x: Any) -> Array:
    x = np.asarray(x)
    if x.dtype.kind == "f":
        return -x
    if x.dtype.kind in "biu" and x.itemsize < 8:  # cannot overflow, so needs no checks
        return np.negative(x, dtype=np.int64)
    return _subtract(0, x)


def _absolute(x: Any) -> Array:
    x = np.asarray(x)
    if x.dtype.kind in "fu":
        return np.abs(x)
    sizes = np.abs(x.astype(np.int64))
    return sizes if sizes.min(initial=0) >= 0 else sizes.astype(np.uint64)  # -2^63 has no opposite in int64


def _sign(x: Any) -> Array:
    x = np.asarray(x)
    return np.sign(x.astype(np.int64) if x.dtype == bool else x)


def _shifted_left(a: Any, b: Any) -> Array:
    """Return a << b. Bits beyond the 64th are lost, as in C++, but a constant such as 1 << 63 stays positive."""
    shifted = np.asarray(_on_bits(operator.lshift)(a, b))
    return shifted.astype(np.uint64) if shifted.ndim == 0 and shifted < 0 <= a else shifted


def _rounding(function: Function) -> Function:
    return lambda x: np.asarray(x) if is_whole(x) else function(_real(x))


def _compare(function: Function) -> Function:
    """Return a comparison that is exact for whole numbers, also beside a constant such as 1e18, or else in float64."""

    def apply(a: Any, b: Any) -> Any:
        a, b = np.asarray(a), np.asarray(b)
        if b.ndim == 0 and a.dtype.kind in "iu" and float(b).is_integer():
            return function(a, int(b))  # with a Python int, numpy does not widen `a`
        if a.ndim == 0 and b.ndim and b.dtype.kind in "iu" and float(a).is_integer():
            return function(int(a), b)
        return function(a, b) if is_whole(a, b) else function(a, b, signature=(float, float, bool))

    return apply


def _where(condition: Any, a: Any, b: Any) -> Array:
    if np.asarray(a).dtype == np.asarray(b).dtype == bool:
        return np.where(truth(condition), a, b)
    return np.where(truth(condition), *in_one_type(a, b))


def _extreme(function: Function) -> Function:
    return lambda *values: functools.reduce(function, in_one_type(*values))


def _rapidity(pt: Array, eta: Array, mass: Array) -> Array:
    """Return y = asinh(p_z / m_T), where p_z = pt sinh(eta) and m_T^2 = pt^2 + mass^2."""
    return np.arcsinh(pt * np.sinh(eta) / np.sqrt(pt * pt + mass * mass))


@functools.cache
def _quantum_numbers(code: float) -> tuple[float, float, float]:
    """Return the charge, baryon number and strangeness that a PDG code stands for, with NaN for what it leaves open."""
    from particle import pdgid  # slow to import, and rarely needed

    thirds = pdgid.three_charge(int(code)) if float(code).is_integer() else None
    if thirds is None:
        return np.nan, np.nan, np.nan
    digits = f"{abs(int(code)):010}"
    sign = 1 if code > 0 else -1
    if digits.startswith("10"):  # a nucleus is 10LZZZAAAI, and L of its A baryons are lambdas
        return thirds / 3, sign * int(digits[6:9]), -sign * int(digits[2])
    quarks = [sign * int(digit) for digit in digits[6:9] if digit != "0"]  # an antiquark is negative
    if abs(code) <= 8:
        quarks = [int(code)]
    elif abs(code) <= 40 or abs(code) in (130, 310, 350, 530):  # leptons, bosons, and mixtures such as K0S and K0L
        quarks = []
    elif len(quarks) < 2 or not digits.startswith(("0000", "00090", "00099")):  # strings, pentaquarks and the like
        return thirds / 3, np.nan, np.nan
    elif digits[6] == "0":  # in a meson of positive code, the heavier flavour is a quark if it is u, c or t
        heavy, light = quarks
        quarks = [heavy, -light] if heavy % 2 == 0 else [-heavy, light]
    return thirds / 3, np.sign(quarks).sum() / 3, quarks.count(-3) - quarks.count(3)


def _of_pdg_codes(index: int, codes: Any) -> Array:
    """Return one of the `_quantum_numbers` for each code."""
    distinct = np.unique(codes)
    numbers = np.array([_quantum_numbers(code)[index] for code in distinct.tolist()], float)
    return numbers[np.searchsorted(distinct, codes)]


def _truncated(x: Any) -> Array:
    return np.asarray(x) if is_whole(x) else np.trunc(_real(x)) + 0.0  # adding 0.0 turns -0.0 into 0.0


def _bin_of(x: Any, edges: Array) -> Array:
    """Return the index of the bin [low, high) that holds each value, as a float that is NaN outside the edges."""
    x = _real(x)
    bins = np.searchsorted(_real(edges), x, side="right") - 1.0
    return np.where((x >= edges[0]) & (x < edges[-1]), bins, np.nan)


def _random(*seeds: Any) -> Array:
    """Return a hash of the seeds that is uniform in [0, 1). Users' results depend on it, so it must not change."""
    hashes = np.zeros((), np.uint64)
    known = np.ones((), bool)
    for seed in map(np.asarray, seeds):
        if not is_whole(seed):
            known = known & np.isfinite(seed)
            seed = np.where(np.isfinite(seed), seed, 0)
            if (seed != np.trunc(seed)).any() or (abs(seed) > EXACT_IN_FLOAT).any():
                raise ExpressionError("random() needs whole numbers, such as those of the run and the event.")
            seed = seed.astype(np.int64)
        hashes = scramble(scramble(hashes + np.uint64(1)) ^ seed.astype(np.uint64))
    return np.where(known, (hashes >> np.uint64(11)) / EXACT_IN_FLOAT, np.nan)


_COMPARISONS: dict[str, Function] = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
_AS_IN_NUMPY = ["sqrt", "cbrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
_WITH_INVERSE = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]

#: name -> (fewest arguments, most arguments, function). The reductions are in `evaluation.collections`.
FUNCTIONS: dict[str, tuple[int, int, Function | None]] = {
    **{name: (1, 1, _on_reals(getattr(np, name))) for name in _AS_IN_NUMPY},
    **{f"a{name}": (1, 1, _on_reals(getattr(np, f"arc{name}"))) for name in _WITH_INVERSE},
    "abs": (1, 1, _absolute),
    "sign": (1, 1, _sign),
    "sq": (1, 1, lambda x: _exact_arithmetic(operator.mul)(x, x)),
    "round": (1, 1, _rounding(np.rint)),
    "floor": (1, 1, _rounding(np.floor)),
    "ceil": (1, 1, _rounding(np.ceil)),
    "erf": (1, 1, _on_reals(np.vectorize(math.erf, otypes=[float]))),
    "isnan": (1, 1, np.isnan),
    "isfinite": (1, 1, np.isfinite),
    "atan2": (2, 2, _on_reals(np.arctan2)),
    "pow": (2, 2, _exact_arithmetic(operator.pow)),
    "fmod": (2, 2, _exact_division(np.fmod)),
    "hypot": (2, 3, _on_reals(lambda *sides: functools.reduce(np.hypot, sides))),
    "min": (2, 99, _extreme(np.minimum)),
    "max": (2, 99, _extreme(np.maximum)),
    "where": (3, 3, _where),
    "pseudorapidity": (3, 3, _on_reals(lambda px, py, pz: np.arcsinh(pz / np.hypot(px, py)))),
    "rapidity": (3, 3, _on_reals(_rapidity)),
    "pdg_charge": (1, 1, functools.partial(_of_pdg_codes, 0)),
    "pdg_baryon": (1, 1, functools.partial(_of_pdg_codes, 1)),
    "pdg_strangeness": (1, 1, functools.partial(_of_pdg_codes, 2)),
    "int": (1, 1, _truncated),
    "float32": (1, 1, lambda x: np.asarray(x).astype(np.float32)),
    "bin_of": (2, 2, _bin_of),
    "random": (1, 99, _random),
    **dict.fromkeys(("count", "any", "all"), (1, 1, None)),
    **dict.fromkeys(("sum", "mean", "largest", "smallest"), (1, 2, None)),
}
FUNCTION_ALIASES = {"fabs": "abs", "power": "pow", "ln": "log", "arctan2": "atan2", "minimum": "min", "maximum": "max"}
FUNCTION_ALIASES |= {f"arc{name}": f"a{name}" for name in _WITH_INVERSE} | {"finite": "isfinite", "nint": "round"}

#: every operator and function that is applied value by value
OPERATIONS: dict[str, Function] = {
    **{name: function for name, (_, _, function) in FUNCTIONS.items() if function},
    **{op: _compare(function) for op, function in _COMPARISONS.items()},
    "+": _exact_arithmetic(operator.add),
    "-": _subtract,
    "*": _exact_arithmetic(operator.mul),
    "//": _exact_division(operator.floordiv),
    "%": _exact_division(operator.mod),
    "/": _on_reals(operator.truediv),
    "**": _exact_arithmetic(operator.pow),
    "&": _on_bits(operator.and_),
    "|": _on_bits(operator.or_),
    "<<": _shifted_left,
    ">>": _on_bits(operator.rshift),
    "neg": _negated,
    "not": lambda x: ~truth(x),
    "and": lambda *values: functools.reduce(operator.and_, map(truth, values)),
    "or": lambda *values: functools.reduce(operator.or_, map(truth, values)),
    "in": is_in,
}
BIT_OPERATIONS = {"&", "|", "<<", ">>"}
_ALWAYS_WHOLE = {"int", "bin_of"}
_KEEPING_WHOLE = {"+", "-", "*", "//", "%", "fmod", "neg", "abs", "sign", "sq", "min", "max", *BIT_OPERATIONS}
#: the operations that are cheap in numpy: they give bools, or mostly keep the type of their argument
NARROW_OPERATIONS = {"abs", "neg", "not", "and", "or", "in", *_COMPARISONS}


def gives_whole(function: str, arguments_are_whole: list[bool]) -> bool:
    """Return whether an operation gives whole numbers, from whether each of its arguments holds whole numbers."""
    if function == "where":
        return all(arguments_are_whole[1:])
    return function in _ALWAYS_WHOLE or (function in _KEEPING_WHOLE and all(arguments_are_whole))
