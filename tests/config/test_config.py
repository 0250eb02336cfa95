from pathlib import Path

import pytest
from helpers import assert_same, write_random

import effcorr
from effcorr.config import load_config
from effcorr.config.loading.overrides import parse_assignments

CONFIG = """\
input: {files: [events.root]}
define: {dca_max: 1.0}
select:
  tracks:
    - pt > 0.4
    - dca < dca_max
species:
  plus: {select: charge > 0, efficiency: 0.8}
  minus: {select: charge < 0, efficiency: [0.8, 0.9]}
observables:
  net: {plus: 1, minus: -1}
output: [out.json]
"""


@pytest.fixture(autouse=True)
def _files(tmp_path):
    write_random(tmp_path / "events.root", 1)
    (tmp_path / "c.yaml").write_text(CONFIG)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dca <", "dcaa <", 'c.yaml, line 6, select.tracks[1]: no branch "dcaa" in'),
        ("dca_max\n", "dca_mx\n", 'There is a definition "dca_max"'),
        ("select:\n", "selct:\n", 'c.yaml, line 3, selct: unknown key "selct". Did you mean "select"?'),
        ("  tracks:", "  events:", 'line 5, select.events[0]: "pt > 0.4" needs one value per event'),
        ("plus: 1", "pluss: 1", 'line 11, observables.net.pluss: there is no "pluss" under species'),
        (
            "efficiency: 0.8",
            "efficiency: 80",
            "line 8, species.plus.efficiency: the efficiency 80 is above 1. It looks like percent",
        ),
        ("efficiency: 0.8", "efficiency: ", "line 8, species.plus.efficiency: this key has no value"),
        ("select: charge > 0", "select: ", "line 8, species.plus.select: this key has no value"),
        ("select: charge > 0", "select: [charge > 0,5]", "decimals with a point"),
        ("efficiency: 0.8", "efficiency: {value: 0.8, where: ''}", "the expression is empty"),
        ("efficiency: 0.8", "efficiency: 0", "is no efficiency"),
        ("efficiency: 0.8", "efficiency: 0.9 - pt", "Write an expression as {value: ...}"),
        ("0.9]", "maps.yaml]", "line 9, species.minus.efficiency[1]: cannot read maps.yaml"),
        ("0.8}", "0.8, purity: 0.9, response: poisson}", "cannot be combined"),
        ("0.8}", "0.8, response: {xi: [eff]}}", "order 4 needs 4 coefficients"),
        ("0.8}", "0.8, within: plus}", "cannot refer to itself"),
        ("output:", "order: 11\noutput:", "line 12, order: should be less than or equal to 10, not 11"),
        ("output:", "order: true\noutput:", "expected a number"),
        ("output:", "ratios: [C6/C1]\noutput:", '"C6/C1" is no ratio'),
        ("output:", "errors: jacknife\noutput:", "'jackknife'"),
        ("output:", "weight: refmult\nestimator: unbiased\noutput:", "no unbiased estimator for weighted events"),
        ("output:", "centrality: {by: refmult, classes: {a: [0, 2.5]}}\noutput:", "not a multiple"),
        ("output:", "centrality: {by: refmult, classes: {a: [2, 1]}}\noutput:", "low below high"),
        ("output:", "centrality: {by: refmult, min_events: 2}\nestimator: unbiased\noutput:", "needs 4 events"),
        ("output:", "mixed: {m: {of: [net, nett]}}\noutput:", 'mixed.m.of[1]: there is no "nett"'),
        ("observables:\n  net: {plus: 1, minus: -1}\n", "", 'c.yaml: the key "observables" is missing'),
        ("events.root", "nothing*.root", "line 1, input.files: no file matches"),
        ("out.json", "out.txt", "must end in .json, .csv, .root or .state"),
        ("out.json", "c.yaml/out.json", "cannot write"),
        (CONFIG, "", "is not a config"),
    ],
)
def test_a_wrong_config_gets_one_message_and_changes_nothing(cli, old, new, message):
    Path("out.json").write_text("earlier")
    Path("c.yaml").write_text(CONFIG.replace(old, new, 1))
    outcome = cli("run", "c.yaml", status=2)
    assert message in outcome.err
    assert (outcome.out, outcome.err.count("\n"), Path("out.json").read_text()) == ("", 1, "earlier")


def test_keys_and_choices_may_have_any_case():
    Path("upper.yaml").write_text(
        CONFIG.replace("select:", "Select:").replace("efficiency", "EFFICIENCY") + "Estimator: Sample"
    )
    assert_same(effcorr.run("upper.yaml", overrides={"select.tracks[0]": "pt > 0.4"}), effcorr.run("c.yaml"))


def test_paths_are_relative_to_the_file_that_names_them(cli, monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    cli("run", "../c.yaml")
    cli("run", "../c.yaml", "../events.root", "-o", "own.json")
    assert_same(effcorr.Result.load("../out.json"), effcorr.Result.load("own.json"))


def test_overrides():
    settings = load_config(
        "c.yaml",
        parse_assignments(
            [
                "select.tracks[0]=pt > 1",
                "select.tracks.2=!(eta > 0)",
                "species.plus.efficiency[1]=0.5",
                "species.minus.efficiency[0]=null",
                "observables.net.visible_fraction=5e-1",
                "centrality.by=refmult",
                "scan.define.dca_max=[1, 2]",
            ]
        ),
    ).settings
    assert [cut.text for cut in settings.select.tracks] == ["pt > 1", "dca < dca_max", "!(eta > 0)"]
    assert [[factor.value for factor in species.efficiency] for species in settings.species.values()] == [
        ["0.8", "0.5"],
        ["0.9"],
    ]
    assert (settings.observables["net"].visible_fraction, settings.centrality.by) == (0.5, "refmult")
    assert settings.scan == {"define.dca_max": [1, 2]}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("order", "expected key.path=VALUE"),
        ("order=x", "--set order: should be a valid integer"),
        ("select.tracks=", "the value is missing"),
        ("select.trakcs=null", 'no select.trakcs to remove. Did you mean "tracks"'),
        ("ordr=3", 'Did you mean "order"'),
        ("define.dcamax=2", '--set define.dcamax: nothing uses "dcamax"'),
        ("species.plsu.efficiency=0.5", 'Did you mean "plus"'),
        ("select.tracks[5]=pt > 1", "is a list of 2"),
        ("define.dca_max.x=1", "single value"),
    ],
)
def test_wrong_overrides(cli, assignment, message):
    assert message in cli("run", "c.yaml", "--set", assignment, status=2).err


def test_the_config_in_a_result_runs_again():
    first = effcorr.run("c.yaml", overrides={"centrality": {"by": "refmult", "classes": {"a": [2, float("inf")]}}})
    assert_same(first, effcorr.run(first.config))
