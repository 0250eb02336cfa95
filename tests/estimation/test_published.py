"""The pile-up and volume corrections give the numbers of their authors' codes. The fixtures name those."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import PROJECT, cumulants, write_columns

import effcorr
from effcorr.estimation.corrections.volume import inverse_from_reference, inverse_from_sources
from effcorr.maths.series import basis_of

PUBLISHED = PROJECT / "tests" / "fixtures" / "published"


@pytest.mark.parametrize("case", ["with_single", "fraction_only"])
def test_against_the_pile_up_code_of_star(case):
    numbers = yaml.safe_load((PUBLISHED / "pile_up.yaml").read_text())
    efficiencies = {"p_low": 0.8, "p_high": 0.6, "pbar_low": 0.75, "pbar_high": 0.55}
    table = np.loadtxt(PUBLISHED / "pile_up_events.txt", int)
    events = np.repeat(table[:, :-1], table[:, -1], axis=0)
    write_columns("e.root", {"events": dict(zip(["mult", *efficiencies], events.T, strict=True))})
    single = {"axes": [{"name": "mult", "edges": list(range(17))}], "values": numbers["single"]}
    Path("single.yaml").write_text(yaml.safe_dump(single))
    config = {
        "input": {"files": ["e.root"]},
        "species": {name: {"count": name, "efficiency": value} for name, value in efficiencies.items()},
        "observables": {"net": {"p_low": 1, "p_high": 1, "pbar_low": -1, "pbar_high": -1}},
        "order": 6,
        "centrality": {"by": "mult", "classes": {f"{low} to {low + 4}": [low, low + 4] for low in (0, 4, 8, 12)}},
        "pileup": {"fraction": 0.05} | ({"single": "single.yaml"} if case == "with_single" else {}),
    }
    result = effcorr.run(config)
    assert len(numbers[case]) == 4
    for name, expected in numbers[case].items():
        assert cumulants(result, 6, centrality=name) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("case", ["sources", "poisson_reference", "negative_binomial_reference"])
def test_against_the_published_volume_formulas(case):
    numbers = yaml.safe_load((PUBLISHED / "volume.yaml").read_text())
    if case == "sources":
        inverse = inverse_from_sources(np.array(numbers[case]["cumulants"]))
    else:
        basis = basis_of(1, 6)
        factorial_series = np.array([0, *numbers[case]["factorial_cumulants"]]) / basis.factorials
        exp_minus_one = basis.exp_linear([1.0]) * (np.arange(7) > 0)
        inverse = inverse_from_reference((basis.compose(factorial_series, exp_minus_one) * basis.factorials)[1:])
    basis = basis_of(2, 6)
    names = ["_".join(map(str, exponent)) for exponent in basis.exponents]
    measured = np.array([0, *(numbers["measured"][name] for name in names[1:])]) / basis.factorials
    corrected = dict(zip(names, basis.compose(inverse, measured) * basis.factorials, strict=True))
    expected = numbers[case]["corrected"]
    assert {name: corrected[name] for name in expected} == pytest.approx(expected, rel=1e-8)
