"""How quantities, classes and scan points are shown in figures and publications."""

import re
from typing import NamedTuple

from effcorr.expressions.syntax import ExpressionError, Syntax, parse

_SPECIAL = {
    "skewness": "S",
    "kurtosis": r"\kappa",
    "Ntot": r"\langle N_{\mathrm{tot}}\rangle",
    "pearson": r"\rho",
    "nu_dyn": r"\nu_{\mathrm{dyn}}",
    "Sigma": r"\Sigma",
    "Delta": r"\Delta",
}
_ALSO_KNOWN_AS = {"C2/C1": r"\sigma^2/M", "C3/C2": r"S\sigma", "C4/C2": r"\kappa\sigma^2"}
_FUNCTIONS = {"abs": ("|", "|"), "sqrt": (r"\sqrt{", "}"), "exp": (r"\exp(", ")"), "log": (r"\ln(", ")")}

_EDGE = r"\s*([-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*(%?)\s*"
_RANGE = re.compile(f"{_EDGE}(?:-|[\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}]|to){_EDGE}")

# How tightly each operation binds. A part that binds less tightly than its place needs gets brackets.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BINDING = {"+": _SUM, "-": _SUM, "neg": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER}


def symbol(quantity: str, with_alias: bool = False) -> str | None:
    """LaTeX mathematics, or None for a name that is neither a quantity of ours nor a formula of them.

    >>> symbol("C4/C2"), symbol("C1_1"), symbol("K2/K1^2")
    ('C_{4}/C_{2}', 'C_{1,1}', 'K_{2}/K_{1}^{2}')
    """
    try:
        text = _mathematics(parse(quantity))
    except ExpressionError:
        return None
    if with_alias and quantity in _ALSO_KNOWN_AS:
        text += f" = {_ALSO_KNOWN_AS[quantity]}"
    return text


def _mathematics(syntax: Syntax, needed: int = _SUM) -> str:
    text = _without_brackets(syntax)
    if _BINDING.get(syntax.op, _ATOM) < needed:
        return f"({text})"
    return text


def _without_brackets(syntax: Syntax) -> str:
    match syntax.op, syntax.args:
        case "number", ():
            return re.sub(r"(.+)e\+?(-?)0*(\d+)", r"(\1\\times10^{\2\3})", f"{syntax.value:.15g}")
        case "name", ():
            return _name_symbol(syntax.value)
        case "call", (inner,) if syntax.value in _FUNCTIONS:
            opening, closing = _FUNCTIONS[syntax.value]
            return opening + _mathematics(inner) + closing
        case "neg", (inner,):
            return "-" + _mathematics(inner, _PRODUCT)
        case "+" | "-", (left, right):
            return _mathematics(left) + syntax.op + _mathematics(right, _PRODUCT)
        case "*", (left, right):
            return _factor(left) + r"\cdot " + _mathematics(right, _PRODUCT)
        case "/", (left, right):
            return _factor(left) + "/" + _mathematics(right, _POWER)
        case "**", (base, exponent):
            return f"{_mathematics(base, _ATOM)}^{{{_mathematics(exponent)}}}"
    raise ExpressionError("it is no formula of quantities.")


def _factor(syntax: Syntax) -> str:
    """The first factor of a product, whose sign needs no brackets."""
    return _mathematics(syntax, _SUM if syntax.op == "neg" else _PRODUCT)


def _name_symbol(name: str) -> str:
    cumulant = re.fullmatch(r"([CK])([0-9]+(?:_[0-9]+)*)", name)
    if cumulant:
        return f"{cumulant[1]}_{{{cumulant[2].replace('_', ',')}}}"
    if name not in _SPECIAL:
        raise ExpressionError(f'"{name}" is no quantity.')
    return _SPECIAL[name]


def scan_number(label: str | None) -> tuple[str, float] | None:
    """The name and value of a scan point that sets one number.

    >>> scan_number("define.y_max=0.3")
    ('y_max', 0.3)
    """
    match = re.fullmatch(r"([^=]+)=([-+]?[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)", label or "")
    return (match[1].removeprefix("define."), float(match[2])) if match else None


class ClassRange(NamedTuple):
    """The edges that a class's name states."""

    low: float
    high: float
    in_percent: bool


def class_range(name: str) -> ClassRange | None:
    """None for a name that is no range.

    >>> class_range("5%-10%")
    ClassRange(low=5.0, high=10.0, in_percent=True)
    """
    match = _RANGE.fullmatch(name)
    if not match:
        return None
    in_percent = bool(match[2] or match[4])
    edges = [float(match[1]), float(match[3])]
    if in_percent:  # in 0--5%, both hyphens are the dash
        edges = [abs(edge) for edge in edges]
    return ClassRange(min(edges), max(edges), in_percent)
