"""Arithmetic on whole numbers, exact while a result fits into 64 bits with or without a sign.

Beyond that, it goes on in float64.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.expressions.syntax import ExpressionError

Function = Callable[..., Any]

#: from here on, float64 skips whole numbers
EXACT_IN_FLOAT = 2.0**53


def is_whole(*values: Any) -> bool:
    return all(np.asarray(value).dtype.kind in "biu" for value in values)


def needs_unsigned(values: Array) -> bool:
    """Whether some value is too large for int64."""
    return values.dtype == np.uint64 and bool(values.max(initial=0) >> np.uint64(63))


def common_whole_type(*values: Any) -> type | None:
    """The 64-bit type that holds all of these whole numbers; None if there is none."""
    arrays = [np.asarray(value) for value in values]
    if not any(map(needs_unsigned, arrays)):
        return np.int64
    return np.uint64 if all(array.min(initial=0) >= 0 for array in arrays) else None


def exactly(function: Function) -> Function:
    """For + - * and powers, whose results are right modulo 2^64 even where they overflow."""

    def apply(a: Any, b: Any) -> Array:
        a, b = np.asarray(a), np.asarray(b)
        real = function(a.astype(float, copy=False), b.astype(float, copy=False))
        if not is_whole(a, b) or (function is operator.pow and b.min(initial=0) < 0):
            return real
        if max(-real.min(initial=0), real.max(initial=0)) < EXACT_IN_FLOAT and max(a.itemsize, b.itemsize) < 8:
            return real.astype(np.int64)
        wrapped = np.asarray(function(a.astype(np.uint64), b.astype(np.uint64)))
        for candidate in (wrapped.view(np.int64), wrapped):
            if (abs(candidate - real) < 2.0**62).all():  # a wrong one is off by a multiple of 2^64
                return candidate
        return real

    return apply


def dividing_exactly(function: Function) -> Function:
    """For // % and fmod. A division by zero gives what it gives in float64."""

    def apply(a: Any, b: Any) -> Array:
        a, b = np.asarray(a), np.asarray(b)
        if not is_whole(a, b):
            return function(a.astype(float, copy=False), b.astype(float, copy=False))
        common = common_whole_type(a, b)
        if common is None:
            exact = _divided_with_signs(function, a, np.where(b == 0, 1, b))
        else:
            exact = function(a.astype(common), b.astype(common))
        return exact if b.all() else np.where(b == 0, function(a.astype(float), 0.0), exact)

    return apply


def _divided_with_signs(function: Function, a: Array, b: Array) -> Array:
    """Where one side is negative and the other above 2^63. That is rare, so Python's own integers do it."""
    top, bottom = a.astype(object), b.astype(object)
    result = np.sign(top) * (abs(top) % abs(bottom)) if function is np.fmod else function(top, bottom)
    return narrowest(np.asarray(result, object))


def narrowest(numbers: Array) -> Array:
    """An array of Python's integers as int64, or else uint64, or else float64."""
    low, high = numbers.min(initial=0), numbers.max(initial=0)
    if low >= -(1 << 63) and high < 1 << 63:
        return numbers.astype(np.int64)
    return numbers.astype(np.uint64 if low >= 0 and high < 1 << 64 else float)


def in_one_type(*values: Any) -> list[Array]:
    """The values as whole numbers of one type if they all fit it, and otherwise as float64."""
    common = common_whole_type(*values) if is_whole(*values) else None
    return [np.asarray(value).astype(common or float, copy=False) for value in values]


def is_in(values: Any, choices: Array) -> Array:
    """`choices` is sorted."""
    values = np.asarray(values)
    if is_whole(values, choices):
        limits = np.iinfo(np.uint64 if values.dtype == np.uint64 else np.int64)
        choices = choices[(choices >= limits.min) & (choices <= limits.max)].astype(limits.dtype)
        values = values.astype(limits.dtype, copy=False)
    else:
        values, choices = values.astype(float, copy=False), choices.astype(float)
    if not len(choices):
        return np.zeros(values.shape, bool)
    return choices[np.minimum(np.searchsorted(choices, values), len(choices) - 1)] == values


def with_gaps(values: Array, gaps: Array | None) -> Array:
    """The values with NaN in the gaps. Whole numbers become float64 for that, which must not round them."""
    if gaps is None or not gaps.any():
        return values
    result = np.where(gaps, np.nan, values)
    if is_whole(values) and values.itemsize == 8 and (abs(result) >= EXACT_IN_FLOAT).any():
        raise ExpressionError(
            "whole numbers above 2^53 would lose digits beside a missing value. Compare or mask them first, as in "
            "(Tof.id == 5)[row]."
        )
    return result
