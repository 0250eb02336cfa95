"""Evaluates the formula of a TF1 or TF2 on arrays, by the rules of C++.

All values are held as float64, with their C++ type beside them, so that 1/2 is 0 as it is in ROOT.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.maps.formulas.grammar import (
    Call,
    CType,
    Literal,
    Parameter,
    Term,
    UnsupportedFormulaError,
    Variable,
    parse_formula,
)
from effcorr.maps.formulas.library import C_FUNCTIONS

COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_BOOLEAN_OPERATORS = {**COMPARISONS, "&&": np.logical_and, "||": np.logical_or, "!": np.logical_not}
ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
INTEGER_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "%": np.fmod,
    "&": lambda a, b: a.astype(np.int64) & b.astype(np.int64),
    "|": lambda a, b: a.astype(np.int64) | b.astype(np.int64),
    "<<": lambda a, b: np.where((b >= 0) & (b < 32), a * 2**b, np.nan),
    ">>": lambda a, b: np.where((b >= 0) & (b < 32), np.floor(a / 2**b), np.nan),
}
#: Integers must stay below these. A float64 is exact only up to 2**53.
_INTEGER_LIMITS = {CType.INT: 2.0**31, CType.LONG: 2.0**53}


def unsupported_function(label: str, what: str) -> ConfigError:
    """Return the error for something in a function that cannot be read or evaluated."""
    return ConfigError(
        f"{label}: {what} is not supported. In ROOT, write its histogram (SetNpx, then GetHistogram) and use that as "
        "the map. Or give it as an expression, such as {value: 0.85 * exp(-pow(0.2 / pt, 3))}."
    )


@dataclass
class Formula:
    """A function of x, or of x and y. It holds its text, since a deep tree could not be pickled for the workers."""

    label: str
    text: str
    parameters: dict[str, float]
    dimensions: int

    @property
    def form(self) -> tuple[str, frozenset[str], int]:
        """Return everything that defines the formula, except the values of its parameters."""
        return self.text, frozenset(self.parameters), self.dimensions

    def parsed(self) -> Term:
        """Return the syntax tree, which formulas of one form share."""
        return parse_formula(*self.form)

    def __call__(self, *coordinates: Array) -> Array:
        try:
            return evaluate_formula(self.parsed(), coordinates, self.parameters)
        except UnsupportedFormulaError as error:
            raise unsupported_function(self.label, f'in "{self.text:.200}", {error}') from None
        except RecursionError:
            raise unsupported_function(self.label, "a formula of so many levels") from None


class FormulaStack:
    """Formulas of one form as a single function, whose first argument is the index of each point's formula."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        self._formulas = formulas
        self._parameters = {
            name: np.array([formula.parameters[name] for formula in formulas]) for name in formulas[0].parameters
        }

    def __call__(self, indices: Array, *coordinates: Array) -> Array:
        indices = indices.astype(np.intp)
        parameters = {name: values.take(indices) for name, values in self._parameters.items()}
        try:
            return evaluate_formula(self._formulas[0].parsed(), coordinates, parameters)
        except (UnsupportedFormulaError, RecursionError):
            # Evaluate them one by one, so that the error names the formula that is at fault.
            values = np.empty(len(indices))
            for index in np.unique(indices):
                points = indices == index
                values[points] = self._formulas[index](*(axis[points] for axis in coordinates))
            return values


class _Typed(NamedTuple):
    """The float64 values of a term, and the type that C++ gives it."""

    values: Array
    ctype: CType


def evaluate_formula(term: Term, coordinates: Sequence[Array], parameters: Mapping[str, float | Array]) -> Array:
    """Return the formula's value at each point, in the shape of the coordinates.

    `coordinates` holds a float64 array for each variable. A parameter has one value, or one for each point.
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
    if not function.min_arguments <= len(arguments) <= function.max_arguments:
        raise UnsupportedFormulaError(f'"{name}" with this number of arguments ({len(arguments)})')
    values = function.compute(*(argument.values for argument in arguments))
    return _converted(values, function.result_type(*(argument.ctype for argument in arguments)))


def _operate(symbol: str, operands: list[_Typed]) -> _Typed:
    values = [operand.values for operand in operands]
    if symbol == "?:":
        condition, if_true, if_false = values
        return _converted(np.where(condition != 0, if_true, if_false), max(operands[1].ctype, operands[2].ctype))
    if symbol in _BOOLEAN_OPERATORS:
        return _converted(_BOOLEAN_OPERATORS[symbol](*values), CType.BOOL)
    ctype = max(CType.INT, *(operand.ctype for operand in operands))
    if len(values) == 1:
        return _converted(-values[0] if symbol == "-" else values[0], ctype)
    if symbol in ARITHMETIC:
        return _converted(ARITHMETIC[symbol](*values), ctype)
    if ctype == CType.DOUBLE:
        raise UnsupportedFormulaError(f'"{symbol}" of numbers that are not whole')
    return _converted(INTEGER_ARITHMETIC[symbol](*values), ctype)


def _converted(result: Any, ctype: CType) -> _Typed:
    """Return the result as C++ would hold it in this type."""
    values = np.asarray(result, float)
    if ctype == CType.DOUBLE:
        return _Typed(values, ctype)
    if ctype == CType.BOOL:
        return _Typed(np.asarray(values != 0, float), ctype)
    if not (abs(values) < _INTEGER_LIMITS[ctype]).all():
        raise UnsupportedFormulaError("arithmetic of whole numbers that overflows or divides by zero")
    return _Typed(np.asarray(np.trunc(values) + 0.0), ctype)  # Adding 0 removes -0, which no integer can be.
