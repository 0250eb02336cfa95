"""ROOT graphs, covariances, and what the exports make of `metadata`."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
import yaml

import effcorr
from effcorr import Result, Row
from effcorr.maths.resampling import Resampling
from effcorr.report.description import range_in_name
from effcorr.sums.running import EVENTS
from effcorr.sums.statefile import read_state
from tests.helpers import net_config, random_columns, save_config, write_columns, write_random

CLASSES = {"by": "refmult", "classes": {"0-5 %": [3, 6], "5%-10%": [0, 3]}}
SYSTEMATICS = {"systematics": {"e": [{"species.plus.efficiency": 0.5}]}, "systematic_rule": "rms"}
CUTS = [0.8, 1.4, 2.0]
SCAN = {"define": {"pt_max": 2.0}, "select": {"tracks": ["pt < pt_max"]}, "scan": {"define.pt_max": CUTS}}
METADATA = {
    "experiment": "R&D",
    "system": "Au+Au",
    "energy": 19.6,
    "labels": ["$p_T < 2$", "$|η| < 1$, 50% of $5"],
    "observables": {"net": r"$p-\bar{p}$"},
    "npart": {"0-5 %": 338, "5%-10%": 289.5},
}


def config(**keys):
    if not Path("e.root").exists():
        write_random("e.root", 1)
    return net_config("e.root", **keys)


def block(result, **wanted):
    (found,) = [each for each in result.covariance if wanted.items() <= each.items()]
    return found


def among(found, names):
    places = [found["names"].index(name) for name in names]
    return np.array(found["matrix"], float)[np.ix_(places, places)]


def points(graph):
    return [graph.member(name).tolist() for name in ("fX", "fY", "fEY")]


def signed_sums(power, pt_max=2.0):
    """Each event's sum of charge^power, for the events of `config`."""
    columns = random_columns(1)
    return ak.to_numpy(ak.sum((columns["charge"] ** power)[columns["pt"] < pt_max], axis=1)).astype(float)


def test_delta_covariance_is_that_of_the_influence_of_each_event():
    result = effcorr.run(config(efficiency=0.5))
    net, total = signed_sums(1) / 0.5, signed_sums(2) * (1 / 0.25 - 1 / 0.5)
    c1, c2 = net.mean(), net.var() - total.mean()
    on_c1, on_c2 = net, (net - c1) ** 2 - total
    influences = [on_c1, on_c2, on_c2 / c1 - on_c1 * c2 / c1**2]
    expected = np.cov(influences, ddof=0) / len(net)
    assert among(block(result, between="quantity"), ["C1", "C2", "C2/C1"]) == pytest.approx(expected, rel=1e-9)


def test_jackknife_covariances_follow_from_leaving_out_each_block():
    # Events of the same block are found by giving each event a fine bin of its own.
    columns = random_columns(1) | {"number": np.arange(400)}
    write_columns("e.root", {"events": columns})
    keys = {"errors": "jackknife", "blocks": 8, "efficiency": 0.5}
    effcorr.run(config(**keys, centrality={"by": "number", "min_events": 1}), output="each.state")
    sums = next(iter(read_state(Path("each.state")).sums.values()))
    blocks = sums.block_sums[..., EVENTS].argmax(axis=1)

    def replicas(pt_max):
        net, total = signed_sums(1, pt_max) * 2, signed_sums(2, pt_max) * 2
        return np.array(
            [[net[blocks != b].mean(), net[blocks != b].var() - total[blocks != b].mean()] for b in range(8)]
        )

    result = effcorr.run(config(**keys, **SCAN))
    along_scan = block(result, quantity="C2")
    assert along_scan["names"] == [f"define.pt_max={cut}" for cut in CUTS]
    expected = 7 * np.cov([replicas(cut)[:, 1] for cut in CUTS], ddof=0)
    assert np.array(along_scan["matrix"]) == pytest.approx(expected, rel=1e-9)
    expected = 7 * np.cov(replicas(1.4).T, ddof=0)
    assert among(block(result, scan="define.pt_max=1.4"), ["C1", "C2"]) == pytest.approx(expected, rel=1e-9)


def test_resampled_covariance_by_hand():
    replicas = np.array([[1, 2, 3, np.nan], [6, 4, 2, 4], [5, 5, 5, 5]])
    variances = [1 / 3, 8 / 3 / 4]
    between = -np.sqrt(variances[0] * variances[1])
    expected = [[variances[0], between, 0], [between, variances[1], 0], [0, 0, 0]]
    assert Resampling("subsample", 4).covariance(replicas) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("errors", ["delta", "bootstrap", "subsample"])
def test_the_diagonal_holds_the_squared_errors_of_the_nominal_rows(errors):
    classes = {"by": "refmult", "classes": {"full": [0, 6], "empty": [10, 20]}}
    keys = {"errors": errors, "blocks": 4, "centrality": classes, "derived": {"twice": "2 * net.C1"}}
    result = effcorr.run(config(**keys, **SCAN, **SYSTEMATICS), output="r.json")
    assert Result.load("r.json").covariance == result.covariance
    kinds = {(each["observable"], each["between"]) for each in result.covariance}
    assert len(kinds) == (1 if errors == "delta" else 4)
    for each in result.covariance:
        for place, name in enumerate(each["names"]):
            where = {key: each[key] for key in ("observable", "centrality", "scan", "quantity")}
            stat = result.get(**where | {each["between"]: name}).stat
            assert each["matrix"][place][place] == (stat and pytest.approx(stat**2, rel=1e-14))


def test_results_without_covariance_load_and_damaged_ones_are_refused(cli):
    effcorr.run(config(), output="r.json")
    document = json.loads(Path("r.json").read_text())
    document["covariance"][0]["matrix"].pop()
    Path("damaged.json").write_text(json.dumps(document))
    assert "covariance of net, all is no" in cli("export", "damaged.json", status=3).err
    del document["covariance"]
    Path("old.json").write_text(json.dumps(document))
    cli("compare", "old.json", "r.json")
    cli("export", "r.json")
    assert Path("hepdata/table_1_covariance.yaml").exists()
    cli("export", "old.json")
    assert sorted(path.name for path in Path("hepdata").iterdir()) == ["submission.yaml", "table_1.yaml"]


@pytest.mark.filterwarnings("ignore:unclosed file:ResourceWarning")  # the validator leaves its files open
def test_hepdata_has_the_covariances_and_the_metadata(cli):
    result = effcorr.run(config(centrality=CLASSES, errors="jackknife", metadata=METADATA, **SCAN), output="r.json")
    cli("export", "r.json", "--quantity", "C1", "--quantity", "C3")

    def read(name):
        table = yaml.safe_load(Path(f"hepdata/table_1{name}.yaml").read_text())
        return table["independent_variables"], table["dependent_variables"]

    places, columns = read("")
    assert places[0]["header"]["units"] == "%"
    assert [column["values"][5] for column in places] == [{"low": 5, "high": 10}, {"value": 2.0}, {"value": 289.5}]
    assert [each["value"] for each in columns[0]["qualifiers"]] == [r"$p-\bar{p}$", "Au+Au", 19.6]
    places, columns = read("_covariance")
    assert [column["values"][2] for column in places] == [{"low": 5, "high": 10}, {"value": 0.8}, {"value": "$C_{1}$"}]
    matrix = among(block(result, centrality="5%-10%", scan="define.pt_max=0.8"), ["C1", "C3"])
    assert [column["values"][2]["value"] for column in columns] == matrix[0].tolist()
    places, columns = read("_scan_covariance")
    assert [column["values"][4] for column in places] == [{"low": 0, "high": 5}, {"value": 1.4}, {"value": "$C_{3}$"}]
    matrix = block(result, centrality="0-5 %", quantity="C3")["matrix"]
    assert [column["values"][4]["value"] for column in columns] == matrix[1]
    first = list(yaml.safe_load_all(Path("hepdata/submission.yaml").read_text()))[1]
    assert {"name": "cmenergies", "values": [19.6]} in first["keywords"]
    assert "R&D, Au+Au" in first["description"]
    full = pytest.importorskip("hepdata_validator.full_submission_validator")
    assert full.FullSubmissionValidator(autoload_remote_schemas=False).validate(directory="hepdata")


@pytest.mark.parametrize("name", ["5-10%", "5-10 %", "5%-10%", "5 % - 10 %", "5\N{EN DASH}10%", "5--10%", "10-5%"])
def test_class_names_that_are_ranges(name):
    assert range_in_name(name) == (5, 10, True)


def test_other_class_names():
    assert range_in_name("-2--1") == (-2, -1, False)
    assert [range_in_name(name) for name in ("all", "5%", "1-2-3", "0-5% central")] == [None] * 4


def test_latex_states_the_metadata(cli):
    effcorr.run(config(centrality=CLASSES, metadata=METADATA), output="r.json")
    cli("export", "r.json", "-o", "t.tex")
    text = Path("t.tex").read_text()
    assert r"of $p-\bar{p}$. R\&D, Au+Au, $\sqrt{s_{\mathrm{NN}}}$ = 19.6 GeV, " in text
    assert r"{5\%-10\%} & $289.5$ & $C_{1}$" in text
    if shutil.which("pdflatex"):
        run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "t"], capture_output=True)
        assert run.returncode == 0, run.stdout


def test_merge_sets_metadata_and_checks_its_names(cli):
    path = save_config("c.yaml", config(centrality=CLASSES))
    cli("run", path, "--shard", "0/2", "-o", "a.state")
    cli("run", path, "--shard", "1/2", "-o", "b.state", "--set", "metadata.energy=7.7")
    merge = ["merge", "a.state", "b.state", "-o", "r.json", "--set"]
    cli(*merge, "metadata.energy=19.6", "--set", "metadata.npart.0-5 %=338")
    assert Result.load("r.json").config["metadata"] == {"energy": 19.6, "npart": {"0-5 %": 338}}
    for command in (merge, ["run", path, "--set"]):
        assert 'no centrality class "0-5%"' in cli(*command, "metadata.npart={0-5%: 338}", status=2).err
        assert 'no observable "Net"' in cli(*command, "metadata.observables.Net=Q", status=2).err


def test_graphs_against_the_classes(cli):
    result = effcorr.run(config(centrality=CLASSES, **SYSTEMATICS), output=["r.root", "r.state"])
    rows = result.select(quantity="C4/C2", variation="nominal")
    values = [row.value for row in rows]
    with uproot.open("r.root") as file:
        assert file["net/C4_over_C2"].member("fTitle") == "net;Centrality (%);C_{4}/C_{2}"
        assert points(file["net/C4_over_C2"]) == [[2.5, 7.5], values, [row.stat for row in rows]]
        assert points(file["net/C4_over_C2_sys"]) == [[2.5, 7.5], values, [row.sys for row in rows]]
    effcorr.merge("r.state", overrides={"metadata": METADATA}, output="r.root")
    with uproot.open("r.root") as file:
        assert points(file["net/C4_over_C2"])[:2] == [[289.5, 338], values[::-1]]
        assert (
            file["net/C1"].member("fTitle").startswith("p-#bar{p}, R&D, Au+Au, #sqrt{s_{NN}} = 19.6 GeV, p_{T} < 2, ")
        )
    effcorr.merge("r.state", overrides={"centrality.classes": {"a": [2, 3], "b": [5, 6]}}, output="r.root")
    with uproot.open("r.root") as file:
        assert points(file["net/C1"])[0] == [2, 5]


def test_graphs_stand_at_the_mean_number_of_sources_unless_npart_is_stated(cli):
    result = effcorr.run(config(centrality=CLASSES))
    classes = [entry | {"sources": sources} for entry, sources in zip(result.classes, (300, 250), strict=True)]
    for metadata, x in (({}, [250, 300]), (METADATA, [289.5, 338])):
        Path("r.json").write_text(replace(result, classes=classes, config=config(metadata=metadata)).to_json())
        cli("export", "r.json", "-o", "r.root", "--quantity", "C1")
        with uproot.open("r.root") as file:
            assert points(file["net/C1"])[:2] == [x, [row.value for row in result.select(quantity="C1")][::-1]]


def test_graphs_against_the_scan():
    result = effcorr.run(config(centrality=CLASSES, **SCAN), output="r.root")
    rows = result.select(quantity="C2", centrality="5%-10%")
    with uproot.open("r.root") as file:
        assert points(file["net/5_10/C2"]) == [CUTS, [row.value for row in rows], [row.stat for row in rows]]
        assert "net/5_10/C2_sys" not in file


def test_graphs_keep_names_apart_and_invent_no_errors(cli):
    row = Row("notes", "a", None, "nominal", "x", 1.0, 0.5, 0.25, None, None, 10)
    rows = [row, replace(row, centrality="b", stat=None), replace(row, centrality="c", value=None)]
    rows += [replace(row, quantity="x_sys", value=2.0), replace(row, quantity="y;", stat=None, sys=None)]
    Path("r.csv").write_text(Result(rows).to_csv())
    cli("export", "r.csv", "-o", "r.root")
    with uproot.open("r.root") as file:
        assert points(file["notes_2/x"]) == [[1], [1], [0.5]]
        assert points(file["notes_2/x_sys"]) == [[1, 2], [1, 1], [0.25, 0.25]]
        assert points(file["notes_2/x_sys_2"])[1] == [2]
        assert file["notes_2/y"].classname == "TGraph"
        assert "left out of notes_2/x: b has no stat error" in file["notes"]


def test_only_our_own_unchanged_graphs_are_replaced(cli):
    path = save_config("c.yaml", config(output=["r.root", "r.json", "r.state"]))
    writers = [["run", path], ["merge", "r.state", "-o", "r.root"], ["export", "r.json", "-o", "r.root"]]
    for command in [*writers, ["check", path], writers[0]]:
        cli(*command)
    assert "is a ROOT file from" in cli("run", path, "-o", "x.json", "--per-event", "r.root", status=2).err
    assert "is an input" in cli("run", path, "-o", "e.root", "--force", status=2).err
    with open("r.root", "r+b") as handle, uproot.update(handle) as file:
        file["net/fit"] = "a result of mine"
    for content in (Path("r.root").read_bytes(), Path("e.root").read_bytes()):
        Path("r.root").write_bytes(content)
        for command in writers:
            assert "--force" in cli(*command, status=2).err
        assert Path("r.root").read_bytes() == content
    cli("run", path, "--force")
    cli("run", path)


def test_large_tables_are_split_and_lose_nothing(cli, monkeypatch):
    def exported():
        """The lines of all tables, each with its independent cells and its cells by header."""
        told = cli("export", "r.json").err
        lines = []
        for entry in list(yaml.safe_load_all(Path("hepdata/submission.yaml").read_text()))[1:]:
            table = yaml.safe_load(Path("hepdata", entry["data_file"]).read_text())
            columns = table["independent_variables"] + table["dependent_variables"]
            names = [column["header"]["name"] for column in columns]
            lines += [
                dict(zip(names, cells, strict=True)) for cells in zip(*(c["values"] for c in columns), strict=True)
            ]
        return lines, told, [path.stat().st_size for path in Path("hepdata").glob("table*")]

    effcorr.run(config(centrality=CLASSES, errors="jackknife", quantities=["C4/C1"], **SCAN), output="r.json")
    whole = exported()
    with monkeypatch.context() as patch:
        patch.setattr("effcorr.report.export.hepdata.LARGEST_FILE", 12_000)
        lines, told, sizes = exported()
        assert lines == whole[0]
        assert max(sizes) <= 12_000 < max(whole[2])
        assert "warning" not in told
        assert Path("hepdata/table_1_part_2.yaml").exists()
        patch.setattr("effcorr.report.export.hepdata.LARGEST_UPLOAD", 1000)
        assert "even as a .zip" in cli("export", "r.json").err
    assert exported() == whole  # the parts are removed


@pytest.mark.parametrize("name", ["a\rb", "a\r\nb", "a\nb", "\ra", "a\r"])
def test_a_line_break_in_a_name_survives_the_csv(name):
    result = Result([Row("net", name, None, "nominal", "C1", 1.0, 0.1, None, 1.0, 0.1, 100)])
    Path("r.csv").write_bytes(result.to_csv().encode())
    assert Result.load("r.csv").rows == result.rows
