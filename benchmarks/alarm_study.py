"""How often the checks warn of samples that keep every assumption: two tables of docs/validation.md.

It also runs them on samples that break one, and on the shipped configs. Give the number of experiments as an argument.
"""

import contextlib
import json
import sys
import tempfile
import uuid
from collections import Counter
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

import effcorr

SIZES = (40, 400, 4000)
#: Warnings of these kinds say that a sample is small, which is then true.
ABOUT_THE_SIZE = ("sparse bins", "biased estimator", "thin bins", "only thin bins", "empty class", "null ")
ABOUT_THE_SIZE += ("uncorrectable bins",)
#: proportional to the single collisions at each multiplicity
SINGLE = 1 / (np.arange(40) + 10)


def counts_config(*names, efficiency=0.8, **keys):
    """Each name is a branch, a species and an observable."""
    species = {name: {"count": name, "efficiency": efficiency} for name in names}
    return {"species": species, "observables": {name: {name: 1} for name in names}, "order": 2, **keys}


def sources(rng, events, spread=0.0, reference=30):
    """Poisson sources whose number varies by `spread` within each of 4 fine bins."""
    by = rng.integers(0, 4, events)
    volume = (1 + by / 4) * rng.uniform(1 - spread, 1 + spread, events)
    columns = {"by": by, "p": rng.poisson(5 * volume), "ref": rng.poisson(reference * volume)}
    return columns | {"w": rng.exponential(1, events)}


def sloped(rng, true, at):
    return {"p": rng.binomial(true, 0.8 * (1 - 0.02 * (true / at - 1)))}


def conserved_protons(rng, events):
    """Binomial protons, far narrower than Poisson, among the pions that give the centrality."""
    protons, pions = rng.binomial(6, 0.7, events), rng.poisson(2, events)
    pid = np.repeat(np.tile([2212, 211], events), np.column_stack([protons, pions]).ravel())
    return {"pid": ak.unflatten(pid, protons + pions)}


def reference_in_centrality(rng, events):
    columns = sources(rng, events)
    return columns | {"by": (columns["ref"] + rng.poisson(30, events)) // 10}


def collisions(rng, events, turn_on=0, model=SINGLE):
    """A falling multiplicity with 2% of pile-up. It also writes `model` as the map of single collisions."""
    axis = {"name": "m", "edges": list(range(len(model) + 1))}
    Path("single.yaml").write_text(json.dumps({"axes": [axis], "values": model.tolist()}))
    first, second = rng.choice(len(SINGLE), (2, 10 * events), p=SINGLE / SINGLE.sum())
    m = first + second * (rng.random(len(first)) < 0.02)
    recorded = rng.random(len(m)) < ((m + 1) / 10) ** turn_on
    m = m[recorded][:events]
    return {"m": m, "p": rng.poisson(0.2 * m), "flat": rng.poisson(2, events), "w": rng.exponential(1, events)}


def triggered(rng, events):
    return collisions(rng, events, turn_on=1)


def pile_up_config(pileup, species="p", **centrality):
    return counts_config(species, pileup=pileup, centrality={"by": "m", "min_events": 1, **centrality})


ALONE, GIVEN = {"fraction": 0.02}, {"fraction": 0.02, "single": "single.yaml"}
VOLUME = counts_config("p", "ref", centrality={"by": "by"}, volume={"reference": "ref"}, errors="jackknife")
PROTONS = {"species": {"p": {"select": "pid == 2212", "efficiency": 0.8}}, "observables": {"p": {"p": 1}}, "order": 2}
SLOPE = counts_config("p", correlated_losses={"slope": 0.02, "at": 20})

#: by name: a config without its input, and a function of (rng, events) that returns the columns of an experiment
SOUND = {
    "pile-up, `fraction`": (pile_up_config(ALONE), collisions),
    "pile-up, `single`, event weights": (pile_up_config(GIVEN) | {"weight": "w"}, collisions),
    "pile-up, `single`, a trigger": (pile_up_config(GIVEN), triggered),
    "pile-up, a trigger and its `centrality.weight`": (
        pile_up_config(ALONE, weight="max(1, 10 / (bin + 1))"),
        triggered,
    ),
    "percentiles, a yield that is constant": (pile_up_config(None, "flat", percentiles=[0, 50, 100]), collisions),
    "narrow protons, centrality from pions": (PROTONS | {"centrality": {"by": "count(pid == 211)"}}, conserved_protons),
    "reference, fixed volume": (VOLUME, sources),
    "reference, fluctuating volume": (VOLUME, lambda rng, events: sources(rng, events, spread=0.2)),
    "reference of 2 particles, event weights": (
        VOLUME | {"weight": "w"},
        lambda rng, events: sources(rng, events, reference=2),
    ),
    "slope, Poisson N": (SLOPE, lambda rng, events: sloped(rng, rng.poisson(20, events), 20)),
    "slope, exponential N with `at` = ⟨N²⟩ / ⟨N⟩": (
        SLOPE,
        lambda rng, events: sloped(rng, rng.poisson(rng.exponential(9.5, events)), 20),
    ),
}
BROKEN = {
    "pile-up, `fraction`, a quadratic turn-on": (pile_up_config(ALONE), lambda rng, events: collisions(rng, events, 2)),
    "pile-up along `2 * m`": (pile_up_config(ALONE, by="2 * m"), collisions),
    "a flat `single`": (pile_up_config(GIVEN), lambda rng, events: collisions(rng, events, model=np.ones(40))),
    "percentiles of `-m`": (pile_up_config(None, by="-m", percentiles=[0, 50, 100]), collisions),
    "centrality from all tracks": (
        PROTONS | {"centrality": {"by": "count(pid > 0)", "min_events": 4}},
        conserved_protons,
    ),
    "reference within a stored centrality": (
        VOLUME | {"centrality": {"by": "by", "min_events": 4}},
        reference_in_centrality,
    ),
    "mean N twice `at`": (SLOPE, lambda rng, events: sloped(rng, rng.poisson(40, events), 20)),
}


def alarms_of(result):
    return {w.kind or w.message for w in result.warning_details if not (w.kind or "").startswith(ABOUT_THE_SIZE)}


def alarms(config, draw, events, experiments):
    """Return in how many experiments each kind of warning came, and under "any", in how many some did."""
    rng, found = np.random.default_rng(events), Counter()
    for _ in range(experiments):
        columns = draw(rng, events)
        identity = uuid.UUID(int=int(rng.integers(1 << 62)))  # it seeds the blocks
        with uproot.recreate("experiment.root", compression=None, uuid_function=lambda fixed=identity: fixed) as file:
            types = {name: ak.Array(values).type.content for name, values in columns.items()}
            file.mktree("events", types).extend(columns)
        try:
            result = effcorr.run(config | {"input": {"files": "experiment.root"}})
        except effcorr.DataError as error:
            if "no class can be corrected" in str(error):  # too few events to fill the bins that pileup.single needs
                continue
            raise
        if kinds := alarms_of(result):
            found.update([*kinds, "any"])
    return found


def table(samples, experiments):
    print(f"\n| of {experiments} samples | {' | '.join(f'{size:,} events' for size in SIZES)} |\n|---|---|---|---|")
    kinds = set()
    for name, (config, draw) in samples.items():
        found = [alarms(config, draw, size, experiments) for size in SIZES]
        print(f"| {name} | {' | '.join(str(counts['any']) for counts in found)} |", flush=True)
        kinds.update(*found)
    print("\nThe kinds of warning:", sorted(kinds - {"any"}))


if __name__ == "__main__":
    configs = sorted((Path(__file__).resolve().parents[1] / "configs").glob("*.yaml"))
    count = int(sys.argv[1]) if sys.argv[1:] else 50
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        table(SOUND, count)
        table(BROKEN, max(count // 5, 1))
        for path in configs:
            print(path.name, effcorr.run(path, overrides={"output": []}).warnings)
