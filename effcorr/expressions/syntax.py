"""The syntax tree of an expression, and the parser of Python's and ROOT's spellings. Nothing is passed to eval."""

from __future__ import annotations

import math
import re
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

from effcorr.arrays import digest

MAX_DEPTH = 150
MAX_TERMS = 50_000
REDUCTIONS = ("count", "any", "all", "sum", "mean", "largest", "smallest")
CONSTANTS = {"pi": math.pi, "inf": math.inf, "true": True, "false": False, "True": True, "False": False}
#: A branch with one of these names is written in backticks.
RESERVED_NAMES = (*CONSTANTS, "track_index")


class ExpressionError(Exception):
    """An error in an expression. The caller adds where the expression stands in the config."""


class Syntax:
    """A node of an expression as it is written, before a file has given the types of its branches.

    `op` is an operator, a function, "index", "contains" or "look_up", applied to `args`. The leaves are "number",
    "list", "column" and "track_index", and hold a `value`. The parser also makes "name", "quoted" (a name in
    backticks), "call" and "items", which the resolver replaces.

    Two nodes that compute the same thing have the same `key`. Saved states hold it, so the words in `op` must not
    change.
    """

    def __init__(self, op: str, *args: Syntax, value: Any = None) -> None:
        self.op = op
        self.args = args
        self.value = value
        self.key: str = digest(op, _key_value(op, value), *(arg.key for arg in args))
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        if self.depth > MAX_DEPTH:
            raise too_large()
        self.uses_track_index: bool = op == "track_index" or any(arg.uses_track_index for arg in args)
        #: the branches used, in order of appearance
        self.branches: tuple[str, ...] = _unique_names(arg.branches for arg in args)
        #: the branches that decide which rows the result has, so not those that are reduced, indexed or searched
        self.open_branches: tuple[str, ...] = _unique_names(arg.open_branches for arg in args)
        if op == "column":
            self.branches = self.open_branches = (value,)
        elif op in REDUCTIONS:
            self.open_branches = ()
        elif op == "index":
            self.open_branches = args[1].open_branches
        elif op == "contains":
            self.open_branches = args[0].open_branches

    def nodes(self, stop_at: Container[str] = ()) -> Iterator[Syntax]:
        """Yield this node and all below it, from left to right, without the arguments of the `op`s in `stop_at`."""
        waiting, seen = [self], set()
        while waiting:
            node = waiting.pop()
            if node not in seen:  # all uses of a definition share its nodes
                seen.add(node)
                yield node
                if node.op not in stop_at:
                    waiting += reversed(node.args)

    def values_of(self, op: str) -> list[Any]:
        """Return the `value` of each node of this kind at any depth, such as each "name"."""
        return [node.value for node in self.nodes() if node.op == op]


def too_large() -> ExpressionError:
    """Return the error for an expression that is too deep or has too many terms."""
    return ExpressionError(
        f"with its definitions written out, the expression is beyond the limit of {MAX_DEPTH} levels "
        f"or {MAX_TERMS:,} terms. For many values, use: x in [...]."
    )


def _key_value(op: str, value: Any) -> Any:
    """Return the value as it enters the key, where 1.0 is the same as 1."""
    if op == "number" and abs(value) < 1 << 53 and value == int(value):
        return int(value)
    return value


def _unique_names(groups: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    """Return the names of all the groups in order, without repetitions."""
    return tuple(dict.fromkeys(name for group in groups for name in group))


MAX_LENGTH = 100_000
MAX_NESTING = 100

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>0[xX][0-9a-fA-F]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*(?:(?:\.|::)[^\W\d]\w*|\[\s*(?:[0-9]{1,9}|:)\s*\])*)
      | `(?P<quoted>[^`]+)`
      | (?P<symbol>\*\*|//|<<|>>|<=|>=|==|!=|&&|\|\||[-+*/%^&|<>!()\[\],])
    )""",
    re.VERBOSE,
)
_KEYWORD = re.compile(r"\s*(and|or|not|in)\b(?![.:])", re.IGNORECASE)
_HINTS = {
    "=": " To compare, write ==.",
    "?": " Write where(condition, a, b).",
    ":": " [:] can follow only the name of a branch, beside indices that are plain numbers.",
    ".": " An index comes after the member, as in Tof.beta[row].",
}
_ALIASES = {"&&": "and", "||": "or"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=", "in", "not")
_BITWISE = ("&", "|")
# An operator of higher precedence binds more tightly.
_NOT, _COMPARE, _UNARY = 3, 4, 10
_PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, _COMPARE), "|": 5, "&": 6, "<<": 7, ">>": 7}
_PRECEDENCE |= {"+": 8, "-": 8, "*": 9, "/": 9, "//": 9, "%": 9, "**": 11, "^": 11}


class _Token(NamedTuple):
    kind: str
    text: str


def parse(text: str, doubts: list[str] | None = None) -> Syntax:
    """Return the syntax tree of an expression, with its names still unresolved. A warning is appended to `doubts`."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters.")
    grouped = re.search(r"(?<![\w.])[1-9]\d{0,2},0\d\d\b", text)
    if grouped:
        raise ExpressionError(f'"{grouped[0]}" may be one number with its thousands set apart. Write digits alone.')
    parser = _Parser(text)
    node = parser.expression()
    if parser.next.kind != "end":
        raise parser.unexpected()
    if parser.has_power_chain and doubts is not None:
        doubts.append("has a^b^c, which is a^(b^c) here, and (a^b)^c in TTree::Draw. Add brackets.")
    return node


def _tokenize(text: str) -> list[_Token]:
    text = text.rstrip()
    tokens = []
    position = 0
    while position < len(text):
        keyword = _KEYWORD.match(text, position)
        match = keyword or _TOKEN.match(text, position)
        if not match:
            character = text[position:].lstrip()[0]
            hint = _HINTS.get(character, " Put an unusual branch name in backticks.")
            raise ExpressionError(f'cannot read {character!a} in "{text:.200}".{hint}')
        if keyword:
            tokens.append(_Token("symbol", keyword[1].lower()))
        else:
            kind = str(match.lastgroup)
            tokens.append(_Token(kind, _ALIASES.get(match[kind], match[kind])))
        position = match.end()
    return [*tokens, _Token("end", "")]


def _number(text: str) -> int | float:
    if text[:2].lower() == "0x":
        whole = int(text, 16)
    elif text.isdigit() and len(text) < 25:
        whole = int(text)
    else:
        return float(text)
    return whole if whole < 1 << 64 else float(min(whole, 1 << 1000))


class _Parser:
    """A parser by precedence climbing. `tokens` holds those still to be read, with the next one last."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokenize(text)[::-1]
        self.nesting = 0
        #: whether there is an a^b^c without brackets. a**b**c is Python's spelling, and has its meaning.
        self.has_power_chain = False
        self.bracketed: list[Syntax] = []

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def accept(self, *symbols: str) -> str | None:
        """Consume and return the next token if it is one of these symbols. Otherwise return None."""
        return self.tokens.pop().text if self.next.kind == "symbol" and self.next.text in symbols else None

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected()

    def unexpected(self) -> ExpressionError:
        if self.next.kind == "end":
            cut_short = self.text.count("(") + self.text.count("[") > self.text.count(")") + self.text.count("]")
            hint = " Inside [...] or {...}, YAML splits at commas: put the expression in quotes." if cut_short else ""
            return ExpressionError(f'"{self.text:.200}" ends too early.{hint}')
        hint = " Write decimals with a point." if self.next.text == "," else ""
        return ExpressionError(f'unexpected "{self.next.text}" in "{self.text:.200}".{hint}')

    def expression(self, above: int = 0) -> Syntax:
        """Parse an operand and all that follows it, up to an operator whose precedence is `above` or lower."""
        left = self.operand()
        while self.next_precedence() > above:
            op, precedence = self.next.text, self.next_precedence()
            if op in _COMPARISONS:
                left = self.comparison(left)
            elif op in ("and", "or"):
                terms = [left]
                while self.accept(op):
                    terms.append(self.expression(precedence))
                left = Syntax(op, *terms)
            else:
                self.tokens.pop()
                right = self.expression(min(precedence, _UNARY))  # so powers group from the right
                self.has_power_chain |= op == "^" and self.is_bare_power(right)
                left = Syntax("**" if op == "^" else op, left, right)
        return left

    def next_precedence(self) -> int:
        """Return the precedence of the next token, or 0 if it is not an operator."""
        return _PRECEDENCE.get(self.next.text, 0) if self.next.kind == "symbol" else 0

    def is_bare_power(self, node: Syntax) -> bool:
        if any(node is other for other in self.bracketed):
            return False
        return self.is_bare_power(node.args[0]) if node.op == "neg" else node.op == "**"

    def comparison(self, left: Syntax) -> Syntax:
        """Parse the comparisons that follow `left`. A chain such as a < b < c becomes a < b and b < c."""
        comparisons = []
        while self.next_precedence() == _COMPARE:
            op = self.tokens.pop().text
            if op == "not":
                self.expect("in")
            right = self.expression(_COMPARE)
            for side in (left, right):
                # Python and C disagree on these, so either reading would surprise somebody.
                if side.op in _BITWISE and not any(side is node for node in self.bracketed):
                    raise ExpressionError(
                        f'"{side.op}" next to a comparison is ambiguous in "{self.text:.200}". '
                        'Join conditions with "and" and "or"; for bits, write (flags & 4) != 0.'
                    )
            comparisons.append(Syntax("not", Syntax("in", left, right)) if op == "not" else Syntax(op, left, right))
            left = right
        return comparisons[0] if len(comparisons) == 1 else Syntax("and", *comparisons)

    def operand(self) -> Syntax:
        """Parse a value with any signs before it and any indices after it."""
        op = self.accept("-", "+", "!", "not")
        if op:
            inner = self.expression(_NOT if op == "not" else _UNARY)
            return inner if op == "+" else Syntax("neg" if op == "-" else "not", inner)
        if self.accept("["):
            return self.indexed(Syntax("items", *self.items("]")))
        return self.indexed(self.primary())

    def indexed(self, source: Syntax) -> Syntax:
        while self.accept("["):
            indices = self.items("]")
            if len(indices) != 1:
                raise ExpressionError(f'[...] after a value takes one index in "{self.text:.200}".')
            source = Syntax("index", source, indices[0])
        return source

    def primary(self) -> Syntax:
        """Parse a number, a name, a call, or what stands in round brackets."""
        if self.accept("("):
            items = self.items(")")
            self.bracketed += items
            return items[0] if len(items) == 1 else Syntax("items", *items)
        if self.next.kind in ("symbol", "end"):
            raise self.unexpected()
        kind, text = self.tokens.pop()
        if kind == "number":
            return Syntax("number", value=_number(text))
        if kind == "name" and self.accept("("):
            return Syntax("call", *self.items(")"), value=text)
        return Syntax(kind, value=text if kind == "quoted" else re.sub(r"\s", "", text))

    def items(self, closing: str) -> list[Syntax]:
        """Parse expressions that are separated by commas, up to the closing bracket."""
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise ExpressionError(f"the expression is nested deeper than the limit of {MAX_NESTING} levels.")
        items = []
        while not self.accept(closing):
            items.append(self.expression())
            if not self.accept(","):
                self.expect(closing)
                break
        self.nesting -= 1
        return items
