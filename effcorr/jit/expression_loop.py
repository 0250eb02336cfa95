"""The code of each operation in a pass."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from effcorr.arrays import Array
from effcorr.jit.row_loop import NO_ROW, Loop
from effcorr.jit.vector_code import REALS, TRUTHS, splat

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_RELATIONS = {"<": "olt", "<=": "ole", ">": "ogt", ">=": "oge"}
#: these never turn a NaN or an infinity into a finite number
_KEEPING_NON_FINITE = {"+", "-", "*", "neg", "abs", "sq", "sqrt", "hypot", "float32"}
_SAFE_TO_SQUARE = 1e150
_EXACT_IN_FLOAT = 2.0**53


class InexactError(Exception):
    """Whole numbers may grow beyond what float64 holds."""


@dataclass(frozen=True)
class Operand:
    """A value inside the loop."""

    name: str
    is_condition: bool = False
    #: the rows that rest on a NaN or an infinity, other than by being one
    hidden: str = NO_ROW
    #: for whole numbers, a limit of their size
    whole_below: float | None = None
    #: its value, for a constant
    known: Array | None = None


def condition(name: str, hidden: str) -> Operand:
    return Operand(name, True, hidden, whole_below=1)


def non_finite(loop: Loop, operand: Operand) -> str:
    """The rows that rest on a NaN or an infinity."""
    if operand.whole_below is not None or operand.known is not None:
        return operand.hidden
    return loop.either(operand.hidden, loop.compare("ueq", loop.intrinsic("fabs", operand.name), splat(math.inf)))


def operate(loop: Loop, function: str, operands: Sequence[Operand]) -> Operand:
    """Add the code of one operation."""
    if function in ("and", "or"):
        return _logic(loop, function, operands)
    if function == "where":
        return _where(loop, *operands)
    if function in _KEEPING_NON_FINITE:
        hidden = loop.either(*(each.hidden for each in operands))
    else:
        hidden = loop.either(*(non_finite(loop, each) for each in operands))
    if function == "not":
        return condition(loop.opposite(truth_of(loop, operands[0])), hidden)
    if function == "bin_of":
        return Operand(_bin_of(loop, *operands), hidden=hidden)
    numbers = [_number(loop, each) for each in operands]
    if function in _RELATIONS:
        return condition(loop.compare(_RELATIONS[function], *numbers), hidden)
    if function in ("**", "pow"):
        return replace(_power(loop, operands, numbers), hidden=hidden)
    return _checked(loop, Operand(_real(loop, function, numbers), False, hidden, _whole_limit(function, operands)))


def truth_of(loop: Loop, operand: Operand) -> str:
    """The rows in which it is not 0."""
    return operand.name if operand.is_condition else loop.compare("une", operand.name, splat(0))


def _number(loop: Loop, operand: Operand) -> str:
    return loop.add(f"uitofp {TRUTHS} {operand.name} to {REALS}") if operand.is_condition else operand.name


def _logic(loop: Loop, function: str, operands: Sequence[Operand]) -> Operand:
    truths = [truth_of(loop, each) for each in operands]
    doubts = [non_finite(loop, each) for each in operands]
    deciding = truths if function == "or" else [loop.opposite(each) for each in truths]
    decided = loop.either(*(loop.both(a, loop.opposite(b)) for a, b in zip(deciding, doubts, strict=True)))
    result = loop.either(*truths) if function == "or" else loop.both(*truths)
    return condition(result, loop.both(loop.either(*doubts), loop.opposite(decided)))


def _where(loop: Loop, test: Operand, a: Operand, b: Operand) -> Operand:
    chosen = truth_of(loop, test)
    hidden = loop.either(non_finite(loop, test), loop.select(chosen, a.hidden, b.hidden, TRUTHS))
    if a.is_condition and b.is_condition:
        return condition(loop.select(chosen, a.name, b.name, TRUTHS), hidden)
    return Operand(loop.select(chosen, _number(loop, a), _number(loop, b)), False, hidden, _whole_limit("max", [a, b]))


def _whole_limit(function: str, operands: Sequence[Operand]) -> float | None:
    limits = [each.whole_below for each in operands if each.whole_below is not None]
    if len(limits) < len(operands):
        return None
    if function in ("+", "-"):
        return sum(limits)
    if function in ("*", "sq"):
        return limits[0] * limits[-1]
    return max(limits) if function in ("neg", "abs", "min", "max") else None


def _checked(loop: Loop, result: Operand) -> Operand:
    if result.whole_below is None:
        return result
    if result.whole_below >= _EXACT_IN_FLOAT:
        raise InexactError
    return replace(result, name=loop.arithmetic("fadd", result.name, splat(0)))  # a whole 0 has no sign


def _power(loop: Loop, operands: Sequence[Operand], numbers: list[str]) -> Operand:
    base, exponent = operands
    if exponent.known is not None and exponent.known == 2:
        limit = _whole_limit("sq", [base]) if exponent.whole_below is not None else None
        return _checked(loop, Operand(loop.arithmetic("fmul", numbers[0], numbers[0]), whole_below=limit))
    if base.whole_below is not None and exponent.whole_below is not None:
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
            return loop.add(f"fpext {singles} {loop.add(f'fptrunc {REALS} {x[0]} to {singles}')} to {REALS}")
        case "pseudorapidity":
            return loop.library("asinh", loop.arithmetic("fdiv", x[2], _hypot(loop, x[0], x[1])))
        case "rapidity":
            pz = loop.arithmetic("fmul", x[0], loop.library("sinh", x[1]))
            return loop.library("asinh", loop.arithmetic("fdiv", pz, _root_of_squares(loop, x[0], x[2])))
    return loop.library(function, *x)


def _root_of_squares(loop: Loop, a: str, b: str) -> str:
    squares = [loop.arithmetic("fmul", each, each) for each in (a, b)]
    return loop.intrinsic("sqrt", loop.arithmetic("fadd", *squares))


def _hypot(loop: Loop, a: str, b: str) -> str:
    sizes = [loop.intrinsic("fabs", each) for each in (a, b)]
    total = loop.arithmetic("fadd", *sizes)
    too_large = [loop.compare("ogt", size, splat(_SAFE_TO_SQUARE)) for size in sizes]
    too_small = loop.both(loop.compare("ogt", total, splat(0)), loop.compare("olt", total, splat(1 / _SAFE_TO_SQUARE)))
    loop.give_up_if(loop.either(*too_large, too_small))
    return _rounded_root(loop, a, b)


def _rounded_root(loop: Loop, a: str, b: str) -> str:
    """One Newton step on the exact residue, so that hypot(1.2, 1.6) meets a cut at 2 as it does in the C library."""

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
