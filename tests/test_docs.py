"""The manual's examples run, and its links lead somewhere."""

import itertools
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


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def follow(page, cli):
    """Runs the page's commands, and gives what they print. Plain calls of effcorr are made in this process."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = "".join(blocks(PROJECT / "docs" / page, "sh"))
    printed = ""
    for command in re.findall(r"(?ms)^cat [^\n]*<<'END'.*?^END$|^[^\n]+", script):
        program, *arguments = shlex.split(command.partition("\n")[0])
        if program == "cd":
            os.chdir(*arguments)
        elif program == "effcorr" and ">" not in arguments:
            printed += cli(*arguments).out
        else:
            subprocess.run(["bash", "-ec", command], env=os.environ | {"PATH": path}, check=True)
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
