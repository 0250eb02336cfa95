"""Errors from blocks of events: each replica of the sample uses every block some number of times."""

import math
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, scramble

BOOTSTRAP_REPLICAS = 300


@dataclass(frozen=True)
class Resampling:
    """`method` is jackknife, bootstrap or subsample. Only the bootstrap uses the seed."""

    method: str
    blocks: int
    seed: int = 0

    def uses(self) -> Array:
        """[replica, block]: how often the replica uses the block."""
        if self.method == "subsample":
            return np.eye(self.blocks)
        if self.method == "jackknife":
            return 1 - np.eye(self.blocks)
        # A hash and not numpy's generators, whose streams may change between versions.
        counter = np.arange(BOOTSTRAP_REPLICAS * self.blocks, dtype=np.uint64) + scramble(np.array([self.seed + 1]))
        drawn = (scramble(counter) % np.uint64(self.blocks)).astype(np.int64).reshape(-1, self.blocks)
        return np.array([np.bincount(row, minlength=self.blocks) for row in drawn], float)

    def error(self, replicas: Array) -> float:
        """The error of the full-sample value. Replicas in which the value is undefined are passed over."""
        values = replicas[np.isfinite(replicas)]
        count = len(values)
        if count < 2 or (self.method == "jackknife" and count < len(replicas)):
            return np.nan
        scale = {
            "jackknife": (count - 1) ** 2 / count,
            "bootstrap": self.blocks / (self.blocks - 1),
            "subsample": 1 / count,
        }[self.method]
        deviations = values - values.sum() / count  # np.var takes five times as long for so few
        return math.sqrt(scale * (deviations @ deviations) / (count - 1))

    def covariance(self, replicas: Array) -> Array:
        """[value, value] from [value, replica]. The diagonal holds the squares of `error`.

        The correlation of two values is taken from the replicas in which both are defined.
        """
        errors = np.array([self.error(row) for row in replicas])
        scales = np.outer(errors, errors)
        with np.errstate(all="ignore"):
            return np.where(scales == 0, 0, scales * _correlation(replicas))


def _correlation(replicas: Array) -> Array:
    is_defined = np.isfinite(replicas)
    counted = is_defined.astype(float)
    means = np.where(is_defined, replicas, 0).sum(axis=1) / counted.sum(axis=1)
    deviations = np.where(is_defined, replicas - means[:, None], 0)
    # Each [i, j] is a sum over the replicas that define both i and j.
    counts = counted @ counted.T
    sums = deviations @ counted.T
    spreads = np.sqrt(deviations**2 @ counted.T - sums**2 / counts)
    products = deviations @ deviations.T - sums * sums.T / counts
    return np.where(counts > 1, products / spreads / spreads.T, np.nan)
