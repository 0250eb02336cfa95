"""The manual's examples run, and its links lead somewhere."""

import itertools
import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import uproot
from helpers import PROJECT

import effcorr
from effcorr.files.text.yaml import parse_yaml

PAGES = [PROJECT / "README.md", PROJECT / "CONTRIBUTING.md", *sorted((PROJECT / "docs").glob("*.md"))]


def blocks(page, language, section=None):
    text = page.read_text()
    if section:
        text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def follow(page, cli, section=None):
    """Runs the commands of the page or of a section, and gives what they print. effcorr is called in this process."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(blocks(PROJECT / "docs" / page, "sh", section)).replace("\\\n", "")
    printed = ""
    for command in re.findall(r"(?ms)^cat [^\n]*<<'END'.*?^END$|^[^\n]+", script):
        program, *arguments = shlex.split(command.partition("\n")[0])
        if program == "cd":
            os.chdir(*arguments)
        elif program == "effcorr" and ">" not in arguments:
            printed += cli(*arguments).out
        else:
            environment = os.environ | {"PATH": path}
            printed += subprocess.check_output(
                ["bash", "-ec", command], env=environment, text=True, stderr=subprocess.STDOUT
            )
    return printed


@pytest.fixture
def _clone():
    for folder in ("configs", "sample_data"):
        shutil.copytree(PROJECT / folder, folder)


@pytest.mark.usefixtures("_clone")
def test_the_tutorial(cli):
    pytest.importorskip("mplhep")
    assert "Closure passes" in follow("tutorial.md", cli)
    assert Path("results/scan.png").stat().st_size > 10_000


def follow_weighted(toy, section, cli):
    """Runs a section of the page on weights, which must make the stored weights anew, and gives what it prints."""
    weights = Path(f"sample_data/weighted/{toy}.weights.yaml")
    weights.unlink()
    printed = follow("weights.md", cli, section)
    assert "rows agree" in cli("compare", f"results/{toy}.json", f"sample_data/expected/{toy}.csv").out
    return printed


def pulls(result, toy):
    truth = json.loads((PROJECT / f"sample_data/weighted/{toy}.truth.json").read_text())["inclusive"]["net"]
    return {name: abs(result.get(name).value - true) / result.get(name).stat for name, true in truth.items()}


@pytest.mark.usefixtures("_clone")
def test_the_identity_method_finds_the_truth_where_a_cut_with_purity_finds_only_the_mean(cli):
    pytest.importorskip("matplotlib")
    printed = follow_weighted("identity", "From line shapes to net protons", cli)
    assert printed.endswith(blocks(PROJECT / "docs/weights.md", "text")[0])
    assert max(pulls(effcorr.Result.load("results/identity.json"), "identity").values()) < 3
    with_cut = pulls(effcorr.Result.load("results/cut.json"), "identity")
    assert with_cut["C1"] < 3
    assert with_cut["C2"] > 10
    assert Path("results/weights.png").stat().st_size > 10_000


@pytest.mark.usefixtures("_clone")
@pytest.mark.parametrize(
    ("toy", "section"), [("side_bands", "Side bands"), ("feed_down", "Feed-down"), ("migration", "Migration")]
)
def test_the_recipes_with_weights_find_the_truth(cli, toy, section):
    follow_weighted(toy, section, cli)
    assert max(pulls(effcorr.Result.load(f"results/{toy}.json"), toy).values()) < 3


def test_the_classic_side_bands_find_the_truth():
    (text,) = blocks(PROJECT / "docs/weights.md", "yaml", "Side bands")
    lambdas = parse_yaml(text, "weights.md").data["species"]["lambdas"]
    antilambdas = lambdas | {"select": ["baryon < 0", *lambdas["select"][1:]]}
    overrides = {"species.lambdas": lambdas, "species.antilambdas": antilambdas}
    result = effcorr.run(PROJECT / "configs/side_bands.yaml", overrides=overrides)
    assert max(pulls(result, "side_bands").values()) < 3


TOY_SCRIPT = PROJECT / "docs" / "make_toy_picodst.py"
TOY = SimpleNamespace(**runpy.run_path(TOY_SCRIPT))
BAD_RUNS = TOY.RUNS_WITH_DEAD_SECTORS + TOY.RUNS_WITH_WIDE_DCA


def toy_pulls(result, quantity):
    """The deviations of each class from the toy's truth, in statistical errors."""
    truth = np.genfromtxt("truth.csv", delimiter=",", names=True, deletechars="")
    classes = [entry for entry in result.classes if entry["variation"] == "nominal"]
    rows = [result.get(quantity, centrality=entry["name"]) for entry in classes]
    expected = np.interp([entry["sources"] for entry in classes], truth["npart"], truth[quantity])
    return (np.array([row.value for row in rows]) - expected) / [row.stat for row in rows]


@pytest.mark.slow
def test_the_picodst_tutorial_finds_the_toys_truth(cli):
    pytest.importorskip("mplhep")
    shutil.copy(TOY_SCRIPT, ".")
    complaints = []

    def recording_cli(*arguments):
        outcome = cli(*arguments)
        complaints.extend(re.findall("(?m)^warning: .*", outcome.err))
        return outcome

    assert "warning" not in follow("picodst.md", recording_cli)  # of the scripts
    assert complaints
    assert all("cannot be corrected for pile-up" in complaint for complaint in complaints), complaints
    assert [int(run) for run in Path("bad_runs.txt").read_text().split()] == BAD_RUNS

    result, without_volume = effcorr.Result.load("result.json"), effcorr.Result.load("without_volume.json")
    for quantity in ("C1", "C2", "C4", "C2/C1", "C3/C2", "C4/C2"):
        assert np.abs(toy_pulls(result, quantity)).max() < 3, quantity
    assert np.sum(toy_pulls(without_volume, "C4/C2") ** 2) > 30

    page = (PROJECT / "docs" / "picodst.md").read_text()
    quoted = re.findall(r"(?m)^\| (\d+-\d+%) \| (\S+) ± (\S+) \| (\S+) ± (\S+) \|", page)
    assert len(quoted) == 5
    for centrality, *numbers in quoted:
        rows = [source.get("C4/C2", centrality=centrality) for source in (without_volume, result)]
        assert numbers == [f"{number:.2f}" for row in rows for number in (row.value, row.stat)]
        # With its own map, a varied cut leaves the mean where it was.
        means = [row.value for row in result.select(quantity="C1", centrality=centrality)]
        assert means == pytest.approx([means[0]] * 5, rel=0.015)

    assert np.abs(result.histograms["nsigma_by_run"].values()).max() < 1e-6
    assert "refmult_by_run" in Path("report.html").read_text()
    width = re.search(rb"/MediaBox \[ 0 0 (\S+)", Path("cumulants.pdf").read_bytes())[1]
    assert float(width) / 72 * 2.54 == pytest.approx(17.8, abs=0.01)


@pytest.fixture(scope="module")
def toy_folder(tmp_path_factory):
    """A folder with the toy picoDst, and with the tutorial's first config and its result."""
    folder = tmp_path_factory.mktemp("toy")
    subprocess.run([sys.executable, TOY_SCRIPT], cwd=folder, check=True)
    (commands,) = blocks(PROJECT / "docs" / "picodst.md", "sh", "2. Look at the data")
    (folder / "quality.yaml").write_text(commands.split("END")[1].removeprefix("'"))
    effcorr.run(folder / "quality.yaml", output=folder / "quality.json")
    yield folder
    shutil.rmtree(folder)


@pytest.mark.slow
class TestHistogramRecipes:
    @pytest.fixture(autouse=True)
    def _in_the_toys_folder(self, toy_folder, monkeypatch):
        pytest.importorskip("mplhep")
        monkeypatch.chdir(toy_folder)

    def test_the_raw_means_grow_with_the_participants(self, cli):
        follow("histograms.md", cli, "The raw distribution in classes")
        raw = effcorr.Result.load("raw.json").histograms["raw"]
        means = raw.axes[0].centers @ raw.values() / raw.values().sum(axis=0)
        with uproot.open("glauber.root") as file:
            model = file["npart"].values()
        ranges = itertools.pairwise(raw.axes[1].edges.astype(int))
        npart = [np.average(np.arange(351), weights=model[low:high].sum(axis=0)) for low, high in ranges]
        efficiencies = means / npart / (TOY.PROTONS + 2 * TOY.PROTON_PAIRS - TOY.ANTIPROTONS)
        assert efficiencies == pytest.approx([efficiencies.mean()] * 3, rel=0.03)
        assert 0.65 < efficiencies.mean() < 0.8

    def test_the_bad_runs_are_found(self, cli):
        follow("histograms.md", cli, "Finding bad runs")
        assert sorted(set(np.loadtxt("bad_runs.txt", int))) == BAD_RUNS

    def test_the_band_cut_removes_pile_up_and_keeps_single_collisions(self, cli):
        follow("histograms.md", cli, "Pile-up bands")
        result = effcorr.Result.load("band_cut.json")
        before, after = (step["count"] for step in result.cutflow[0]["events"][2:4])
        assert 0.3 < (1 - after / before) / TOY.PILEUP_OUT_OF_TIME < 1
        # Nine in ten tracks of a single collision have a TOF match.
        kept = result.histograms["kept"]
        matches, tracks = (np.sum(kept.values() * centers) for centers in kept.axes.centers)
        assert matches / tracks == pytest.approx(0.9, abs=0.002)

    def test_the_shift_is_measured_and_taken_out(self, cli):
        follow("histograms.md", cli, "An n-sigma shift")
        with uproot.open("measured.root") as file:
            measured = file["histograms/shift"]
            truth = np.array(list(TOY.NSIGMA_SHIFTS.values()))[:, np.newaxis]
            assert np.abs((measured.values() - truth) / measured.errors()).max() < 4
        assert np.abs(effcorr.Result.load("applied.json").histograms["shift"].values()).max() < 1e-6


@pytest.mark.usefixtures("_clone")
def test_the_python_page(capsys):
    for code in blocks(PROJECT / "docs" / "python.md", "python"):
        exec(code, {})
    assert capsys.readouterr().out.endswith("[10. 12. 15. 20.]\n")


@pytest.mark.usefixtures("_clone")
def test_the_readme_shows_what_the_demo_prints(cli):
    cli("run", "configs/net_proton.yaml")
    command = [
        sys.executable,
        "sample_data/show_truth.py",
        "results/net_proton.json",
        "sample_data/net_proton.truth.json",
    ]
    assert subprocess.run(command, capture_output=True, text=True).stdout.lstrip() == blocks(PAGES[0], "text")[0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_yaml(page):
    for target, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            assert anchor in [
                title.lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            ]
    assert all(isinstance(parse_yaml(text, page.name).data, dict) for text in blocks(page, "yaml"))


def test_packages_import_only_those_above_them_in_the_design_page():
    rows = re.findall(r"^\| (`\w+`(?:, `\w+`)*) \|", (PROJECT / "docs" / "design.md").read_text(), re.MULTILINE)
    packages = re.findall(r"\w+", " ".join(rows))
    for lower, higher in itertools.combinations(packages, 2):
        for module in (PROJECT / "effcorr" / lower).rglob("*.py"):
            assert not re.search(rf"(from|import) effcorr\.{higher}\b", module.read_text()), module


def test_the_citation_and_the_release_notes_have_the_version():
    assert parse_yaml((PROJECT / "CITATION.cff").read_text(), "CITATION.cff").data["version"] == effcorr.__version__
    assert f"## {effcorr.__version__}\n" in (PROJECT / "docs" / "release-notes.md").read_text()
