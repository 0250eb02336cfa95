"""The correction as text or LaTeX."""

import itertools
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
    parts = []
    for factor, text in terms:
        if abs(factor) == 1:
            parts.append(f"{_sign(factor)} {text}")
        elif factor:
            parts.append(f"{_sign(factor)} {abs(factor)}{times}{text}")
    return [parts[0].removeprefix("+ "), *parts[1:]]


def _power(base: str, exponent: int, latex: bool) -> str:
    if exponent == 1:
        return base
    return f"{base}^{{{exponent}}}" if latex else f"{base}^{exponent}"


def _joint(monomial: tuple[int, ...], latex: bool) -> str:
    runs = ((r, len(list(repeats))) for r, repeats in itertools.groupby(monomial))
    inner = " ".join(_power(f"w_{{{r}}}" if latex else f"w{r}", count, latex) for r, count in runs)
    return rf"\langle\!\langle {inner} \rangle\!\rangle_c" if latex else f"<{inner}>"


def formula_text(order: int) -> str:
    """The sums to take in each event, and C1 to C_order in terms of them."""
    w_lines, c_lines = [], []
    for r, terms in enumerate(cumulant_terms(order), 1):
        xi = [f"{_sign(c)} {abs(c)}/{_power('eps', k, False)}" for k, c in enumerate(xi_in_p(r)) if c]
        w_lines.append(f"w{r} = sum {_power('a', r, False)} * ({' '.join(xi).removeprefix('+ ')})")
        c_lines.append(f"C{r} = " + " ".join(_signed(((f, _joint(m, False)) for m, f in terms.items()), " ")))
    return _TEXT_LEGEND.format(w="\n".join(w_lines), c="\n".join(c_lines))


def formula_latex(order: int) -> str:
    """An align* environment, which needs amsmath."""
    w_lines, c_lines = [], []
    for r, terms in enumerate(cumulant_terms(order), 1):
        xi = _signed(((c, rf"\epsilon_j^{{-{k}}}") for k, c in enumerate(xi_in_p(r))), r"\,")
        w_lines.append(rf"w_{{{r}}} &= \sum_j {_power('a_j', r, True)} \bigl({_wrapped(xi)}\bigr)")
        joints = _signed(((factor, _joint(monomial, True)) for monomial, factor in terms.items()), r"\,")
        c_lines.append(rf"C_{{{r}}} &= {_wrapped(joints)}")
    return "{\\allowdisplaybreaks\n\\begin{align*}\n" + " \\\\\n".join(w_lines + c_lines) + "\n\\end{align*}}\n"


def _wrapped(terms: list[str]) -> str:
    lines = (" ".join(terms[n : n + _TERMS_PER_LATEX_LINE]) for n in range(0, len(terms), _TERMS_PER_LATEX_LINE))
    return " \\\\\n  &\\quad ".join(lines)
