"""The rules that turn the variations of one source into a systematic error."""

import numpy as np

from effcorr.arrays import Array


def toy_spread(values: Array) -> float:
    """The standard deviation of the toys about their own mean. NaN if one of them is undefined."""
    with np.errstate(invalid="ignore"):
        return float(np.std(values - values[0], ddof=1))  # exactly 0 for equal toys


def source_error(rule: str, nominal: float, nominal_stat: float, varied: Array, varied_stat: Array) -> float:
    """NaN if a number that the rule needs is undefined."""
    shifts = varied - nominal
    if rule == "max":
        return float(np.max(abs(shifts)))
    if rule == "rms":
        return float(np.sqrt(np.mean(shifts**2)))
    # Barlow's rule: only what exceeds the statistical error of the difference counts.
    excess = shifts**2 - abs(varied_stat**2 - nominal_stat**2)
    if np.isnan(excess).any():
        return np.nan
    significant = excess[excess > 0]
    if not len(significant):
        return 0.0
    return float(np.sqrt(np.mean(significant)))
