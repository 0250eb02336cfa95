"""Sets up what speed.py measures: an installed effcorr, the compiled ROOT baseline, event files, maps and configs."""

import os
import subprocess
import sys
from pathlib import Path

from configs import write_configs

HERE = Path(__file__).resolve().parent
ROOT_WHEEL = "root==0.1a12"
#: made in the working folder, unless the variable names an environment that has ROOT
ROOT_ENV = Path(os.environ["ROOT_ENV"]).resolve() if "ROOT_ENV" in os.environ else Path("root-env")
#: multiplies the numbers of events and of small files, to try the script quickly
SCALE = float(os.environ.get("SCALE", 1))
SMALL_FILES = max(2, round(2000 * SCALE))
#: events, mean particles in the largest events, share of positive ones
WORKLOADS = {
    "net_proton": (2_000_000, 70, 0.8),
    "net_charge": (100_000, 1800, 0.51),
    "crowded": (2000, 52_000, 0.5),
    "served": (75_000, 70, 0.8),
}
#: The comparison with ROOT takes the events so many times over, so that start-up counts for little, as in a real job.
COPIES = 4
#: each holds the events of long_net_proton
LAYOUTS = ("clones", "tables", "ntuple")
REWRITE = """
import sys, ROOT
for library in ("libTree", "libROOTNTuple"):
    ROOT.gSystem.Load(library)
assert ROOT.gInterpreter.Declare(f'#include "{sys.argv[1]}"')
getattr(ROOT.layouts, sys.argv[2])("long_net_proton.root", "unfinished.root")
"""


def scaled(events):
    return max(1, round(events * SCALE))


def call(*arguments):
    subprocess.run(list(map(str, arguments)), check=True)


def root_folder(environment):
    return next(Path(environment).resolve().glob("lib/*/site-packages/ROOT"))


def compile_against_root(source, program, environment, *more_libraries):
    root = root_folder(environment)
    libraries = [f"-l{name}" for name in ("Core", "RIO", "Hist", "Tree", "MathCore", "Matrix", *more_libraries)]
    search = [f"-I{root}/include", f"-L{root}/lib", f"-Wl,-rpath,{root}/lib,-rpath-link,{root}/lib:{root}/../root.libs"]
    call("g++", "-O2", "-std=c++17", "-pthread", source, "-o", program, *search, *libraries)


def is_stale(product, *sources):
    return not product.exists() or any(product.stat().st_mtime < source.stat().st_mtime for source in sources)


def build_baseline():
    if not ROOT_ENV.exists():
        if "ROOT_ENV" in os.environ:
            sys.exit(f"ROOT_ENV names {ROOT_ENV}, which does not exist.")
        call(sys.executable, "-m", "venv", ROOT_ENV)
        call(ROOT_ENV / "bin/pip", "install", "--quiet", "--only-binary", ":all:", ROOT_WHEEL)
    if is_stale(Path("workloads"), HERE / "workloads.cxx", HERE / "event.hxx"):
        compile_against_root(HERE / "workloads.cxx", "workloads", ROOT_ENV, "ROOTNTuple", "ROOTVecOps")


def check_scale():
    """Files that are already there must have the sizes that are asked for."""
    record = Path("scale.txt")
    if not record.exists():
        record.write_text(str(1.0 if Path("net_proton.root").exists() else SCALE))
    if float(record.read_text()) != SCALE:
        sys.exit(f"{Path.cwd()} holds files of SCALE={record.read_text()}. Name another folder.")


def write_events():
    Path("small").mkdir(exist_ok=True)
    commands = {f"{name}.root": ["write", scaled(events), *shape, 1] for name, (events, *shape) in WORKLOADS.items()}
    commands |= {"ten_times.root": ["repeat", "net_proton.root", 10], "small/0.root": ["write", 100, 70, 0.8, 2]}
    commands |= {f"long_{name}.root": ["repeat", f"{name}.root", COPIES] for name in ("net_proton", "net_charge")}
    commands["small_as_one.root"] = ["repeat", "small/0.root", SMALL_FILES]
    for name, (mode, *arguments) in commands.items():
        if not Path(name).exists():
            call("./workloads", mode, "unfinished.root", *arguments)
            Path("unfinished.root").rename(name)
    first = Path("small/0.root").read_bytes()
    for number in range(1, SMALL_FILES):  # another UUID makes it another file
        Path(f"small/{number}.root").write_bytes(first[:47] + number.to_bytes(4, "big") + first[51:])


def write_layouts():
    for layout in LAYOUTS:
        if not Path(f"{layout}.root").exists():
            call(ROOT_ENV / "bin/python", "-W", "ignore", "-c", REWRITE, HERE / "layouts.cxx", layout)
            Path("unfinished.root").rename(f"{layout}.root")


def prepare():
    """In the working folder. What is already there is kept, but effcorr is installed anew."""
    check_scale()
    call(sys.executable, "-m", "venv", "env")
    call("env/bin/pip", "install", "--quiet", f"{HERE.parent}[http]")
    build_baseline()
    os.environ["ROOTSYS"] = str(root_folder(ROOT_ENV))
    write_events()
    write_layouts()
    write_configs()
