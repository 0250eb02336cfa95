"""The checks of what a correction assumes: they warn where it is broken, after merge too, and nowhere else."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import net_config, write_columns, write_random

import effcorr
from effcorr.errors import ConfigError

STUDY = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "alarm_study.py"))


def told(result, kind):
    return [warning.message for warning in result.warning_details if (warning.kind or "").startswith(kind)]


def on_columns(columns, config, **keywords):
    path = write_columns("columns.root", {"events": columns})
    return effcorr.run(config | {"input": {"files": [path]}}, **keywords)


@pytest.mark.parametrize("name", STUDY["SOUND"])
def test_no_false_alarms(name):
    for events in (40, 400):
        assert not STUDY["alarms"](*STUDY["SOUND"][name], events, experiments=2)


@pytest.mark.parametrize("name", STUDY["BROKEN"])
def test_true_alarms(name):
    assert STUDY["alarms"](*STUDY["BROKEN"][name], 1000, experiments=1)


@pytest.mark.parametrize(
    ("by", "share"),
    [
        ("count(pid > 0)", "100%"),
        ("npid", "100%"),
        ("20 - npid", "100%"),
        ("count(pid == 211) + 9 - count(pid == 2212)", None),
        ("floor(0.5 * sum(pid > 0, pid > 300))", "100%"),
        ("count(track_index < 1)", "24%"),  # one of the 4.2 protons
        ("count(pid == 211)", None),
        ("count(pid > 0) - count(pid == 2212)", None),
        ("npid - count(pid == 2212)", None),
    ],
)
@pytest.mark.parametrize("species", [{"select": "pid == 2212"}, {"count": "count(pid == 2212)"}])
def test_a_centrality_that_counts_the_tracks(by, share, species):
    if "count" in species and "track_index" in by:
        by = "count(track_index < 1 and pid > 0)"
    config = STUDY["PROTONS"] | {"species": {"p": species | {"efficiency": 1}}, "centrality": {"by": by}}
    result = on_columns(STUDY["conserved_protons"](np.random.default_rng(1), 1000), config)
    beginnings = [message.partition(",")[0] for message in told(result, "in the centrality")]
    assert beginnings == ([f"centrality.by counts {share} of the p tracks"] if share else [])


def test_a_reference_within_the_centrality_is_told_after_merge():
    config = STUDY["counts_config"]("p", "ref", centrality={"by": "(ref + by) // 2"}, errors="jackknife")
    on_columns(STUDY["sources"](np.random.default_rng(1), 1000), config, output="a.state")
    merged = effcorr.merge("a.state", overrides={"volume.reference": "ref", "centrality.min_events": 10})
    (message,) = told(merged, "in the centrality")
    assert "ref tracks, so as volume.reference" in message
    assert told(merged, "narrow reference")
    assert not told(effcorr.merge("a.state", overrides={"centrality.bin_width_correction": False}), "in the centrality")


def test_the_mean_multiplicity_is_that_of_the_classes_and_of_the_listed_species():
    rng = np.random.default_rng(1)
    by = np.arange(900) % 3
    columns = {"by": by, "p": rng.poisson(0.8 * np.array([5, 20, 60])[by]), "ref": rng.poisson(64, 900)}
    losses = {"slope": 0.02, "at": 20}
    config = STUDY["counts_config"]("p", "ref", centrality={"by": "by", "classes": {"c": [1, 2]}})
    (message,) = told(on_columns(columns, config | {"correlated_losses": losses}), "far from at")
    assert "about 5 times" in message
    assert "particles of p, ref" in message
    config["correlated_losses"] = losses | {"species": "p"}
    assert not told(on_columns(columns, config, output="a.state"), "far from at")
    for edges, ratio in (([0, 1], "0.25"), ([2, 3], "3")):
        (message,) = told(effcorr.merge("a.state", overrides={"centrality.classes": {"c": edges}}), "far from at")
        assert float(message.split()[5]) == pytest.approx(float(ratio), rel=0.1)


@pytest.mark.parametrize(
    ("order", "events", "errors", "remedy"),
    [
        (6, 30, "jackknife", "No method holds"),
        (6, 300, "delta", "Set errors: jackknife"),
        (6, 300, "jackknife", None),
        (4, 30, "jackknife", None),
    ],
)
def test_sparse_bins(order, events, errors, remedy):
    columns = {"by": np.arange(3 * events) % 3, "p": np.random.default_rng(1).poisson(5, 3 * events)}
    config = STUDY["counts_config"]("p", order=order, errors=errors, estimator="unbiased", centrality={"by": "by"})
    messages = told(on_columns(columns, config), "sparse bins")
    assert [remedy in message for message in messages] == ([True] if remedy else [])


def test_a_null_error_comes_with_a_warning():
    config = STUDY["counts_config"]("p", efficiency=1, errors="jackknife")
    one_particle = on_columns({"p": np.arange(200) // 199}, config)  # the replica without it has C1 = 0
    assert one_particle.get("C2/C1").value is not None
    assert one_particle.get("C2/C1").stat is None
    assert "C2/C1 of p" in told(one_particle, "null errors")[0]
    no_root = on_columns({"p": np.arange(200) % 3}, config | {"quantities": ["sqrt(-C1)"]})
    assert no_root.get("sqrt(-C1)").stat is None
    assert "sqrt(-C1) of p" in told(no_root, "null values")[0]


def test_the_paired_rule():
    """Scaled efficiencies scale C1 in every replica, so the error of the difference is that fraction of `stat`."""
    systematics = {"eff": [{"species.p.efficiency": 0.4}, {"species.p.efficiency": 0.64}]}
    config = STUDY["counts_config"]("p", errors="jackknife", systematics=systematics, systematic_rule="paired")
    result = on_columns({"p": np.random.default_rng(1).poisson(0.1, 200)}, config)
    c1 = result.get("C1")
    assert c1.sys == pytest.approx(np.sqrt((c1.value**2 - c1.stat**2) * (1**2 + 0.25**2) / 2))
    assert not told(result, "same tracks")


def test_the_paired_rule_needs_blocks():
    config = net_config(write_random("a.root", 1), systematics={"pt": {"select.tracks": ["pt > 0.5"]}})
    with pytest.raises(ConfigError, match="Run with errors: jackknife"):
        effcorr.run(config | {"systematic_rule": {"pt": "paired"}})
    effcorr.run(config, output="a.state")
    with pytest.raises(ConfigError, match="Run with errors: jackknife"):
        effcorr.merge("a.state", overrides={"systematic_rule": "paired"})


@pytest.mark.parametrize(
    ("count", "is_cut"), [("p * (m >= 12)", True), ("p", False), ("p * (m >= 12) * (w > 6)", False)]
)
def test_tracks_that_are_cut_in_small_events_spoil_pile_up(count, is_cut):
    """The last species is too rare for its absence to be evidence."""
    config = STUDY["pile_up_config"](None) | {"species": {"p": {"count": count, "efficiency": 0.8}}}
    result = on_columns(STUDY["collisions"](np.random.default_rng(1), 2000), config, output="a.state")
    assert not told(result, "no tracks in small events")
    messages = told(effcorr.merge("a.state", overrides={"pileup.fraction": 0.02}), "no tracks in small events")
    assert [message.partition(",")[0] for message in messages] == ["p has no tracks below centrality.by = 12"] * is_cut
