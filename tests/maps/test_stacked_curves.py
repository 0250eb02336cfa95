"""Picked curves of one formula are evaluated together."""

import math
import pickle

import numpy as np
import pytest

import effcorr
from effcorr.maps import Grid, formulas
from effcorr.maps.axis import Axis
from effcorr.maps.map_set import NO_MAP, MapSet
from effcorr.maps.readers.function import formula_curve

RISE = "[a]*exp(-pow([b]/x,3))"


def curve(text, *ranges, label="f", **parameters):
    return formula_curve(label, [Axis(np.array(ends, float)) for ends in ranges], text, parameters)


def map_set(*maps):
    return MapSet("f", maps, None, (False,) * len(maps[0].axes), 0.0)


def test_each_point_gets_its_own_formula_parameters_and_range():
    maps = map_set(
        curve(RISE, (0.5, 2), a=0.9, b=0.2),
        curve("[a]+[b]*x", (0.5, 2), a=0.1, b=0.25),
        curve(RISE, (0.5, 2), b=0.3, a=0.8),
        curve(RISE, (1, 3), a=0.7, b=0.4),
        Grid("g", [Axis(np.array([0.5, 2]))], np.array([0.6])),
        curve("[a]+[b]*x", (0.5, 2), a=0.2, b=0.125),
    )
    x = np.array([0.75, 1, 2.5, 2.5, 0.75, 1, 0.25, 1, 1.5], np.float32)
    numbers = np.array([2, 1, 0, 3, 3, 4, 5, NO_MAP, 0])
    expected = [
        0.8 * math.exp(-(0.4**3)),
        0.35,
        0.9 * math.exp(-(0.1**3)),
        0.7 * math.exp(-(0.16**3)),
        0.7 * math.exp(-(0.4**3)),
        0.6,
        0.2625,
        math.nan,
        0.9 * math.exp(-((0.2 / 1.5) ** 3)),
    ]
    found = maps.at([x], numbers)
    np.testing.assert_allclose(found.values, expected, rtol=1e-14)
    assert np.flatnonzero(found.outside).tolist() == [2, 4, 6]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(maps)).at([x], numbers).values, found.values)
    assert len(maps.at([x[:0]], numbers[:0]).values) == 0


@pytest.mark.parametrize(
    "text",
    [
        "0.5",
        "[a]",
        "x<[a]?[b]:y",
        "TMath::Nint(10*[a])/2+x",
        "pow(x,[a])*TMath::Erf([b]*y)",
        "TMath::Landau(x,[a],[b])+TMath::Gaus(y,[a],[b],1)",
        "ROOT::Math::crystalball_pdf(x,[a],1+[b],0.5,y)+ROOT::Math::Chebyshev1(x,[a],[b])",
    ],
)
def test_one_evaluation_gives_what_the_curves_give_one_by_one(text, monkeypatch):
    generator = np.random.default_rng(14)
    curves = [curve(text, (0, 2), (-1, 1), a=a, b=b) for a, b in generator.uniform(0.2, 1.5, (6, 2)).tolist()]
    points = [generator.uniform(-0.5, 2.5, 200), generator.uniform(-1.2, 1.2, 200)]
    numbers = generator.integers(0, 6, 200)
    expected = np.choose(numbers, [each.at(points) for each in curves])
    calls = []
    evaluate = formulas.evaluate_formula
    monkeypatch.setattr(formulas, "evaluate_formula", lambda *given: calls.append(given) or evaluate(*given))
    np.testing.assert_allclose(map_set(*curves).at(points, numbers).values, expected, rtol=1e-14)
    assert len(calls) == 1


def test_a_fault_names_its_curve_and_needs_a_point_in_it():
    text = "1/(x*x!=[a])"  # none of the points that are tried on reading is at fault
    at_fault = 0.7003
    maps = map_set(curve(text, (0, 2), label="sound", a=9), curve(text, (0, 2), label="faulty", a=at_fault * at_fault))
    x = np.array([at_fault, 1])
    assert maps.at([x], np.array([0, 1])).values.tolist() == [1, 1]
    with pytest.raises(effcorr.ConfigError, match=r"^faulty: .*divides by zero"):
        maps.at([x], np.array([1, 0]))


@pytest.mark.parametrize(("text", "jumps"), [("x<2?y:5", ["x = 2"]), ("y<1?x:5", ["y = 1"]), ("x*y", [])])
def test_a_jump_is_found_on_its_own_axis(text, jumps):
    warnings = curve(text, (0, 2), (-1, 1)).warnings
    assert [warning.removeprefix("f jumps at ").partition(",")[0] for warning in warnings] == jumps
