"""The real command, in its own process: the sample data, pipes, and awkward surroundings."""

import contextlib
import json
import os
import pty
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, PROJECT, ROOT_FILES, assert_same, net_config, run_command, save_config

import effcorr
from effcorr.cli import terminal

SAMPLES = PROJECT / "sample_data"
NET_PROTON = PROJECT / "configs" / "net_proton.yaml"


@pytest.mark.parametrize("config", sorted((PROJECT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_sample_data_against_stored_results(cli, config):
    run = cli("run", config, "--quiet", "-o", "new.json")
    assert run.err == ""
    assert "corrected" in run.out
    assert "rows agree" in cli("compare", "new.json", SAMPLES / "expected" / f"{config.stem}.csv").out


@pytest.mark.parametrize(
    ("config", "sample", "observable", "key"),
    [
        ("net_proton", "net_proton", "net_proton", "net"),
        ("net_charge", "net_charge", "net_charge", "net"),
        ("net_baryon", "net_baryon", "net_baryon", "net"),
        ("mixed", "net_charge", "positive_negative", "positive_negative"),
        ("centrality", "centrality", "net_proton", "net"),
    ],
)
def test_the_samples_recover_their_truth_where_uncorrected_values_miss(config, sample, observable, key):
    truth = json.loads((SAMPLES / f"{sample}.truth.json").read_text())["per_unit_refmult"][key]
    result = effcorr.run(PROJECT / "configs" / f"{config}.yaml")
    copies = {each["name"]: each["mean"] for each in result.classes}
    rows = [
        (row, truth[row.quantity] * copies.get(row.centrality, 1))
        for row in result.select(observable=observable)
        if row.quantity in truth
    ]
    assert max(abs(row.value - true) / row.stat for row, true in rows) < 3.5
    assert max(abs(row.uncorrected - true) / row.uncorrected_stat for row, true in rows) > 20


@pytest.mark.slow
def test_the_same_command_gives_the_same_bytes():
    outputs = []
    for hash_seed in "12":
        run_command(
            "run",
            PROJECT / "configs/centrality.yaml",
            "-j2",
            "-o",
            "a.json",
            "-o",
            "a.state",
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
        )
        outputs.append([Path(name).read_bytes() for name in ("a.json", "a.state")])
    assert outputs[0] == outputs[1]


def test_names_on_stdin_and_results_on_stdout():
    run = run_command("run", NET_PROTON, "-", "-o", "-", input=f"{SAMPLES}/net_proton.root\n")
    assert (run.returncode, run.stderr) == (0, "")
    assert list(json.loads(run.stdout))[:3] == ["format", "format_version", "results"]
    assert list(Path().iterdir()) == []


def test_a_reader_that_leaves_early_is_no_error():
    with subprocess.Popen(
        [*COMMAND, "run", NET_PROTON, "-o", "-"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_full_disk_leaves_earlier_results_untouched():
    for name in ("a.json", "a.csv"):
        Path(name).write_text("earlier")
    run = run_command(
        "run",
        NET_PROTON,
        "-o",
        "a.csv",
        "-o",
        "a.json",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)),
    )
    assert (run.returncode, run.stderr) == (
        3,
        "error: cannot write a.json: File too large. Any earlier file there is unchanged.\n",
    )
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"a.json": "earlier", "a.csv": "earlier"}


def test_no_event_selected(cli):
    error = cli("run", NET_PROTON, "--set", "select.events=[vz > 1000]", "-o", "out.json", status=3).err
    assert "no event was selected" in error
    assert "read: 50,000; vz > 1000: 0" in error


def test_an_input_is_never_overwritten(cli):
    shutil.copy(SAMPLES / "net_proton.root", "events.root")
    assert (
        "would be overwritten"
        in cli("run", NET_PROTON, "events.root", "-o", "-", "--per-event", "events.root", status=2).err
    )


def test_a_progress_bar_on_a_terminal():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", NET_PROTON, "-o", "out.json", "--chunk-size", "200"]
    shown = b""
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    ):
        os.close(theirs)
        with contextlib.suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
    os.close(ours)
    assert all(text in shown.decode() for text in ("100%", "50,000 events", "/s", "left"))


def test_plain_progress_lines_in_a_log(cli, monkeypatch):
    run = ["run", NET_PROTON, "-o", "-", "--chunk-size", 25_000]
    assert cli(*run).err == ""
    monkeypatch.setattr(terminal, "_LOG_SECONDS", 0)
    assert cli(*run).err.startswith("50%: 25,000 events, ")
    assert cli(*run, "--quiet").err == ""


def test_help_imports_nothing_heavy():
    code = "import sys; from effcorr.cli import execute; execute(['run', '--help']); print(sorted(sys.modules))"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--shard" in output
    assert not any(f"'{name}'" in output for name in ("numpy", "pydantic", "uproot", "numba", "rich", "yaml"))


def test_later_runs_need_no_compiler():
    code = "import sys, effcorr; effcorr.run(sys.argv[1]); print('numba' in sys.modules)"
    config = save_config(
        "c.yaml",
        net_config(
            ROOT_FILES / "vectors_zlib.root", efficiency={"map": f"{ROOT_FILES}/maps.root:h2", "axes": ["pt", "eta"]}
        ),
    )
    effcorr.run(config)
    assert subprocess.run([sys.executable, "-c", code, config], capture_output=True, text=True).stdout == "False\n"


def test_one_core_unless_asked():
    code = "import psutil, effcorr.cli as c; c.tune_process(); c.execute(); print(psutil.Process().num_threads())"
    output = subprocess.run(
        [sys.executable, "-c", code, "run", NET_PROTON, "-o", "out.csv"], capture_output=True, text=True, check=True
    )
    assert output.stdout.split()[-1] == "1"


def test_garbage_is_still_collected_in_the_tuned_process():
    code = (
        "import weakref, effcorr.own_process as p; p.tune_process(); imports = [[] for _ in range(200_000)]\n"
        "def cycle(): pass\n"
        "cycle.me, alive = cycle, weakref.ref(cycle); del cycle; more = [[] for _ in range(200_000)]\n"
        "print(alive())"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "None\n"


@pytest.mark.slow
def test_jobs_that_start_together_on_one_kernel_cache_and_one_with_no_place_for_it():
    """A file where a folder should be makes a place unwritable, even for root."""
    config = save_config("c.yaml", net_config(ROOT_FILES / "vectors_zlib.root"))
    Path("blocked").touch()
    Path("tmp").mkdir()
    Path(f"tmp/effcorr-{os.getuid()}").touch()
    homeless = {"NUMBA_CACHE_DIR": "blocked/cache", "HOME": "blocked", "XDG_CACHE_HOME": "blocked", "TMPDIR": "tmp"}
    with contextlib.ExitStack() as stack:
        jobs = [
            stack.enter_context(
                subprocess.Popen(
                    [*COMMAND, "run", config, "-q", "-o", f"{n}.json"],
                    env=os.environ | extra,
                    stdout=subprocess.DEVNULL,
                )
            )
            for n, extra in enumerate([homeless, *[{"NUMBA_CACHE_DIR": "cache"}] * 2])
        ]
    assert [job.returncode for job in jobs] == [0] * 3
    cached = sorted(Path("cache").rglob("*.kernel"))
    cached[0].write_bytes(cached[0].read_bytes()[:-9])
    others = [path.stat().st_mtime_ns for path in cached[1:]]
    assert run_command("run", config, "-o", "3.json", env=os.environ | {"NUMBA_CACHE_DIR": "cache"}).returncode == 0
    assert others == [path.stat().st_mtime_ns for path in cached[1:]] != []  # used, and not compiled again
    for n in range(4):
        assert_same(effcorr.Result.load(f"{n}.json"), effcorr.run(config))
