"""Errors from blocks of events: each replica of the sample uses every block some number of times.

Such an error is itself uncertain, so a pull follows Student's t distribution, which is also here.
"""

import math
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array, scramble

BOOTSTRAP_REPLICAS = 300


@dataclass(frozen=True)
class Resampling:
    """A way to make replicas. `method` is jackknife, bootstrap or subsample. Only the bootstrap uses the seed."""

    method: str
    blocks: int
    seed: int = 0

    def uses(self) -> Array:
        """Return how often each replica uses each block, as [replica, block]."""
        if self.method == "subsample":
            return np.eye(self.blocks)
        if self.method == "jackknife":
            return 1 - np.eye(self.blocks)
        # A hash and not numpy's generators, whose streams may change between versions.
        counter = np.arange(BOOTSTRAP_REPLICAS * self.blocks, dtype=np.uint64) + scramble(np.array([self.seed + 1]))
        drawn = (scramble(counter) % np.uint64(self.blocks)).astype(np.int64).reshape(-1, self.blocks)
        return np.array([np.bincount(row, minlength=self.blocks) for row in drawn], float)

    def error(self, replicas: Array) -> float:
        """Return the error of the whole sample's value, from the spread of the values [replica].

        Undefined replicas are passed over, but the jackknife needs all of them, and gives NaN otherwise.
        """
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
        """Return the covariance [value, value] from [value, replica], with the squares of `error` on its diagonal."""
        errors = np.array([self.error(row) for row in replicas])
        scales = np.outer(errors, errors)
        with np.errstate(all="ignore"):
            return np.where(scales == 0, 0, scales * _correlation(replicas))


def _correlation(replicas: Array) -> Array:
    """Return the correlation [value, value] of each two values, from the replicas in which both are defined."""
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


def two_sided_tail(t: float, degrees: int) -> float:
    """Return the probability that Student's |T| exceeds t, by the finite series for whole degrees of freedom."""
    angle = math.atan(t / math.sqrt(degrees))
    odd = degrees % 2
    term = math.cos(angle) if odd else 1.0
    total = 0.0
    for power in range(odd, degrees - 1, 2):
        total += term
        term *= (power + 1) / (power + 2) * math.cos(angle) ** 2
    inside = math.sin(angle) * total
    if odd:
        inside = 2 / math.pi * (angle + inside)
    return 1 - inside


def two_sided_limit(probability: float, degrees: int) -> float:
    """Return the t that Student's |T| exceeds with this probability, by bisection.

    >>> round(two_sided_limit(0.05, 10), 3)
    2.228
    """
    low, high = 0.0, 1e9
    for _ in range(100):
        middle = (low + high) / 2
        if two_sided_tail(middle, degrees) > probability:
            low = middle
        else:
            high = middle
    return high
