"""Writes the maps and configs that speed.py runs."""

import itertools
import json
import math
import operator
from pathlib import Path

CUT_VALUES = {"dca_max": 1.0, "nhits_min": 20, "vz_max": 50, "eta_max": 0.9}


def efficiency(plateau, pt, eta):
    return plateau * (1 - math.exp(-4 * pt)) * (1 - 0.15 * eta**2) * (0.7 if pt > 0.8 else 1)


def write_maps(name, pt_bins, eta_bins):
    edges = [[round(low + 2 * n / bins, 9) for n in range(bins + 1)] for low, bins in ((0.2, pt_bins), (-1, eta_bins))]
    pts, etas = ([(a + b) / 2 for a, b in itertools.pairwise(axis)] for axis in edges)
    with open(name, "w") as file:
        for species, plateau in (("positive", 0.85), ("negative", 0.8)):
            file.write(
                f"{species}:\n  axes: [{{name: pt, edges: {edges[0]}}}, {{name: eta, edges: {edges[1]}}}]\n  values:\n"
            )
            file.writelines(f"  - {[efficiency(plateau, pt, eta) for eta in etas]}\n" for pt in pts)


def write_config(name, events, factors=lambda species: f"800_cells.yaml:{species}", **keys):
    config = {
        "input": {"files": [f"{events}.root"], "tree": "events"},
        "define": CUT_VALUES,
        "select": {
            "events": ["abs(vz) < vz_max"],
            "tracks": ["0.4 < pt < 2.0", "abs(eta) < eta_max", "dca < dca_max", "nhits > nhits_min"],
        },
        "species": {
            "positive": {"select": "charge > 0", "efficiency": factors("positive")},
            "negative": {"select": "charge < 0", "efficiency": factors("negative")},
        },
        "observables": {
            "net": {"positive": 1, "negative": -1},
            "positive": {"positive": 1},
            "negative": {"negative": 1},
        },
        "order": 6,
        "centrality": {
            "by": "refmult",
            "classes": {"central": [400, "inf"], "middle": [100, 400], "peripheral": [0, 100]},
        },
    }
    Path(f"{name}.yaml").write_text(json.dumps(config | keys, indent=1))


def write_corrections():
    write_config("correlated_losses", "net_proton", correlated_losses={"slope": 0.05, "at": 34})
    by = "min(int(1.7 * (refmult + random(int(1e6 * vz)))), 999)"
    classes = {"central": [400, "inf"], "middle": [100, 400], "peripheral": [0, 100]}
    keys = {"centrality": {"by": by, "classes": classes}, "errors": "jackknife"}
    write_config("thousand_bins", "net_proton", **keys)
    corrections = {"pileup": {"fraction": 0.005}, "volume": {"sources": "sources.yaml"}}
    write_config("pile_up_and_volume", "net_proton", **keys, **corrections)
    axes = [{"name": "refmult", "edges": list(range(1001))}, {"name": "sources", "edges": list(range(0, 401, 4))}]
    counts = [[int(abs(cell - refmult / 12) < 3) for cell in range(100)] for refmult in range(1000)]
    Path("sources.yaml").write_text(json.dumps({"axes": axes, "values": counts}))


def write_layouts():
    write_config("ntuple", "ntuple")
    members = {name: f"Track.{name}" for name in ("pt", "eta", "dca", "charge", "nhits")}
    members |= {name: f"Event.{name}[0]" for name in ("vz", "refmult")}
    write_config("clones", "clones", define=CUT_VALUES | members)
    events = {"tree": "O2collision", "index": "fIndexCollisions"}
    write_config("tables", "tables", input={"files": ["tables.root"], "tree": "DF_*/O2track", "events": events})


def species_with(positive, negative):
    """The two usual species, each with further keys."""
    return {
        "positive": {"select": "charge > 0", "efficiency": "800_cells.yaml:positive"} | positive,
        "negative": {"select": "charge < 0", "efficiency": "800_cells.yaml:negative"} | negative,
    }


def write_responses():
    mistaken = species_with({"contamination": {"negative": 0.01}}, {"contamination": {"positive": 0.01}})
    write_config("contamination", "net_proton", species=mistaken)
    splitting = {"response": {"split": 0.01}}
    write_config("split", "net_proton", species=species_with(splitting, splitting))
    weighted = {
        "net": {"positive": "charge", "negative": "charge"},
        "positive": {"positive": "charge"},
        "negative": {"negative": "-charge"},
    }
    write_config("track_weights", "net_proton", observables=weighted)
    proton = {
        "select": "charge > 0 and nhits > 30",
        "within": "positive",
        "efficiency": ["800_cells.yaml:positive", 0.6],
    }
    write_config(
        "within",
        "net_proton",
        species=species_with({}, {}) | {"proton": proton},
        observables={"net": {"positive": 1, "negative": -1}, "proton": {"proton": 1}},
        mixed={"net_and_proton": {"of": ["net", "proton"], "order": 4}},
    )


def identity_weights(*peaks):
    """The weights of the first of two Gaussian peaks of equal yield, in 100 bins. The second has 1 less these."""
    first, second = ([math.exp(-0.5 * (((n + 0.5) / 100 - peak) / 0.1) ** 2) for n in range(100)] for peak in peaks)
    shares = [a / (a + b) for a, b in zip(first, second, strict=True)]
    in_first, in_second = (sum(map(operator.mul, shares, shape)) / sum(shape) for shape in (first, second))
    return [(share - in_second) / (in_first - in_second) for share in shares]


def write_sweights():
    """The identity weights of two Gaussian peaks that approach each other with pT, in 100 x 40 cells.

    The events have no dE/dx. Their DCA stands in for it, so that this run reads the same branches as the plain one.
    """
    axes = [
        {"name": "dca", "edges": [n / 100 for n in range(101)]},
        {"name": "pt", "edges": [(10 + n) / 25 for n in range(41)]},
    ]
    cells = [identity_weights(0.3, 0.7 - 0.2 * n / 39) for n in range(40)]
    maps = {
        "a": {"axes": axes, "values": [[cell[x] for cell in cells] for x in range(100)]},
        "b": {"axes": axes, "values": [[1 - cell[x] for cell in cells] for x in range(100)]},
    }
    Path("sweights.yaml").write_text(json.dumps(maps))
    first = {"sweight": "sweights.yaml:a"}
    species = species_with(first, first)
    write_config("sweight", "net_proton", species=species)
    write_config(
        "shared_tracks",
        "net_proton",
        species=species | {"other": species["positive"] | {"sweight": "sweights.yaml:b"}},
        observables={"net": {"positive": 1, "negative": -1}, "difference": {"positive": 1, "other": -1}},
    )


def write_variations():
    """16 other cuts on tracks, and 4 scalings of the efficiencies."""
    cuts = {"dca_max": (0.7, 0.8, 0.9, 1.1, 1.2, 1.3, 1.4, 1.5), "nhits_min": (16, 17, 18, 19, 21, 22, 23, 24)}
    systematics = {name: [{f"define.{name}": value} for value in values] for name, values in cuts.items()}
    systematics["efficiency"] = [
        {f"species.{species}.efficiency[1]": scale for species in ("positive", "negative")}
        for scale in (0.95, 0.98, 1.02, 1.05)
    ]
    write_config("variations", "net_proton", systematics=systematics)
    write_config(
        "variations_jackknife", "net_proton", systematics=systematics, errors="jackknife", estimator="unbiased"
    )


def write_histograms():
    """Five histograms of events and five of tracks. The events have no run number, so a slice of vz stands in."""

    def axis(by, bins, low, high):
        return {"by": by, "bins": bins, "range": [low, high]}

    refmult, vz, run = axis("refmult", 600, 0, 600), axis("vz", 100, -100, 100), {"by": "19000000 + int(vz)"}
    pt, eta = axis("pt", 32, 0.4, 2), axis("eta", 40, -1, 1)
    histograms = {
        "raw": {"axes": [{"observable": "net"}, {"by": "refmult", "edges": [0, 100, 400, 1000]}]},
        "vertex": {"of": "all_events", "axes": [vz]},
        "refmult": {"axes": [refmult]},
        "refmult_and_vertex": {"axes": [refmult, vz]},
        "refmult_by_run": {"axes": [run], "mean": "refmult"},
        "spectrum": {"of": "positive", "axes": [pt], "corrected": True},
        "acceptance": {"of": "negative", "axes": [eta, pt]},
        "hits": {"of": "tracks", "axes": [axis("nhits", 50, 0, 50)]},
        "dca": {"of": "all_tracks", "axes": [axis("dca", 60, 0, 3)]},
        "dca_by_run": {"of": "tracks", "axes": [run], "mean": "dca"},
    }
    for events in ("net_proton", "net_charge"):
        write_config(f"{events}_histograms", events, histograms=histograms)


def write_configs():
    write_histograms()
    write_corrections()
    write_layouts()
    write_responses()
    write_sweights()
    write_variations()
    for cells, bins in {2: (2, 1), 800: (40, 20), 100_000: (500, 200)}.items():
        write_maps(f"{cells}_cells.yaml", *bins)
    for events in ("net_proton", "net_charge", "long_net_proton", "long_net_charge", "crowded", "ten_times"):
        write_config(events, events)
    for events in ("net_proton", "net_charge"):
        for cells in (2, 100_000):
            write_config(f"{events}_{cells}", events, lambda species, cells=cells: f"{cells}_cells.yaml:{species}")
        write_config(
            f"{events}_product",
            events,
            lambda species: [
                f"800_cells.yaml:{species}",
                {"map": "800_cells.yaml:negative", "interpolate": ["pt", "eta"]},
                {"map": "2_cells.yaml:positive", "where": "pt > 0.8"},
            ],
        )
