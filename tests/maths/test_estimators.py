import collections
import itertools

import numpy as np
import pytest
import scipy.stats
from helpers import cumulants, exact_cumulants

import effcorr
from effcorr.estimation.errors import source_error
from effcorr.maths.resampling import two_sided_limit


def test_unbiased_estimator_is_kstat_at_efficiency_one():
    counts = np.random.default_rng(2).poisson([20, 4], (15, 2))
    result = effcorr.correct_counts(counts, [1, -1], 1.0, estimator="unbiased")
    assert cumulants(result) == pytest.approx([scipy.stats.kstat(counts @ [1, -1], r) for r in (1, 2, 3, 4)], rel=1e-9)


def test_unbiased_over_all_samples_of_a_tiny_model():
    # Half of the events are empty, and the others hold two particles that are each seen with probability 1/2.
    probability = {0: 1 / 2 + 1 / 8, 1: 1 / 4, 2: 1 / 8}
    means = {"sample": np.zeros(5), "unbiased": np.zeros(5)}
    orderings = collections.Counter(tuple(sorted(sample)) for sample in itertools.product(probability, repeat=5))
    for sample, count in orderings.items():
        for estimator, mean in means.items():
            result = effcorr.correct_counts(np.array(sample)[:, None], 1, 0.5, 5, estimator=estimator)
            mean += count * np.prod([probability[n] for n in sample]) * np.array(cumulants(result, 5))
    assert means["unbiased"] == pytest.approx(exact_cumulants([0, 2], 5), abs=1e-10)
    assert means["sample"][1] < 0.9  # the true variance is 1


def test_orders_above_the_number_of_events_have_no_unbiased_estimate():
    result = effcorr.correct_counts([[1], [4], [2]], 1, 1.0, estimator="unbiased")
    assert result.get("C2").value == pytest.approx(7 / 3)
    assert result.get("C3/C2").stat > 0
    assert (result.get("C4").value, result.get("C4").stat, result.get("C4/C2").value) == (None, None, None)


def test_delta_errors_follow_the_textbook_at_efficiency_one():
    x = np.random.default_rng(3).poisson(6, 500)
    m = [np.mean((x - x.mean()) ** r) for r in range(7)]
    variances = [m[2], m[4] - m[2] ** 2, m[6] - m[3] ** 2 - 6 * m[4] * m[2] + 9 * m[2] ** 3]
    result = effcorr.correct_counts(x[:, None], 1, 1.0)
    assert cumulants(result, 3, "stat") == pytest.approx(np.sqrt(np.array(variances) / len(x)), rel=1e-10)


def test_delta_errors_of_every_quantity_equal_numerical_derivatives():
    """An event's influence is the change when one more copy of it joins many copies of the sample."""
    counts, a, eps = np.random.default_rng(4).poisson([4, 2], (12, 2)), [1, -1], [0.6, 0.8]
    copies = np.tile(counts, (4000, 1))

    def values(sample):
        return np.array([row.value for row in effcorr.correct_counts(sample, a, eps).rows])

    influence = [(values(np.vstack([copies, row])) - values(copies)) * len(copies) for row in counts]
    errors = [row.stat for row in effcorr.correct_counts(counts, a, eps).rows]
    assert errors == pytest.approx(np.sqrt(np.mean(np.square(influence), axis=0) / len(counts)), rel=2e-3)


def test_a_ratio_to_a_round_off_zero_is_undefined():
    result = effcorr.correct_counts([[1, 0], [2, 0], [0, 3]], [0.1, -0.1], 0.7)
    assert result.get("C1").value == pytest.approx(0, abs=1e-15)
    assert result.get("C2/C1").value is None


def test_factorial_cumulants_scale_with_the_efficiency():
    result = effcorr.correct_counts(np.random.default_rng(5).poisson(3, (50, 1)), 1, 0.4, order=6)
    for n in range(1, 7):
        assert result.get(f"K{n}").value == pytest.approx(result.get(f"K{n}").uncorrected / 0.4**n, rel=1e-9)
    assert result.get("K3/K1").value == pytest.approx(result.get("K3").value / result.get("K1").value)


@pytest.mark.parametrize(
    "arguments",
    [
        ([1, 2], 1, 0.5),
        ([[1.5]], 1, 0.5),
        ([[-1]], 1, 0.5),
        ([[1]], [1, 2], 0.5),
        ([[1]], 1, 0),
        ([[1]], 1, 80),
        ([[1]], 1, 0.5, 11),
    ],
)
def test_bad_counts_are_refused(arguments):
    with pytest.raises(ValueError, match="must be"):
        effcorr.correct_counts(*arguments)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        # d = 3, -4, 1 and D = |9 - 4|, |1 - 4|, |16 - 4|, so d^2 - D = 4, 13, -11
        ("barlow", (17 / 2) ** 0.5),
        ("rms", (26 / 3) ** 0.5),
        ("max", 4),
    ],
)
def test_systematic_rules_by_hand(rule, expected):
    assert source_error(rule, np.array([3, -4, 1]), np.array([5, 3, 12])) == pytest.approx(expected)


def test_barlow_is_zero_when_no_variation_is_significant():
    assert source_error("barlow", np.array([1]), np.array([12])) == 0


@pytest.mark.parametrize("degrees", [1, 2, 9, 30, 99])
def test_student_limit(degrees):
    assert two_sided_limit(1e-4, degrees) == pytest.approx(scipy.stats.t.isf(0.5e-4, degrees), rel=1e-8)
