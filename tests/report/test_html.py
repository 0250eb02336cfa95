"""The report for review, as a file and in a browser."""

import gzip
import html
import json
import re
import shutil
from pathlib import Path

import pytest
from helpers import PROJECT, net_config, save_config, write_random

from effcorr.report.result import Result, Row

pytest.importorskip("jinja2")
pytest.importorskip("mplhep")

FIXTURES = PROJECT / "tests" / "fixtures"
MARKUP = '</pre></title>"><b id=mine>x</b><img src=missing.png>{{ 7 * 7 }}'


def small_result(name="net", classes=("a", "b"), points=(None,)):
    """Every name that a user chooses is or holds `name`."""
    result = Result([], partial=True, versions={"effcorr": "0.1.0"})
    variation = f"{name}:1"
    for point in points:
        for centrality in classes:
            result.rows.append(Row(name, centrality, point, "nominal", "C2", 1.23456, 0.0123, 0.05, 0.5, 0.25, 1000))
            shift = {"variation": variation, "difference": -0.05, "difference_stat": 0.011}
            source = {"rule": "rms", "sys": 0.05, "share": 1.0, "variations": [shift]}
            place = {"observable": name, "centrality": centrality, "scan": point, "quantity": "C2"}
            result.systematics.append(place | {"rule": "rms", "sys": 0.05, "sources": {name: source}})
            label = f"{point}: " if point else ""
            result.warnings.append(f'{label}the class "{centrality}" has trouble with {name}.')
        steps = [{"step": "read", "count": 4321}, {"step": name, "count": 2000}]
        result.cutflow.append({"scan": point, "variation": "nominal", "events": steps, "tracks": []})
    result.inputs = {
        "files": [{"path": f"/data/{'long' * 40}/{name}.root", "tree": name, "entries": 5000, "read": 4321}],
        "skipped": [{"path": name, "reason": name}],
        "missing": [name],
    }
    result.config = {
        "input": {"files": ["events.html"]},
        "species": {"p": {"efficiency": 1}},
        "observables": {"net": {"p": 1}},
        "metadata": {"experiment": name, "system": "Au+Au", "energy": 19.6, "labels": [name]},
    }
    return result


def saved(result, path="result.json"):
    Path(path).write_text(result.to_json())
    return path


def table_rows(path):
    rows = re.findall(r"<tr>(.*?)</tr>", Path(path).read_text())
    return [list(map(html.unescape, re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row))) for row in rows]


def test_the_tables_hold_the_numbers(cli):
    told = cli("report", saved(small_result()), "--figures", 0).err
    rows = table_rows("result.html")
    assert rows.count(["C2", "1.235", "0.012", "0.050", "0.50", "0.25"]) == 2
    assert rows.count(["C2", "0.012", "0.050", "0.050 (100%)"]) == 2
    assert rows.count(["C2", "-0.050 ± 0.011"]) == 2
    assert ["events: read", "4,321"] in rows
    assert "is a partial result" in told
    assert "0 of 2 figures" in told


def test_a_variation_may_be_written_without_a_list(cli):
    result = small_result()
    result.config["systematics"] = {"net": {"species.p.efficiency": 0.9}}
    cli("report", saved(result), "--figures", 0)
    assert ["net:1", "species.p.efficiency = 0.9"] in table_rows("result.html")


def test_columns_say_what_a_variation_changed(cli):
    result = small_result()
    result.config["systematics"] = {"net": [{"species.p.efficiency": 0.9}]}
    result.cutflow.append(result.cutflow[0] | {"variation": "net:1"})
    cli("report", saved(result), "--figures", 0)
    assert ["quantity", "species.p.efficiency = 0.9"] in table_rows("result.html")
    assert ["left after", "nominal", "species.p.efficiency = 0.9"] in table_rows("result.html")


@pytest.mark.parametrize("keys", [{}, {"scan": {"species.plus.select": ["charge > 0", "pt > 1 and charge > 0"]}}])
def test_maps_are_shown_only_while_they_are_those_of_the_run(cli, monkeypatch, keys):
    monkeypatch.setattr("effcorr.report.html.figures._figures_of", lambda *_: [])  # they take seconds
    monkeypatch.setattr("effcorr.report.html.figures._svg_address", lambda draw: draw().axes[0].get_title())

    def page():
        cli("report", "out/r.json", "--force")
        return html.unescape(Path("r.html").read_text())

    Path("out").mkdir()
    save_config("map.yaml", {"axes": [{"name": "pt", "edges": [0, 1, 3]}], "values": [0.5, 0.7]})
    config = net_config(write_random("e.root", 1), efficiency="map.yaml", **keys)
    cli("run", save_config("c.yaml", config), "-o", "out/r.json")
    assert '<img src="plus efficiency, minus efficiency\nmap.yaml" alt="maps">' in page()
    Path("map.yaml").write_text(Path("map.yaml").read_text().replace("0.7", "0.8"))
    assert re.search("of plus.* minus in .* have changed since the run", page())
    assert 'alt="maps' not in page()
    result = Result.load("out/r.json")
    del result.inputs["species"]  # as in earlier releases
    saved(result, "out/r.json")
    assert 'alt="maps as they are now' in page()
    Path("map.yaml").unlink()
    assert re.search("could not be drawn: .*map.yaml", page())


def test_a_report_opens_no_url(cli, monkeypatch):
    monkeypatch.setattr("effcorr.report.html.figures._figures_of", lambda *_: [])
    monkeypatch.setattr("effcorr.report.html.figures.nominal_analysis", lambda _: pytest.fail("the maps were read"))
    result = small_result()
    result.config["species"]["p"]["efficiency"] = {"map": "https://host.example/maps.yaml"}
    assert "a report opens none" in cli("report", saved(result)).err


@pytest.mark.parametrize("name", ["responses", "root_maps", "rows", "tables", "varied"])
def test_results_of_the_first_release(cli, name):
    stored = gzip.decompress((FIXTURES / "release_0_1" / f"{name}.json.gz").read_bytes())
    Path("old.json").write_bytes(stored)
    cli("report", "old.json", "--figures", 0)
    document = json.loads(stored)
    values = [row for row in table_rows("old.html") if "uncorrected" in row]
    blocks = {(row["observable"], row["centrality"], row["scan"]) for row in document["results"]}
    assert len(values) == len(blocks)
    text = html.unescape(Path("old.html").read_text())
    assert [warning for warning in document["warnings"] if warning not in text] == []


def test_a_csv_result_says_what_it_lacks(cli):
    told = cli("report", FIXTURES / "version_1" / "result.csv", "--figures", 0).err
    page = Path("result.html").read_text()
    assert "holds the rows alone" in told
    assert "does not say whether it is partial" in page
    assert "gave no warnings" not in page
    assert "has no systematics" not in page


def test_no_input_is_replaced(cli):
    Path("events.html").write_text("mine")
    source = saved(small_result(), "result.html")
    for output in ("result.html", "events.html"):
        assert "is an input" in cli("report", source, "-o", output, "--force", status=2).err
    assert Path("events.html").read_text() == "mine"
    assert "must end in .html" in cli("report", source, "-o", "other.json", status=2).err


@pytest.mark.parametrize(("key", "value"), [("cutflow", [{}]), ("inputs", 3), ("warnings", [1]), ("config", [1])])
def test_a_damaged_result_is_named(cli, key, value):
    Path("bad.json").write_text(json.dumps(json.loads(small_result().to_json()) | {key: value}))
    assert re.search("bad.json .*is damaged", cli("report", "bad.json", status=3).err)
    assert not Path("bad.html").exists()


def test_passwords_and_tokens_are_blanked(cli):
    cli("report", saved(small_result("https://me:SECRET@host.example/a.root?token=SECRET")), "--figures", 0)
    page = Path("result.html").read_text()
    assert "host.example" in page
    assert "SECRET" not in page


def test_mathematics_in_the_metadata_is_typeset_or_else_stays_as_written(cli):
    result = small_result()
    result.config["metadata"]["labels"] = [r"$p_T < 2$ GeV", r"$\nonsense$ for \$5"]
    cli("report", saved(result), "--figures", 0)
    page = Path("result.html").read_text()
    assert re.findall(r'<img class="formula"[^>]* alt="(.*?)"[^>]*>(.*?)</p>', page) == [("$p_T &lt; 2$", " GeV")]
    assert r">$\nonsense$ for $5</p>" in page


def test_a_large_result_is_complete_and_starts_folded(cli):
    result = small_result(classes=[f"c{n}" for n in range(20)], points=[f"y={n}" for n in range(15)])
    result.inputs["files"] = [{"path": f"{n}.root", "tree": "t", "entries": 9, "read": 9} for n in range(500)]
    cli("report", saved(result), "--figures", 0)
    rows, page = table_rows("result.html"), Path("result.html").read_text()
    assert sum("1.235" in row for row in rows) == 300
    assert sum(row[1:] == ["t", "9", "9"] for row in rows) == 500
    assert page.count('class="warning"') == 1
    assert page.count("<details open>") == 4  # the first cut flow, what is missing, the skipped file and the config


def test_a_figure_that_cannot_be_drawn_is_named_and_the_rest_is_written(cli):
    told = cli("report", saved(small_result(classes=["a" * 150, "b"])), "--figures", 1).err
    assert 'the figure "net" could not be drawn' in told
    assert "could not be drawn" in Path("result.html").read_text()
    assert sum("1.235" in row for row in table_rows("result.html")) == 2


@pytest.mark.slow
def test_in_a_browser_nothing_is_loaded_and_names_stay_text(cli):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not installed")
    cli("report", saved(small_result(MARKUP, classes=["<b>a</b>", "b"])))
    address = Path("result.html").resolve().as_uri()
    requests, complaints = [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))  # such as a load that the page forbids
        page.goto(address)
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        assert page.locator("b, script").count() == 0
        assert page.inner_text("h1") == f"{MARKUP}, Au+Au, √sNN = 19.6 GeV"
        for section in ("warnings", "figures", "values", "systematics", "cutflow", "inputs", "config"):
            assert MARKUP in page.inner_text(f"#{section}"), section
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
        for width in (1280, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") == width
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert complaints == []


def test_a_column_is_headed_by_the_first_change_of_its_variation():
    from effcorr.report.html.tables import cutflow_folds, variation_table
    from effcorr.report.result import Result

    flow = {"scan": None, "variation": "dca:1", "events": [], "tracks": []}
    result = Result([], config={"systematics": {"dca": [{"a": 1, "b": 2}]}}, cutflow=[flow])
    assert cutflow_folds(result)["Events and tracks"][0].header == ["left after", "a = 1 and 1 more (dca:1)"]
    assert variation_table(result).rows == [("dca:1", "a = 1; b = 2")]
