"""Measures the tables of docs/performance.md: python benchmarks/speed.py FOLDER [PART...]

Whole processes are timed in turn, and each figure is the median over the rounds. Run nothing else meanwhile.

Environment variables: ROUNDS (5), SCALE (1) to multiply the numbers of events, and ROOT_ENV to name a virtual
environment that already has ROOT from PyPI.
"""

import json
import math
import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path

import inputs
import star
from slow_server import serving
from timing import ROUNDS, TABLE_HEAD, in_turn, measure, on_one_core, report

EFFCORR = "env/bin/effcorr"
#: for the long runs
FEW_ROUNDS = min(ROUNDS, 3)


def run(config, *options, workers=1):
    command = [EFFCORR, "run", f"{config}.yaml", "-o", "result.json", "-j", str(workers), *options]
    return on_one_core(command) if workers == 1 else command


def warm_up(*configs):
    """Compile their kernels, which would otherwise count in the peak of memory."""
    for config in configs:
        measure(run(config))


def loop(events):
    layout = events if events in inputs.LAYOUTS else "vectors"
    return on_one_core(["./workloads", "read", f"{events}.root", layout])


def check_same_tracks(name):
    """Exit unless effcorr and the loop find the same sum of 1 / efficiency."""
    expected = float(subprocess.check_output(loop(name)))
    plain_sums = ("observables.net.negative=1", "centrality.weight=1", "centrality.min_events=1", "order=1")
    measure(run(name, *(f"--set={setting}" for setting in plain_sums)))
    rows = json.loads(Path("result.json").read_text())["results"]
    total = sum(row["value"] * row["events"] for row in rows if (row["observable"], row["quantity"]) == ("net", "C1"))
    if not math.isclose(total, expected, rel_tol=1e-6):  # a track on a cell's edge can fall on either side
        sys.exit(f"On {name}.root the loop gives {expected}, but effcorr {total}.")


def against_root():
    for name in ("long_net_proton", "long_net_charge", *inputs.LAYOUTS):
        check_same_tracks(name)
        measure(run(name, "--max-events", "100000"))  # compiles its kernels
        bare, one, two = in_turn(loop(name), run(name), run(name, workers=2))
        report(f"`{name}`, one core", f"{one[1]:.2f}x the ROOT loop ({one[0]:.1f} s against {bare[0]:.1f} s)")
        report(f"`{name}`, `-j 2`", f"{two[1]:.2f}x ({two[0]:.1f} s)")
        report(f"`{name}`, memory", f"{one[2]:.0f} MB; {two[2]:.0f} MB a process with `-j 2`")


def responses():
    names = ("contamination", "split", "track_weights", "within", "sweight", "shared_tracks")
    warm_up(*names)
    _, *others = in_turn(run("net_proton"), *map(run, names))
    for name, other in zip(names, others, strict=True):
        report(f"`{name}` against the plain run", f"{other[1]:.2f}x, in {other[2]:.0f} MB")


def histograms():
    for name in ("net_proton", "net_charge"):
        warm_up(f"{name}_histograms")
        _, filled = in_turn(run(name), run(f"{name}_histograms"))
        report(f"`{name}`, ten histograms against none", f"{filled[1]:.2f}x, in {filled[2]:.0f} MB")


def remote():
    served = Path("served.root")
    with serving(served, latency=0.02) as (url, requests):
        measure(run("net_proton", url))
        count = len(requests)
        local, distant = in_turn(run("net_proton", served.name), run("net_proton", url))
    report(
        f"{served.stat().st_size / 1e6:.0f} MB over HTTP with 20 ms of latency, against the same file locally",
        f"{distant[1]:.2f}x ({distant[0]:.1f} s against {local[0]:.1f} s), in {count} requests",
    )


def picodst():
    star.prepare(Path("star"), inputs.ROOT_ENV)
    star.benchmark(Path("star"), Path(EFFCORR))


def maps():
    for name in ("net_proton", "net_charge"):
        _, many = in_turn(run(f"{name}_2"), run(f"{name}_100000"))
        report(f"`{name}`, 100,000 cells against 2", f"{many[1]:.2f}x")
        _, product = in_turn(run(name), run(f"{name}_product"))
        report(f"`{name}`, three maps, one interpolated, against one", f"{product[1]:.2f}x")


def memory():
    for workers, how in ((1, "one core"), (2, "`-j 2`")):
        plain, longer = in_turn(
            run("net_proton", workers=workers), run("ten_times", workers=workers), rounds=FEW_ROUNDS
        )
        report(f"memory at ten times the events, {how}", f"{longer[2]:.0f} MB, {longer[2] / plain[2]:.2f}x")
    crowded = measure(run("crowded", "--set", "centrality.min_events=1"))[1]
    report("memory with 10,000 tracks an event", f"{crowded:.0f} MB")


def start_up():
    report("`effcorr --help`", f"{in_turn([EFFCORR, '--help'], rounds=3 * ROUNDS)[0][0]:.2f} s")
    cache = {"NUMBA_CACHE_DIR": "kernels"}
    # A new shape of cut, since a new number alone need not be compiled.
    other_cut = run("net_proton", "--set", "select.tracks[2]=dca * sqrt(pt) < dca_max")
    extras = {"first run, with compilation": [], "first run after changing a cut": []}
    for _ in range(FEW_ROUNDS):
        shutil.rmtree("kernels", ignore_errors=True)
        for extra, command in zip(extras.values(), (run("net_proton"), other_cut), strict=True):
            first, later = (measure(command, cache)[0] for _ in range(2))
            extra.append(first - later)
    for what, extra in extras.items():
        report(what, f"{statistics.median(extra):.1f} s more")


def variations():
    warm_up("variations", "variations_jackknife")
    _, delta, jackknife = in_turn(run("net_proton"), run("variations"), run("variations_jackknife"))
    report("20 variations against one run", f"{delta[1]:.1f}x, in {delta[2]:.0f} MB")
    report("the same with the jackknife", f"{jackknife[1]:.1f}x, in {jackknife[2]:.0f} MB")


def corrections():
    _, losses = in_turn(run("net_proton"), run("correlated_losses"), rounds=FEW_ROUNDS)
    report("correlated losses with a slope", f"{losses[1]:.1f}x")
    plain, corrected = in_turn(run("thousand_bins"), run("pile_up_and_volume"), rounds=FEW_ROUNDS)
    report("pile-up and volume, 1,000 fine bins, jackknife", f"{corrected[0] - plain[0]:.1f} s more")


def small_files():
    one, many = in_turn(run("net_proton", "small_as_one.root"), run("net_proton", "small/*.root"), rounds=FEW_ROUNDS)
    report(
        f"{inputs.SMALL_FILES:,} small files against their events in one",
        f"{(many[0] - one[0]) / inputs.SMALL_FILES * 1e3:.0f} ms a file",
    )


def merging():
    shutil.rmtree("states", ignore_errors=True)
    measure([EFFCORR, "run", "net_proton.yaml", "-o", "whole.state", "-o", "whole.json"])
    report("size of a state", f"{Path('whole.state').stat().st_size / 1e6:.1f} MB")
    # One process writes all the shards, to save a thousand start-ups.
    shard = "execute(['run', 'net_proton.yaml', '-q', '--shard', f'{n}/1000', '-o', f'states/{n}.state'])"
    measure(["env/bin/python", "-c", f"from effcorr.cli import execute\nfor n in range(1000): assert not {shard}"])
    seconds, megabytes = measure([EFFCORR, "merge", "states/*.state", "-o", "merged.json"])
    measure([EFFCORR, "compare", "whole.json", "merged.json"])
    report("merging 1,000 states", f"{seconds:.0f} s, {megabytes:.0f} MB")


def cells():
    print(flush=True)
    inputs.call("env/bin/python", inputs.HERE / "cells.py")


PARTS = {
    part.__name__: part
    for part in (
        against_root,
        responses,
        histograms,
        variations,
        remote,
        picodst,
        maps,
        memory,
        start_up,
        corrections,
        small_files,
        merging,
        cells,
    )
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(PARTS):
        sys.exit(f"{__doc__}\nThe parts: {', '.join(PARTS)}.")
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    os.chdir(sys.argv[1])
    inputs.prepare()
    warm_up("net_proton")
    print(TABLE_HEAD)
    for name in sys.argv[2:] or PARTS:
        PARTS[name]()
