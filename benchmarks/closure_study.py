"""The tables of docs/closure.md: the effect of correlated losses, and how often closure fails by chance."""

import contextlib
import io
import itertools
import json
import os
import tempfile
from pathlib import Path

from effcorr.cli import execute
from effcorr.own_process import tune_process

EVENTS, TRIALS = 20_000_000, 200
LOSSES = {
    "none": [],
    "fluctuation of 2%": ["--fluctuation", 0.02],
    "fluctuation of 5%": ["--fluctuation", 0.05],
    "fluctuation of 10%": ["--fluctuation", 0.1],
    "slope of 2%": ["--multiplicity-slope", 0.02],
    "slope of 5%": ["--multiplicity-slope", 0.05],
    "slope of 10%": ["--multiplicity-slope", 0.1],
}
CONFIG = """\
input: {files: true.root}
species:
  proton: {select: charge > 0, efficiency: 0.8}
  antiproton: {select: charge < 0, efficiency: 0.8}
observables: {net: {proton: 1, antiproton: -1}}
"""


def effcorr(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()) as errors:
        assert execute(list(map(str, arguments))) in (0, 1), errors.getvalue()
    return output.getvalue()


def write_truth(events, seed):
    perfect = [f"--set=species.{name}.efficiency=1" for name in ("positive", "negative")]
    effcorr(
        "simulate", "-o", "true.root", "--positive", 8, "--negative", 1, "--events", events, "--seed", seed, *perfect
    )


def closure(order, *options):
    return json.loads(effcorr("closure", "c.yaml", "--set", f"order={order}", "-o", "-", *options))


def correlated_losses():
    from effcorr.report.console import rounded

    write_truth(EVENTS, 1)
    print("| losses | C2 | C3 | C4 | C5 | C6 |\n|---|---|---|---|---|---|")
    for name, options in LOSSES.items():
        rows = closure(6, *options)["results"][1:6]
        cells = [" ± ".join(rounded(row["corrected"] - row["true"], row["error"])) for row in rows]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def false_alarms():
    print("\n| events | efficiency | order 4 | order 6 |\n|---|---|---|---|")
    for events, efficiency in itertools.product((1000, 20_000), (0.8, 0.3)):
        failures = {4: 0, 6: 0}
        detector = [f"--set=species.{name}.efficiency={efficiency}" for name in ("proton", "antiproton")]
        for seed in range(TRIALS):
            write_truth(events, seed)
            for order in failures:
                failures[order] += not closure(order, "--seed", seed, *detector)["passed"]
        rates = " | ".join(f"{count / TRIALS:.1%}" for count in failures.values())
        print(f"| {events:,} | {efficiency} | {rates} |", flush=True)


if __name__ == "__main__":
    tune_process()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("c.yaml").write_text(CONFIG)
        correlated_losses()
        false_alarms()
