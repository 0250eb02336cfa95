"""Each step from the sums to a class's values, on sums that are written here and not read from a file."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import exact_cumulants
from scipy.stats import kstat

from effcorr.estimation import cumulants
from effcorr.estimation.classes import class_of_all
from effcorr.estimation.corrections import pile_up
from effcorr.estimation.corrections.pile_up import PileUp, SingleCollisions, SingleCollisionSample
from effcorr.estimation.corrections.volume import Volume, inverse_from_sources, volume_from_reference
from effcorr.estimation.cumulants import ClassSample
from effcorr.estimation.errors import Method, estimate
from effcorr.maths.quantities import quantities_of
from effcorr.maths.resampling import Resampling
from effcorr.sums.running import Sums

ORDER, BLOCKS = 4, 3
SINGLE = {"first": 0, "shares": [0.3, 0.3, 0.2, 0.2]}


def sums_of(events):
    """Return the sums of events (fine bin, block, particles) at an efficiency of 1, where Y = exp(particles t)."""
    events = np.array(events)
    sums = Sums.empty(1, ORDER, BLOCKS, weighted=False)
    basis, columns, bins = sums.basis, sums.columns, np.unique(events[:, 0])
    shift = 1.5 + bins[:, None] ** 2 / 4  # any will do
    block_sums = np.zeros((len(bins), BLOCKS, columns.block_width))
    bin_sums = np.zeros((len(bins), columns.bin_width))
    for (fine_bin, block, particles), count in zip(*np.unique(events, axis=0, return_counts=True), strict=True):
        index = np.searchsorted(bins, fine_bin)
        z = basis.exp_linear(particles - shift[index])
        z[0] = 0
        powers = np.array([z, *itertools.accumulate([z] * ORDER, basis.multiply)])
        block_sums[index, block] += count * np.array([1, 1, particles, *powers[columns.power_terms]])
        v = np.array([1, *z[1:], particles])
        bin_sums[index] += count * np.outer(v, v)[columns.product_terms]
    return replace(sums, bins=bins, shift=shift, block_sums=block_sums, bin_sums=bin_sums)


def random_events(count=240):
    rng = np.random.default_rng(5)
    bins = rng.integers(0, 5, count)
    return np.column_stack([bins, rng.integers(0, BLOCKS, count), rng.poisson(1 + bins)])


def estimates_of(sample, method, volume=None):
    return estimate(sample, quantities_of(sample.sums.basis), method, volume)


def without_pile_up(events, single, unbiased=False, pooled=False):
    """Return the sample of the class of the bins 1 to 3, which has a bin below it and one above."""
    sums = sums_of(events)
    class_ = replace(class_of_all(sums), pooled=pooled).without(np.isin(sums.bins, [0, 4]))
    collisions = SingleCollisions(sums, class_.used, 0.2, single)
    return SingleCollisionSample(PileUp(sums, collisions, unbiased), class_)


def replica_events(events, uses):
    return np.repeat(events, uses[events[:, 1]].astype(int), axis=0)


@pytest.mark.parametrize("excluded", [0, 1, 2])
def test_bin_weights_stay_with_their_bins_after_an_exclusion(excluded):
    means, events, weights = np.array([1, 10, 100]), np.array([2, 3, 5]), np.array([7.0, 11, 13])
    sums = sums_of([(index, 0, means[index]) for index in range(3) for _ in range(events[index])])
    class_ = replace(class_of_all(sums), bin_weights=weights).without(sums.bins == excluded)
    kept = np.arange(3) != excluded
    expected = np.average(means[kept], weights=(events * weights)[kept])
    assert estimates_of(ClassSample(sums, class_), Method())["C1"].value == pytest.approx(expected)


@pytest.mark.parametrize("unbiased", [False, True])
def test_a_class_is_the_mean_of_its_bins(unbiased):
    events = random_events()
    bins = [events[events[:, 0] == m, 2] for m in range(5)]
    if unbiased:
        of_bins = np.array([[kstat(particles, r) for r in range(1, 5)] for particles in bins])
    else:
        of_bins = np.array([exact_cumulants(particles.tolist(), 4) for particles in bins])
    sizes = list(map(len, bins))
    means = np.average(of_bins, 0, sizes)
    sums = sums_of(events)
    sample = ClassSample(sums, class_of_all(sums))
    found = estimates_of(sample, Method(unbiased))
    assert [found[f"C{r}"].value for r in range(1, 5)] == pytest.approx(means)
    assert found["C4/C2"].value == pytest.approx(means[3] / means[1])
    per_bin = estimates_of(sample, Method(unbiased, ratios_per_bin=True))["C4/C2"].value
    assert per_bin == pytest.approx(np.average(of_bins[:, 3] / of_bins[:, 1], weights=sizes))


@pytest.mark.parametrize("ratios_per_bin", [False, True])
@pytest.mark.parametrize("single", ["no pile-up", None, SINGLE])
def test_delta_errors_add_up_the_influence_of_every_event(single, ratios_per_bin):
    def ratio(weights):
        sums = replace(whole, block_sums=np.tensordot(weights, of_events, 1))
        class_ = class_of_all(sums).without(np.isin(sums.bins, [0, 4]))
        sample = ClassSample(sums, class_)
        if single != "no pile-up":
            sample = SingleCollisionSample(
                PileUp(sums, SingleCollisions(sums, class_.used, 0.2, single), False), class_
            )
        return estimates_of(sample, Method(ratios_per_bin=ratios_per_bin, share_errors=True))["C2/C1"]

    events = [(m, block, m + block**2) for m in range(5) for block in range(BLOCKS)]  # each alone in its block
    whole = sums_of(events)
    of_events = np.eye(15).reshape(15, 5, BLOCKS, 1) * whole.block_sums
    influences = [(ratio(1 + step).value - ratio(1 - step).value) / 2e-5 for step in 1e-5 * np.eye(15)]
    assert ratio(np.ones(15)).error == pytest.approx(np.linalg.norm(influences), rel=1e-6)


@pytest.mark.parametrize("single", [None, SINGLE])
@pytest.mark.parametrize(("unbiased", "pooled"), [(False, False), (True, False), (False, True)])
@pytest.mark.parametrize("errors", ["jackknife", "bootstrap"])
def test_a_replica_of_pile_up_is_the_correction_of_its_own_events(monkeypatch, single, unbiased, pooled, errors):
    # The replicas come in several batches, which the two modules cut differently.
    numbers = {"jackknife": 50, "bootstrap": 3000}[errors]
    monkeypatch.setattr(pile_up, "NUMBERS_IN_BATCH", numbers)
    monkeypatch.setattr(cumulants, "NUMBERS_IN_BATCH", numbers)
    events, resampling = random_events(), Resampling(errors, BLOCKS)
    found = estimates_of(without_pile_up(events, single, unbiased, pooled), Method(unbiased, resampling))
    for index in (0, 1, -1):
        sample = without_pile_up(replica_events(events, resampling.uses()[index]), single, unbiased, pooled)
        for name, expected in estimates_of(sample, Method(unbiased)).items():
            assert found[name].replicas[index] == pytest.approx(expected.value, rel=1e-9), name


@pytest.mark.parametrize("single", [None, {"first": 0, "shares": [0.5, 0.5]}])
def test_pile_up_gives_back_the_single_collisions_down_to_the_lowest_bin(single):
    collisions = [(0, 0), (0, 1), (1, 1), (1, 4)]  # the multiplicity and the particles
    pairs = [(m + n, 0, a + b) for (m, a), (n, b) in itertools.product(collisions, repeat=2)]
    sums = sums_of(pairs + [(m, 0, a) for m, a in collisions] * 16)
    pile_ups = PileUp(sums, SingleCollisions(sums, sums.bins < 2, 0.2, single), unbiased=False)
    for m, particles in ((0, [0, 1]), (1, [1, 4])):
        found = estimates_of(SingleCollisionSample(pile_ups, class_of_all(sums).without(sums.bins != m)), Method())
        values = [found[name].value for name in ("C1", "C2", "C3", "C4", "Ntot")]
        assert values == pytest.approx([*exact_cumulants(particles, 4), np.mean(particles)], abs=1e-9)


def test_a_replica_that_empties_a_lower_bin_takes_it_from_the_whole_sample():
    events = random_events()
    events[events[:, 0] == 0, 1] = 2
    found = estimates_of(without_pile_up(events, SINGLE), Method(resampling=Resampling("jackknife", BLOCKS)))
    kept = events[(events[:, 1] != 2) | (events[:, 0] == 0)]
    assert found["C4"].replicas[2] == pytest.approx(estimates_of(without_pile_up(kept, SINGLE), Method())["C4"].value)


def test_a_replica_has_the_reference_volume_of_its_own_events(monkeypatch):
    def fourth_cumulant(events, resampling):
        sums, reference = sums_of(events), sums_of(np.column_stack([events[:, :2], 1 + events[:, 2] % 3]))
        volume = volume_from_reference(ClassSample(reference, class_of_all(sums)), resampling)
        return estimates_of(ClassSample(sums, class_of_all(sums)), Method(resampling=resampling), volume)["C4"]

    monkeypatch.setattr(cumulants, "NUMBERS_IN_BATCH", 1)
    events = random_events()
    expected = [fourth_cumulant(events[events[:, 1] != block], None).value for block in range(BLOCKS)]
    assert fourth_cumulant(events, Resampling("jackknife", BLOCKS)).replicas == pytest.approx(expected)


def test_a_bin_that_a_replica_leaves_too_thin_has_no_share_in_its_high_orders():
    full = [(0, block, particles) for block in range(BLOCKS) for particles in (0, 1, 5)]
    sums = sums_of([*full, (1, 0, 2), (1, 0, 3), (1, 1, 4), (1, 2, 9)])
    found = estimates_of(ClassSample(sums, class_of_all(sums)), Method(True, Resampling("jackknife", BLOCKS)))
    assert found["C4"].replicas[0] == pytest.approx(kstat([0, 1, 5] * 2, 4))
    assert found["C1"].replicas[0] == pytest.approx((12 + 13) / 8)


def test_a_bin_whose_reference_a_replica_loses_has_no_share_in_it():
    first = [(0, block, particles) for block in range(BLOCKS) for particles in (0, 1, 5)]
    sums = sums_of([*first, (1, 0, 2), (1, 1, 4), (1, 2, 9)])
    resampling = Resampling("jackknife", BLOCKS)
    fixed = np.tile(inverse_from_sources(np.array([3.0, 0, 0, 0]))[:, None, None], (1, BLOCKS, 2))
    volume = Volume(fixed[:, 0].copy(), is_measured=True, replicas=fixed)
    fixed[:, 0, 1] = np.nan
    found = estimates_of(ClassSample(sums, class_of_all(sums)), Method(resampling=resampling), volume)
    assert found["C2"].replicas[0] == pytest.approx(np.var([0, 1, 5]))


def test_delta_errors_pass_through_the_volume_correction():
    # At a fixed volume C2 is less by C1^2 C2[W] / <W>^2. Its influence function follows from those of C1 and C2.
    particles = np.array([0, 1, 1, 4, 9])
    sums = sums_of([(0, 0, count) for count in particles])
    volume = Volume(inverse_from_sources(np.array([[2.0], [1], [0], [0]])))
    deviations = particles - particles.mean()
    influences = deviations**2 - particles.var() - 2 * particles.mean() * deviations / 4
    found = estimates_of(ClassSample(sums, class_of_all(sums)), Method(), volume)["C2"]
    assert found.value == pytest.approx(particles.var() - particles.mean() ** 2 / 4)
    assert found.error == pytest.approx(np.linalg.norm(influences) / len(particles))
