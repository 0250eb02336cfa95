"""Evaluates the tree of a formula on arrays, by the rules of C++."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.maps.formulas.grammar import Call, CType, Literal, Parameter, Term, UnsupportedFormulaError, Variable
from effcorr.maps.formulas.library import C_FUNCTIONS


def _on_bits(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: function(a.astype(np.int64), b.astype(np.int64))


COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_TESTS = {**COMPARISONS, "&&": np.logical_and, "||": np.logical_or, "!": np.logical_not}
ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
WHOLE_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "%": np.fmod,
    "&": _on_bits(np.bitwise_and),
    "|": _on_bits(np.bitwise_or),
    "<<": lambda a, b: np.where((b >= 0) & (b < 32), a * 2**b, np.nan),
    ">>": lambda a, b: np.where((b >= 0) & (b < 32), np.floor(a / 2**b), np.nan),
}
#: Whole numbers are held as doubles, which are exact up to 2**53.
_LIMITS = {CType.INT: 2.0**31, CType.LONG: 2.0**53}


class _Typed(NamedTuple):
    values: Array
    ctype: CType


def evaluate_formula(term: Term, coordinates: Sequence[Array], parameters: Mapping[str, float | Array]) -> Array:
    """The formula's value at each point.

    `coordinates` holds an array of doubles for each variable. A parameter has one value, or one for each point.
    """
    with np.errstate(all="ignore"):
        values = _evaluate(term, coordinates, parameters).values
    if values.shape == coordinates[0].shape:
        return values
    return np.full(coordinates[0].shape, values)


def _evaluate(term: Term, coordinates: Sequence[Array], parameters: Mapping[str, float | Array]) -> _Typed:
    if isinstance(term, Parameter):
        return _Typed(np.asarray(parameters[term.name], float), CType.DOUBLE)
    if isinstance(term, Literal):
        return _Typed(np.asarray(float(term.value)), term.ctype)
    if isinstance(term, Variable):
        return _Typed(coordinates[term.axis], CType.DOUBLE)
    if isinstance(term, Call):
        return _call(term.name, [_evaluate(argument, coordinates, parameters) for argument in term.arguments])
    return _operate(term.symbol, [_evaluate(operand, coordinates, parameters) for operand in term.operands])


def _call(name: str, arguments: list[_Typed]) -> _Typed:
    if name not in C_FUNCTIONS:
        raise UnsupportedFormulaError(f'the function "{name}"')
    function = C_FUNCTIONS[name]
    if not function.fewest <= len(arguments) <= function.most:
        raise UnsupportedFormulaError(f'"{name}" with this number of arguments ({len(arguments)})')
    values = function.compute(*(argument.values for argument in arguments))
    return _converted(values, function.ctype(*(argument.ctype for argument in arguments)))


def _operate(symbol: str, operands: list[_Typed]) -> _Typed:
    values = [operand.values for operand in operands]
    if symbol == "?:":
        return _converted(np.where(values[0] != 0, values[1], values[2]), max(operands[1].ctype, operands[2].ctype))
    if symbol in _TESTS:
        return _converted(_TESTS[symbol](*values), CType.BOOL)
    ctype = max(CType.INT, *(operand.ctype for operand in operands))
    if len(values) == 1:
        return _converted(-values[0] if symbol == "-" else values[0], ctype)
    if symbol in ARITHMETIC:
        return _converted(ARITHMETIC[symbol](*values), ctype)
    if ctype == CType.DOUBLE:
        raise UnsupportedFormulaError(f'"{symbol}" of numbers that are not whole')
    return _converted(WHOLE_ARITHMETIC[symbol](*values), ctype)


def _converted(result: Any, ctype: CType) -> _Typed:
    values = np.asarray(result, float)
    if ctype == CType.DOUBLE:
        return _Typed(values, ctype)
    if ctype == CType.BOOL:
        return _Typed(np.asarray(values != 0, float), ctype)
    if not (abs(values) < _LIMITS[ctype]).all():
        raise UnsupportedFormulaError("arithmetic of whole numbers that overflows or divides by zero")
    return _Typed(np.asarray(np.trunc(values) + 0.0), ctype)  # a whole number has no negative zero
