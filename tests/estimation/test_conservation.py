"""The cumulants of exact baryon conservation, against reference numbers and sums over every outcome."""

import math
from fractions import Fraction

import pytest
import yaml
from helpers import PROJECT

from effcorr.estimation.baselines import canonical_cumulants

REFERENCE = yaml.safe_load((PROJECT / "tests" / "fixtures" / "conservation_baseline.yaml").read_text())


def summed(net, y, p, pbar, order, terms):
    """The mean number of antibaryons and the accepted cumulants, from every outcome in exact fractions."""
    moments, antibaryons = [Fraction(0)] * (order + 1), 0
    for n in range(terms):
        weight = Fraction(y**n, math.factorial(n) * math.factorial(n + net))
        antibaryons += n * weight
        plus, minus = (
            [sum(math.comb(size, k) * q**k * (1 - q) ** (size - k) * k**r for k in range(size + 1)) for r in range(11)]
            for size, q in ((n + net, p), (n, pbar))
        )
        for r in range(order + 1):
            moments[r] += weight * sum(math.comb(r, j) * plus[r - j] * minus[j] * (-1) ** j for j in range(r + 1))
    return float(antibaryons / moments[0]), cumulants_of([each / moments[0] for each in moments])


def cumulants_of(moments):
    found = []
    for r in range(1, len(moments)):
        found.append(moments[r] - sum(math.comb(r - 1, j - 1) * found[j - 1] * moments[r - j] for j in range(1, r)))
    return [float(each) for each in found]


class TestConservation:
    @pytest.mark.parametrize("case", REFERENCE)
    def test_the_reference(self, case):
        inputs = [*case["full_phase_space"], *case["acceptances"]]
        assert canonical_cumulants(*inputs, 6) == pytest.approx(case["cumulants"], rel=1e-11, abs=1e-11)

    @pytest.mark.parametrize(("net", "y"), [(0, 1), (3, 6)])
    def test_every_outcome(self, net, y):
        mean, expected = summed(net, y, Fraction(1, 2), Fraction(1, 4), 10, terms=24)
        assert canonical_cumulants(net + mean, mean, 0.5, 0.25, 10) == pytest.approx(expected, rel=1e-10)

    def test_many_baryons(self):
        """All baryons and no antibaryon are accepted. Bessel functions overflow here, and moments cancel."""
        net, y = 400, 2000**2
        weights = {1400: 1 << 900}  # in whole numbers, from 13 widths below the peak to 15 above
        for n in range(1401, 2300):
            weights[n] = weights[n - 1] * y // (n * (n + net))
        moments = [Fraction(sum(w * (n + net) ** r for n, w in weights.items())) for r in range(11)]
        expected = cumulants_of([each / moments[0] for each in moments])
        assert canonical_cumulants(expected[0], expected[0] - net, 1, 0, 10) == pytest.approx(expected, rel=1e-10)

    def test_a_million_pairs(self):
        """C2 over the Skellam value is 1 - p, whatever their number."""
        assert canonical_cumulants(1e6, 1e6, 0.2, 0.2, 2)[1] == pytest.approx(0.8 * 4e5, rel=1e-12)

    @pytest.mark.parametrize("inputs", [(1, 2, 0.5, 0.5), (2, 1, 1.5, 0.5), (math.nan, 1, 0.5, 0.5), (1e9, 1, 0, 0)])
    def test_impossible_inputs(self, inputs):
        with pytest.raises(ValueError, match=r"antibaryons <= baryons|acceptance"):
            canonical_cumulants(*inputs, 4)
