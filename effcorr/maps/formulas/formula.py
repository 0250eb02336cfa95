"""The function of a TF1 or TF2, alone or stacked with those that differ only in the values of their parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError
from effcorr.maps.formulas.arithmetic import evaluate_formula
from effcorr.maps.formulas.grammar import Term, UnsupportedFormulaError, parse_formula

_REMEDY = (
    "In ROOT, write its histogram (SetNpx, then GetHistogram) and use that as the map. "
    "Or give it as an expression, such as {value: 0.85 * exp(-pow(0.2 / pt, 3))}."
)


def unsupported_function(label: str, what: str) -> ConfigError:
    """The error for something in a function that cannot be read or evaluated."""
    return ConfigError(f"{label}: {what} is not supported. {_REMEDY}")


@dataclass
class Formula:
    """Holds the text, since a deep tree could not be pickled for the workers."""

    label: str
    text: str
    parameters: dict[str, float]
    dimensions: int

    @property
    def form(self) -> tuple[str, frozenset[str], int]:
        """All but the values of the parameters."""
        return self.text, frozenset(self.parameters), self.dimensions

    def parsed(self) -> Term:
        """The tree, which formulas of one form share."""
        return parse_formula(*self.form)

    def __call__(self, *coordinates: Array) -> Array:
        try:
            return evaluate_formula(self.parsed(), coordinates, self.parameters)
        except UnsupportedFormulaError as error:
            raise unsupported_function(self.label, f'in "{self.text:.200}", {error}') from None
        except RecursionError:
            raise unsupported_function(self.label, "a formula of so many levels") from None


class FormulaStack:
    """Formulas of one form as one function, whose first argument is the place of each point's formula."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        self._formulas = formulas
        self._columns = {
            name: np.array([formula.parameters[name] for formula in formulas]) for name in formulas[0].parameters
        }

    def __call__(self, layers: Array, *coordinates: Array) -> Array:
        layers = layers.astype(np.intp)
        parameters = {name: column.take(layers) for name, column in self._columns.items()}
        try:
            return evaluate_formula(self._formulas[0].parsed(), coordinates, parameters)
        except (UnsupportedFormulaError, RecursionError):
            return self._one_by_one(layers, coordinates)

    def _one_by_one(self, layers: Array, coordinates: Sequence[Array]) -> Array:
        """Slow, but an error names the formula that is at fault."""
        values = np.empty(len(layers))
        for layer in np.unique(layers):
            own = layers == layer
            values[own] = self._formulas[layer](*(each[own] for each in coordinates))
        return values
