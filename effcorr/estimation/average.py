"""The quantities of a centrality class, from the cumulants of its fine bins."""

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.cumulants import BinCovariance, BinCumulants, Resolution
from effcorr.maths.quantities import Quantity


class ClassAverage:
    """The weighted mean over bins. A ratio is that of the means, or with `ratios_per_bin` the mean of the ratios."""

    def __init__(self, bins: BinCumulants, resolution: Resolution, ratios_per_bin: bool) -> None:
        self._bins = bins
        self._resolution = resolution
        self._ratios_per_bin = ratios_per_bin
        # A replica can leave a bin with too few events. Such a bin has no share in it.
        self._usable = (bins.weight > 0)[..., None] & np.isfinite(bins.primaries)
        weights = bins.weight[..., None] * self._usable
        shares = weights / weights.sum(axis=-2, keepdims=True)
        #: [..., primary]
        self.mean = (shares * np.where(self._usable, bins.primaries, 0)).sum(axis=-2)

    def values(self, quantities: Sequence[Quantity]) -> Array:
        """[quantity, ...], with NaN where one is undefined."""
        return np.array([self._value(quantity) for quantity in quantities])

    def delta_errors(
        self, quantities: Sequence[Quantity], values: Array, covariance: BinCovariance, share_errors: bool
    ) -> list[float]:
        """The error of each of the whole sample's `values`.

        `share_errors` adds how the bins' shares vary from sample to sample, which the field's formula leaves out.
        """
        primaries, weight = self._bins.primaries, self._bins.weight
        shares = weight / weight.sum()
        share_variance = np.zeros_like(shares)
        if share_errors:
            share_variance = covariance.of_weight / weight.sum() ** 2
        offsets = np.nan_to_num(primaries - self.mean)
        covariance_of_mean = np.tensordot(shares**2, covariance.of_primaries, 1)
        covariance_of_mean += offsets.T * share_variance @ offsets

        errors = []
        for quantity, value in zip(quantities, values, strict=True):
            if not np.isfinite(value):
                variance = np.array(np.nan)
            elif self._is_per_bin(quantity):
                variance = shares**2 @ quantity.variance(primaries, self._resolution.of_bins, covariance.of_primaries)
                variance += share_variance @ (quantity.value(primaries, self._resolution.of_bins) - value) ** 2
            else:
                variance = quantity.variance(self.mean, self._resolution.of_mean, covariance_of_mean)
            errors.append(float(np.sqrt(variance)))
        return errors

    def _is_per_bin(self, quantity: Quantity) -> bool:
        return self._ratios_per_bin and quantity.is_ratio

    def _value(self, quantity: Quantity) -> Array:
        if not self._is_per_bin(quantity):
            return quantity.value(self.mean, self._resolution.of_mean)
        weight = self._bins.weight
        usable = self._usable[..., quantity.needs].all(axis=-1)
        ratios = np.where(usable, quantity.value(self._bins.primaries, self._resolution.of_bins), 0)
        return (weight * ratios).sum(axis=-1) / (weight * usable).sum(axis=-1)
