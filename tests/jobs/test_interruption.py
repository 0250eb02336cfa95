"""Runs that are stopped, and workers that are killed, in real processes."""

import contextlib
import os
import random
import signal
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from helpers import COMMAND, assert_same, net_config, save_config, write_random

import effcorr
from effcorr.sums.statefile import read_state

EVENTS = 4 * 1500
# Tiny chunks make a run of a few thousand events last long enough to be interrupted.
RUN = ["run", "c.yaml", "--chunk-size", "10", "-o", "out.json", "--checkpoint", "progress.state"]
QUICKLY = ["--chunk-size", "1000"]


@pytest.fixture
def expected():
    files = [write_random(f"{seed}.root", seed, EVENTS // 4) for seed in range(4)]
    Path("map.yaml").write_text("axes: [{name: pt, edges: [0, 1, 2]}]\nvalues: [0.5, 0.7]\n")
    keys = {"errors": "jackknife", "centrality": {"by": "refmult"}, "scan": {"species.minus.efficiency": [0.5, 0.6]}}
    keys["histograms"] = {"raw": {"axes": [{"observable": "net"}, {"by": "refmult"}]}}
    return effcorr.run(save_config("c.yaml", net_config(*files, efficiency="map.yaml", **keys)))


def saved_events():
    return read_state(Path("progress.state")).events_read if Path("progress.state").exists() else 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def under_way(*options):
    """The command, once it has saved some new progress."""
    before = saved_events()
    arguments = [*COMMAND, *RUN, "--checkpoint-interval", "0", *options]
    with subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            wait_until(lambda: saved_events() > before or process.poll() is not None)
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def assert_finished(expected):
    result = effcorr.Result.load("out.json")
    assert_same(result, expected)
    assert (result.cutflow, result.inputs, result.partial) == (expected.cutflow, expected.inputs, False)
    assert result.histograms == expected.histograms


@pytest.mark.parametrize(
    ("number", "options"),
    [(signal.SIGTERM, []), (signal.SIGINT, ["-j", "2"]), (signal.SIGTERM, ["-j", "2", "--skip-bad-files"])],
)
def test_a_signal_saves_progress_and_the_same_command_resumes(cli, expected, number, options):
    with under_way(*options) as process:
        os.killpg(process.pid, number)
        error = process.communicate(timeout=60)[1]
    assert (process.returncode, error.count("\n")) == (128 + number, 1), error
    assert "the same command resumes" in error
    assert not Path("out.json").exists()
    assert 0 < saved_events() < EVENTS
    assert "stopped before the end" in cli("merge", "progress.state", status=3).err
    cli(*RUN, *options, *QUICKLY)
    assert_finished(expected)


@pytest.mark.slow
def test_sigkill_at_random_moments(cli, expected):
    rng = random.Random(1)
    for options in ([], ["-j", "2"]):
        with under_way(*options) as process:
            time.sleep(rng.uniform(0, 0.15))
            workers = psutil.Process(process.pid).children()
            process.kill()
            wait_until(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))  # noqa: B023
    assert 0 < saved_events() < EVENTS
    cli(*RUN, *QUICKLY)
    assert_finished(expected)


@pytest.mark.slow
def test_a_killed_local_worker_loses_nothing(expected):
    with under_way("-j", "2", "--chunk-size", "30") as process:
        psutil.Process(process.pid).children()[-1].kill()
        assert saved_events() < EVENTS
        assert process.wait(120) == 0
    assert_finished(expected)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda: None, ["--set", "order=3"], "the analysis has changed in order"),
        (lambda: Path("map.yaml").write_text(Path("map.yaml").read_text().replace("0.7", "0.8")), [], "map's contents"),
        (lambda: write_random("0.root", 9, EVENTS // 4), [], "has changed"),
        (
            lambda: Path("1.root").write_bytes(Path("1.root").read_bytes().replace(b"dynamic", b"Dynamic")),
            [],
            "1.root has changed",
        ),
        (lambda: None, ["0.root", "1.root"], "list of input files"),
        (lambda: None, ["--shard", "0/2"], "--shard differs"),
    ],
)
def test_resuming_refuses_a_change(cli, expected, change, options, message):
    run = ["run", "c.yaml", "-o", "out.json", "--checkpoint", "progress.state"]
    cli(*run)
    saved = Path("progress.state").read_bytes()
    change()
    assert message in cli(*run, *options, status=3).err
    assert Path("progress.state").read_bytes() == saved


@pytest.mark.slow
def test_dask_with_a_worker_killed(expected, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    elsewhere = tmp_path_factory.mktemp("workers")  # where there is no config and no map
    dask = [COMMAND[0], "-m", "dask"]
    loopback = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "scheduler.json",
    ]
    commands = [[*dask, "scheduler", "--port", "0", *loopback]] + [
        [*dask, "worker", "--nthreads", "1", "--no-nanny", *loopback]
    ] * 2
    with contextlib.ExitStack() as stack:
        processes = []
        for command in commands:
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL)))
            stack.callback(processes[-1].kill)
        with distributed.Client(scheduler_file=elsewhere / "scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        assert address.startswith("tcp://127.0.0.1:")
        with under_way("--scheduler", address, "--chunk-size", "30") as process:
            processes[-1].kill()
            assert saved_events() < EVENTS
            assert process.wait(200) == 0, process.stderr.read()
        assert_finished(expected)
        with pytest.raises(effcorr.DataError, match=r"entry \d+: a selected plus .* is outside"):
            effcorr.run("c.yaml", overrides={"define.pt": "2 * pt"}, scheduler=address)
