"""Parses the text that a TFormula stores. ROOT has already written out its shortcuts (gaus, pol2) and powers."""

from __future__ import annotations

import functools
import math
import re
from dataclasses import dataclass, replace
from enum import IntEnum


class UnsupportedFormulaError(Exception):
    """The message says what is not supported, as in 'the function "f"'."""


class CType(IntEnum):
    """The C++ type of a value. Arithmetic gives the higher of two, and at least INT."""

    BOOL = 0
    INT = 1
    LONG = 2
    DOUBLE = 3


@dataclass(frozen=True)
class Literal:
    """A number or a named constant. `spelling` is how the formula writes it."""

    value: float
    ctype: CType
    spelling: str = ""


@dataclass(frozen=True)
class Parameter:
    """A double whose value is stored beside the text."""

    name: str


@dataclass(frozen=True)
class Variable:
    """The coordinate along one axis."""

    axis: int


@dataclass(frozen=True)
class Operator:
    """An operator and its operands. `bracketed` says whether the formula has brackets around the whole."""

    symbol: str
    operands: tuple[Term, ...]
    bracketed: bool = False


@dataclass(frozen=True)
class Call:
    """A function and its arguments."""

    name: str
    arguments: tuple[Term, ...]


Term = Literal | Parameter | Variable | Operator | Call

NAMED_CONSTANTS = {
    "pi": (math.pi, CType.DOUBLE),
    "e": (math.e, CType.DOUBLE),
    "sqrt2": (math.sqrt(2), CType.DOUBLE),
    "ln10": (math.log(10), CType.DOUBLE),
    "loge": (math.log10(math.e), CType.DOUBLE),
    "eg": (0.5772156649015329, CType.DOUBLE),
    # TFormula prints a constant into the code, so these become whole numbers.
    "c": (299792458, CType.INT),
    "true": (1, CType.INT),
    "false": (0, CType.INT),
}
_AXES = {"x": 0, "x[0]": 0, "y": 1, "x[1]": 1}
_LOOSEST_FIRST = ["||", "&&", "|", "&", "== !=", "< <= > >=", "<< >>", "+ -", "* / %"]
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LOOSEST_FIRST, 1) for symbol in symbols.split()}
_TOKEN = re.compile(
    r"""0[xX][0-9a-fA-F]+ | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?
      | x\[\d+\] | [A-Za-z_]\w*(?:::\w+)* | \[[^\]]+\]
      | << | >> | [<>=!]= | && | \|\| | \+\+ | -- | \S""",
    re.VERBOSE | re.ASCII,
)
_START_OF_OPERAND = re.compile(r"[-+!(]$|\.?\d|\w|\[.", re.ASCII)
_END = ""


@functools.lru_cache(maxsize=1024)
def parse_formula(text: str, parameters: frozenset[str], dimensions: int) -> Term:
    """Return the syntax tree of a formula of x, or of x and y, which may use the parameters with these names."""
    if re.match(r"\s*\[[&=]?\]", text):
        raise UnsupportedFormulaError("a lambda in a string")
    parser = _FormulaParser(text, parameters, dimensions)
    term = parser.conditional()
    parser.expect(_END)
    return term


def _literal(token: str) -> Literal:
    """Return a number with its C++ type. An integer that starts with 0 is octal."""
    if token[:2].lower() == "0x":
        integer = int(token, 16)
    elif not token.isdigit():
        return Literal(float(token), CType.DOUBLE, token)
    elif re.fullmatch("0[0-7]*", token):
        integer = int(token, 8)
    else:
        integer = int(token[:30])
    if integer < 2**31:
        return Literal(integer, CType.INT, token)
    if token[0] == "0" or integer >= 2**63:  # C++ may make it unsigned.
        raise UnsupportedFormulaError(f"the whole number {token}")
    return Literal(integer, CType.LONG, token)


class _FormulaParser:
    """A recursive descent parser. Each step consumes tokens and returns their tree."""

    def __init__(self, text: str, parameters: frozenset[str], dimensions: int) -> None:
        #: The tokens that remain, with the next one last.
        self._tokens: list[str] = [_END, *reversed(_TOKEN.findall(text))]
        self._parameters = parameters
        self._dimensions = dimensions

    def accept(self, token: str) -> bool:
        """Consume the token if it comes next, and return whether it did."""
        if self._tokens[-1] != token:
            return False
        self._tokens.pop()
        return True

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self._unexpected()

    def _unexpected(self) -> UnsupportedFormulaError:
        if self._tokens[-1] == _END:
            return UnsupportedFormulaError("a formula that ends too early")
        return UnsupportedFormulaError(f'"{self._tokens[-1]}" at this position')

    def conditional(self) -> Term:
        condition = self._binary(0)
        if not self.accept("?"):
            return condition
        if_true = self.conditional()
        self.expect(":")
        return Operator("?:", (condition, if_true, self.conditional()))

    def _binary(self, precedence: int) -> Term:
        """Parse operands joined by operators that bind more tightly than `precedence`."""
        left = self._operand()
        while _PRECEDENCE.get(self._tokens[-1], 0) > precedence:
            symbol = self._tokens.pop()
            left = Operator(symbol, (left, self._binary(_PRECEDENCE[symbol])))
        return left

    def _operand(self) -> Term:
        if not _START_OF_OPERAND.match(self._tokens[-1]):
            raise self._unexpected()
        token = self._tokens.pop()
        if token in ("-", "+", "!"):
            return Operator(token, (self._operand(),))
        if token == "(":
            return self._rest_of_brackets()
        if token[0] == "[":
            return self._parameter(token[1:-1])
        if token[0] in ".0123456789":
            return _literal(token)
        if self.accept("("):
            return Call(token, self._arguments())
        if token in NAMED_CONSTANTS:
            return Literal(*NAMED_CONSTANTS[token], token)
        if token in _AXES and _AXES[token] < self._dimensions:
            return Variable(_AXES[token])
        raise UnsupportedFormulaError(f'the name "{token}"')

    def _rest_of_brackets(self) -> Term:
        inner = self.conditional()
        self.expect(")")
        if isinstance(inner, Operator):
            return replace(inner, bracketed=True)
        return inner

    def _parameter(self, name: str) -> Parameter:
        if " " in name:  # Nesting one TF1 in another leaves a space, and ROOT itself then loses the value on reading.
            raise UnsupportedFormulaError(f"the space in [{name}]")
        for spelling in (name, name.replace(r"\s", " ")):  # TFormula escapes the spaces of a name.
            if spelling in self._parameters:
                return Parameter(spelling)
        raise UnsupportedFormulaError(f"the parameter [{name}], which has no stored value,")

    def _arguments(self) -> tuple[Term, ...]:
        if self.accept(")"):
            return ()
        arguments = [self.conditional()]
        while self.accept(","):
            arguments.append(self.conditional())
        self.expect(")")
        return tuple(arguments)
