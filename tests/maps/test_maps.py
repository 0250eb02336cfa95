import gzip
import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.interpolate
from helpers import ROOT_FILES, cell_value, fixture_events, net_config, write_events
from hypothesis import given
from hypothesis import strategies as st

import effcorr
from effcorr.maps import Grid
from effcorr.maps.axis import Axis

MAPS = ROOT_FILES / "maps.root"
TRACKS = [track | {"vz": event["vz"]} for event in fixture_events() for track in event["tracks"]]
CELLS = [(a, b, c, d, cell_value(a, c)) for a, b in ((0.2, 0.5), (0.5, 1), (1, 2)) for c, d in ((-1, 0), (0, 1))]
TABLE = "pt_low,pt_high,eta_low,eta_high,efficiency\n" + "".join(",".join(map(str, cell)) + "\n" for cell in CELLS)
VALUES = [[cell_value(pt, eta) for eta in (-1, 0)] for pt in (0.2, 0.5, 1)]
YAML = f"axes:\n- {{name: pt, edges: [0.2, 0.5, 1, 2]}}\n- {{name: eta, edges: [-1, 0, 1]}}\nvalues: {VALUES}\n"


def analyse(efficiency, **keys):
    return effcorr.run(net_config(ROOT_FILES / "vectors_zlib.root", efficiency=efficiency, **keys))


def assert_efficiency(efficiency, of_track, **keys):
    """Ntot is the sum of 1 / eps over the tracks, divided by the 60 events."""
    expected = sum(1 / of_track(**track) for track in TRACKS) / 60
    assert analyse(efficiency, **keys).get("Ntot").value == pytest.approx(expected, rel=1e-12)


def in_pt(pt, **_):
    return cell_value(pt)


def in_pt_eta(pt, eta, **_):
    return cell_value(pt, eta)


def interpolated(pt, **_):
    return np.interp(pt, [0.35, 0.75, 1.5], [4 / 16, 5 / 16, 6 / 16])


@pytest.mark.parametrize(
    ("name", "keys", "of_track"),
    [
        *((name, {"axes": ["pt"]}, in_pt) for name in ("h1", "profile", "asymmetric", "symmetric")),
        *((name, {"axes": ["pt", "eta"]}, in_pt_eta) for name in ("h2", "profile2", "efficiency")),
        ("passed", {"axes": ["pt", "eta"], "divide_by": f"{MAPS}:total"}, in_pt_eta),
        ("h3", {"axes": ["pt", "eta", "vz"]}, lambda pt, eta, vz, **_: cell_value(pt, eta, vz)),
        ("h1", {"axes": ["pt"], "interpolate": ["pt"]}, interpolated),
        ("points", {"axes": ["max(min(pt, 1.5), 0.35)"], "interpolate": "max(min(pt,1.5),0.35)"}, interpolated),
        (
            "h2",
            {"axes": ["pt", "eta"], "interpolate": ["pt"]},
            lambda pt, eta, **_: interpolated(pt) + 3 / 16 * (eta >= 0),
        ),
        ("h1", {"axes": ["pt"], "where": "pt > 0.8"}, lambda pt, **_: cell_value(pt) if pt > 0.8 else 1),
        ("curve", {"axes": ["pt"]}, lambda pt, **_: 0.9 * math.exp(-((0.2 / pt) ** 3)) - 0.01 * pt**2),
    ],
)
def test_root_objects(name, keys, of_track):
    assert_efficiency({"map": f"{MAPS}:{name}", **keys}, of_track)


def test_a_product_of_factors():
    Path("map.yaml").write_text(YAML)
    factors = ["map.yaml", 1.1, {"value": "0.9 - 0.1 / pt", "where": "vz > 0"}]
    assert_efficiency(factors, lambda pt, eta, vz, **_: cell_value(pt, eta) * 1.1 * (0.9 - 0.1 / pt if vz > 0 else 1))


def test_pick_by_two_keys_among_files_and_objects():
    for side, factor in (("east", 1), ("west", 0.5)):
        Path(f"{side}.yaml").write_text(
            f"0_5: {{axes: [{{name: pt, edges: [0, 1, 2]}}], values: [{0.5 * factor}, {0.7 * factor}]}}\n"
            f"5_10: {{axes: [{{name: pt, edges: [0, inf]}}], values: [{0.9 * factor}]}}"
        )
    pick = {
        "class": {"by": "abs(vz)", "bins": {"5_10": [5, 10], "0_5": [0, 5]}},
        "side": {"by": "eta", "bins": {"east": [-1, 0], "west": [0, 1]}},
    }
    assert_efficiency(
        {"map": "{side}.yaml:{class}", "pick": pick},
        lambda pt, eta, vz, **_: (0.9 if abs(vz) >= 5 else 0.5 if pt < 1 else 0.7) * (1 if eta < 0 else 0.5),
    )
    pick["class"]["bins"]["0_5"] = [0, 4]
    with pytest.raises(effcorr.DataError, match=r"abs\(vz\)=4.* is outside the classes of"):
        analyse({"map": "{side}.yaml:{class}", "pick": pick})


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode(),
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        ("sep=;\n" + TABLE.replace(",", ";")).encode(),
        ("# " + TABLE.replace(",", "   ")).encode(),
        ("Efficiency, Au+Au, 7.7 GeV, für p\n,,,,\n" + TABLE.replace("\n", "\n\n,,,,\n")).encode("latin-1"),
        TABLE.upper().encode(),
        (TABLE + "2,3,-1,1,\n").replace("0.2,0.5,", "0.2,0.5000000000000001,").encode(),
        "\n".join(
            f"{line},{'phi,eff (old),eff (new)' if n == 0 else '0,1,1'}" for n, line in enumerate(TABLE.split())
        ).encode(),
        TABLE.replace("pt_low,pt_high", '"pT min (GeV/c)", pT max (GeV/c)')
        .replace("-1", "-inf")
        .replace("0.25", "25e-2")
        .encode(),
        ("\n".join(f"{line},{'error' if n == 0 else 0.01}," for n, line in enumerate(TABLE.split()))).encode(),
        ("\n".join([TABLE.split()[0], *reversed(TABLE.split()[1:])])).encode(),
    ],
)
def test_tables_as_spreadsheets_save_them(content):
    Path("map.csv").write_bytes(content)
    assert_efficiency("map.csv", in_pt_eta)


def test_a_table_without_a_header_needs_axes():
    Path("map.txt").write_text(TABLE.partition("\n")[2].replace(",", " ").replace("\n", " # TPC\n", 1))
    assert_efficiency({"map": "map.txt", "axes": ["pt", "eta"]}, in_pt_eta)
    with pytest.raises(effcorr.ConfigError, match="found no header"):
        analyse("map.txt")


def correction(data, inputs=("pt", "eta")):
    variables = [{"name": name, "type": "string" if name == "kind" else "real"} for name in inputs]
    entry = {"name": "eff", "version": 1, "inputs": variables, "output": {"name": "out", "type": "real"}, "data": data}
    return json.dumps({"schema_version": 2, "corrections": [entry]})


def test_correctionlib_binning():
    content = np.transpose(VALUES).ravel().tolist()
    binned = {
        "nodetype": "multibinning",
        "inputs": ["eta", "pt"],
        "edges": [{"n": 2, "low": -1, "high": 1}, [0.2, 0.5, 1, 2]],
        "content": content,
        "flow": "error",
    }
    data = {"nodetype": "category", "input": "kind", "content": [{"key": "nominal", "value": binned}]}
    Path("map.json.gz").write_bytes(gzip.compress(correction(data, ("kind", "pt", "eta")).encode()))
    assert_efficiency({"map": "map.json.gz:eff", "fixed": {"kind": "nominal"}}, in_pt_eta)
    with pytest.raises(effcorr.ConfigError, match="Choose it with fixed"):
        analyse("map.json.gz")


def test_correctionlib_formula():
    pytest.importorskip("correctionlib")
    formula = {"nodetype": "formula", "expression": "0.5 + 0.1 * x", "parser": "TFormula", "variables": ["pt"]}
    Path("map.json").write_text(
        correction(
            {
                "nodetype": "binning",
                "input": "eta",
                "edges": [-1.0, 0.0, 1.0],
                "content": [0.3, formula],
                "flow": "error",
            }
        )
    )
    assert_efficiency("map.json", lambda pt, eta, **_: 0.3 if eta < 0 else 0.5 + 0.1 * pt)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m.yaml", YAML.replace("0.5, 1, 2", "1, 0.5, 2"), r"line 2, axes\[0\].edges: edges must rise"),
        (
            "m.yaml",
            YAML.replace(str(VALUES), str(np.transpose(VALUES).tolist())),
            'list of 3, one for each bin of "pt"',
        ),
        ("m.yaml", YAML.replace("0.25", "25%"), r"values\[0\]\[0\].*not a percent"),
        ("m.yaml", YAML.replace("0.25", "null"), "None is not a number"),
        ("m.yaml", f"a: {{}}\nb: {{}}", "several maps: a, b"),  # noqa: F541
        ("m.yaml", f"axes: {[{'name': 'pt', 'edges': list(range(500))}] * 3}\nvalues: []", "above the limit"),
        ("m.csv", TABLE + "0.4,0.6,0,1,0.5\n", "line 8: this cell overlaps"),
        ("m.csv", TABLE.replace("0.25", "25%"), "line 2: .* is in percent"),
        ("m.csv", TABLE.replace("0.25", "0,25"), "line 2: 6 values under 5 columns"),
        ("m.csv", TABLE.replace(",", ";").replace("0.25", "0,25"), "one decimal mark"),
        ("m.csv", TABLE.replace("0.25", "n/a"), '"n/a" under efficiency is not a number'),
        ("m.csv", TABLE.replace("eta_high", "eta_top"), '"eta" has no column for its high edge'),
        ("m.csv", TABLE.replace("efficiency", "plus,minus"), "cannot tell which column"),
        ("m.csv", "kind,pt_low,pt_high,eff\np,0,2,0.5\n\n" * 2, 'line 4: "pt_low" under pt_low'),
        ("m.json", "{}", "not a correctionlib file"),
    ],
    ids=lambda value: value[-25:],
)
def test_faulty_text_maps(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(effcorr.ConfigError, match=message):
        analyse(name)


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        (f"{MAPS}:h2", r"needs \"axes\".*x titled 'p_\{T\}', 0.2 to 2"),
        ({"map": f"{MAPS}:h2", "axes": ["pt"]}, "lists 1, but"),
        ({"map": f"{MAPS}:efficency", "axes": ["pt"]}, 'Did you mean "efficiency"'),
        ({"map": f"{MAPS}:h1", "axes": ["pt"], "divide_by": f"{MAPS}:h2"}, "different bins"),
        ({"map": f"{MAPS}:h1", "axes": ["pt"], "interpolate": ["eta"]}, "cannot interpolate"),
        ({"map": f"{MAPS}:points", "axes": ["pt"]}, r"Add interpolate: \[pt\]"),
        ({"map": f"{ROOT_FILES}/layouts.root:arrays", "axes": ["pt"]}, "is a TTree"),
    ],
)
def test_faulty_root_maps(factor, message):
    with pytest.raises(effcorr.ConfigError, match=message):
        analyse(factor)


def test_a_gap_in_a_graph_has_no_value():
    with pytest.raises(effcorr.DataError, match="has the efficiency nan"):
        analyse({"map": f"{MAPS}:gap", "axes": ["pt"]})


@given(
    st.lists(st.floats(-1e3, 1e3, allow_subnormal=False), min_size=2, max_size=40, unique=True),
    st.booleans(),
    st.sampled_from([np.float32, np.float64]),
)
def test_bins_are_found_exactly(edges, open_ended, dtype):
    edges = np.array(sorted(edges + [-np.inf, np.inf] * open_ended))
    on_edges = edges[np.isfinite(edges)].astype(dtype)
    values = np.concatenate(
        [
            on_edges,
            np.nextafter(on_edges, dtype(2e3)),
            np.nextafter(on_edges, dtype(-2e3)),
            np.array([-1e30, 1e30], dtype),
        ]
    )
    expected = np.clip(np.searchsorted(edges, values.astype(float), side="right") - 1, 0, len(edges) - 2)
    assert Grid("", [Axis(edges)], np.arange(len(edges) - 1.0)).at([values]).tolist() == expected.tolist()


@pytest.mark.parametrize("nudge", [0, -1e-15, 1e-15, -1e-7, 0.01])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_even_bins_are_found_exactly(nudge, dtype):
    edges = np.linspace(0.2, 2.2, 41).round(2)
    values = np.append(edges + nudge, [-1e30, 1e30]).astype(dtype)
    expected = np.clip(np.searchsorted(edges, values.astype(float), side="right") - 1, 0, 39)
    assert Axis(edges).bins.find(values).tolist() == expected.tolist()


def test_interpolation_in_two_axes_equals_scipy():
    rng = np.random.default_rng(1)
    grid = Grid("", [Axis(np.array([0, 1, 3, 4.0])), Axis(np.array([0, 2, 3, 7, 8.0]))], rng.uniform(0.2, 1, (3, 4)))
    points = rng.uniform([0.5, 1], [3.5, 7.5], (50, 2))
    expected = scipy.interpolate.interpn([[0.5, 2, 3.5], [1, 2.5, 5, 7.5]], grid.values, points)
    assert grid.at(points.T.copy(), [True, True]) == pytest.approx(expected)


@pytest.mark.parametrize("empty", [0, -999, np.nan])
def test_interpolation_does_not_mix_in_an_empty_cell(empty):
    grid = Grid("", [Axis(np.arange(5.0))], np.array([empty, 0.5, 0.7, empty]))
    assert grid.at([np.array([1.4, 1.5, 2, 2.5, 2.6])], [True]) == pytest.approx(
        [empty, 0.5, 0.6, 0.7, empty], nan_ok=True
    )
    assert grid.at([np.array([2, 2.5])], [True]) == pytest.approx([0.6, 0.7])


def test_a_purity_of_zero_is_a_value_to_interpolate_with():
    Path("map.yaml").write_text("axes: [{name: pt, edges: [0, 1, 2]}]\nvalues: [0, 1]")
    result = effcorr.run(
        net_config(ROOT_FILES / "vectors_zlib.root", efficiency=1),
        overrides={f"species.{name}.purity": {"map": "map.yaml", "interpolate": "pt"} for name in ("plus", "minus")},
    )
    assert result.get("Ntot").value == pytest.approx(sum(np.clip(track["pt"] - 0.5, 0, 1) for track in TRACKS) / 60)


class TestPolicy:
    def run(self, pts, values="[0.5, 0, -999, 1.25, .nan, 0.1]", efficiency="map.yaml", **policy):
        Path("map.yaml").write_text(f"axes: [{{name: pt, edges: [0, 1, 2, 3, 4, 5, 6]}}]\nvalues: {values}")
        file = write_events("e.root", [{"tracks": [{"pt": pt, "charge": 1}]} for pt in pts])
        return effcorr.run(net_config(file, efficiency=efficiency, efficiency_policy=policy))

    @pytest.mark.parametrize(
        ("pt", "policy", "message"),
        [
            (6.5, {}, r"\(pt=6.5\) is outside map.yaml \(pt 0 to 6\).*efficiency_policy.outside"),
            (1.5, {}, "efficiency 0, from map.yaml.* at pt=1.5.*efficiency_policy.too_low"),
            (2.5, {}, "efficiency -999"),
            (4.5, {}, "efficiency nan"),
            (5.5, {"minimum": 0.1}, r"minimum \(0.1\)"),
            (3.5, {}, "efficiency 1.25, above 1.*efficiency_policy.above_one"),
        ],
    )
    def test_the_default_is_an_error_that_says_where(self, pt, policy, message):
        with pytest.raises(effcorr.DataError, match=f"e.root:events, entry 1: a selected plus .*{message}"):
            self.run([0.5, pt], **policy)

    @pytest.mark.parametrize(
        ("pt", "policy", "corrected", "seen"),
        [
            (6.0, {}, 10, 1),
            (6.5, {"outside": "drop"}, 0, 0),
            (6.5, {"outside": "clamp"}, 10, 1),
            (2.5, {"too_low": "drop"}, 0, 0),
            (4.5, {"too_low": "drop"}, 0, 0),
            (3.5, {"above_one": "clip"}, 1, 1),
            (3.5, {"above_one": "keep"}, 0.8, 1),
        ],
    )
    def test_each_choice_and_its_warning(self, pt, policy, corrected, seen):
        result = self.run([0.5, pt], **policy)
        assert (result.get("C1").value, result.get("C1").uncorrected) == pytest.approx(
            ((2 + corrected) / 2, (1 + seen) / 2)
        )
        assert any("1 of 2 plus tracks" in warning for warning in result.warnings) == bool(policy)

    def test_an_expression_that_rests_on_nan_is_dropped_too(self):
        result = self.run([0.5, 2], efficiency={"value": "where(sqrt(1 - pt) > 0, 0.5, 0.9)"}, too_low="drop")
        assert result.get("C1").value == 1

    def test_two_placeholders_do_not_multiply_into_an_efficiency(self):
        with pytest.raises(effcorr.DataError, match="efficiency -999"):
            self.run([2.5], efficiency=["map.yaml", "map.yaml", 1e-6])

    @pytest.mark.parametrize("above_one", ["error", "clip", "keep"])
    def test_percent_is_named_whatever_the_policy(self, above_one):
        with pytest.raises(effcorr.DataError, match="look like percent"):
            self.run([0.5], "[50, 60, 70, 80, 80, 100]", above_one=above_one)
        assert self.run([5.5], "[50, 60, 70, 80, 80, 100]", ["map.yaml", 0.01]).get("C1").value == pytest.approx(1)


@pytest.mark.parametrize(
    ("values", "typical"), [([0, 0, 0, -0.5, np.nan, 0.25, 60, 90], 60), ([0.25, 0.75], 0.5), ([0, np.nan], 0)]
)
def test_the_typical_value_is_the_median_of_the_positive_cells(values, typical):
    assert Grid("", [Axis(np.arange(len(values) + 1.0))], np.array(values, float)).typical == typical
