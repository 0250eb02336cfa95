import numpy as np
import pytest
import scipy.signal

from effcorr.maths.estimators import shift_power_sums
from effcorr.maths.series import basis_of

BASES = [(1, 1), (1, 10), (2, 6), (3, 4)]


def product_by_convolution(basis, a, b):
    places = tuple(np.transpose(basis.exponents))
    grids = np.zeros((2, *[basis.order + 1] * basis.variables))
    grids[0][places], grids[1][places] = a, b
    return scipy.signal.convolve(*grids, method="direct")[places]


@pytest.mark.parametrize("lowest", [(0, 0), (1, 0), (1, 3), (2, 1)])
@pytest.mark.parametrize("shape", BASES)
def test_a_product_is_a_convolution(shape, lowest):
    basis, rng = basis_of(*shape), np.random.default_rng(1)
    one, many = rng.integers(1, 9, basis.size), rng.integers(1, 9, (basis.size, 3))
    a, b = (np.array(basis.degrees) >= degree for degree in lowest)
    expected = [product_by_convolution(basis, one * a, each * b) for each in many.T]
    assert basis.multiply(one, many, lowest).T.tolist() == np.array(expected).tolist()


@pytest.mark.parametrize("shape", BASES)
def test_shifted_sums_equal_the_sums_of_shifted_events(shape):
    basis, rng = basis_of(*shape), np.random.default_rng(2)
    log_y, step = rng.normal(size=(2, 3, basis.size)), rng.normal(size=(2, basis.variables))  # 2 bins of 3 blocks

    def powers(log_y):
        unit = np.eye(basis.size)[0]
        z, rows = basis.exp(log_y) - unit, [unit]
        for _ in range(basis.order):
            rows.append(product_by_convolution(basis, rows[-1], z))
        return rows

    moved = log_y.copy()
    moved[..., 1 : basis.variables + 1] -= step[:, None]
    before, after = (np.apply_along_axis(powers, -1, each) for each in (log_y, moved))
    np.testing.assert_allclose(shift_power_sums(basis, before, step), after, rtol=1e-10, atol=1e-10)
