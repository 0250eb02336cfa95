"""The equations of Kitazawa's paper, written out as they are printed."""

import itertools
import math
import re
from fractions import Fraction

import numpy as np
import pytest
from helpers import PROJECT, SHARED, cumulants, cumulants_of_moments, joint_cumulant

import effcorr
from effcorr.maths.response import xi

XI = {
    1: lambda p: p,
    2: lambda p: p * (1 - p),
    3: lambda p: p * (1 - p) * (1 - 2 * p),
    4: lambda p: p * (1 - p) * (1 - 6 * p + 6 * p**2),
    5: lambda p: p * (1 - p) * (1 - 2 * p) * (1 - 12 * p + 12 * p**2),
    6: lambda p: p * (1 - p) * (1 - 30 * p + 150 * p**2 - 240 * p**3 + 120 * p**4),
}
A, EPS = np.array([1.0, -1.0, 0.5, 2.25]), np.array([0.9, 0.55, 0.7, 0.35])
COUNTS = np.random.default_rng(1).poisson([3, 1, 2, 0.5], (60, 4))


def q(s, t=()):
    coefficient = (A / EPS) ** sum(s) * math.prod(XI[m](EPS) / EPS for m in (*s, *t))
    return (COUNTS @ coefficient).tolist()


def test_four_main_equations():
    c = joint_cumulant
    q1, q2, q3, q4 = q([1]), q([2]), q([3]), q([4])
    expected = [
        c(q1),
        c(q1, q1) - c(q2),
        c(q1, q1, q1) - 3 * c(q2, q1) + 3 * c(q([2, 1], [2])) - c(q3),
        c(q1, q1, q1, q1)
        - 6 * c(q2, q1, q1)
        + 12 * c(q([2, 1], [2]), q1)
        + 6 * c(q([1, 1], [2]), q2)
        - 4 * c(q3, q1)
        - 3 * c(q2, q2)
        - 18 * c(q([2, 1, 1], [2, 2]))
        + 6 * c(q([2, 1, 1], [3]))
        + 4 * c(q([3, 1], [2]))
        + 3 * c(q([2, 2], [2]))
        - c(q4),
    ]
    assert cumulants(effcorr.correct_counts(COUNTS, A, EPS)) == pytest.approx(expected, rel=1e-11)


def manual_equations(symbol):
    """The right sides of the manual's equations for C or w, without spaces, and with <...> for a joint cumulant."""
    page = (PROJECT / "docs/method.md").read_text()
    sides = re.findall(rf"(?ms)^{symbol}_\d &=(.*?)(?=^{symbol}_|^\\end)", page)
    sides = [side.replace(r"\langle\!\langle", "<").replace(r"\rangle\!\rangle_c", ">") for side in sides]
    return [re.sub(r"\\quad|\\\\|[&\s]", "", side) for side in sides]


def evaluated(equation):
    """The value of such a right side for COUNTS: a number, or one for each event if it has no cumulant."""

    def factors(match):
        s, _, t = match[1].partition("|")
        return f"np.array(q([{s}], [{t}]))," * int(match[2] or 1)

    code = re.sub(r"q_\{\((.*?)\)\}(?:\^(\d))?", factors, equation)
    code = re.sub(r",(?=[-+]|$)", "", code)
    code = re.sub(r"(\d)(?=<|np)", r"\1*", code)
    return eval(code.replace("<", "joint_cumulant(").replace(">", ")"))


def test_the_equations_in_the_manual_give_the_numbers_of_the_code():
    found = [evaluated(equation) for equation in manual_equations("C")]
    assert found == pytest.approx(cumulants(effcorr.correct_counts(COUNTS, A, EPS)), rel=1e-11)
    w = np.array([COUNTS @ (A**r * XI[r](1 / EPS)) for r in range(1, 5)])
    assert np.array([evaluated(equation) for equation in manual_equations("w")]) == pytest.approx(w, rel=1e-11)


@pytest.mark.skipif(not (SHARED / "paper.tex").exists(), reason="the paper is not beside the project")
def test_the_equations_in_the_manual_are_those_of_the_paper():
    sides = re.findall(r"=&([^=]*?),\s*\\label\{eq:Q\d\}", (SHARED / "paper.tex").read_text())
    sides = [side.replace(r"\llangle", "<").replace(r"\rrangle_{\rm c}", ">") for side in sides]
    assert len(sides) == 4
    assert manual_equations("C") == [re.sub(r"\\nonumber|\\\\|[&\s]", "", side) for side in sides]


def test_the_functions_that_the_manual_names_are_in_their_files():
    rows = re.findall(r"\| `(\w+)` \| `([\w/]+\.py)` \|", (PROJECT / "docs/method.md").read_text())
    assert rows
    for function, file in rows:
        assert f"def {function}(" in (PROJECT / "effcorr" / file).read_text()


@pytest.mark.parametrize("p", [0.1, 0.45, 0.8, 1.0, 2.5])
def test_xi_to_sixth_order(p):
    assert xi(6, p) == pytest.approx([XI[m](p) for m in range(1, 7)], rel=1e-11, abs=1e-14)


@pytest.mark.parametrize("p", [0.3, 0.65, 1.0])
def test_single_variable_relations(p):
    x1, x2, x3, x4, x5, x6 = (XI[m](p) for m in range(1, 7))
    true = n1, n2, n3, n4, n5, n6 = 7.0, 5.0, -3.0, 11.0, 2.0, -40.0
    observed = [
        x1 * n1,
        x2 * n1 + x1**2 * n2,
        x3 * n1 + 3 * x2 * x1 * n2 + x1**3 * n3,
        x4 * n1 + (4 * x3 * x1 + 3 * x2**2) * n2 + 6 * x2 * x1**2 * n3 + x1**4 * n4,
        x5 * n1
        + (5 * x4 * x1 + 10 * x3 * x2) * n2
        + (10 * x3 * x1**2 + 15 * x2**2 * x1) * n3
        + 10 * x2 * x1**3 * n4
        + x1**5 * n5,
        x6 * n1
        + (6 * x5 * x1 + 15 * x4 * x2 + 10 * x3**2) * n2
        + (15 * x4 * x1**2 + 60 * x3 * x2 * x1 + 15 * x2**3) * n3
        + (20 * x3 * x1**3 + 45 * x2**2 * x1**2) * n4
        + 15 * x2 * x1**4 * n5
        + x1**6 * n6,
    ]
    assert effcorr.observed_cumulants(true, p) == pytest.approx(observed, rel=1e-11)
    assert effcorr.true_cumulants(observed, p) == pytest.approx(true, rel=1e-9)


def test_factorial_moment_method():
    """A true factorial moment is the observed one over eps^k, and N^n is a sum of falling factorials."""
    counts, a, eps = COUNTS[:, :3].tolist(), list(map(Fraction, A[:3])), list(map(Fraction, EPS[:3]))

    def stirling(n, k):
        return sum((-1) ** (k - j) * math.comb(k, j) * j**n for j in range(k + 1)) // math.factorial(k)

    def factorial_moment(ks):
        mean = Fraction(sum(math.prod(map(math.perm, row, ks)) for row in counts), len(counts))
        return mean / math.prod(e**k for e, k in zip(eps, ks, strict=True))

    def moment(order):
        total = 0
        for powers in (p for p in itertools.product(range(order + 1), repeat=3) if sum(p) == order):
            factor = math.factorial(order) * math.prod(w**p / math.factorial(p) for w, p in zip(a, powers, strict=True))
            for ks in itertools.product(*(range(p + 1) for p in powers)):
                total += factor * math.prod(map(stirling, powers, ks)) * factorial_moment(ks)
        return total

    result = effcorr.correct_counts(counts, A[:3], EPS[:3], order=6)
    assert cumulants(result, 6) == pytest.approx(cumulants_of_moments([moment(n) for n in range(7)]), rel=1e-10)
