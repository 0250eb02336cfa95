"""The Stirling numbers that turn cumulants into factorial cumulants."""

import pytest
from numpy.polynomial.polynomial import polyfromroots

from effcorr.maths.quantities import stirling_first


@pytest.mark.parametrize("n", range(11))
def test_they_are_the_coefficients_of_the_falling_factorial(n):
    coefficients = polyfromroots(range(n)).tolist()  # of x (x - 1) ... (x - n + 1)
    assert [stirling_first(n, k) for k in range(n + 3)] == [*coefficients, 0, 0]
