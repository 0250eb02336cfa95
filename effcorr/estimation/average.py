"""The quantities of a centrality class, from the cumulants of its fine bins."""

from collections.abc import Sequence

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.cumulants import BinCumulants, Resolution
from effcorr.maths.compound import AnyQuantity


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

    def values(self, quantities: Sequence[AnyQuantity]) -> Array:
        """[quantity, ...], with NaN where one is undefined."""
        return np.array([self._value(quantity) for quantity in quantities])

    def gradient(self, quantity: AnyQuantity, share_errors: bool) -> Array:
        """[bin, 1 + primary]: the derivatives of the whole sample's value by the log of each weight, and the primaries.

        Without `share_errors` the weights count as fixed, as in the field's formula.
        """
        primaries = self._bins.primaries
        if self._is_per_bin(quantity):
            by_primaries = quantity.gradient(primaries, self._resolution.of_bins)
            by_weight = quantity.value(primaries, self._resolution.of_bins) - self._value(quantity)
        else:
            by_mean = quantity.gradient(self.mean, self._resolution.of_mean)
            by_primaries = np.broadcast_to(by_mean, primaries.shape)
            by_weight = np.nan_to_num(primaries - self.mean) @ by_mean
        shares = self._bins.weight / self._bins.weight.sum()
        return np.column_stack([by_weight * share_errors, by_primaries]) * shares[:, None]

    def resolution_of(self, quantity: AnyQuantity) -> float:
        """How far round-off can put the whole sample's value from an exact zero."""
        of_mean = self._resolution.of_mean
        return float(np.nansum(abs(quantity.gradient(self.mean, of_mean)) * of_mean))

    def _is_per_bin(self, quantity: AnyQuantity) -> bool:
        return self._ratios_per_bin and quantity.is_ratio

    def _value(self, quantity: AnyQuantity) -> Array:
        if not self._is_per_bin(quantity):
            return quantity.value(self.mean, self._resolution.of_mean)
        weight = self._bins.weight
        usable = self._usable[..., quantity.needs].all(axis=-1)
        ratios = np.where(usable, quantity.value(self._bins.primaries, self._resolution.of_bins), 0)
        return (weight * ratios).sum(axis=-1) / (weight * usable).sum(axis=-1)
