"""`quantities` and `derived`, against their definitions on the numbers themselves."""

import numpy as np
import pytest
from helpers import write_columns

import effcorr
from effcorr import ConfigError

RNG = np.random.default_rng(3)
SHARED_PART = RNG.poisson(1, 400)
A, B = SHARED_PART + RNG.poisson(3, 400), SHARED_PART + RNG.binomial(4, 0.3, 400)


def run(**keys):
    write_columns("e.root", {"events": {"a": A, "b": B}})
    return effcorr.run(
        {
            "input": {"files": ["e.root"]},
            "species": {name: {"count": name, "efficiency": 1} for name in "ab"},
            "observables": {"a": {"a": 1}, "b": {"b": 1}, "net": {"a": 1, "b": -1}},
            "mixed": {"ab": {"of": ["a", "b"]}, "signed": {"of": ["a", "net"]}},
        }
        | keys
    )


def definitions(weights):
    def mean(values):
        return np.average(values, weights=weights)

    a, b = mean(A), mean(B)
    var_a, var_b, cov = mean((A - a) ** 2), mean((B - b) ** 2), mean((A - a) * (B - b))
    return {
        ("a", "K2/K1^2"): mean(A * (A - 1)) / a**2 - 1,
        ("ab", "K1_1"): cov,
        ("ab", "K2_1"): mean((A - a) ** 2 * (B - b)) - cov,
        ("ab", "nu_dyn"): mean(A * (A - 1)) / a**2 + mean(B * (B - 1)) / b**2 - 2 * mean(A * B) / (a * b),
        ("ab", "pearson"): cov / np.sqrt(var_a * var_b),
        ("ab", "Sigma"): (b * var_a / a + a * var_b / b - 2 * cov) / (a + b),
        ("ab", "Delta"): (b * var_a / a - a * var_b / b) / (b - a),
        ("derived", "one"): -3 * cov / var_b + np.log(a) * np.exp(-abs(b)),
        ("derived", "two"): var_a / b,
    }


ASKED = {
    "quantities": ["K2 / K1^2", "K1_1", "k2_1", "nu_dyn", "pearson", "sigma", "Delta"],
    "derived": {"one": "-3 * ab.C1_1 / ab.C0_2 + log(ab.C1_0) * exp(-abs(ab.K0_1))", "two": "a.C2 / b.C1"},
}


def errors_by_differences():
    nudged = [list(definitions(1 + 1e-4 * unit).values()) for unit in np.vstack([np.eye(400), -np.eye(400)])]
    pulls = np.subtract(*np.split(np.array(nudged), 2)) / 2e-4
    return dict(zip(definitions(None), np.sqrt((pulls**2).sum(axis=0)), strict=True))


def test_values_and_delta_errors():
    result, errors = run(**ASKED), errors_by_differences()
    errors = {key: pytest.approx(error, rel=1e-5) for key, error in errors.items()} | {("derived", "two"): None}
    for (observable, quantity), expected in definitions(None).items():
        row = result.get(quantity, observable=observable)
        assert row.value == pytest.approx(expected, rel=1e-10)
        assert row.stat == errors[observable, quantity]
    assert [text for text in result.warnings if "derived.two is null" in text and "jackknife" in text]


def test_blocks_give_the_covariance_between_observables():
    row = run(errors="jackknife", blocks=400, **ASKED).get("two")
    assert row.stat == pytest.approx(errors_by_differences()["derived", "two"], rel=0.1)


def test_rows_appear_only_where_the_parts_are():
    added = {row.key[::4] for row in run(**ASKED).rows} - {row.key[::4] for row in run().rows}
    assert added == {*definitions(None), ("b", "K2/K1^2"), ("signed", "pearson")}


def test_a_derived_row_has_a_systematic_error():
    varied = {"species.a.efficiency": 0.5}
    result = run(derived={"d": "a.C1 - b.C1"}, systematics={"efficiency": varied}, systematic_rule="max")
    assert result.get("d").sys == pytest.approx(A.mean())


def test_a_divisor_of_zero_gives_no_value():
    assert run(quantities="1 / (C1 - Ntot)").get("1/(C1-Ntot)", observable="a").value is None


@pytest.mark.parametrize("errors", ["delta", "jackknife"])
def test_a_derived_divisor_that_is_only_round_off_gives_no_value(errors):
    write_columns("even.root", {"events": {"a": np.array([0, 1, 5, 3, 0, 2, 2]), "b": np.array([5, 3, 0, 0, 2, 2, 1])}})
    species = {name: {"count": name, "efficiency": 0.7} for name in "ab"}
    result = run(input={"files": ["even.root"]}, species=species, errors=errors, derived={"d": "net.C2 / net.C1"})
    assert result.get("d", observable="derived").value is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"quantities": "C9 / C1"}, "no observable has the parts"),
        ({"quantities": "C1 < 2"}, "only numbers, quantities"),
        ({"derived": {"d": "sqrt(net.C1, net.C2)"}}, "only numbers, quantities"),
        ({"derived": {"d": "sin(net.C1)"}}, "only numbers, quantities"),
        ({"quantities": "2 * 3"}, "names no quantity"),
        ({"derived": {"d": "C1"}}, "needs its observable"),
        ({"derived": {"d": "nett.C1"}}, 'Did you mean "net"'),
        ({"derived": {"d": "signed.nu_dyn"}}, "weights are all 1"),
    ],
)
def test_wrong_formulas(keys, words):
    with pytest.raises(ConfigError, match=words):
        run(**keys)
