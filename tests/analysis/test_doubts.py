"""What keeps its meaning, but comes with a warning."""

import tracemalloc
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from helpers import net_config, random_columns, save_config, write_columns, write_random

import effcorr


@pytest.fixture
def events():
    columns = random_columns(1, 100)
    runs = 22_031_041 + np.arange(100)
    return write_columns("events.root", {"events": columns | {"run": runs, "float_run": runs.astype(np.float32)}})


def warnings_of(events, cut, **define):
    return effcorr.run(net_config(events, select={"tracks": [cut]}, define=define)).warnings


@pytest.mark.parametrize(
    ("cut", "remedy"),
    [
        ("charge % 3 != 0", "fmod"),
        ("pt > -7 % 4 - 1", "fmod"),
        ("pt^2^0.5 > 0", "brackets"),
        ("pt^-2^2 > 0", "brackets"),
        ("float_run != 22031043", "float32"),
        ("22031043 != float_run", "float32"),
        ("float_run not in [5, 22031044]", "float32"),
        ("float_run == run", "float32"),
        ("round(float_run) not in [22031043]", "float32"),
        ("float_run - 22000000 != 31043", "float32"),
        ("float_run % 2 == 0", "float32"),
        ("pt^2**0.5 > 0", "brackets"),
        ("run * run * run % 2 == 0", "too large to be exact"),
    ],
)
def test_doubtful_expressions(events, cut, remedy):
    (warning,) = warnings_of(events, cut)
    assert cut in warning
    assert remedy in warning


@pytest.mark.parametrize(
    "cut",
    [
        "abs(charge) % 3 != 0",
        "fmod(charge, 3) != 0",
        "2 * charge % 2 == 0",
        "round(pt) != 7 and pt % 2 >= 0 and float_run - 22000000 > 0",
        "(pt^2)^0.5 + pt^(2^0.5) + pt**2**2 + pt^2 * pt^2 > 0",
        "run != 22031043 and float_run != 5 and pt != 1e30",
    ],
)
def test_sound_expressions(events, cut):
    assert warnings_of(events, cut) == []


def test_a_doubt_in_one_shard_reaches_the_merged_result(cli, events):
    config = save_config("c.yaml", net_config(events, select={"events": ["(run - 22031050) % 7 != 0"]}))
    for shard in (0, 1):
        cli("run", config, "--shard", f"{shard}/2", "-o", f"{shard}.state")
    assert "fmod" in effcorr.merge(["1.state", "0.state"]).warnings[0]


def test_an_empty_list_of_runs(events):
    Path("bad.txt").write_text("# none yet\n")
    assert "bad.txt" in warnings_of(events, "run not in bad", bad="@bad.txt")[0]
    assert warnings_of(events, "run > 0", bad="@bad.txt") == []


@pytest.mark.parametrize("line", ["123,456", "12 345", "15 123 456  # noisy"])
def test_a_line_that_may_be_one_run(events, line):
    Path("bad.txt").write_text(f"4\n{line}\n{line}\n")
    (warning,) = warnings_of(events, "run not in bad", bad="@bad.txt")
    assert "line 2" in warning
    assert "thousands" in warning


def twice(*files, **keywords):
    return [text for text in effcorr.run(net_config(*files), **keywords).warnings if "twice" in text]


def test_job_outputs_beside_their_hadd(cli):
    parts = [random_columns(seed, 300) for seed in (1, 2)]
    for name, part in zip("ab", parts, strict=True):
        write_columns(f"{name}.root", {"events": part})
    write_columns("all.root", {"events": {key: ak.concatenate([p[key] for p in parts]) for key in parts[0]}}, 7)
    write_random("other.root", 3)
    files = ["a.root", "other.root", "b.root", "all.root"]
    (warning,) = twice(*files)
    assert all(name in warning for name in ("a.root", "b.root", "all.root"))
    assert "other.root" not in warning
    assert twice(*files, chunk_size=7) == [warning]
    config = save_config("c.yaml", net_config(*files))
    for shard in range(3):
        cli("run", config, "--shard", f"{shard}/3", "-o", f"{shard}.state")
    assert warning in effcorr.merge(["2.state", "0.state", "1.state"]).warnings


def counts_config(mean, seeds, events):
    for number, seed in enumerate(seeds):
        columns = {"n": np.random.default_rng(seed).poisson(mean, events), "id": np.arange(events)}
        write_columns(f"{number}.root", {"events": columns | {"run": np.full(events, 7)}})
    species = {"p": {"count": "n", "efficiency": 0.9}}
    return {
        "input": {"files": [f"{number}.root" for number in range(len(seeds))]},
        "select": {"events": ["id + run >= 0"]},
        "species": species,
        "observables": {"p": {"p": 1}},
    }


@pytest.mark.parametrize("mean", [0.001, 0.05, 0.7, 20])
def test_events_that_are_alike_by_chance(mean):
    assert effcorr.run(counts_config(mean, range(4), 100_000)).warnings == []


def test_two_jobs_with_one_seed_among_many_in_constant_memory():
    (warning,) = effcorr.run(counts_config(0.7, [1, 2, 3, 4, 2, 5], 100_000), output="all.state").warnings
    assert "1.root and " in warning
    assert "4.root)" in warning
    assert Path("all.state").stat().st_size < 100_000


def test_barlows_rule_where_the_tracks_stay_the_same(events):
    config = net_config(
        events,
        efficiency={"value": "0.7 * scale"},
        define={"scale": 1, "pt_min": 0.4},
        select={"tracks": ["pt > pt_min"]},
        systematics={"eff": [{"define.scale": 0.8}], "pt": [{"define.pt_min": 0.6}, {"define.pt_min": 0.400001}]},
    )
    barlow = effcorr.run(config, output="a.state")
    (warning,) = barlow.warnings
    assert "{default: barlow, eff: rms}" in warning
    by_source = effcorr.run(config | {"systematic_rule": {"default": "barlow", "eff": "rms"}})
    assert by_source.warnings == []
    sources = by_source.systematics[0]["sources"]
    assert (sources["eff"]["rule"], sources["eff"]["sys"]) == ("rms", pytest.approx(by_source.rows[0].value / 4))
    assert sources["pt"] == barlow.systematics[0]["sources"]["pt"] | {"share": sources["pt"]["share"]}
    assert effcorr.merge("a.state", overrides={"systematic_rule.eff": "rms"}).systematics == by_source.systematics
    with pytest.raises(effcorr.ConfigError, match='Did you mean "eff"'):
        effcorr.run(config | {"systematic_rule": {"ef": "rms"}})


def test_efficiency_variations_leave_nothing_behind():
    write_random("events.root", 1, 2000, mean=50, baskets=1)

    def peak(variations):
        varied = [{"species.plus.efficiency": {"value": f"0.5 + 0.001 * {n + 1} * pt"}} for n in range(variations)]
        tracemalloc.start()
        effcorr.run(net_config("events.root", systematics={"eff": varied}, order=1))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)  # loads the kernels
    assert peak(12) < 1.2 * peak(2)
