"""What effcorr 0.1.0 and 0.2.0 computed and stored still holds. See make.py in fixtures/release_0_1 and release_0_2."""

import json
import pkgutil
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import PROJECT, ROOT_FILES, assert_same

import effcorr
from effcorr.analysis.model import Analysis
from effcorr.events import filelist
from effcorr.sums.statefile import read_state, state_bytes

CONFIGS = {
    "release_0_1": ["varied", "responses", "root_maps", "tables", "rows"],
    "release_0_2": ["drawn", "corrected", "reference", "losses", "star", "alice"],
}


@pytest.fixture(autouse=True)
def _among_released_files(_in_own_folder, monkeypatch):
    for release in CONFIGS:
        shutil.copytree(PROJECT / "tests" / "fixtures" / release, release)
    Path("experiments").symlink_to(PROJECT / "tests" / "fixtures" / "experiments")
    Path("root").symlink_to(ROOT_FILES)
    monkeypatch.chdir("release_0_1")
    monkeypatch.setattr(filelist, "_absolute", str)  # as when they were made


@pytest.fixture(params=[f"{release}/{name}" for release, names in CONFIGS.items() for name in names])
def name(request, monkeypatch, _among_released_files):
    """The name of each released config in turn, in the folder of its release."""
    release, name = request.param.split("/")
    monkeypatch.chdir(f"../{release}")
    return name


def with_exact_zeros(result):
    """The volume's reference is Poisson by construction, so the errors of its ratios are 0 apart from round-off."""
    rows = [replace(row, stat=0.0) if row.stat and row.stat < 1e-14 else row for row in result.rows]
    return replace(result, rows=rows)


def assert_as_released(result, name):
    stored = effcorr.Result.load(f"{name}.json.gz")
    assert_same(with_exact_zeros(result), with_exact_zeros(stored))
    assert [row.key for row in result.rows] == [row.key for row in stored.rows]
    inputs = {key: value for key, value in result.inputs.items() if key != "species"}  # the releases had no digests
    assert (result.cutflow, inputs, result.partial) == (stored.cutflow, stored.inputs, False)
    assert result.classes == [pytest.approx(each) for each in stored.classes]
    assert set(stored.warnings) <= set(result.warnings)


def test_configs_give_the_same_rows(name):
    assert_as_released(effcorr.run(f"{name}.yaml"), name)


def test_states_merge_with_each_other_and_with_new_ones(cli, name):
    assert_as_released(effcorr.merge([f"{name}_0.state", f"{name}_1.state"]), name)
    cli("run", f"{name}.yaml", "--shard", "1/2", "-o", "new.state")
    assert_as_released(effcorr.merge([f"{name}_0.state", "new.state"]), name)
    assert_as_released(effcorr.merge(["new.state", f"{name}_0.state"]), name)


def test_checkpoints_resume(cli, name):
    all_events = effcorr.Result.load(f"{name}.json.gz").cutflow[0]["events"][0]["count"]
    assert 0 < read_state(Path(f"{name}.checkpoint")).events_read < 2 / 3 * all_events
    cli("run", f"{name}.yaml", "--checkpoint", f"{name}.checkpoint", "-o", "resumed.json")
    assert_as_released(effcorr.Result.load("resumed.json"), name)


@pytest.mark.parametrize("module", ["plots.results.values_figure", "plots.view.choose_view"])
def test_the_imports_that_the_manual_showed(module):
    assert callable(pkgutil.resolve_name(f"effcorr.report.{module}"))


def test_closure_gives_the_same_rows(cli):
    stored = json.loads(Path("closure.json").read_text())
    new = json.loads(cli("closure", "tables.yaml", "-o", "-").out)
    assert new["results"] == [
        {key: pytest.approx(value, rel=1e-9) if isinstance(value, float) else value for key, value in row.items()}
        for row in stored["results"]
    ]
    assert stored["detector"].items() <= new["detector"].items()


@pytest.mark.parametrize("through_a_stage", [False, True])
def test_an_old_state_does_not_mix_with_what_is_now_read_differently(cli, through_a_stage):
    cli("run", "rows.yaml", "--shard", "1/2", "-o", "new.state")
    new = read_state(Path("new.state"))
    new.findings.misread_before.add('the branch "charge": its range was misread')
    Path("new.state").write_bytes(state_bytes(new))
    old = "rows_0.state"
    if through_a_stage:
        cli("merge", old, "-o", "stage.state")
        old = "stage.state"
    for states in ([old, "new.state"], ["new.state", old]):
        error = cli("merge", *states, status=3).err
        assert "effcorr 0.1.0" in error
        assert "its range was misread" in error
        assert "overlaps" not in error


def test_an_old_checkpoint_is_not_resumed_with_a_map_that_is_now_read_differently(cli, monkeypatch):
    empty_state = Analysis.empty_state

    def with_a_misread_map(analysis):
        state = empty_state(analysis)
        state.findings.misread_before.add("the map eff: its edges were rounded")
        return state

    monkeypatch.setattr(Analysis, "empty_state", with_a_misread_map)
    error = cli("run", "rows.yaml", "--checkpoint", "rows.checkpoint", status=3).err
    assert "cannot resume" in error
    assert "its edges were rounded" in error


def test_a_merge_keeps_the_warnings_that_only_the_newer_state_has(cli):
    cli("run", "rows.yaml", "--shard", "1/2", "-o", "new.state")
    new = read_state(Path("new.state"))
    new.description.notes.append("the map is Bayesian.")
    Path("new.state").write_bytes(state_bytes(new))
    assert "the map is Bayesian." in effcorr.merge(["rows_0.state", "new.state"]).warnings
