"""The quantities of a centrality class, from the cumulants of its fine bins."""

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.cumulants import BinCumulants, Resolution
from effcorr.maths.quantities import AnyQuantity


class ClassAverage:
    """The weighted mean over bins. A ratio is that of the means, or with `ratios_per_bin` the mean of the ratios."""

    def __init__(self, bins: BinCumulants, resolution: Resolution, ratios_per_bin: bool, may_be_thin: bool) -> None:
        """With `may_be_thin`, as in a replica, a bin can have too few events for a primary, and has no share in it."""
        self._bins = bins
        self._resolution = resolution
        self._ratios_per_bin = ratios_per_bin
        self._usable = (bins.weight > 0)[..., None] & (np.isfinite(bins.primaries) | (not may_be_thin))
        weights = bins.weight[..., None] * self._usable
        shares = weights / weights.sum(axis=-2, keepdims=True)
        #: [..., primary]
        self.mean = (shares * np.where(self._usable, bins.primaries, 0)).sum(axis=-2)

    def values(self, quantities: Sequence[AnyQuantity]) -> Array:
        """[quantity, ...], with NaN where one is undefined."""
        return np.array([self._value(quantity) for quantity in quantities])

    def gradients(self, quantities: Sequence[AnyQuantity], values: Array, share_errors: bool) -> Array:
        """[quantity, bin, 1 + primary]: the derivatives of the `values` by the log of each weight, and the primaries.

        This is for the whole sample. Without `share_errors` the weights count as fixed, as in the field's formula.
        """
        primaries = self._bins.primaries
        by_mean = np.array([self._gradient_of_mean(quantity) for quantity in quantities])
        gradients = np.empty((len(quantities), len(primaries), 1 + primaries.shape[1]))
        gradients[..., 0] = by_mean @ np.nan_to_num(primaries - self.mean).T
        gradients[..., 1:] = by_mean[:, None]
        for gradient, quantity, value in zip(gradients, quantities, values, strict=True):
            if self._is_per_bin(quantity):
                gradient[:, 0] = quantity.value(primaries, self._resolution.of_bins) - value
                gradient[:, 1:] = quantity.gradient(primaries, self._resolution.of_bins)
        if not share_errors:
            gradients[..., 0] = 0
        gradients *= (self._bins.weight / self._bins.weight.sum())[:, None]
        return gradients

    def resolution_of(self, quantity: AnyQuantity) -> float:
        """How far round-off can put the whole sample's value from an exact zero."""
        return float(np.nansum(abs(self._gradient_of_mean(quantity)) * self._resolution.of_mean))

    def _gradient_of_mean(self, quantity: AnyQuantity) -> Array:
        return quantity.gradient(self.mean, self._resolution.of_mean)

    def _is_per_bin(self, quantity: AnyQuantity) -> bool:
        return self._ratios_per_bin and quantity.is_ratio

    def _value(self, quantity: AnyQuantity) -> Array:
        if not self._is_per_bin(quantity):
            return quantity.value(self.mean, self._resolution.of_mean)
        weight = self._bins.weight
        usable = self._usable[..., quantity.needs].all(axis=-1)
        ratios = np.where(usable, quantity.value(self._bins.primaries, self._resolution.of_bins), 0)
        return (weight * ratios).sum(axis=-1) / (weight * usable).sum(axis=-1)
