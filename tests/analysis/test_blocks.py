"""Resampled errors: the scale of each method, and which block an event falls in."""

import hashlib
import math
import statistics

import numpy as np
import pytest
import uproot
from helpers import write_columns

import effcorr
from effcorr.maths.resampling import Resampling

BLOCKS = 4
COUNTS = [number * number % 11 for number in range(40)]


@pytest.mark.parametrize(
    ("method", "blocks", "variance"),
    [("jackknife", 4, 3 / 4 * 14), ("subsample", 4, 14 / 3 / 4), ("bootstrap", 5, 14 / 3 * 5 / 4)],
)
def test_the_scale_of_each_method(method, blocks, variance):
    """The squared distances of 1, 2, 3 and 6 from their mean add up to 14."""
    assert Resampling(method, blocks).error(np.array([1.0, 2, 3, 6])) == pytest.approx(math.sqrt(variance))


def test_an_undefined_replica_is_passed_over_but_leaves_the_jackknife_undefined():
    replicas = np.array([1, 2, np.nan, 3, 6])
    assert Resampling("subsample", 5).error(replicas) == pytest.approx(math.sqrt(14 / 3 / 4))
    assert math.isnan(Resampling("jackknife", 5).error(replicas))
    assert math.isnan(Resampling("subsample", 2).error(np.array([1, np.nan])))


def splitmix(number):
    number = number * 0x9E3779B97F4A7C15 % 2**64
    number = (number ^ number >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    number = (number ^ number >> 27) * 0x94D049BB133111EB % 2**64
    return number ^ number >> 31


def blocks_of(path, seed):
    """The block of each entry. Saved states depend on this recipe, so it can never change."""
    with uproot.open(path) as file:
        parts = [f"'{file.file.uuid}'".encode(), str(len(COUNTS)).encode()]
    message = b"".join(len(part).to_bytes(8, "little") + part for part in parts)
    salt = int(hashlib.blake2b(message, digest_size=12).hexdigest()[:15], 16)
    return [splitmix(entry + splitmix(salt + seed)) % BLOCKS for entry in range(len(COUNTS))]


@pytest.mark.parametrize("seed", [0, 7])
def test_errors_of_a_mean_from_blocks_that_each_file_draws_for_itself(seed):
    assert splitmix(1) == 0xE220A8397B1DCDAF  # the first output of SplitMix64 from the seed 0
    counts = {"a.root": COUNTS, "b.root": COUNTS[::-1]}
    members = [[] for _ in range(BLOCKS)]
    for path, values in counts.items():
        write_columns(path, {"events": {"n": values}})
        for block, value in zip(blocks_of(path, seed), values, strict=True):
            members[block].append(value)
    assert blocks_of("a.root", seed) != blocks_of("b.root", seed)
    config = {
        "input": {"files": list(counts)},
        "species": {"n": {"count": "n", "efficiency": 1}},
        "observables": {"n": {"n": 1}},
        "blocks": BLOCKS,
        "seed": seed,
    }

    def error(method):
        return effcorr.run(config | {"errors": method}, chunk_size=15).get("C1").stat

    means = [statistics.mean(block) for block in members]
    assert error("subsample") == pytest.approx(statistics.stdev(means) / math.sqrt(BLOCKS))
    left_out = [(2 * sum(COUNTS) - sum(block)) / (2 * len(COUNTS) - len(block)) for block in members]
    assert error("jackknife") == pytest.approx(math.sqrt((BLOCKS - 1) * statistics.pvariance(left_out)))
