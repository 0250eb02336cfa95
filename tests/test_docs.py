"""The manual's examples run, and its links lead somewhere."""

import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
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
            printed += subprocess.check_output(["bash", "-ec", command], env=environment, text=True)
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


@pytest.mark.slow
def test_the_way_from_a_picodst_to_a_report(cli):
    pytest.importorskip("mplhep")
    shutil.copytree(PROJECT / "tests/fixtures/experiments", "tests/fixtures/experiments")
    assert "net_proton, centrality central" in follow("picodst.md", cli)
    assert "Au+Au" in Path("report.html").read_text()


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
