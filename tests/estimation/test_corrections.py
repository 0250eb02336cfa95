"""Pile-up and volume, on samples that hold every outcome in its proportion."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import uproot
import yaml
from helpers import (
    assert_same,
    cumulants,
    exact_cumulants,
    joint_cumulant,
    save_config,
    write_columns,
)

import effcorr
from effcorr import ConfigError, DataError
from effcorr.config import Config
from effcorr.config.variants import variants_of
from effcorr.estimation.corrections.volume import inverse_from_sources
from effcorr.estimation.variant import VariantEstimates
from effcorr.maths.estimators import unbiased_composition
from effcorr.maths.series import basis_of
from effcorr.sums.statefile import read_state

COLUMNS = ("m", "low", "high", "anti")
#: what one source holds in each cell, each equally likely
SOURCE = [(1, 0, 0), (0, 1, 1)]
#: the multiplicity and the number of sources of single collisions, each equally likely
COLLISIONS = [(0, 1), (1, 1), (1, 2), (2, 2), (3, 1), (3, 2)]
CLASSES = {"small": [0, 2], "large": [2, 4]}


def true_events():
    """Rows of COLUMNS."""
    rows = []
    for m, sources in COLLISIONS:
        for held in itertools.product(SOURCE, repeat=sources):
            rows += [(m, *np.sum(held, axis=0))] * (2 // sources)
    return np.array(rows)


def seen(true):
    """Distinct rows and how often each occurs, for the efficiencies 1/2, 1 and 1/4."""
    counts = {}
    for m, low, high, anti in true:
        for a, b in itertools.product(range(low + 1), range(anti + 1)):
            chance = math.comb(low, a) / 2**low * math.comb(anti, b) * 3 ** (anti - b) / 4**anti
            counts[m, a, high, b] = counts.get((m, a, high, b), 0) + chance / len(true)
    return counts


def piled_up(single, fraction):
    counts = {row: (1 - fraction) * share for row, share in single.items()}
    for (first, a), (second, b) in itertools.product(single.items(), repeat=2):
        row = tuple(np.add(first, second))
        counts[row] = counts.get(row, 0) + fraction * a * b
    return counts


def write_weighted(counts, path="e.root"):
    columns = dict(zip(COLUMNS, np.array(list(counts)).T, strict=True))
    write_columns(path, {"events": columns | {"w": np.array(list(counts.values()))}})


def write_repeated(counts, events, path="e.root"):
    """About so many events without weights, shuffled."""
    rows = np.repeat(np.array(list(counts)), [round(events * share) for share in counts.values()], axis=0)
    write_columns(path, {"events": dict(zip(COLUMNS, np.random.default_rng(1).permutation(rows).T, strict=True))})
    return rows


def write_map(path, values, *edges):
    axes = [{"name": f"x{place}", "edges": list(each)} for place, each in enumerate(edges)]
    Path(path).write_text(yaml.safe_dump({"axes": axes, "values": values}))


@pytest.fixture(autouse=True)
def _maps(_in_own_folder):
    write_map("single.yaml", [10, 20, 10, 20], np.arange(-0.5, 4).tolist())
    write_map("sources.yaml", [[7, 0], [3, 3], [0, 1], [5, 5]], range(5), [1, 2, 3])


def config(**keys):
    efficiencies = {"low": 0.5, "high": 1, "anti": 0.25}
    centrality = {"by": "m", "classes": CLASSES, "min_events": 1} | keys.pop("centrality", {})
    return {
        "input": {"files": ["e.root"]},
        "species": {name: {"count": name, "efficiency": value} for name, value in efficiencies.items()},
        "observables": {"net": {"low": 1, "high": 1, "anti": -1}, "plus": {"low": 1, "high": 1}},
        "mixed": {"both": {"of": ["net", "plus"], "order": 4}},
        "order": 6,
        "weight": "w",
        "centrality": centrality,
    } | keys


def exact(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


def truths(rows):
    """C1 to C6 of the net number, C2_2 with the positive one, and Ntot."""
    plus = (rows[:, 1] + rows[:, 2]).tolist()
    net = (plus - rows[:, 3]).tolist()
    return np.array([*exact_cumulants(net, 6), joint_cumulant(net, net, plus, plus), rows[:, 1:].sum(axis=1).mean()])


def found(result, name):
    of_net = cumulants(result, 6, observable="net", centrality=name)
    return [
        *of_net,
        result.get("C2_2", centrality=name).value,
        result.get("Ntot", observable="net", centrality=name).value,
    ]


def bins_of(name):
    true = true_events()
    return [true[true[:, 0] == m] for m in range(*CLASSES[name])]


def at_fixed_volume(name):
    mean_sources = np.mean([sources for m, sources in COLLISIONS if m in range(*CLASSES[name])])
    return mean_sources * truths(np.array([(0, *held) for held in SOURCE])), mean_sources


PILE_UPS = [{"fraction": 0.25}, {"fraction": 0.25, "single": "single.yaml"}]


@pytest.mark.parametrize("pileup", PILE_UPS)
@pytest.mark.parametrize("pooled", [False, True])
def test_pile_up_gives_the_single_collisions(pileup, pooled):
    write_weighted(piled_up(seen(true_events()), 0.25))
    result = effcorr.run(config(pileup=pileup, centrality={"bin_width_correction": not pooled}))
    for name in CLASSES:
        bins = [np.vstack(bins_of(name))] if pooled else bins_of(name)
        assert found(result, name) == exact(np.average([truths(rows) for rows in bins], 0, list(map(len, bins))))


def test_a_given_distribution_undoes_a_trigger_that_loses_small_events():
    counts = piled_up(seen(true_events()), 0.25)
    write_weighted({row: share * min(1, (row[0] + 1) / 4) for row, share in counts.items()})
    expected = np.average([truths(rows) for rows in bins_of("large")], 0, [1, 2])
    assert found(effcorr.run(config(pileup=PILE_UPS[1])), "large") == exact(expected)


@pytest.mark.parametrize("pileup", [None, *PILE_UPS])
@pytest.mark.parametrize("pooled", [False, True])
def test_the_volume_is_fixed_at_its_mean(pileup, pooled):
    write_weighted(piled_up(seen(true_events()), 0.25 if pileup else 0))
    write_map("sources.yaml", [[1, 0], [1, 1], [0, 1], [1, 1]], range(5), [1, 2, 3])
    centrality = {"bin_width_correction": not pooled}
    result = effcorr.run(config(pileup=pileup, volume={"sources": "sources.yaml"}, centrality=centrality))
    for name, entry in zip(CLASSES, result.classes, strict=True):
        expected, mean_sources = at_fixed_volume(name)
        assert found(result, name) == exact(expected)
        assert entry["sources"] == exact(mean_sources)


def test_without_correct_only_the_sources_are_reported():
    write_weighted(seen(true_events()))
    result = effcorr.run(config(volume={"sources": "sources.yaml", "correct": False}))
    assert result.rows == effcorr.run(config()).rows
    assert [entry["sources"] for entry in result.classes] == exact([4 / 3, 5 / 3])


def test_a_poisson_reference_measures_the_volume():
    rows = [
        (*row, pions, share * math.exp(-sources) * sources**pions / math.factorial(pions))
        for m, sources in COLLISIONS
        for row, share in seen([(m, *np.sum(held, 0)) for held in itertools.product(SOURCE, repeat=sources)]).items()
        for pions in range(32)
    ]
    write_columns("e.root", {"events": dict(zip((*COLUMNS, "pions", "w"), np.array(rows).T, strict=True))})
    asked = config(volume={"reference": "pions"})
    asked["species"]["pion"] = {"count": "pions", "efficiency": 0.7}
    asked["observables"]["pions"] = {"pion": 1}
    result = effcorr.run(asked)
    for name in CLASSES:
        assert found(result, name) == pytest.approx(at_fixed_volume(name)[0], abs=1e-7)
    errors = cumulants(result, 2, "stat", observable="net", centrality="small")
    assert errors[0] > 0
    assert errors[1] is None
    assert any("volume.reference needs the covariance" in text for text in result.warnings)


def test_the_unbiased_estimator_at_a_fixed_volume_has_no_bias():
    basis, values, shift = basis_of(1, 4), [0, 1, 1, 3], 1.5
    inverse = inverse_from_sources(np.array([4, 1, 0.5, -0.3]))
    samples = np.array(list(itertools.product(values, repeat=4))).T - shift
    z = basis.exp_linear([samples])
    z[0] = 0
    powers = [basis.exp_linear([0 * samples])]
    for _ in range(4):
        powers.append(basis.multiply(powers[-1], z))
    step = np.outer([0, shift, 0, 0, 0], np.ones(256))
    estimates = unbiased_composition(basis, inverse, step, np.sum(powers, axis=2), np.full(256, 4.0))
    true = np.array([0, *exact_cumulants(values, 4)]) / basis.factorials
    assert estimates.mean(axis=1) == exact(basis.compose(inverse, true))


@pytest.mark.parametrize("pileup", PILE_UPS)
def test_both_estimators_meet_in_a_large_sample(pileup):
    write_repeated(piled_up(seen(true_events()), 0.25), 20_000)
    asked = config(pileup=pileup, volume={"sources": "sources.yaml"}, weight=1, order=4, mixed={})
    sample = effcorr.run(asked)
    unbiased = effcorr.run(asked, overrides={"estimator": "unbiased", "centrality.min_events": 4})
    for a, b in zip(sample.select(quantity="C4"), unbiased.select(quantity="C4"), strict=True):
        assert 0 < abs(a.value - b.value) < 0.2 * a.stat


@pytest.mark.parametrize(
    ("pileup", "centrality"),
    [(PILE_UPS[0], {"ratios": "per_bin"}), (PILE_UPS[1], {}), (PILE_UPS[0], {"bin_width_correction": False})],
)
def test_delta_errors_add_up_the_pull_of_every_event(pileup, centrality):
    shares = {(m, low, 0, 0): 1 / (1 + m + low) for m in range(3) for low in (m, m + 2)}
    shares = piled_up({row: share / sum(shares.values()) for row, share in shares.items()}, 0.25)
    counts = {row: share for row, share in shares.items() if share > 0.01} | {(5, 1, 0, 0): 0.1}  # one above the class
    rows = write_repeated(counts, 1000)
    counts = {row: float((rows == row).all(axis=1).sum()) for row in counts}
    centrality = centrality | {"classes": {"some": [1, 3]}, "share_errors": True}
    asked = config(pileup=pileup, volume={"sources": "sources.yaml"}, centrality=centrality, order=4, mixed={})
    asked |= {"observables": {"n": {"low": 1}}, "quantities": "K2/K1^2", "derived": {"d": "n.C3 - n.C2 * n.Ntot"}}
    errors = np.array([row.stat for row in effcorr.run(asked | {"weight": 1}).rows], float)
    assert np.isfinite(errors).sum() > 20

    write_weighted(counts)
    step = 1e-4
    nudged = [f"w + {sign * step} * (m == {m} and low == {low})" for m, low, _, _ in counts for sign in (1, -1)]
    values = np.array([row.value for row in effcorr.run(asked | {"scan": {"weight": nudged}}).rows], float)
    values = values.reshape(len(counts), 2, -1)
    pulls = (values[:, 0] - values[:, 1]) / (2 * step)
    assert errors == pytest.approx(np.sqrt(np.array(list(counts.values())) @ pulls**2), rel=1e-5, nan_ok=True)


def test_merge_changes_the_corrections_without_events(cli):
    write_repeated(piled_up(seen(true_events()), 0.25), 3000)
    plain = config(weight=1, errors="jackknife", order=4, mixed={})
    corrections = {"pileup": PILE_UPS[1], "volume": {"sources": "sources.yaml"}, "derived": {"d": "net.C2 / plus.C1"}}
    direct = effcorr.run(plain | corrections, output="corrected.state")
    uncorrected = effcorr.run(plain, output="plain.state")
    varied = effcorr.run(plain | corrections | {"systematics": {"pile": {"pileup.fraction": 0.1}}}, output="v.state")
    Path("e.root").unlink()
    assert_same(effcorr.merge("plain.state", overrides=corrections), direct)
    assert [row.uncorrected for row in direct.select(quantity="C4")] == exact(
        [row.uncorrected for row in uncorrected.select(quantity="C4")]
    )
    Path("single.yaml").unlink()
    changed = effcorr.merge("corrected.state", overrides={"pileup.fraction": 0.1})
    assert [row.value for row in changed.rows] == exact([row.value for row in varied.select(variation="pile:1")])
    assert Path("v.state").stat().st_size < Path("corrected.state").stat().st_size + 2000


def test_states_with_different_maps_do_not_merge():
    for name, single in (("a", [1, 2, 1, 2]), ("b", [1, 1, 1, 1])):
        write_weighted(piled_up(seen(true_events()), 0.25), f"{name}.root")
        write_map("single.yaml", single, range(5))
        effcorr.run(config(pileup=PILE_UPS[1]), f"{name}.root", output=f"{name}.state")
    with pytest.raises(DataError, match="different pileup"):
        effcorr.merge(["a.state", "b.state"])
    assert effcorr.merge(["a.state", "b.state"], overrides={"pileup.single": "single.yaml"}).rows


@pytest.mark.parametrize(
    ("keys", "step", "why"),
    [
        ({"pileup": PILE_UPS[0]}, "pile-up", "too few single collisions"),
        ({"pileup": PILE_UPS[1]}, "pile-up", "too few single collisions"),
        ({"volume": {"sources": "sources.yaml"}}, "the volume", "volume.sources has no events"),
    ],
)
def test_bins_that_cannot_be_corrected_are_counted(keys, step, why):
    counts = piled_up(seen(true_events()), 0.25)
    write_weighted(counts)
    result = effcorr.run(config(centrality={"classes": {"all": [2, 9]}}, **keys))
    kept = sum(row[0] in (2, 3) for row in counts)
    assert result.cutflow[0]["events"][-1] == {"step": f"in a fine bin that can be corrected for {step}", "count": kept}
    assert result.rows[0].events == kept
    assert any(f"in fine bins (3) that cannot be corrected for {step}: {why}" in text for text in result.warnings)


def test_a_needed_bin_without_events_does_not_pass():
    write_weighted({row: share for row, share in piled_up(seen(true_events()), 0.25).items() if row[0] != 1})
    result = effcorr.run(config(pileup=PILE_UPS[1]))
    assert result.get("C1", observable="net", centrality="large").value is None
    assert any("collisions at centrality.by = 1, but the sample has no event" in text for text in result.warnings)
    with pytest.raises(DataError, match="no class can be corrected"):
        effcorr.run(config(pileup=PILE_UPS[1], centrality={"classes": {"large": [2, 4]}}))


@pytest.mark.parametrize("pileup", PILE_UPS)
def test_pile_up_in_a_class_of_multiplicity_zero_alone(pileup):
    """One bin at m = 0 gives the common shift no slope."""
    write_weighted(piled_up(seen(true_events()), 0.25))
    result = effcorr.run(config(pileup=pileup, centrality={"classes": {"zero": [0, 1]}}))
    true = true_events()
    assert found(result, "zero") == exact(truths(true[true[:, 0] == 0]))


def test_pile_up_needs_the_efficiencies_below_its_classes():
    write_weighted(piled_up(seen(true_events()), 0.25))
    asked = config(centrality={"classes": {"large": [2, 4]}})
    asked["species"]["low"]["efficiency"] = {"value": "0.5 * (m > 0)"}
    assert effcorr.run(asked).rows
    with pytest.raises(DataError, match="pileup needs the fine bins below"):
        effcorr.run(asked | {"pileup": PILE_UPS[0]})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pileup": PILE_UPS[0], "centrality": {"bin_width": 2}}, "bin_width: 1"),
        ({"pileup": {"fraction": 1}}, "less than 1"),
        ({"pileup": {"fraction": 0.1, "single": "sources.yaml"}}, "has 2 axes"),
        ({"volume": {}}, "either"),
        ({"volume": {"reference": "net"}}, "must be a number of particles"),
        ({"volume": {"reference": "plus"}, "estimator": "unbiased"}, "no unbiased estimator"),
        ({"volume": {"reference": "plus"}, "order": 2}, "Raise order"),
    ],
)
def test_what_has_no_answer_is_refused(keys, words):
    write_weighted(seen(true_events()))
    with pytest.raises(ConfigError, match=words):
        effcorr.run(config(**keys))


def test_the_reference_cannot_be_the_centrality():
    write_weighted(seen(true_events()))
    with pytest.raises(DataError, match="hardly varies"):
        effcorr.run(config(volume={"reference": "plus"}, centrality={"by": "low + high"}))


def test_check_does_not_judge_the_corrections_on_a_few_events(cli):
    write_repeated({(3, 1, 0, 0): 0.5, (0, 1, 0, 0): 0.5}, 30_000)
    cli("check", save_config("c.yaml", config(weight=1, pileup=PILE_UPS[1], centrality={"classes": {"a": [3, 4]}})))


def test_a_pooled_class_measures_its_volume_anew_when_it_loses_a_bin_without_reference():
    by, pions = [0] * 4 + [1] * 6, [0] * 4 + [1, 2, 2, 3, 7, 9]
    write_columns("e.root", {"events": {"m": by, "low": pions, "high": [1, 4] * 5, "anti": [0] * 10}})
    asked = config(weight=1, mixed={}, order=2, volume={"reference": "pions"})
    asked["observables"] = {"n": {"high": 1}, "pions": {"low": 1}}
    asked["centrality"] |= {"bin_width_correction": False, "classes": {"empty": [0, 1], "both": [0, 2]}}
    result = effcorr.run(asked)
    mean, variance = np.mean(pions[4:]), np.var(pions[4:])
    expected = 1.5**2 - 2.5**2 * (variance - mean) / mean**2  # C2 - C1^2 K2[M] / <M>^2, whatever M's efficiency
    assert result.get("C2", observable="n", centrality="both").value == exact(expected)
    assert any('cannot be corrected for the volume: they have no "pions"' in text for text in result.warnings)


def test_merge_reads_only_the_map_that_it_is_given():
    write_weighted(piled_up(seen(true_events()), 0.25))
    effcorr.run(config(pileup=PILE_UPS[1]), output="a.state")
    Path("sources.yaml").rename("sources_of_single.yaml")
    overrides = {"volume.sources": "sources_of_single.yaml"}
    expected = effcorr.run(config(pileup=PILE_UPS[1]), overrides=overrides)
    write_map("single.yaml", [1, 1, 1, 1], range(5))
    assert_same(effcorr.merge("a.state", overrides=overrides), expected)
    reread = effcorr.merge("a.state", overrides=overrides | {"pileup": PILE_UPS[1]})
    assert_same(reread, effcorr.run(config(pileup=PILE_UPS[1]), overrides=overrides))


@pytest.mark.parametrize("errors", ["jackknife", "delta"])
def test_thin_bins_are_warned_of_where_no_unbiased_estimator_can_judge_them(errors):
    write_repeated(seen(true_events()), 200)
    result = effcorr.run(config(weight=1, errors=errors, order=4, mixed={}, volume={"reference": "plus"}))
    assert sum("too sparse" in text and "values are biased too" in text for text in result.warnings) == len(CLASSES)


@pytest.mark.parametrize(
    "keys",
    [
        {"pileup": PILE_UPS[0], "volume": {"reference": "plus"}},
        {"pileup": PILE_UPS[1], "volume": {"sources": "sources.yaml"}, "estimator": "unbiased"},
    ],
)
def test_a_replica_is_the_whole_analysis_without_its_block(keys):
    write_repeated(piled_up(seen(true_events()), 0.25), 3000)
    asked = config(weight=1, errors="jackknife", order=4, mixed={}, centrality={"min_events": 4}, **keys)
    effcorr.run(asked, output="a.state")
    state = read_state(Path("a.state"))
    (variant,) = variants_of(Config(state.description.config, "state"))

    def fourth_cumulant():
        estimates = VariantEstimates(state, 0, variant)
        return estimates.of("net", estimates.classes[1])["C4"]

    replica = fourth_cumulant().replicas[7]
    for sums in state.sums.values():
        sums.block_sums[:, 7] = 0
    assert fourth_cumulant().value == exact(replica)


def test_a_wide_cell_of_sources_serves_each_of_its_bins():
    write_weighted(seen(true_events()))
    write_map("fine.yaml", [[2, 1], [2, 1], [1, 2], [1, 2]], range(5), [1, 2, 3])
    write_map("wide.yaml", [[2, 1], [1, 2]], [-0.5, 1.5, 3.5], [1, 2, 3])
    fine, wide = (effcorr.run(config(volume={"sources": name})) for name in ("fine.yaml", "wide.yaml"))
    for name in CLASSES:
        assert found(wide, name) == exact(found(fine, name))
    assert any("wider than the fine bins" in text for text in wide.warnings)
    assert not any("wider than the fine bins" in text for text in fine.warnings)


def test_the_mean_of_the_sources_weighs_single_collisions():
    write_weighted({row: share * (row[0] + 1) for row, share in piled_up(seen(true_events()), 0.25).items()})
    result = effcorr.run(config(pileup=PILE_UPS[1], volume={"sources": "sources.yaml"}))
    assert [entry["sources"] for entry in result.classes] == exact([4 / 3, 5 / 3])


@pytest.mark.parametrize(("singles", "is_kept"), [(10, False), (30, True)])
def test_a_bin_of_mostly_pile_up_needs_two_standard_deviations_of_single_collisions(singles, is_kept):
    # Of 800 events, half are pairs. Half of the collisions have m = 1, so 100 pairs have m = 2.
    counts = {(1, 1, 0, 0): 200, (2, 1, 0, 0): singles, (10, 1, 0, 0): 200 - singles}
    write_repeated(piled_up({row: count / 400 for row, count in counts.items()}, 0.5), 800)
    result = effcorr.run(config(weight=1, pileup={"fraction": 0.5}, centrality={"classes": {"a": [1, 3]}}))
    assert result.rows[0].events == 200 + is_kept * (100 + singles)


@pytest.mark.parametrize("by", ["m", "m * 1.1"])
def test_pile_up_warns_of_a_centrality_that_is_no_count(by):
    write_weighted(piled_up(seen(true_events()), 0.25))
    warnings = effcorr.run(config(pileup=PILE_UPS[0], centrality={"by": by})).warnings
    assert any("Use a raw count" in text for text in warnings) == (by != "m")


def write_histogram(name, with_flow, *edges):
    """`with_flow` has the underflow and the overflow of each axis."""
    values = np.array(with_flow, float).T.ravel()
    axes = [uproot.writing.identify.to_TAxis("a", "", len(each) - 1, each[0], each[-1]) for each in edges]
    make = uproot.writing.identify.to_TH1x if len(edges) == 1 else uproot.writing.identify.to_TH2x
    with uproot.recreate("maps.root") as file:
        file[name] = make(name, "", values, *[1] * (2 + 3 * len(edges)), None, *axes)


def test_the_overflow_of_the_single_collisions_counts_in_their_total():
    write_weighted(piled_up(seen(true_events()), 0.25))
    write_histogram("single", [0, 1, 2, 3], range(3))
    result = effcorr.run(config(pileup={"fraction": 0.25, "single": "maps.root:single"}))
    assert found(result, "small") == exact(np.average([truths(rows) for rows in bins_of("small")], 0, [1, 2]))


def test_sources_in_the_overflow_are_refused():
    write_weighted(seen(true_events()))
    write_histogram("sources", [[0, 0, 0], [0, 5, 1], [0, 0, 0]], [0, 1], [1, 2])
    with pytest.raises(ConfigError, match="beyond its range of sources"):
        effcorr.run(config(volume={"sources": "maps.root:sources"}))


def test_narrow_cells_stand_for_the_whole_numbers_in_them():
    write_weighted(seen(true_events()))
    counts = [[1, 0, 0], [1, 0, 1], [0, 0, 1], [1, 0, 1]]
    write_map("sources.yaml", counts, [0, 0.8, 1.6, 2.4, 3.2], [1, 1.5, 2, 2.5])
    result = effcorr.run(config(volume={"sources": "sources.yaml"}))
    assert found(result, "large") == exact(at_fixed_volume("large")[0])
