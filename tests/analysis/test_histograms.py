"""Histograms against numpy on the same columns, through every way of running and every output."""

import json
import subprocess
import sys
from importlib import resources

import awkward as ak
import jsonschema
import numpy as np
import pytest
import uproot
from helpers import net_config, random_columns, save_config, write_columns, write_events

import effcorr
from effcorr.errors import ConfigError, DataError

PT = {"by": "pt", "bins": 4, "range": [0.5, 1.5]}
PT_EDGES = [-np.inf, 0.5, 0.75, 1, 1.25, 1.5, np.inf]
RUN = {"by": "run"}
RUNS = np.array([19000040, 19000007, 19000008, 21000000])
COLUMNS = random_columns(3, events=120) | {"run": np.repeat(RUNS, 30)}
#: every column with a value for each track
TRACKS = {
    name: ak.to_numpy(ak.flatten(ak.broadcast_arrays(column, COLUMNS["pt"])[0])).astype(float)
    for name, column in COLUMNS.items()
}
PASSED = (abs(TRACKS["vz"]) < 12) & (TRACKS["dca"] < 1)
MIXED = {
    "raw": {"axes": [{"observable": "net"}, RUN]},
    "spectrum": {"of": "plus", "axes": [PT], "corrected": True},
    "cube": {"of": "all_tracks", "axes": [PT, RUN, {"by": "eta", "edges": [-0.5, 0, 0.1]}]},
    "by_run": {"of": "tracks", "axes": [RUN], "mean": "dca"},
    "plane": {"of": "tracks", "axes": [PT, RUN], "mean": "sqrt(eta)", "weight": "pt"},
    "empty": {"axes": [RUN], "where": "run < 0"},
}


def config_of(histograms, **keys):
    write_columns("a.root", {"events": COLUMNS}, baskets=4)
    select = {"events": "abs(vz) < 12", "tracks": "dca < 1"}
    return net_config("a.root", select=select, histograms=histograms, **keys)


def filled(histogram, **keys):
    return effcorr.run(config_of({"h": histogram}, **keys)).histograms["h"]


def by_pt(chosen, weights=1.0):
    return np.histogram(TRACKS["pt"][chosen], PT_EDGES, weights=(weights * np.ones(len(chosen)))[chosen])[0]


def assert_same_histograms(first, second):
    assert list(first) == list(second)
    for name, histogram in first.items():
        assert histogram.axes == second[name].axes
        assert (histogram.entries, histogram.nan) == (second[name].entries, second[name].nan)
        ours, theirs = (np.array(np.asarray(one.view(flow=True)).tolist()) for one in (histogram, second[name]))
        assert ours == pytest.approx(theirs, rel=1e-12, abs=1e-13)


@pytest.mark.parametrize(
    ("keys", "chosen", "weights"),
    [
        ({"of": "all_tracks"}, TRACKS["pt"] > 0, 1.0),
        ({"of": "tracks", "where": "eta > 0"}, PASSED & (TRACKS["eta"] > 0), TRACKS["refmult"] + 1),
        ({"of": "minus", "weight": "eta"}, PASSED & (TRACKS["charge"] < 0), (TRACKS["refmult"] + 1) * TRACKS["eta"]),
        (
            {"of": "plus", "corrected": True},
            PASSED & (TRACKS["charge"] > 0),
            (TRACKS["refmult"] + 1) / (0.5 + 0.2 * TRACKS["pt"]),
        ),
    ],
)
def test_tracks_are_counted_with_their_weights(keys, chosen, weights):
    histogram = filled({"axes": [PT], **keys}, weight="refmult + 1")
    assert histogram.values(flow=True) == pytest.approx(by_pt(chosen, weights))
    assert histogram.variances(flow=True) == pytest.approx(by_pt(chosen, weights**2))
    counts = by_pt(chosen)
    assert (histogram.entries, histogram.underflow, histogram.overflow) == (counts.sum(), counts[0], counts[-1])


def test_the_raw_distribution_has_a_bin_for_each_whole_number():
    net = ak.to_numpy(ak.sum(COLUMNS["charge"][COLUMNS["dca"] < 1], axis=1))[abs(COLUMNS["vz"]) < 12]
    histogram = filled({"axes": [{"observable": "net"}]})
    assert histogram.axes[0].centers == pytest.approx(np.arange(net.min(), net.max() + 1))
    assert histogram.values().tolist() == np.bincount(net - net.min()).tolist()


@pytest.mark.parametrize("keys", [{"purity": 0.9}, {"response": {"split": 0.2}}, {"sweight": {"value": "pt - 1"}}])
def test_a_corrected_spectrum_adds_up_to_c1(keys):
    config = config_of({"h": {"of": "plus", "axes": [PT], "corrected": True}}, observables={"n": {"plus": 1}})
    config["species"]["plus"] |= keys
    result = effcorr.run(config)
    row = result.get("C1")
    assert result.histograms["h"].values(flow=True).sum() == pytest.approx(row.value * row.events)


def test_a_species_may_be_a_count_that_no_observable_uses():
    config = config_of({"h": {"of": "other", "axes": [RUN], "corrected": True}})
    config["species"]["other"] = {"count": "refmult", "efficiency": 0.5}
    counts = (COLUMNS["refmult"] * (abs(COLUMNS["vz"]) < 12)).reshape(4, 30).sum(axis=1)[np.argsort(RUNS)]
    histogram = effcorr.run(config).histograms["h"]
    assert (histogram.values().tolist(), histogram.entries) == ((2 * counts).tolist(), counts.sum())


def test_edges_infinities_and_nan(cli):
    values = [*range(100), 100, np.inf, -np.inf, np.nan]
    write_events("a.root", [{"x": x, "tracks": [{"pt": 1, "charge": 1}]} for x in values])
    axes = [{"by": "x", "bins": 100, "range": [0, 100]}]
    histograms = {"x": {"axes": axes}, "cut": {"axes": axes, "where": "x < 5"}, "mean": {"axes": axes, "mean": "x"}}
    out = cli("run", save_config("a.yaml", net_config("a.root", histograms=histograms)), "-o", "r.json").out
    assert effcorr.Result.load("r.json").histograms["x"].values(flow=True).tolist() == [1] * 101 + [2]
    table = [line.split() for line in out.splitlines()[-3:]]
    assert table == [["x", "103", "1", "2", "1"], ["cut", "5", "0", "0", "3"], ["mean", "101", "0", "1", "3"]]


def test_chunks_shards_and_json_give_the_same(cli):
    config = config_of(MIXED)
    whole = effcorr.run(config, output="r.json").histograms
    assert_same_histograms(whole, effcorr.Result.load("r.json").histograms)
    for shard in range(2):
        options = ("--shard", f"{shard}/2", "--chunk-size", 25, "-o", f"{shard}.state")
        cli("run", save_config("a.yaml", config), *options)
    assert_same_histograms(whole, effcorr.merge(["1.state", "0.state"]).histograms)

    for other in ("histograms=null", "histograms.spectrum.axes[0].range=[0, 1]"):
        cli("run", "a.yaml", "--shard", "1/2", "--set", other, "-o", "other.state")
        assert "differ in histograms." in cli("merge", "0.state", "other.state", status=3).err


@pytest.mark.slow
def test_workers_give_the_same():
    config = config_of(MIXED)
    assert_same_histograms(effcorr.run(config).histograms, effcorr.run(config, workers=2, chunk_size=25).histograms)


@pytest.mark.slow
def test_boost_histogram_is_imported_only_for_histograms():
    save_config("a.yaml", config_of(None))
    code = "import effcorr, sys; effcorr.run('a.yaml', output='r.json'); sys.exit('boost_histogram' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_json_is_valid_uhi():
    document = json.loads(effcorr.run(config_of(MIXED)).to_json())
    schema = json.loads((resources.files("uhi") / "resources/histogram.schema.json").read_text())
    for form in document["histograms"].values():
        jsonschema.Draft7Validator(schema).validate(form)
    assert document["histograms"]["plane"]["metadata"]["nan"] == (PASSED & (TRACKS["eta"] < 0)).sum()


def test_a_profile_by_run_is_a_look_up_in_the_next_pass():
    effcorr.run(config_of(MIXED), output="r.root")
    dca = [TRACKS["dca"][PASSED & (TRACKS["run"] == run)] for run in sorted(RUNS)]
    with uproot.open("r.root") as file:
        classes = [file[f"histograms/{name}"].classname for name in MIXED]
        profile = file["histograms/by_run"]
        assert profile.axis().labels() == [str(run) for run in sorted(RUNS)]
        assert profile.errors() == pytest.approx([values.std() / len(values) ** 0.5 for values in dca])
    assert classes == ["TH2D", "TH1D", "TH3D", "TProfile", "TProfile2D", "TH1D"]

    define = {name: {"map": "r.root:histograms/by_run", "axes": [by]} for name, by in (("a", "run"), ("b", "run + 1"))}
    histograms = {name: {"of": "all_events", "axes": [RUN], "mean": name} for name in define}
    second = effcorr.run(config_of(histograms, define=define)).histograms
    assert second["a"].values() == pytest.approx([values.mean() for values in dca])
    assert (second["b"].entries, second["b"].nan) == (30, 90)  # only one run is followed by another


def test_the_ratio_of_two_histograms_is_an_efficiency_map():
    axes = [{"by": "pt", "edges": [0, 1, 2]}, RUN]
    effcorr.run(config_of({of: {"of": of, "axes": axes} for of in ("plus", "all_tracks")}), output="r.root")
    config = config_of({"h": {"of": "plus", "axes": axes, "corrected": True}})
    ratio = {"map": "r.root:histograms/plus", "divide_by": "r.root:histograms/all_tracks", "axes": ["pt", "run"]}
    config["species"]["plus"]["efficiency"] = ratio
    expected = np.histogram2d(TRACKS["pt"], TRACKS["run"], [[0, 1, 2], [*sorted(RUNS), np.inf]])[0]
    assert effcorr.run(config).histograms["h"].values() == pytest.approx(expected)


def test_a_collection_that_no_species_uses_has_no_cuts():
    config = config_of({"h": {"of": "all_tracks", "axes": [{"by": "hits"}]}})
    write_columns("a.root", {"events": COLUMNS | {"hits": ak.Array([[1, 5, 5]] * 120)}})
    assert effcorr.run(config).histograms["h"].values().tolist() == [120, 240]
    with pytest.raises(ConfigError, match="no species comes from the rows of"):
        effcorr.run(config, overrides={"histograms.h.of": "tracks"})


def test_each_scan_point_has_its_own_and_variations_none():
    keys = {"scan": {"select.tracks": ["dca < 1", "dca < 99"]}, "systematics": {"vz": {"select.events": "vz < 0"}}}
    histograms = effcorr.run(config_of({"h": {"of": "tracks", "axes": [PT]}}, **keys)).histograms
    entries = {name: histogram.entries for name, histogram in histograms.items()}
    assert entries == {"h_1": PASSED.sum(), "h_2": (abs(TRACKS["vz"]) < 12).sum()}


@pytest.mark.parametrize(
    ("variation", "message"),
    [({"species.other.efficiency": 0.6}, "changes nothing"), ({"resample_maps": 2}, "nothing to resample")],
)
def test_a_species_of_histograms_alone_gives_no_systematic_error_of_zero(variation, message):
    with uproot.recreate("map.root") as file:
        file["passed"], file["all"] = (np.array([50.0]), np.array([0.0, 9])), (np.array([90.0]), np.array([0.0, 9]))
    efficiency = {"map": "map.root:passed", "divide_by": "map.root:all", "axes": ["pt"], "errors": "binomial"}
    config = config_of({"h": {"of": "other", "axes": [PT], "corrected": True}}, systematics={"source": variation})
    config["species"]["other"] = {"select": "eta > 0", "efficiency": efficiency}
    with pytest.raises(ConfigError, match=message):
        effcorr.run(config)


def test_only_the_nominal_analysis_of_a_corrected_spectrum_must_lack_contamination():
    confusion = {"species.plus.contamination": {"minus": 0.05}}
    config = config_of({"h": MIXED["spectrum"]}, systematics={"confusion": confusion})
    expected = by_pt(PASSED & (TRACKS["charge"] > 0), 1 / (0.5 + 0.2 * TRACKS["pt"]))
    assert effcorr.run(config).histograms["h"].values(flow=True) == pytest.approx(expected)
    with pytest.raises(ConfigError, match="true spectrum"):
        effcorr.run(config, overrides={"systematics": None, **confusion})


def test_an_observable_with_too_wide_a_range_stops_the_run_and_not_the_merge():
    config = config_of({"h": {"axes": [{"observable": "net"}]}}, observables={"net": {"plus": 30_000}})
    with pytest.raises(DataError, match="too many bins"):
        effcorr.run(config, output="a.state")


@pytest.mark.parametrize(
    ("histogram", "error", "message"),
    [
        ({"axes": [PT | {"bins": 200}] * 3}, ConfigError, "8,000,000 bins"),
        ({"axes": [PT]}, ConfigError, "one value per event"),
        ({"axes": [{"by": "vz", "edges": [1, 1]}]}, ConfigError, "rise"),
        ({"axes": [{"by": "vz", "bins": 3}]}, ConfigError, "both"),
        ({"axes": [RUN], "corrected": True}, ConfigError, "only a species"),
        ({"axes": [RUN], "of": "plsu"}, ConfigError, 'no "plsu"'),
        ({"axes": [{"observable": "net"}], "of": "all_events"}, ConfigError, "only selected events"),
        ({"axes": [{"by": "vz"}]}, DataError, "needs whole numbers"),
        ({"axes": [{"by": "run * 1000"}]}, DataError, "needs whole numbers"),
        ({"of": "tracks", "axes": [{"by": "int(1e6 * pt)"}] * 3}, DataError, "has grown to"),
    ],
)
def test_refusals(histogram, error, message):
    with pytest.raises(error, match=message):
        filled(histogram)
