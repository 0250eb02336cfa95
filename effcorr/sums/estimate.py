"""From the sums of a centrality class to values and errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.maths.estimators import delta_covariance, sample_series, unbiased_series
from effcorr.maths.quantities import Quantity
from effcorr.maths.resampling import Resampling
from effcorr.sums.columns import EVENTS, TOTAL, WEIGHT
from effcorr.sums.running import Sums


@dataclass(frozen=True)
class Method:
    unbiased: bool = False
    resampling: Resampling | None = None
    ratios_per_bin: bool = False
    share_errors: bool = False


@dataclass(frozen=True)
class Estimate:
    """Undefined numbers are NaN. `replicas` holds the value in each resampled replica."""

    value: float = np.nan
    error: float = np.nan
    replicas: Array | None = None


def values_only(sums: Sums, quantities: Sequence[Quantity], method: Method) -> dict[str, float]:
    with np.errstate(all="ignore"):
        values = _Average(sums, sums.block_sums.sum(axis=1), method).values(quantities)
    return {quantity.name: float(value) for quantity, value in zip(quantities, values, strict=True)}


def estimate(sums: Sums, quantities: Sequence[Quantity], method: Method) -> dict[str, Estimate]:
    """Each quantity, averaged over the bins of `sums` with their shares of the events."""
    if not len(sums.bins):
        return {quantity.name: Estimate() for quantity in quantities}
    with np.errstate(all="ignore"):
        whole = _Average(sums, sums.block_sums.sum(axis=1), method)
        values = whole.values(quantities)
        if method.resampling is None:
            errors = whole.delta_errors(quantities, values)
            return {q.name: Estimate(float(v), e) for q, v, e in zip(quantities, values, errors, strict=True)}
        uses = method.resampling.uses()
        batch = max(1, (1 << 20) // (len(sums.bins) * sums.columns.block_width))
        batches = (np.tensordot(uses[i : i + batch], sums.block_sums, (1, 1)) for i in range(0, len(uses), batch))
        replicas = np.hstack([_Average(sums, totals, method).values(quantities) for totals in batches])
        return {
            q.name: Estimate(float(v), method.resampling.error(r), r) if np.isfinite(v) else Estimate()
            for q, v, r in zip(quantities, values, replicas, strict=True)
        }


class _Average:
    """The primaries of each bin and their mean over bins, for `totals` [..., bin, column] of summed blocks."""

    def __init__(self, sums: Sums, totals: Array, method: Method) -> None:
        self.sums, self.method, basis = sums, method, sums.basis
        self.weight = totals[..., WEIGHT]
        powers = np.ascontiguousarray(np.moveaxis(sums.columns.power_sums(totals), (-2, -1), (0, 1)))
        if method.unbiased:
            series = unbiased_series(basis, powers, totals[..., EVENTS])
        else:
            series = sample_series(basis, powers[1], self.weight)
        self.z_mean = np.moveaxis(powers[1] / self.weight, 0, -1)
        cumulants = np.moveaxis(series, 0, -1) * basis.factorials
        cumulants[..., 1 : basis.variables + 1] += sums.shift
        self.primaries = np.concatenate([cumulants[..., 1:], (totals[..., TOTAL] / self.weight)[..., None]], axis=-1)
        # A replica can leave a bin with too few events. Such a bin has no share in it.
        self.usable = (self.weight > 0)[..., None] & np.isfinite(self.primaries)
        weights = self.weight[..., None] * self.usable
        self.shares = weights / weights.sum(axis=-2, keepdims=True)
        self.mean = (self.shares * np.where(self.usable, self.primaries, 0)).sum(axis=-2)
        self.resolution = _resolution(sums)
        self.mean_resolution = np.average(self.resolution, axis=0, weights=sums.events)

    def _per_bin(self, quantity: Quantity) -> bool:
        return self.method.ratios_per_bin and quantity.denominator is not None

    def values(self, quantities: Sequence[Quantity]) -> Array:
        return np.array([self._value(quantity) for quantity in quantities])

    def _value(self, quantity: Quantity) -> Array:
        if not self._per_bin(quantity):
            return quantity.value(self.mean, self.mean_resolution)
        usable = self.usable[..., (quantity.numerator != 0) | (quantity.denominator != 0)].all(axis=-1)
        ratios = np.where(usable, quantity.value(self.primaries, self.resolution), 0)
        return (self.weight * ratios).sum(axis=-1) / (self.weight * usable).sum(axis=-1)

    def delta_errors(self, quantities: Sequence[Quantity], values: Array) -> list[float]:
        sums, basis = self.sums, self.sums.basis
        means = np.hstack([self.z_mean, self.primaries[:, -1:]])
        means[:, 0] = 1
        scale = np.append(basis.factorials[1:], 1)
        covariance = delta_covariance(basis, means, sums.columns.products(sums.bin_sums), self.weight)
        covariance *= np.outer(scale, scale)
        shares = self.weight / self.weight.sum()
        of_mean = np.tensordot(shares**2, covariance, 1)
        # How the shares themselves vary from sample to sample, which the field's formula leaves out.
        share_variance = sums.bin_sums[:, 0] / self.weight.sum() ** 2 * self.method.share_errors
        offsets = np.nan_to_num(self.primaries - self.mean)
        of_mean += offsets.T * share_variance @ offsets

        errors = []
        for quantity, value in zip(quantities, values, strict=True):
            if self._per_bin(quantity):
                variance = shares**2 @ quantity.variance(self.primaries, self.resolution, covariance)
                variance += share_variance @ (quantity.value(self.primaries, self.resolution) - value) ** 2
            else:
                variance = quantity.variance(self.mean, self.mean_resolution, of_mean)
            errors.append(float(np.sqrt(variance)) if np.isfinite(value) else np.nan)
        return errors


def _resolution(sums: Sums) -> Array:
    """[bin, primary]: how far round-off can put a cumulant from an exact zero."""
    exponents = np.array(sums.basis.exponents[1:])
    of_sums = 1e-13 * (sums.spread()[:, None, :] ** exponents).prod(axis=-1)
    of_terms = ((1e-13 * abs(sums.shift))[:, None, :] ** exponents).prod(axis=-1)
    resolution = of_sums + of_terms
    return np.hstack([resolution, np.zeros((len(resolution), 1))])
