"""Outputs that are pipes, and exit statuses when something unforeseen happens."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
import pytest
from helpers import COMMAND, net_config, save_config, write_random

import effcorr
from effcorr import jit


@pytest.fixture(autouse=True)
def config(_in_own_folder):
    return save_config("c.yaml", net_config(write_random("a.root", 1)))


@pytest.mark.parametrize(
    ("command", "start"),
    [
        (["run", "c.yaml", "-o"], b'{\n "format": "effcorr-result"'),
        (["run", "c.yaml", "--format", "csv", "-o"], b"observable,"),
        (["run", "c.yaml", "--per-event"], b"root"),
        (["simulate", "-n", 10, "-o"], b"root"),
        (["closure", "c.yaml", "-o"], b'{\n "format": "effcorr-closure"'),
        (["make-map", "c.yaml", "--axis", "pt=0,2", "--generated", "select.tracks=pt > 0", "-o"], b"# Made"),
        (["plot", "r.json", "--quantity", "C1", "--format", "svg", "-o"], b"<?xml"),
        (["export", "r.json", "--format", "zip", "-o"], b"PK"),
    ],
)
def test_process_substitution(cli, command, start):
    effcorr.run("c.yaml", output="r.json")
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe, ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read)
        try:
            cli(*command, f"/dev/fd/{writing}")
        finally:
            os.close(writing)
    assert received.result().startswith(start)


def test_a_named_pipe(cli):
    os.mkfifo("pipe.csv")
    reading = os.open("pipe.csv", os.O_RDONLY | os.O_NONBLOCK)
    with open(reading, "rb") as pipe:
        cli("run", "c.yaml", "-o", "pipe.csv", "-o", "file.csv")
        assert pipe.read() == Path("file.csv").read_bytes()
    assert "must be a file" in cli("run", "c.yaml", "--checkpoint", "pipe.csv", status=2).err


def test_dev_stdout_appends_the_result_alone():
    Path("log").write_text("earlier\n")
    with open("log", "a") as log:
        subprocess.run([*COMMAND, "run", "c.yaml", "-q", "-o", "/dev/stdout"], stdout=log, check=True)
    earlier, _, result = Path("log").read_text().partition("\n")
    assert (earlier, json.loads(result)["format"]) == ("earlier", "effcorr-result")


@pytest.mark.parametrize(
    ("kind", "status"),
    [(RuntimeError, 70), (EOFError, 70), (SystemExit, 70), (click.ClickException, 2), (KeyboardInterrupt, 130)],
)
def test_no_crash_has_status_1_or_shows_a_secret(cli, monkeypatch, kind, status):
    error = kind("https://me:hunter2@127.0.0.1/a.root?token=hunter2")

    def fail(*_):
        raise error

    monkeypatch.setattr("effcorr.report.terminal.formula.formula_text", fail)
    shown = cli("formula", 2, status=status).err
    assert "hunter2" not in shown
    assert ("Traceback" in shown and "report it" in shown) == (status == 70)


def test_help_into_a_closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        assert subprocess.run([*COMMAND, "--help"], stdout=pipe).returncode == 141


def test_kernels_are_compiled_though_numba_is_told_not_to(monkeypatch):
    @jit.kernel()
    def last(values) -> int:
        return values[len(values) - 1]

    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)  # what NUMBA_DISABLE_JIT=1 sets
    monkeypatch.setattr(jit.machine, "_cache_folders", list)
    assert last(np.array([3, 7])) == 7
