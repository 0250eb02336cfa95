"""What effcorr 0.1.0 made of expressions, and of ROOT's formulas, which it read as expressions of a config.

Its states hold a digest of that reading, so every word that goes into a digest here is part of the state format.
"""

import functools
import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from effcorr.arrays import Array, digest
from effcorr.maps.formulas import ARITHMETIC, COMPARISONS, INTEGER_ARITHMETIC
from effcorr.maps.formulas.grammar import NAMED_CONSTANTS, Call, Literal, Operator, Parameter, Term, Variable
from effcorr.maps.formulas.library import erf

_ANGULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_PLAIN = ("sqrt", "cbrt", "exp", "log", "log2", "log10", "floor", "ceil", "abs", "isnan", "isfinite", "hypot")
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **COMPARISONS,
    **INTEGER_ARITHMETIC,
    **{name: getattr(np, name) for name in (*_PLAIN, *_ANGULAR)},
    **{f"a{name}": getattr(np, f"arc{name}") for name in _ANGULAR},
    "%": np.mod,
    "neg": np.negative,
    "not": np.logical_not,
    "and": lambda *values: functools.reduce(np.logical_and, values),
    "or": lambda *values: functools.reduce(np.logical_or, values),
    "sq": np.square,
    "round": np.rint,
    "erf": erf,
    "atan2": np.arctan2,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
}
_ALIASES = {"fabs": "abs", "power": "pow", "finite": "isfinite", "nint": "round", "&&": "and", "||": "or", "!": "not"}
_DIVISION_OF_LITERALS = re.compile(r"(?<![\w.])\d+\s*/\s*\d+(?![\w.])")


#: These operations of an expression went through float64 if a whole number did not fit into int64.
_ROUNDING_OPERATIONS = {"+", "-", "*", "//", "%", "neg", "abs", "in", "where", "min", "max"}


class _Reading(NamedTuple):
    """A term of a formula as effcorr 0.1.0 read it."""

    key: str
    #: The shape is (points,), or () for a constant.
    values: Array


class _RefusedError(Exception):
    """effcorr 0.1.0 gave an error for this term."""


def misread_operation(expression: str, operation: str, arguments: Sequence[Array]) -> set[str]:
    """Return a line about the expression if 0.1.0 lost digits in this step of it, or else an empty set."""
    if operation in _ROUNDING_OPERATIONS:
        for values in arguments:
            if values.dtype == np.uint64 and int(values.max(initial=0)) >= 2**63:
                return {f'"{expression}": whole numbers above 2^63 were rounded'}
    return set()


def formula_fingerprint(
    fingerprint: str, text: str, term: Term, parameters: Mapping[str, float], x: Array, values: Array
) -> tuple[str, str | None]:
    """Return the fingerprint to use for the formula of a TF1, and a clause that says what 0.1.0 misread, if anything.

    `term` is the parsed `text`, and `values` are its right values at the trial points `x`. If 0.1.0 got the same
    values, its fingerprint replaces the given one.
    """
    if _DIVISION_OF_LITERALS.search(re.sub(r"\[[^\]]+\]", "()", text)):  # it refused these
        return fingerprint, None
    try:
        with np.errstate(all="ignore"):
            reading = _read(term, x, parameters)
    except _RefusedError:
        return fingerprint, None
    if np.allclose(reading.values, values, rtol=1e-12, atol=0, equal_nan=True):
        return f"<{reading.key}>", None
    return fingerprint, "its formula was not evaluated by the rules of C++"


def _read(term: Term, x: Array, parameters: Mapping[str, float]) -> _Reading:
    if isinstance(term, Variable):
        return _Reading(digest("column", "x"), x)
    if isinstance(term, Parameter):
        return _number(parameters[term.name])
    if isinstance(term, Literal):
        if term.spelling in NAMED_CONSTANTS and term.spelling not in ("pi", "true", "false"):
            raise _RefusedError
        if term.spelling.isdigit():  # it knew no octal numbers
            return _number(int(term.spelling))
        return _number(term.value)
    if isinstance(term, Call):
        if term.name == "TMath::Pi":
            return _number(math.pi)
        name = term.name.lower().removeprefix("tmath::").removeprefix("std::")
        return _apply(name, [_read(argument, x, parameters) for argument in term.arguments])
    return _read_operation(term, x, parameters)


def _read_operation(term: Operator, x: Array, parameters: Mapping[str, float]) -> _Reading:
    if term.symbol in COMPARISONS:  # a < b < c was a < b and b < c
        sides, symbols = _chain(term, list(COMPARISONS))
        pairs = itertools.pairwise(_read(side, x, parameters) for side in sides)
        links = [_apply(symbol, pair) for symbol, pair in zip(symbols, pairs, strict=True)]
        if len(links) == 1:
            return links[0]
        return _apply("and", links)
    if term.symbol in ("&&", "||"):
        sides, _ = _chain(term, [term.symbol])
        return _apply(term.symbol, [_read(side, x, parameters) for side in sides])
    if term.symbol in ("&", "|") and any(_is_open(side, list(COMPARISONS)) for side in term.operands):
        raise _RefusedError
    operands = [_read(operand, x, parameters) for operand in term.operands]
    if len(operands) == 1 and term.symbol == "+":
        return operands[0]
    if len(operands) == 1 and term.symbol == "-":
        return _apply("neg", operands)
    return _apply(term.symbol, operands)


def _is_open(term: Term, symbols: Sequence[str]) -> bool:
    return isinstance(term, Operator) and term.symbol in symbols and not term.bracketed


def _chain(term: Operator, among: Sequence[str]) -> tuple[list[Term], list[str]]:
    """Return the operands of a run of operators without brackets, and the operators between them."""

    def parts(side: Term) -> tuple[list[Term], list[str]]:
        if isinstance(side, Operator) and _is_open(side, among):
            return _chain(side, among)
        return [side], []

    (left, left_symbols), (right, right_symbols) = map(parts, term.operands)
    return [*left, *right], [*left_symbols, term.symbol, *right_symbols]


def _apply(name: str, operands: Sequence[_Reading]) -> _Reading:
    name = _ALIASES.get(name, name)
    if name not in _OPERATIONS:
        raise _RefusedError
    values = np.asarray(_OPERATIONS[name](*(operand.values for operand in operands)), float)
    if values.ndim:
        return _Reading(digest(name, None, *(operand.key for operand in operands)), values)
    if not np.isfinite(values) and name != "neg":
        raise _RefusedError
    return _number(float(values))


def _number(value: float) -> _Reading:
    is_whole = abs(value) < 2**53 and value == int(value)
    return _Reading(digest("number", int(value) if is_whole else value), np.asarray(float(value)))
