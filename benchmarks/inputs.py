"""Sets up what speed.py measures: an installed effcorr, the compiled ROOT baseline, event files, maps and configs."""

import itertools
import json
import math
import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT_WHEEL = "root==0.1a12"
SMALL_FILES = 2000
#: events, mean particles in the largest events, share of positive ones
WORKLOADS = {"net_proton": (2_000_000, 70, 0.8), "net_charge": (100_000, 1800, 0.51), "crowded": (2000, 52_000, 0.5)}


def call(*arguments):
    subprocess.run(list(map(str, arguments)), check=True)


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
        "define": {"dca_max": 1.0, "nhits_min": 20, "vz_max": 50, "eta_max": 0.9},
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


def write_configs():
    write_corrections()
    for cells, bins in {2: (2, 1), 800: (40, 20), 100_000: (500, 200)}.items():
        write_maps(f"{cells}_cells.yaml", *bins)
    for events in (*WORKLOADS, "ten_times"):
        write_config(events, events)
    cuts = {
        "dca_max": (0.8, 0.9, 1.1, 1.2),
        "nhits_min": (16, 18, 22, 24),
        "vz_max": (30, 40, 45, 60),
        "eta_max": (0.7, 0.8, 0.85, 0.95),
    }
    systematics = {name: [{f"define.{name}": value} for value in values] for name, values in cuts.items()}
    systematics["efficiency"] = [
        {f"species.{species}.efficiency[1]": scale for species in ("positive", "negative")}
        for scale in (0.95, 0.98, 1.02, 1.05)
    ]
    write_config("variations", "net_proton", systematics=systematics)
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


def root_folder(environment):
    return next(Path(environment).resolve().glob("lib/*/site-packages/ROOT"))


def compile_against_root(source, program, environment):
    root = root_folder(environment)
    libraries = [f"-l{name}" for name in ("Core", "RIO", "Hist", "Tree", "MathCore", "Matrix")]
    search = [f"-I{root}/include", f"-L{root}/lib", f"-Wl,-rpath,{root}/lib,-rpath-link,{root}/lib:{root}/../root.libs"]
    call("g++", "-O2", "-std=c++17", "-pthread", source, "-o", program, *search, *libraries)


def build_baseline():
    call(sys.executable, "-m", "venv", "root-env")
    call("root-env/bin/pip", "install", "--quiet", "--only-binary", ":all:", ROOT_WHEEL)
    compile_against_root(HERE / "workloads.cxx", "workloads", "root-env")


def prepare():
    """In the working folder. What is already there is kept, but effcorr is installed anew."""
    call(sys.executable, "-m", "venv", "env")
    call("env/bin/pip", "install", "--quiet", HERE.parent)
    if not Path("workloads").exists():
        build_baseline()
    os.environ["ROOTSYS"] = str(root_folder("root-env"))
    Path("small").mkdir(exist_ok=True)
    commands = {f"{name}.root": ["write", *shape, 1] for name, shape in WORKLOADS.items()}
    commands |= {"ten_times.root": ["repeat", "net_proton.root", 10], "small/0.root": ["write", 100, 70, 0.8, 2]}
    commands["small_as_one.root"] = ["repeat", "small/0.root", SMALL_FILES]
    for name, (mode, *arguments) in commands.items():
        if not Path(name).exists():
            call("./workloads", mode, "unfinished.root", *arguments)
            Path("unfinished.root").rename(name)
    first = Path("small/0.root").read_bytes()
    for number in range(1, SMALL_FILES):  # another UUID makes it another file
        Path(f"small/{number}.root").write_bytes(first[:47] + number.to_bytes(4, "big") + first[51:])
    write_configs()
