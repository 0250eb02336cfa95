"""STAR's net-proton selection on a toy picoDst, against a C++ ROOT loop. It is the part `picodst` of speed.py.

Alone: python benchmarks/star.py FOLDER ROOT_ENV EFFCORR [--check-only]
"""

import argparse
import contextlib
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

from inputs import HERE, call, compile_against_root, is_stale, root_folder, scaled
from timing import TABLE_HEAD, in_turn, measure, on_one_core, report

EVENTS = scaled(20_000)
RUNS = 1000
MEAN_TRACKS = 500
WRITE = f"""
import sys, ROOT
for library in ("libTree", "libHist"):
    ROOT.gSystem.Load(library)
assert ROOT.gInterpreter.Declare(open(sys.argv[1]).read())
ROOT.toy.writeCalibrations({RUNS})
ROOT.toy.writeEvents("unfinished.root", {EVENTS}, {RUNS}, {MEAN_TRACKS})
"""
#: A longer job, in which start-up and reading the 1,723 maps count for less, has the same events so many times.
COPIES = 5
REPEAT = f"""
import ROOT
chain = ROOT.TChain("PicoDst")
for _ in range({COPIES}):
    chain.Add("../events.picoDst.root")
chain.Merge("unfinished.root", "fast")
"""
#: With these, a class's C1 times its events is the sum of 1 / efficiency over its tracks.
PLAIN_SUMS = ("observables.net.antiproton=1", "centrality.weight=1", "centrality.min_events=1", "order=1")


def prepare(folder, root_environment):
    """Write the events and compile the loop, where they are missing or older than their source."""
    root_environment = root_environment.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        shutil.copyfile(HERE / "star.yaml", "star.yaml")
        if is_stale(Path("events.picoDst.root"), HERE / "star_write.cxx"):
            call(root_environment / "bin/python", "-W", "ignore", "-c", WRITE, HERE / "star_write.cxx")
            Path("unfinished.root").rename("events.picoDst.root")
        if is_stale(Path("loop.bin"), HERE / "star_loop.cxx"):
            compile_against_root(HERE / "star_loop.cxx", "loop.bin", root_environment)
        Path("loop").write_text(
            f'#!/bin/sh\ncd "$(dirname "$0")" && ROOTSYS="{root_folder(root_environment)}" exec ./loop.bin\n'
        )
        Path("loop").chmod(0o755)
    (folder / "long").mkdir(exist_ok=True)
    with contextlib.chdir(folder / "long"):
        for name in ("star.yaml", "calibrations.root", "runs.txt", "bad_runs.txt", "loop", "loop.bin"):
            shutil.copy(Path("..", name), name)
        if is_stale(Path("events.picoDst.root"), Path("../events.picoDst.root")):
            call(root_environment / "bin/python", "-W", "ignore", "-c", REPEAT)
            Path("unfinished.root").rename("events.picoDst.root")


def commands(folder, effcorr):
    """The loop's command and effcorr's."""
    folder = folder.resolve()
    return [f"{folder}/loop"], [str(effcorr), "run", f"{folder}/star.yaml", "-q", "-o", f"{folder}/result.json"]


def check(folder, effcorr):
    """Exit unless both programs select the same events and tracks, and give them the same efficiencies."""
    loop, analysis = commands(folder, effcorr)
    expected = json.loads(subprocess.check_output(loop))
    measure(analysis + [f"--set={setting}" for setting in PLAIN_SUMS])
    result = json.loads((folder / "result.json").read_text())
    cutflow = result["cutflow"][0]
    cuts = len(expected["events_after_each_cut"])
    events = [step["count"] for step in cutflow["events"][1 : 1 + cuts]]
    tracks = sum(step["count"] for step in cutflow["tracks"] if step["step"] in ("proton", "antiproton"))
    total = sum(row["value"] * row["events"] for row in result["results"] if row["quantity"] == "C1")
    same_counts = events == expected["events_after_each_cut"] and tracks == expected["tracks"]
    if not (same_counts and math.isclose(total, expected["sum_of_inverse_efficiencies"], rel_tol=1e-9)):
        sys.exit(f"The loop gives {expected}, but effcorr the events {events}, {tracks} tracks and the sum {total}.")


def benchmark(folder, effcorr):
    """Print the rows of the table."""
    check(folder, effcorr)  # also compiles the kernels
    for events, place in ((EVENTS, folder), (COPIES * EVENTS, folder / "long")):
        bare, whole = in_turn(*map(on_one_core, commands(place, effcorr)))
        times = f"{whole[1]:.2f}x the ROOT loop ({whole[0]:.1f} s against {bare[0]:.1f} s)"
        report(f"picoDst, {events:,} events", f"{times}, in {whole[2]:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the files, about 3 GB")
    parser.add_argument("root_env", type=Path, help="a virtual environment with ROOT from PyPI")
    parser.add_argument("effcorr", type=Path, help="the command to measure")
    parser.add_argument("--check-only", action="store_true", help="compare the selections, and time nothing")
    arguments = parser.parse_args()
    prepare(arguments.folder, arguments.root_env)
    if arguments.check_only:
        check(arguments.folder, arguments.effcorr.absolute())
        print("The loop and effcorr agree.")
    else:
        print(TABLE_HEAD)
        benchmark(arguments.folder, arguments.effcorr.absolute())
