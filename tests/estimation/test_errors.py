"""Quoted errors against the spread over pseudo-experiments. benchmarks/error_study.py is the full study."""

import numpy as np
import pytest
from helpers import net_config, write_columns

import effcorr

EXPERIMENTS, EVENTS = 150, 2400
QUANTITIES = ("C1", "C2", "C3", "C4", "C2/C1", "C3/C2", "C4/C2", "skewness", "Ntot", "C2/Ntot", "C3/Ntot")


@pytest.fixture(scope="module")
def experiments(tmp_path_factory):
    """Each pseudo-experiment is a centrality class of two fine bins."""
    rng, size = np.random.default_rng(7), EXPERIMENTS * EVENTS
    half = rng.integers(0, 2, size)
    columns = {"by": np.arange(size) // EVENTS * 2 + half, "w": rng.uniform(0.3, 2, size)}
    columns |= {"np": rng.poisson(0.7 * (3 + half)), "nm": rng.poisson(0.6, size)}
    return write_columns(tmp_path_factory.mktemp("experiments") / "counts.root", {"events": columns})


@pytest.mark.parametrize(
    "keys",
    [
        {"centrality.share_errors": True},
        {"centrality.share_errors": True, "centrality.ratios": "per_bin", "weight": "w"},
        {"errors": "jackknife", "estimator": "unbiased"},
        {"errors": "jackknife", "weight": "w", "centrality.ratios": "per_bin"},
        {"errors": "bootstrap"},
        {"errors": "subsample", "blocks": 5},
    ],
    ids=str,
)
def test_quoted_errors_match_the_spread(experiments, keys):
    config = net_config(
        experiments,
        species={"plus": {"count": "np", "efficiency": 0.7}, "minus": {"count": "nm", "efficiency": 0.6}},
        centrality={"by": "by", "classes": {str(n): [2 * n, 2 * n + 2] for n in range(EXPERIMENTS)}},
    )
    result = effcorr.run(config, overrides=keys)
    for quantity in QUANTITIES:
        values, errors = np.array([(row.value, row.stat) for row in result.select(quantity=quantity)]).T
        # The spread of 150 pseudo-experiments is itself uncertain by 6%, and by more for high orders.
        assert np.sqrt(np.mean(errors**2)) / values.std(ddof=1) == pytest.approx(1, abs=0.25), quantity


def test_weighted_error_of_the_mean_by_hand():
    # The mean is (1 * 0 + 2 * 1 + 5 * 4) / 8 = 2.75, and its variance sum g^2 (n - mean)^2 / 8^2.
    file = write_columns("counts.root", {"events": {"n": [0, 1, 4], "w": [1.0, 2.0, 5.0]}})
    row = effcorr.run(net_config(file, species={"p": {"count": "n"}}, observables={"p": {"p": 1}}, weight="w")).get(
        "C1"
    )
    assert (row.value, row.stat) == pytest.approx((2.75, (2.75**2 + 4 * 1.75**2 + 25 * 1.25**2) ** 0.5 / 8))


def test_the_seed_changes_errors_and_not_values(experiments):
    config = net_config(experiments, species={"p": {"count": "np"}}, observables={"p": {"p": 1}}, errors="jackknife")
    first, again, other = (effcorr.run(config | {"seed": seed}, max_events=5000).get("C2") for seed in (1, 1, 2))
    assert first == again
    assert other.value == pytest.approx(first.value)
    assert other.stat != pytest.approx(first.stat, rel=1e-3)
