"""Measures the tables of docs/performance.md: python benchmarks/speed.py FOLDER [PART...]

Whole processes are timed in turn, and each figure is the median over the rounds. Run nothing else meanwhile.
"""

import os
import shutil
import statistics
import sys
from pathlib import Path

import inputs
import star
from timing import ROUNDS, TABLE_HEAD, in_turn, measure, report

EFFCORR = "env/bin/effcorr"


def run(config, *options):
    return [EFFCORR, "run", f"{config}.yaml", "-o", "result.json", *options]


def against_root():
    for name in ("net_proton", "net_charge"):
        commands = ["./workloads", "read", f"{name}.root"], run(name), run(name, "-j", "2")
        bare, one, two = in_turn(*commands, rounds=3 * ROUNDS)  # a run on both cores scatters the most
        report(f"`{name}`, one core", f"{one[1]:.2f}x the ROOT loop ({one[0]:.1f} s against {bare[0]:.1f} s)", "1.0x")
        report(f"`{name}`, `-j 2`", f"{two[1]:.2f}x ({two[0]:.1f} s)", "0.65x")
        report(f"`{name}`, memory", f"{one[2]:.0f} MB; {two[2]:.0f} MB a process with `-j 2`", "500 MB")


def picodst():
    star.prepare(Path("star"), Path("root-env"))
    star.benchmark(Path("star"), Path(EFFCORR))


def maps():
    for name in ("net_proton", "net_charge"):
        _, many = in_turn(run(f"{name}_2"), run(f"{name}_100000"))
        report(f"`{name}`, 100,000 cells against 2", f"{many[1]:.2f}x", "1.15x")
        _, product = in_turn(run(name), run(f"{name}_product"))
        report(f"`{name}`, three maps, one interpolated, against one", f"{product[1]:.2f}x", "1.4x")


def memory():
    for workers, how in (("1", "one core"), ("2", "`-j 2`")):
        plain, longer = in_turn(run("net_proton", "-j", workers), run("ten_times", "-j", workers), rounds=3)
        report(f"memory at ten times the events, {how}", f"{longer[2]:.0f} MB, {longer[2] / plain[2]:.2f}x", "1.1x")
    crowded = measure(run("crowded", "--set", "centrality.min_events=1"))[1]
    report("memory with 10,000 tracks an event", f"{crowded:.0f} MB", "500 MB")


def start_up():
    report("`effcorr --help`", f"{in_turn([EFFCORR, '--help'], rounds=15)[0][0]:.2f} s", "0.2 s")
    extra = []
    for _ in range(3):
        shutil.rmtree("kernels", ignore_errors=True)
        first, later = (measure(run("net_proton"), {"NUMBA_CACHE_DIR": "kernels"})[0] for _ in range(2))
        extra.append(first - later)
    report("first run, with compilation", f"{statistics.median(extra):.1f} s more", "10 s")


def variations():
    _, varied = in_turn(run("net_proton"), run("variations"), rounds=3)
    report("20 variations against one run", f"{varied[1]:.1f}x, in {varied[2]:.0f} MB", "6x, 1 GB")


def corrections():
    _, losses = in_turn(run("net_proton"), run("correlated_losses"), rounds=3)
    report("correlated losses with a slope", f"{losses[1]:.1f}x", "3x")
    plain, corrected = in_turn(run("thousand_bins"), run("pile_up_and_volume"), rounds=3)
    report("pile-up and volume, 1,000 fine bins, jackknife", f"{corrected[0] - plain[0]:.1f} s more", "2 s")


def small_files():
    one, many = in_turn(run("net_proton", "small_as_one.root"), run("net_proton", "small/*.root"), rounds=3)
    report(
        "2,000 small files against their events in one",
        f"{(many[0] - one[0]) / inputs.SMALL_FILES * 1e3:.0f} ms a file",
        "20 ms",
    )


def merging():
    shutil.rmtree("states", ignore_errors=True)
    measure([EFFCORR, "run", "net_proton.yaml", "-o", "whole.state", "-o", "whole.json"])
    report("size of a state", f"{Path('whole.state').stat().st_size / 1e6:.1f} MB", "5 MB")
    # One process writes all the shards, to save a thousand start-ups.
    shard = "execute(['run', 'net_proton.yaml', '-q', '--shard', f'{n}/1000', '-o', f'states/{n}.state'])"
    measure(["env/bin/python", "-c", f"from effcorr.cli import execute\nfor n in range(1000): assert not {shard}"])
    seconds, megabytes = measure([EFFCORR, "merge", "states/*.state", "-o", "merged.json"])
    measure([EFFCORR, "compare", "whole.json", "merged.json"])
    report("merging 1,000 states", f"{seconds:.0f} s, {megabytes:.0f} MB", "60 s, 500 MB")


def cells():
    print(flush=True)
    inputs.call("env/bin/python", inputs.HERE / "cells.py")


PARTS = {
    part.__name__: part
    for part in (against_root, picodst, maps, memory, start_up, variations, corrections, small_files, merging, cells)
}

if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    os.chdir(sys.argv[1])
    inputs.prepare()
    measure(run("net_proton"))  # compiles the kernels
    print(TABLE_HEAD)
    for name in sys.argv[2:] or PARTS:
        PARTS[name]()
