"""The baselines against closed forms."""

import math

import numpy as np
import pytest
import yaml
from helpers import PROJECT, net_config

from effcorr.config import load_config
from effcorr.estimation.baselines import (
    conservation_baseline,
    expected_values,
    independent_baseline,
    require_baryon_number,
    unit_weights,
)

REFERENCE = yaml.safe_load((PROJECT / "tests" / "fixtures" / "conservation_baseline.yaml").read_text())


def values(baseline, *quantities):
    return [expected_values([baseline], quantity)[0] for quantity in quantities]


def test_skellam():
    skellam = independent_baseline(net=7 - 2, total=7 + 2)
    assert values(skellam, *(f"C{n}" for n in range(1, 11))) == [7 + (-1) ** n * 2 for n in range(1, 11)]
    found = values(skellam, "C3/C2", "C2/Ntot", "skewness", "kurtosis", "C4/C1^2", "C1/C2^0.5")
    assert found == pytest.approx([5 / 9, 1, 5 / 27, 1 / 9, 9 / 25, 5 / 3])


def test_poisson_has_no_factorial_cumulants_above_the_first():
    poisson = independent_baseline(3.7, 3.7)
    assert values(poisson, *(f"K{n}" for n in range(1, 11)), "K2/K1") == [3.7] + [0] * 10


def test_what_has_no_baseline_is_nan():
    found = values(independent_baseline(0, 4), "C2/C1", "C2+C1", "pearson", "C2/pearson")
    assert np.isnan(found).all()
    assert np.isnan(values(conservation_baseline(math.nan, 4, 8, 1), "C2")).all()
    assert np.isnan(values(conservation_baseline(4, math.nan, 8, 1), "C2")).all()


def test_conservation_without_antibaryons_is_binomial():
    n, p = 10, 0.2
    variance = n * p * (1 - p)
    binomial = conservation_baseline(n * p, n * p, n, 0)
    found = values(binomial, "C1", "C2", "Ntot", "skewness", "kurtosis")
    assert found == pytest.approx([n * p, variance, n * p, (1 - 2 * p) / variance**0.5, 1 / variance - 6 / n])
    factorial = [(-1) ** (k - 1) * math.factorial(k - 1) * n * p**k for k in range(1, 11)]
    assert values(binomial, *(f"K{k}" for k in range(1, 11))) == pytest.approx(factorial)


def test_a_net_number_in_full_acceptance_does_not_fluctuate():
    assert values(conservation_baseline(5, 11, 8, 3), "C1", "C2") == pytest.approx([5, 0], abs=1e-12)


@pytest.mark.parametrize("case", REFERENCE)
def test_the_acceptances_follow_from_the_means(case):
    baryons, antibaryons = np.multiply(case["full_phase_space"], case["acceptances"])
    baseline = conservation_baseline(baryons - antibaryons, baryons + antibaryons, *case["full_phase_space"])
    assert values(baseline, *(f"C{n}" for n in range(1, 7))) == pytest.approx(case["cumulants"], rel=1e-11, abs=1e-11)
    assert values(baseline, "Ntot") == [baryons + antibaryons]


def test_only_round_off_may_lie_outside_the_acceptance():
    assert values(conservation_baseline(400 + 1e-8, 400, 800, 0), "C2") == pytest.approx([200])
    with pytest.raises(ValueError, match=r"-0\.001 antibaryons in the acceptance"):
        conservation_baseline(400.002, 400, 800, 1)
    with pytest.raises(ValueError, match=r"4 baryons in the acceptance.* 3 in full phase space"):
        conservation_baseline(3, 5, 3, 2)


def test_only_weights_of_one_have_a_baseline():
    config = net_config("a.root")
    config["species"]["hard"] = {"within": "plus", "select": "pt > 1", "efficiency": 0.5}
    config["observables"] |= {"double": {"plus": 2, "minus": -1}, "twice": {"plus": 1, "hard": 1}, "hard": {"hard": 1}}
    settings = load_config(config).settings
    found = [unit_weights(settings, name) for name in ("net", "hard", "double", "twice", "derived")]
    assert found == [{"plus": 1, "minus": -1}, {"hard": 1}, {}, {}, {}]


@pytest.mark.parametrize("antibaryon", ["Antiproton", "pbar"])
def test_antibaryons_must_count_negatively(antibaryon):
    require_baryon_number("net", {"proton": 1, antibaryon: -1})
    with pytest.raises(ValueError, match=f'weighs "{antibaryon}" with 1'):
        require_baryon_number("sum", {"proton": 1, antibaryon: 1})
    with pytest.raises(ValueError, match='which "charge" does not'):
        require_baryon_number("charge", {})
