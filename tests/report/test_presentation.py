"""Tables, figures, HEPData and LaTeX."""

import csv
import itertools
import json
import math
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from helpers import PROJECT, ROOT_FILES, cell_value, net_config, save_config, write_random

import effcorr
from effcorr.report.terminal.tables import rounded

ODD_NAMES = ["=SUM(A1)", "[bold]50% & $x_{#}^~\\", "*Λ̄ é 中 \x1b[31m", "0-5"]


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    path = tmp_path_factory.mktemp("results") / "scan.json"
    effcorr.run(PROJECT / "configs" / "systematics.yaml", max_events=20_000, output=path)
    return path


@pytest.fixture
def odd(cli):
    centrality = {"by": "refmult", "classes": {name: [2 * n, 2 * n + 2] for n, name in enumerate(ODD_NAMES)}}
    observables = {name: {"plus": 1} for name in ODD_NAMES[:3]}
    systematics = {"_$odd": [{"species.plus.efficiency": 0.5}]}
    config = net_config(
        write_random("e.root", 1), centrality=centrality, observables=observables, systematics=systematics
    )
    return cli("run", save_config("c.yaml", config), "-o", "odd.json", "-o", "odd.csv")


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((0.61408, 0.02095), ["0.614", "0.021"]),
        ((-258.03, 144.87), ["-260", "140"]),
        ((1.0, 0.0996), ["1.00", "0.10"]),
        ((-0.001, 0.5), ["0.00", "0.50"]),
        ((1.234e9, 5.6e7), ["1.234e9", "0.056e9"]),
        ((2.5, 0.0), ["2.5", "0"]),
        ((5.02, 0.004, 0.25), ["5.020", "0.004", "0.250"]),
        ((None, None), ["-", "-"]),
    ],
)
def test_rounding(numbers, shown):
    assert rounded(*numbers) == shown


def test_users_names_stay_text(odd):
    assert "[bold]50%" in odd.out
    assert "\x1b" not in odd.out + odd.err
    assert next(csv.DictReader(Path("odd.csv").read_text().splitlines()))["observable"] == "'=SUM(A1)"
    assert effcorr.Result.load("odd.csv").rows == effcorr.Result.load("odd.json").rows


@pytest.mark.filterwarnings("ignore:unclosed file:ResourceWarning")  # the validator leaves its files open
@pytest.mark.parametrize("output", ["folder", "submission.zip"])
def test_hepdata_passes_its_validator(cli, scanned, odd, output):
    full = pytest.importorskip("hepdata_validator.full_submission_validator")
    for number, source in enumerate([scanned, "odd.json"]):
        cli("export", source, "-o", f"{number}{output}", "--quantity", "C1", "--quantity", "C4/C2")
        validator = full.FullSubmissionValidator(autoload_remote_schemas=False)
        valid = validator.validate(**{"archive" if "zip" in output else "directory": f"{number}{output}"})
        assert valid, [message.message for messages in validator.get_messages().values() for message in messages]


def test_hepdata_holds_the_numbers(cli, scanned):
    cli("export", scanned, "--quantity", "C4/C2")
    table = yaml.safe_load(Path("hepdata/table_1.yaml").read_text())
    row = effcorr.Result.load(scanned).get("C4/C2", centrality="20-40%", scan="define.y_max=0.1")
    assert [column["values"][1] for column in table["independent_variables"]] == [
        {"low": 20, "high": 40},
        {"value": 0.1},
    ]
    key = {"quantity": "C4/C2", "centrality": row.centrality, "scan": row.scan}
    (sources,) = [
        entry["sources"] for entry in effcorr.Result.load(scanned).systematics if key.items() <= entry.items()
    ]
    errors = [{"symerror": row.stat, "label": "stat"}]
    errors += [{"symerror": source["sys"], "label": f"sys,{name}"} for name, source in sources.items()]
    assert sum(error["symerror"] ** 2 for error in errors[1:]) == pytest.approx(row.sys**2)
    assert table["dependent_variables"][0]["values"][1] == {"value": row.value, "errors": errors}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(cli, scanned, odd):
    cli("export", scanned, "-o", "scan.tex")
    cli("export", "odd.csv", "-o", "odd.tex")
    formulas = cli("formula", 10, "--format", "latex").out
    Path("formula.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{formulas}\end{{document}}"
    )
    for name in ("scan", "odd", "formula"):
        run = subprocess.run(
            ["pdflatex", "-interaction=nonstopmode", name], capture_output=True, text=True, errors="replace"
        )
        assert run.returncode == 0, run.stdout


def defined(number):
    return None if math.isnan(number) else number


def heights(lines):
    """Of the horizontal lines that are drawn."""
    return [segment[0, 1] for segment in lines.get_segments() if len(segment)]


class TestFigures:
    @pytest.fixture(autouse=True)
    def _needs_the_extra(self):
        pytest.importorskip("mplhep")

    @pytest.fixture
    def drawn(self, monkeypatch):
        """The figures that get saved."""
        from matplotlib.figure import Figure

        figures, save = [], Figure.savefig

        def recording(figure, *arguments, **keywords):
            figures.append(figure)
            save(figure, *arguments, **keywords)

        monkeypatch.setattr(Figure, "savefig", recording)
        return figures

    def test_each_format(self, cli, scanned):
        cli("plot", scanned, "--quantity", "C2", "-o", "a.png", "-o", "a.pdf", "-o", "a.svg")
        for name, start in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
            assert Path(name).read_bytes().startswith(start)

    def test_two_results_side_by_side(self, cli, odd, drawn):
        cli("plot", "odd.json", "odd.csv", "--quantity", "C2", "--observable", ODD_NAMES[1], "-o", "b.png")
        rows = effcorr.Result.load("odd.json").select(quantity="C2", observable=ODD_NAMES[1], variation="nominal")
        _, _, first, _, _, second = drawn[0].axes[0].containers
        for points in (first, second):
            assert list(map(defined, points[0].get_ydata())) == [row.value for row in rows]
        assert Path("b.png").read_bytes().startswith(b"\x89PNG")

    def test_the_breakdown_shows_the_errors(self, cli, odd, drawn):
        cli("plot", "odd.json", "--quantity", "C2", "--systematics", "-o", "c.png")
        rows = effcorr.Result.load("odd.json").select(quantity="C2", observable=ODD_NAMES[0], variation="nominal")
        (only_source,) = drawn[0].axes[0].containers
        total, statistical = drawn[0].axes[0].collections
        assert any(row.sys for row in rows)
        assert [defined(bar.get_height()) for bar in only_source] == pytest.approx([row.sys for row in rows])
        assert heights(total) == [row.sys for row in rows if row.sys is not None]
        assert heights(statistical) == [row.stat for row in rows if row.stat is not None]
        assert Path("c.png").read_bytes().startswith(b"\x89PNG")

    def test_maps_show_their_cells(self, cli, drawn):
        maps = [
            {"map": f"{ROOT_FILES}/maps.root:{name}", "axes": axes}
            for name, axes in (("h3", ["pt", "eta", "vz"]), ("curve", ["pt"]))
        ]
        cli("plot", save_config("maps.yaml", net_config(efficiency=maps)))
        axes = drawn[0].axes[0]
        (mesh,) = axes.collections
        corners = mesh.get_coordinates()[:-1, :-1]
        vz = float(axes.get_title().partition("at vz = ")[2])
        assert mesh.get_array().tolist() == [[cell_value(pt, eta, vz) for pt, eta in row] for row in corners.tolist()]
        assert (axes.get_xlabel(), axes.get_ylabel()) == (r"$p_{\mathrm{T}}$", r"$\eta$")
        assert Path("maps.png").read_bytes().startswith(b"\x89PNG")

    def test_a_closure_shows_its_cumulants_and_pulls(self, cli, drawn):
        config = save_config("plus.yaml", net_config(write_random("a.root", 1), observables={"net": {"plus": 1}}))
        cli("closure", config, "-o", "closure.png", "-o", "closure.json")
        rows = json.loads(Path("closure.json").read_text())["results"]
        cumulants = [row for row in rows if row["quantity"] in ("C1", "C2", "C3", "C4")]
        values, pulls = drawn[0].axes
        assert heights(values.collections[0]) == [row["true"] for row in cumulants]
        assert list(values.lines[0].get_ydata()) == [row["uncorrected"] for row in cumulants]
        assert list(values.containers[0][0].get_ydata()) == [row["corrected"] for row in cumulants]
        assert list(pulls.lines[0].get_ydata()) == [row["pull"] for row in rows]
        assert Path("closure.png").read_bytes().startswith(b"\x89PNG")

    def test_the_default_figure_shows_the_numbers_and_nothing_overlaps(self, scanned):
        from effcorr.report.plots.figures import rendered
        from effcorr.report.plots.results import values_figure
        from effcorr.report.plots.view import choose_view

        result, figures = effcorr.Result.load(scanned), []
        view = choose_view([("scan", result)], against="centrality")
        rendered(lambda: figures.append(values_figure(view)) or figures[0], [Path("figure.png")])
        (axes,) = (axes for axes in figures[0].axes if axes.get_ylabel().startswith("$C_{3}/C_{2}"))
        rows = {
            name: result.select(quantity=name, scan="define.y_max=0.5", variation="nominal")
            for name in ("C3/C2", "C1", "Ntot")
        }
        boxes, raw, corrected = axes.containers
        assert list(corrected[0].get_ydata()) == [row.value for row in rows["C3/C2"]]
        assert list(raw[0].get_ydata()) == [row.uncorrected for row in rows["C3/C2"]]
        assert [box.get_height() / 2 for box in boxes] == pytest.approx([row.sys for row in rows["C3/C2"]])
        skellam = [mean.value / total.value for mean, total in zip(rows["C1"], rows["Ntot"], strict=True)]
        assert list(axes.lines[0].get_ydata()) == pytest.approx(skellam)
        areas = [each.get_tightbbox() for each in (*figures[0].axes, *figures[0].legends, *figures[0].texts)]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(areas, 2))

    @pytest.mark.parametrize(
        "options",
        [["--quantity", "C9"], ["--observable", "x"], ["--centrality", "x"], ["-o", "a.gif"], ["--title", r"$\nope$"]],
    )
    def test_wrong_choices(self, cli, scanned, options):
        assert cli("plot", scanned, "--quantity", "C1", *options, status=2).err.splitlines()[-1].startswith("error: ")
