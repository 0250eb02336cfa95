"""Writes out the efficiency correction, as text or as LaTeX, for `effcorr formula`."""

from collections import Counter
from collections.abc import Iterable
from fractions import Fraction

from effcorr.maths.formula import cumulant_terms, xi_in_p

_TERMS_PER_LATEX_LINE = 4
_TEXT_LEGEND = """\
# In each event, add up over the tracks that were seen, with weight a and efficiency eps:
{w}
# Then, with <...> a joint cumulant over events, so that <w1^2> is the variance of w1:
{c}
"""


def _sign(number: int | Fraction) -> str:
    return "-" if number < 0 else "+"


def _signed(terms: Iterable[tuple[int | Fraction, str]], times: str) -> list[str]:
    """Return the terms of a sum as "a", "- 2 b", "+ c", with `times` after each factor. Terms of 0 are left out."""
    parts = []
    for factor, text in terms:
        if abs(factor) == 1:
            parts.append(f"{_sign(factor)} {text}")
        elif factor:
            parts.append(f"{_sign(factor)} {abs(factor)}{times}{text}")
    return [parts[0].removeprefix("+ "), *parts[1:]]


def _power(base: str, exponent: int, latex: bool = False) -> str:
    if exponent == 1:
        return base
    return f"{base}^{{{exponent}}}" if latex else f"{base}^{exponent}"


def _joint_cumulant(orders: tuple[int, ...], latex: bool = False) -> str:
    """Return the joint cumulant of the w_r with these r, such as <w1^2 w2> for (1, 1, 2)."""
    factors = [_power(f"w_{{{r}}}" if latex else f"w{r}", count, latex) for r, count in Counter(orders).items()]
    product = " ".join(factors)
    return rf"\langle\!\langle {product} \rangle\!\rangle_c" if latex else f"<{product}>"


def formula_text(order: int) -> str:
    """Return as plain text the sums to take in each event, and C1 to C_order in terms of them."""
    w_lines, c_lines = [], []
    for r, terms in enumerate(cumulant_terms(order), 1):
        xi = [f"{_sign(factor)} {abs(factor)}/{_power('eps', k)}" for k, factor in enumerate(xi_in_p(r)) if factor]
        w_lines.append(f"w{r} = sum {_power('a', r)} * ({' '.join(xi).removeprefix('+ ')})")
        cumulants = [(factor, _joint_cumulant(orders)) for orders, factor in terms.items()]
        c_lines.append(f"C{r} = " + " ".join(_signed(cumulants, " ")))
    return _TEXT_LEGEND.format(w="\n".join(w_lines), c="\n".join(c_lines))


def formula_latex(order: int) -> str:
    """Return the same equations as `formula_text` in an align* environment, which needs amsmath."""
    w_lines, c_lines = [], []
    for r, terms in enumerate(cumulant_terms(order), 1):
        xi = [(factor, rf"\epsilon_j^{{-{k}}}") for k, factor in enumerate(xi_in_p(r))]
        w_lines.append(rf"w_{{{r}}} &= \sum_j {_power('a_j', r, latex=True)} \bigl({_latex_sum(xi)}\bigr)")
        cumulants = [(factor, _joint_cumulant(orders, latex=True)) for orders, factor in terms.items()]
        c_lines.append(rf"C_{{{r}}} &= {_latex_sum(cumulants)}")
    return "{\\allowdisplaybreaks\n\\begin{align*}\n" + " \\\\\n".join(w_lines + c_lines) + "\n\\end{align*}}\n"


def _latex_sum(terms: Iterable[tuple[int | Fraction, str]]) -> str:
    """Return the sum of these factors times these texts, broken into lines."""
    parts = _signed(terms, r"\,")
    starts = range(0, len(parts), _TERMS_PER_LATEX_LINE)
    return " \\\\\n  &\\quad ".join(" ".join(parts[start : start + _TERMS_PER_LATEX_LINE]) for start in starts)
