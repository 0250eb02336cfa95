"""How quantities, classes and scan points are written in tables and figures, and how $...$ is found in a text."""

import re
from collections.abc import Callable

from effcorr.expressions.syntax import ExpressionError, Syntax, parse

ENERGY = r"$\sqrt{s_{\mathrm{NN}}}$"
NPART = r"$\langle N_{\mathrm{part}}\rangle$"

_MATHEMATICS = re.compile(r"(?<!\\)\$((?:\\.|[^$\\])+)\$", re.DOTALL)
_SYMBOLS = {
    "skewness": "S",
    "kurtosis": r"\kappa",
    "Ntot": r"\langle N_{\mathrm{tot}}\rangle",
    "pearson": r"\rho",
    "nu_dyn": r"\nu_{\mathrm{dyn}}",
    "Sigma": r"\Sigma",
    "Delta": r"\Delta",
}
_ALIASES = {"C2/C1": r"\sigma^2/M", "C3/C2": r"S\sigma", "C4/C2": r"\kappa\sigma^2"}
_FUNCTIONS = {"abs": ("|", "|"), "sqrt": (r"\sqrt{", "}"), "exp": (r"\exp(", ")"), "log": (r"\ln(", ")")}


# How tightly each operation binds. An operand gets brackets if it binds less tightly than its operation needs.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BINDING = {"+": _SUM, "-": _SUM, "neg": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER}


def joined(*parts: str | None) -> str:
    """Return the parts that are not empty, with commas between them."""
    return ", ".join(filter(None, parts))


def class_title(centrality: str | None) -> str:
    """Return how a title names a class. The one class of an analysis without centrality is not named."""
    return "" if centrality == "all" else f"centrality {centrality}"


def short_scan_name(name: str) -> str:
    """Return the name of a scan point or a scanned key as a publication shows it: "y_max" for "define.y_max"."""
    return name.replace("define.", "")


def split_mathematics(text: str) -> list[tuple[str, bool]]:
    r"""Return the pieces of a text, and for each whether it stood between a pair of $. \$ is a dollar sign.

    >>> split_mathematics(r"$p_T$ for \$5")
    [('', False), ('p_T', True), (' for $5', False)]
    """
    pieces = enumerate(_MATHEMATICS.split(text))  # the odd ones are mathematics
    return [(piece, True) if index % 2 else (piece.replace(r"\$", "$"), False) for index, piece in pieces]


def replace_mathematics(text: str, mathematics: Callable[[str], str], words: Callable[[str], str] = str) -> str:
    """Return the text with `mathematics` applied to what stands between a pair of $, and `words` to the rest."""
    return "".join(mathematics(piece) if is_inside else words(piece) for piece, is_inside in split_mathematics(text))


def quantity_text(quantity: str, words: Callable[[str], str] = str, with_alias: bool = False) -> str:
    """Return the quantity's symbol between a pair of $. A name that has no symbol is passed through `words`."""
    mathematics = symbol(quantity, with_alias)
    return f"${mathematics}$" if mathematics else words(quantity)


def symbol(quantity: str, with_alias: bool = False) -> str | None:
    """Return a quantity, or a formula of quantities, as LaTeX mathematics. For any other name, return None.

    >>> symbol("C4/C2"), symbol("C1_1"), symbol("K2/K1^2")
    ('C_{4}/C_{2}', 'C_{1,1}', 'K_{2}/K_{1}^{2}')
    """
    try:
        text = _mathematics(parse(quantity))
    except ExpressionError:
        return None
    if with_alias and quantity in _ALIASES:
        text += f" = {_ALIASES[quantity]}"
    return text


def _mathematics(syntax: Syntax, needed: int = _SUM) -> str:
    """Return the LaTeX of a formula, in brackets if it binds less tightly than `needed`."""
    text = _without_brackets(syntax)
    return f"({text})" if _BINDING.get(syntax.op, _ATOM) < needed else text


def _without_brackets(syntax: Syntax) -> str:
    match syntax.op, syntax.args:
        case "number", ():
            return re.sub(r"(.+)e\+?(-?)0*(\d+)", r"(\1\\times10^{\2\3})", f"{syntax.value:.15g}")
        case "name" | "quoted", ():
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
    raise ExpressionError("it is not a formula of quantities.")


def _factor(syntax: Syntax) -> str:
    """Return the LaTeX of the first factor of a product, whose sign needs no brackets."""
    return _mathematics(syntax, _SUM if syntax.op == "neg" else _PRODUCT)


def _name_symbol(name: str) -> str:
    cumulant = re.fullmatch(r"([CK])([0-9]+(?:_[0-9]+)*)", name)
    if cumulant:
        return f"{cumulant[1]}_{{{cumulant[2].replace('_', ',')}}}"
    if name not in _SYMBOLS:
        raise ExpressionError(f'"{name}" is not a quantity.')
    return _SYMBOLS[name]
