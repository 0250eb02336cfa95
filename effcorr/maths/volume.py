"""Takes the fluctuations of the volume out of cumulants.

For independent sources the measured cumulant series is K(t) = V(Kbar(t)), where V is that of the number of sources over
its mean, and Kbar the one at the fixed mean volume. So Kbar = V^-1(K).
"""

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.quantities import stirling_first
from effcorr.maths.response import cgf_of_cumulants
from effcorr.maths.series import Basis, revert


def inverse_from_sources(cumulants: Array) -> Array:
    """V^-1 as [term, ...], from the cumulants [order, ...] of the number of sources, first order first."""
    mean = np.where(cumulants[0] > 0, cumulants[0], np.nan)
    return revert(cgf_of_cumulants([value / mean**r for r, value in enumerate(cumulants, 1)]))


def inverse_from_reference(cumulants: Array) -> Array:
    """The same from those of a multiplicity to which each source gives a Poisson number (arXiv:2403.03598)."""
    orders = range(1, len(cumulants) + 1)
    factorial = [sum(stirling_first(n, k) * cumulants[k - 1] for k in range(1, n + 1)) for n in orders]
    return inverse_from_sources(np.array(factorial))


def slope_of(basis: Basis, inverse: Array, series: Array) -> Array:
    """The derivative of V^-1 at K: the series by which a small change of K is multiplied."""
    derivative = np.zeros_like(inverse)
    for r in range(2, basis.order + 1):
        derivative[r - 1] = r * inverse[r]
    slope = basis.compose(derivative, series)
    slope[0] = 1
    return slope
