"""Whether a sample of values can be what its branch's name suggests. Most values decide, since files hold sentinels."""

import numpy as np

from effcorr.arrays import Array

_COMMON_CODES = [11, 13, 22, 111, 211, 321, 2112, 2212]
_FIRST_NUCLEUS = 1_000_000_000


def like_charges(values: Array) -> bool:
    """Small whole numbers, in units of e or e/3. Zeros without a negative value are more likely a flag."""
    if (values == 0).any() and not (values < 0).any():
        return False
    return bool(np.isin(np.abs(values), [0, 1, 2, 3]).mean() > 0.5)


def like_pdg_codes(values: Array) -> bool:
    """Many common particles, which an index has not. GEANT3's codes are all small and positive."""
    common = np.isin(np.abs(values), _COMMON_CODES) | (np.abs(values) >= _FIRST_NUCLEUS) & (np.abs(values) < 1.1e9)
    beyond_geant = (values[common] < 0) | (values[common] > 100)
    return bool(common.mean() > 0.2 and beyond_geant.any())


def like_momenta(values: Array) -> bool:
    """Filled with something other than zeros."""
    return bool((np.isfinite(values) & (values != 0)).any())


def like_pseudorapidities(values: Array) -> bool:
    """Within any detector's reach."""
    return bool((np.abs(values) < 15).mean() > 0.5)


def like_counts(values: Array) -> bool:
    """Not negative, not huge, and not rising from entry to entry as an index or a clock does."""
    steps = np.diff(values)
    rises = len(values) >= 10 and (steps >= 0).all() and (steps > 0).sum() > 1
    return bool((values >= 0).all() and (values < 100_000).all() and not rises)
