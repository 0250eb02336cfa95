"""What pile-up and percentiles assume about the centrality: its weight, dropped tracks, and the checks that warn."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import assert_same, cumulants, write_columns

import effcorr
from effcorr import ConfigError, DataError
from effcorr.sums.statefile import read_state, state_bytes

#: the shares of single collisions, which fall with the multiplicity
SHARES = 1 / (np.arange(20) + 4) / (1 / (np.arange(20) + 4)).sum()
ALONE, GIVEN = {"fraction": 0.05}, {"fraction": 0.05, "single": "single.yaml"}
TRIGGER_WEIGHT = "max(1, 8 / (bin + 1))"
PERCENTILES = {"classes": None, "percentiles": [0, 30, 100]}


def write_map(path, values, edges=None):
    axis = {"name": "m", "edges": edges or list(range(len(values) + 1))}
    Path(path).write_text(yaml.safe_dump({"axes": [axis], "values": list(map(float, values))}))


def write_sample(events=5000, seed=1, trigger=False):
    """Return m. With `trigger`, small events are lost as TRIGGER_WEIGHT says."""
    rng = np.random.default_rng(seed)
    first, second = rng.choice(len(SHARES), (2, events), p=SHARES)
    m = first + second * (rng.random(events) < 0.05)
    if trigger:
        m = m[rng.random(events) < (m + 1) / 8]
    write_columns("e.root", {"events": {"m": m, "p": rng.poisson(0.3 * m), "x": rng.random(len(m))}})
    write_map("single.yaml", SHARES)
    return m


def config(efficiency=0.8, centrality=None, **keys):
    return {
        "input": {"files": ["e.root"]},
        "species": {"p": {"count": "p", "efficiency": efficiency}},
        "observables": {"n": {"p": 1}},
        "centrality": {"by": "m", "classes": {"c": [5, 15]}} | (centrality or {}),
    } | keys


def doubts(result):
    """The warnings about the centrality, in one text."""
    return " ".join(text for text in result.warnings if "pileup" in text or "percentile" in text)


def values_and_errors(result, fields=("value", "stat")):
    return np.array([cumulants(result, 4, field) for field in fields])


@pytest.mark.parametrize("pileup", [ALONE, GIVEN])
@pytest.mark.parametrize("errors", ["delta", "jackknife", "bootstrap", "subsample"])
@pytest.mark.parametrize("pooled", [False, True])
def test_with_pile_up_the_weight_of_bins_acts_as_that_of_events(pileup, errors, pooled):
    write_sample(trigger=True)
    asked = config(pileup=pileup, errors=errors, centrality={"bin_width_correction": not pooled, "share_errors": True})
    of_bins = effcorr.run(asked, overrides={"centrality.weight": TRIGGER_WEIGHT})
    of_events = effcorr.run(asked | {"weight": TRIGGER_WEIGHT.replace("bin", "m")})
    fields = ("value", "stat", "uncorrected")
    assert values_and_errors(of_bins, fields) == pytest.approx(values_and_errors(of_events, fields), rel=1e-8)
    assert not doubts(of_bins)


@pytest.mark.parametrize("pileup", [ALONE, GIVEN])
def test_the_unbiased_estimator_takes_the_weight_of_bins(pileup):
    write_sample(20_000, trigger=True)
    asked = config(pileup=pileup, centrality={"weight": TRIGGER_WEIGHT})
    values, errors = values_and_errors(effcorr.run(asked))
    unbiased = cumulants(effcorr.run(asked | {"estimator": "unbiased"}))
    assert unbiased[0] == pytest.approx(values[0], rel=1e-9)
    assert (abs(unbiased - values) < 0.3 * errors).all()


def test_a_weight_of_zero_does_not_empty_a_bin_that_pile_up_needs():
    write_sample()
    chosen = effcorr.run(config(pileup=ALONE, centrality={"weight": "2 * (bin > 6)"}))
    narrower = effcorr.run(config(pileup=ALONE, centrality={"classes": {"c": [7, 15]}}))
    assert values_and_errors(chosen) == pytest.approx(values_and_errors(narrower))
    with pytest.raises(ConfigError, match="is 0 at bin = 0, but pileup needs"):
        effcorr.run(config(pileup=ALONE, centrality={"weight": "bin"}))


@pytest.mark.parametrize(
    ("efficiency", "policy"),
    [("class.yaml", {"outside": "drop"}), ({"value": "0.8 * (m >= 5 or x < 0.5)"}, {"too_low": "drop"})],
)
def test_pile_up_refuses_tracks_that_are_dropped_below_the_classes(efficiency, policy):
    write_sample()
    write_map("class.yaml", [0.8], [5, 100])
    asked = config(efficiency, efficiency_policy=policy)
    effcorr.run(asked, output="a.state", chunk_size=1000)
    with pytest.raises(DataError, match=r"below centrality\.by = 5 and 0% from there on"):
        effcorr.merge("a.state", overrides={"pileup": GIVEN})
    with pytest.raises(DataError, match="same tracks at every multiplicity"):
        effcorr.run(asked | {"pileup": ALONE})


def test_even_drops_pass_unless_the_state_does_not_say_where_they_were():
    write_sample()
    asked = config({"value": "0.8 * (x < 0.99)"}, efficiency_policy={"too_low": "drop"}, pileup=ALONE)
    assert not doubts(effcorr.run(asked, output="a.state"))
    state = read_state(Path("a.state"))
    state.cutflows[0].species["p"].dropped_by_bin.clear()
    Path("old.state").write_bytes(state_bytes(state))
    assert "Run their jobs again" in doubts(effcorr.merge("old.state"))


@pytest.mark.parametrize(
    ("by", "words"),
    [
        ("m + x", "not always a whole number"),
        ("2 * m", "skips whole numbers"),
        ("floor(1.5 * m)", "skips whole numbers"),
        ("max(0, 19 - m)", "falls as centrality.by rises"),
    ],
)
def test_pile_up_that_merge_adds_warns_of_a_centrality_that_is_no_multiplicity(by, words):
    write_sample()
    assert not doubts(effcorr.run(config(centrality={"by": by}), output="a.state"))
    assert words in doubts(effcorr.merge("a.state", overrides={"pileup": ALONE}))


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        (SHARES * (np.arange(20) > 1), "allows none"),
        (np.ones(20), "too few events"),
        (1 / (np.arange(30) + 4), "too few events"),
        (SHARES * np.exp(-np.arange(20) / 6), "too many events"),
    ],
)
def test_a_distribution_of_single_collisions_must_fit_the_sample(shares, words):
    write_sample()
    write_map("single.yaml", shares)
    assert words in doubts(effcorr.run(config(pileup=GIVEN)))


def test_a_trigger_is_warned_of_only_where_nothing_makes_up_for_it():
    write_sample(trigger=True)
    assert "turn-on" in doubts(effcorr.run(config(pileup=ALONE)))
    assert not doubts(effcorr.run(config(pileup=GIVEN)))


def test_percentiles_warn_if_high_values_are_peripheral():
    write_sample()
    assert "peripheral" in doubts(effcorr.run(config(centrality=PERCENTILES | {"by": "100 - 2 * m"})))


def test_percentiles_count_the_weight_on_request():
    m = write_sample(trigger=True)
    asked = config(centrality=PERCENTILES | {"weight": TRIGGER_WEIGHT})
    plain = effcorr.run(asked, output="a.state")
    assert "weighted_percentiles" in doubts(plain)
    declined = effcorr.merge("a.state", overrides={"centrality.weighted_percentiles": False})
    assert_same(declined, plain)
    weighted = effcorr.merge("a.state", overrides={"centrality.weighted_percentiles": True})
    assert not doubts(declined) + doubts(weighted)

    weights = np.maximum(1, 8 / (m + 1))
    edge = min(k for k in range(20) if weights @ ((m > k) + (m == k) / 2) < 0.3 * weights.sum())
    assert weighted.rows[0].events > plain.rows[0].events
    by_edges = config(centrality={"classes": {"0-30%": [edge, 99], "30-100%": [0, edge]}, "weight": TRIGGER_WEIGHT})
    assert [row.value for row in weighted.rows] == [row.value for row in effcorr.run(by_edges).rows]


@pytest.mark.parametrize("events", [60, 300, 20_000])
def test_sound_samples_raise_no_alarm(events):
    centrality = {"classes": None, "percentiles": [0, 100], "min_events": 1}
    for seed in range(4):
        write_sample(events, seed)
        for pileup in (ALONE, GIVEN):
            result = effcorr.run(config(pileup=pileup, centrality=centrality))
            assert all("cannot be corrected" in text for text in result.warnings if "pileup" in text)
            assert "percentile" not in doubts(result)
