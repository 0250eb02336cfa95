"""Two tables of docs/validation.md. An argument picks one: `losses` for correlated losses, or `alarms` for closure."""

import contextlib
import io
import json
import sys
import tempfile
import uuid
from pathlib import Path

import numpy as np
import uproot

from effcorr.cli import execute
from effcorr.own_process import tune_process

EVENTS, TRIALS = 2_000_000, 200
SIZES = (0.02, 0.1)
#: the multiplicity that a particle sees, <N^2> / <N>, at which --multiplicity-slope leaves the efficiency as it is
AT = 10
LOSSES = {"none": []}
for size in SIZES:
    LOSSES[f"fluctuation of {size:.0%}"] = ["--fluctuation", size]
    LOSSES[f"fluctuation of {size:.0%}, corrected"] = [f"--set=correlated_losses={{fluctuation: {size}}}"]
for size in SIZES:
    LOSSES[f"slope of {size:.0%}"] = ["--multiplicity-slope", size]
    LOSSES[f"slope of {size:.0%}, corrected"] = [f"--set=correlated_losses={{slope: {size}, at: {AT}}}"]
CONFIG = """\
input: {files: true.root}
species:
  proton: {select: charge > 0, efficiency: 0.8}
  antiproton: {select: charge < 0, efficiency: 0.8}
observables: {net: {proton: 1, antiproton: -1}}
"""


#: the same for a tree of counts, which is quicker where there is one efficiency
AS_COUNTS = "species={proton: {count: protons, efficiency: 0.8}, antiproton: {count: antiprotons, efficiency: 0.8}}"


def effcorr(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()) as errors:
        assert execute(list(map(str, arguments))) in (0, 1), errors.getvalue()
    return output.getvalue()


def write_truth(events, seed):
    perfect = [f"--set=species.{name}.efficiency=1" for name in ("positive", "negative")]
    effcorr(
        "simulate", "-o", "true.root", "--positive", 8, "--negative", 1, "--events", events, "--seed", seed, *perfect
    )


def write_counts(events):
    rng = np.random.default_rng(1)
    with uproot.recreate("true.root", uuid_function=lambda: uuid.UUID(int=1)) as file:  # it seeds the blocks
        tree = file.mktree("events", {"protons": np.int32, "antiprotons": np.int32})
        tree.extend({"protons": rng.poisson(8, events), "antiprotons": rng.poisson(1, events)})


def closure(order, *options):
    return json.loads(effcorr("closure", "c.yaml", "--set", f"order={order}", "-o", "-", *options))


def correlated_losses():
    from effcorr.report.terminal.tables import rounded

    write_counts(EVENTS)
    print("| losses | C2 | C3 | C4 |\n|---|---|---|---|")
    for name, options in LOSSES.items():
        rows = closure(4, "--set", AS_COUNTS, *options)["results"][1:4]
        cells = [" ± ".join(rounded(row["corrected"] - row["true"], row["error"])) for row in rows]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def false_alarms():
    print("\n| events | efficiency | order 4 | order 6 |\n|---|---|---|---|")
    for events, efficiency in ((1000, 0.3), (10_000, 0.8)):
        failures = {4: 0, 6: 0}
        detector = [f"--set=species.{name}.efficiency={efficiency}" for name in ("proton", "antiproton")]
        for seed in range(TRIALS):
            write_truth(events, seed)
            for order in failures:
                failures[order] += not closure(order, "--seed", seed, *detector)["passed"]
        rates = " | ".join(f"{count} of {TRIALS}" for count in failures.values())
        print(f"| {events:,} | {efficiency} | {rates} |", flush=True)


if __name__ == "__main__":
    tune_process()
    tables = {"losses": correlated_losses, "alarms": false_alarms}
    for table in sys.argv[1:] or tables:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Path("c.yaml").write_text(CONFIG)
            tables[table]()
