"""The constant parts of expressions: lists of numbers, and operations that can be worked out without any event."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from effcorr.errors import ConfigError, suggest
from effcorr.expressions.doubts import doubt_about
from effcorr.expressions.functions import FUNCTION_ALIASES, FUNCTIONS, OPERATIONS, narrowest
from effcorr.expressions.syntax import ExpressionError, Syntax
from effcorr.files.text import listed_lines, read_text

#: 12,345 or 1 003. A list such as 101,102 looks the same, but keeps its length and has no leading zeros.
_GROUPED_DIGITS = re.compile(
    r"(?<![\d,])([1-9]\d?(,\d{3})+|[1-9]\d{0,2}([, \xa0\u202f]\d{3})*?[, \xa0\u202f]0\d\d(,\d{3})*)(?!,?\d)"
    r"|(?<!\d)[1-9]\d{0,2},0\d\d(?!\d)"
)
#: 123,456 or 12 345, which are as likely to be two numbers
_PERHAPS_GROUPED = re.compile(r"[1-9]\d{0,2}([,\s])\d{3}(\1\d{3})?")


def read_number_list(path: Path) -> tuple[list[int], list[str]]:
    """Return the whole numbers of a text file in their order, and the warnings about the file."""
    numbers = []
    warnings: list[str] = []
    for line_number, line in listed_lines(read_text(path)):
        where, text = f"{path}, line {line_number}", line.partition("#")[0]
        grouped = _GROUPED_DIGITS.search(text)
        if grouped:
            raise ConfigError(
                f'{where}: "{grouped[0]}" may be one number with its thousands set apart. Write it with digits alone, '
                "or put several numbers on lines of their own."
            )
        if not warnings and _PERHAPS_GROUPED.fullmatch(text.strip()):
            warnings.append(
                f'{where}: "{text.strip()}" is read as several numbers. If it is one with its thousands set apart, '
                "write it with digits alone. If not, put each on a line of its own."
            )
        for item in re.findall(r"[^\s,;]+", text):
            if not re.fullmatch(r"[-+]?[0-9]{1,20}", item) or not -(1 << 63) <= int(item) < 1 << 64:
                raise ConfigError(f'{where}: "{item}" is not a whole number.')
            numbers.append(int(item))
    return numbers, warnings


#: the operations that take a list, and the position of that argument
_LIST_ARGUMENT = {"in": 1, "bin_of": 1, "index": 0}


def list_of(numbers: Sequence[int | float]) -> Syntax:
    """Return the node for a list of numbers, in their written order. Whole numbers stay whole."""
    if all(isinstance(number, int) for number in numbers):
        return Syntax("list", value=narrowest(np.array(numbers, object)))
    return Syntax("list", value=np.array(numbers, float))


def builtin_name(written: str, arguments: int, defined: Sequence[str]) -> str:
    """Return the standard name of a built-in function, after checking its number of arguments.

    `defined` holds the names of the config's functions, which the error may suggest.
    """
    name = written.lower().removeprefix("tmath::").removeprefix("std::")
    name = FUNCTION_ALIASES.get(name, name)
    if name not in FUNCTIONS:
        raise ExpressionError(f'there is no function "{written}".{suggest(name, [*FUNCTIONS, *defined])}')
    fewest, most, _ = FUNCTIONS[name]
    check_argument_count(written, arguments, fewest, most)
    return name


def check_argument_count(function: str, given: int, fewest: int, most: int) -> None:
    if not fewest <= given <= most:
        wanted = f"{fewest}" if fewest == most else f"{fewest} to {most}"
        noun = "argument" if most == 1 else "arguments"
        raise ExpressionError(f"{function}() takes {wanted} {noun}, not {given}.")


def applied(op: str, args: list[Syntax], doubts: list[str]) -> Syntax:
    """Return the node for `op` applied to resolved arguments, which is a number if they are all constant.

    A warning about such a constant is appended to `doubts`.
    """
    if op == "items":
        if any(arg.op != "number" for arg in args):
            raise ExpressionError("a list can hold only constant numbers.")
        return list_of([arg.value for arg in args])
    for position, arg in enumerate(args):
        if arg.op == "list" and position != _LIST_ARGUMENT.get(op):
            raise ExpressionError('a list can stand only after "in", before an index, or as the edges of bin_of().')
    if op == "in":
        if args[1].op not in ("number", "list"):
            return Syntax("contains", *args)
        choices = args[1] if args[1].op == "list" else list_of([args[1].value])  # x in (5)
        args = [args[0], Syntax("list", value=np.unique(choices.value))]
    elif op == "bin_of":
        _check_edges(args[1])
    elif op == "index" and args[0].op == "list" and args[1].op == "number":
        return _element(args[0], args[1].value)
    elif op == "index" and args[1].op == "number" and args[1].value < 0:
        raise ExpressionError(f"there is no row {args[1].value:g}. Rows count from 0, not from the end.")
    if op in OPERATIONS and all(arg.op in ("number", "list") for arg in args):
        return _worked_out(op, args, doubts)
    return Syntax(op, *args)


def _check_edges(edges: Syntax) -> None:
    if edges.op != "list" or len(edges.value) < 2 or not (edges.value[1:] > edges.value[:-1]).all():
        raise ExpressionError("bin_of() needs a list of two or more rising edges as its second argument.")


def _element(numbers: Syntax, index: float) -> Syntax:
    if index not in range(len(numbers.value)):
        raise ExpressionError(f"a list of {len(numbers.value)}, counted from 0, has no element {index:g}.")
    return Syntax("number", value=numbers.value[int(index)].item())


def _worked_out(op: str, args: list[Syntax], doubts: list[str]) -> Syntax:
    """Return the number that an operation on constants gives."""
    with np.errstate(all="ignore"):
        value = np.asarray(OPERATIONS[op](*(arg.value for arg in args))).item()
        doubt = doubt_about(op, [np.asarray(arg.value) for arg in args])
    if doubt:
        doubts.append(doubt)
    if math.isnan(value) or (math.isinf(value) and op != "neg"):
        raise ExpressionError(f'a constant part of the expression works out to {value} at "{op}".')
    if op in ("int", "bin_of"):
        value = int(value)
    return Syntax("number", value=value)
