"""Which value a table or a correctionlib file gives, and maps by URL."""

import gzip
import json
from pathlib import Path

import pytest
from helpers import ROOT_FILES, net_config, save_config, write_events
from web import web_server

import effcorr
from effcorr.maps.readers import MapReader


def config(efficiency, pt=1.0, q=1, **keys):
    """Two events of one track, so that C1 is 1 / efficiency."""
    events = write_events("e.root", [{"tracks": [{"pt": pt, "q": q, "charge": 1}]}] * 2)
    return net_config(events, efficiency=efficiency, order=2, **keys)


def used(result):
    return pytest.approx(1 / result.get("C1").value)


def write_table(columns):
    values = [0.8, 0.4, 0.2][: len(columns.split(","))]
    Path("m.csv").write_text(f"pt_low,pt_high,{columns}\n0,2,{','.join(map(str, values))}\n")


@pytest.mark.parametrize(
    "columns",
    ["eff_nsigma2,eff_tof", "eff_tof,eff_3sigma", "eff_uncorrected,eff_new", "eff_sys1,eff_a", "kaon,pion_terr"],
)
def test_two_candidate_columns_are_an_error_that_asks(columns):
    write_table(columns)
    first, second = columns.split(",")
    with pytest.raises(effcorr.ConfigError, match=f"cannot tell which column.*{first}.*{second}"):
        effcorr.run(config("m.csv"))
    assert used(effcorr.run(config(f"m.csv:{first}"))) == 0.8
    assert used(effcorr.run(config(f"m.csv:{second}"))) == 0.4


@pytest.mark.parametrize(
    "columns", ["proton,error", "eff_tof,eff_tof_err,stat", "eff_tof,eff_err_low,sys_up", "eff,eff_sigma,n"]
)
def test_uncertainties_are_no_candidates_and_check_names_the_column(cli, columns):
    write_table(columns)
    result = effcorr.run(config("m.csv"))
    assert used(result) == 0.8
    assert not any("column" in text for text in result.warnings)
    save_config("c.yaml", config("m.csv"))
    assert f"m.csv:{columns.split(',')[0]} " in cli("check", "c.yaml").out


def test_a_plain_eff_beside_another_efficiency_warns():
    write_table("eff_tof,eff")
    result = effcorr.run(config("m.csv"))
    assert used(result) == 0.4
    assert any('"eff" is used, and not eff_tof' in text for text in result.warnings)
    assert not any("eff_tof" in text for text in effcorr.run(config("m.csv:eff")).warnings)


def correction(data, **kinds):
    inputs = [{"name": name, "type": kind} for name, kind in ({"pt": "real"} | kinds).items()]
    entry = {"name": "c", "version": 1, "inputs": inputs, "output": {"name": "w", "type": "real"}, "data": data}
    return json.dumps({"schema_version": 2, "corrections": [entry]})


def binning(content=(0.5, 0.6), flow="error", edges=(0.4, 1.0, 1.5), name="pt"):
    return {"nodetype": "binning", "input": name, "edges": edges, "content": content, "flow": flow}


def category(name, options, default=None):
    content = [{"key": key, "value": value} for key, value in options.items()]
    return {"nodetype": "category", "input": name, "content": content, "default": default}


def test_a_fixed_key_falls_to_the_default_with_a_warning():
    factor = {"map": "m.json", "fixed": {"kind": "nominl"}}
    options = {"nominal": binning()}
    Path("m.json").write_text(correction(category("kind", options, binning([0.2, 0.25])), kind="string"))
    result = effcorr.run(config(factor))
    assert used(result) == 0.25
    assert any('default is used. Did you mean "nominal"' in text for text in result.warnings)
    Path("m.json").write_text(correction(category("kind", options), kind="string"))
    with pytest.raises(effcorr.ConfigError, match='cannot be "nominl"'):
        effcorr.run(config(factor))


FORMULA = {"nodetype": "formula", "expression": "x", "parser": "TFormula", "variables": ["pt"]}
#: ways to put a binning of pt below something else
NESTINGS = {
    "category": lambda inner: category("q", {1: inner, -1: 0.9}),
    "default": lambda inner: category("q", {-1: 0.9}, inner),
    "binning": lambda inner: binning([inner], edges=[0.0, 5.0], name="q"),
    "two deep": lambda inner: binning([category("q", {1: inner})], edges=[0.0, 9.0]),
    "transform": lambda inner: {"nodetype": "transform", "input": "pt", "rule": FORMULA, "content": inner},
    "rule": lambda inner: {"nodetype": "transform", "input": "pt", "rule": inner, "content": FORMULA},
}


@pytest.mark.parametrize(
    ("nesting", "inner"),
    [
        *((nesting, binning(flow=1.0)) for nesting in NESTINGS),
        ("category", binning(flow="clamp")),
        ("category", binning(flow="error", edges={"n": 2, "low": 0.5, "high": 1.5})),
        (
            "category",
            {"nodetype": "multibinning", "inputs": ["pt"], "edges": [[0.4, 1.0, 1.5]], "content": [0.5, 0.6]}
            | {"flow": FORMULA},
        ),
    ],
)
def test_the_policy_decides_in_place_of_flow_at_any_depth(nesting, inner):
    pytest.importorskip("correctionlib")
    kind = "real" if nesting == "binning" else "int"
    Path("m.json").write_text(correction(NESTINGS[nesting](inner), q=kind))
    assert used(effcorr.run(config("m.json", pt=0.7))) == 0.5
    assert used(effcorr.run(config("m.json", pt=1.5))) == 0.6
    with pytest.raises(effcorr.DataError, match=r"pt=1.75.* is outside m.json:c"):
        effcorr.run(config("m.json", pt=1.75))
    clamped = effcorr.run(config("m.json", pt=0.25, efficiency_policy={"outside": "clamp"}))
    assert used(clamped) == 0.5
    assert any("2 of 2 plus tracks" in text for text in clamped.warnings)
    with MapReader(Path()) as reader:
        assert (reader.read("m.json", {}, None).misread_before is None) == (inner["flow"] == "error")


@pytest.mark.parametrize("nesting", [None, "above", "category", "two deep", "transform", "rule"])
def test_a_binning_that_wraps_has_no_outside(nesting):
    pytest.importorskip("correctionlib")
    periodic = binning(flow="wrap", edges=[1.0, 1.5, 2.0])
    nestings = NESTINGS | {
        None: lambda inner: inner,
        "above": lambda inner: inner | {"content": [category("q", {1: 0.5}), 0.6]},
    }
    Path("m.json").write_text(correction(nestings[nesting](periodic), **({"q": "int"} if nesting else {})))
    for pt, expected in [(0.25, 0.5), (0.75, 0.6), (1.5, 0.6), (2.0, 0.5), (4.75, 0.6)]:
        assert used(effcorr.run(config("m.json", pt=pt))) == expected


def test_a_map_that_wraps_shares_no_cells_with_one_that_does_not():
    for flow in ("wrap", "error"):
        Path(f"{flow}.json").write_text(correction(binning(flow=flow, edges=[1.0, 1.5, 2.0])))
    both = config(["wrap.json", "error.json"], pt=2.25, efficiency_policy={"outside": "clamp"})
    assert used(effcorr.run(both)) == 0.5 * 0.6
    assert used(effcorr.run(config({"map": "wrap.json", "interpolate": "pt"}, pt=2.5))) == 0.55


def test_each_option_of_a_category_has_its_own_range():
    pytest.importorskip("correctionlib")
    Path("m.json").write_text(correction(category("q", {1: binning(), -1: binning(edges=[1.0, 2.0, 3.0])}), q="int"))
    tracks = [{"pt": 2.5, "q": q, "charge": 1} for q in (1, -1)]
    events = write_events("e.root", [{"tracks": tracks}] * 2)
    assert used(effcorr.run(net_config(events, efficiency="m.json", efficiency_policy={"outside": "drop"}))) == 0.6


def test_an_inner_binning_that_no_track_can_miss_was_read_rightly_before():
    pytest.importorskip("correctionlib")
    Path("m.json").write_text(correction(binning([binning(flow=1.0)], flow="clamp", edges=[0.4, 1.5])))
    with MapReader(Path()) as reader:
        assert reader.read("m.json", {}, None).misread_before is None


SERVED = {
    "/m.yaml": b"a: {axes: [{name: pt, edges: [0, 2]}], values: [0.375]}",
    "/m.csv": b"pt_low,pt_high,a,b\n0,2,0.375,1",
    "/m.json.gz": gzip.compress(correction(binning([0.5, 0.375])).encode()),
    "/m.root": (ROOT_FILES / "maps.root").read_bytes(),
}


@pytest.mark.parametrize("path", ["/m.yaml:a", "/m.yaml?key=hunter2:a", "/m.csv:a", "/m.json.gz", "/m.root:h1"])
def test_maps_by_url_obey_the_retries(path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def run(retries):
        with web_server(["busy"], files=SERVED, retry_after="0") as url:
            settings = config({"map": url + path, "axes": ["pt"]}, pt=1.25)
            settings["input"]["retries"] = retries
            return effcorr.run(settings)

    assert used(run(1)) == 0.375
    with pytest.raises(effcorr.ConfigError, match="503") as caught:
        run(0)
    assert "hunter2" not in str(caught.value)
