"""The rows of `derived`: formulas of a class's values."""

from collections.abc import Sequence

import numpy as np

from effcorr.analysis.quantities import Derived
from effcorr.estimation.estimates import Estimate
from effcorr.maths.resampling import Resampling


def derived_estimate(derived: Derived, parts: Sequence[Estimate], resampling: Resampling | None) -> Estimate:
    """From the estimates of its parts. With the delta method, the error is NaN unless they are of one observable."""
    values = np.array([part.value for part in parts])
    resolution = np.array([part.resolution for part in parts])
    with np.errstate(all="ignore"):
        value = float(derived.formula.value(values, resolution))
        if not (np.isfinite(values).all() and np.isfinite(value)):
            return Estimate()
        if resampling:
            replicas = derived.formula.value(np.array([part.replicas for part in parts]).T, resolution)
            return Estimate(value, resampling.error(replicas), replicas)
        covariance = parts[0].covariance
        if covariance is None or len(derived.observables) > 1:
            return Estimate(value)
        gradient = derived.formula.gradient(values, resolution)
        variance = gradient @ covariance.among([name for _, name in derived.parts]) @ gradient
        return Estimate(value, float(np.sqrt(np.maximum(variance, 0))))
