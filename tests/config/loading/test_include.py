from pathlib import Path

import pytest
from helpers import assert_same, net_config, save_config, write_random

import effcorr
from effcorr.analysis.building.build import build_analysis
from effcorr.config import load_config
from effcorr.config.loading import includes
from effcorr.config.loading.named_files import files_named_by
from effcorr.config.schema.species_keys import LookUpSettings
from effcorr.errors import ConfigError

BASE = """\
input: {files: [a.root], tree: events}
define:
  dca_max: 1
  f(a): a + 1
  shift: {map: shift.csv, axes: [pt], outside: 0}
select:
  tracks:
    soft: pt < 2
    dca: dca < dca_max
species:
  plus: {select: charge > 0, efficiency: 0.5}
  minus: {select: charge < 0, efficiency: 0.5}
observables:
  net: {plus: 1, minus: -1}
centrality: {by: refmult, classes: {low: [0, 3], high: [3, 6]}}
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return name


def over_base(text, overrides=None):
    write("base.yaml", BASE)
    return load_config(write("c.yaml", f"include: base.yaml\n{text}\n"), overrides)


def test_sections_merge_key_by_key():
    config = over_base(
        "Define: {dca_max: 2, f(x): x}\n"
        "select: {TRACKS: {soft: null, eta: eta < 1, dca: dca < 3}}\n"
        "species: {plus: {efficiency: 0.7}}"
    )
    assert config.data["define"] == {
        "dca_max": 2,
        "f(x)": "x",
        "shift": {"map": "shift.csv", "axes": ["pt"], "outside": 0},
    }
    assert [(cut.key, cut.text) for cut in config.settings.select.tracks] == [("dca", "dca < 3"), ("eta", "eta < 1")]
    assert config.data["species"]["plus"] == {"select": "charge > 0", "efficiency": 0.7}


def test_classes_observables_and_look_ups_are_replaced_whole():
    settings = over_base(
        "define: {shift: {map: b.csv}}\nobservables: {net: {plus: 1}}\ncentrality: {classes: {all: [0, 6]}}"
    ).settings
    assert settings.define["shift"] == {"map": "b.csv"}
    assert settings.observables["net"].weights == {"plus": "1"}
    assert (settings.centrality.by, settings.centrality.class_names()) == ("refmult", ["all"])
    assert over_base("centrality: {percentiles: [0, 50]}").settings.centrality.class_names() == ["0-50%"]


def test_a_later_include_wins_and_a_shared_one_counts_once():
    write("base.yaml", BASE)
    write("first.yaml", "include: base.yaml\norder: 2\ndefine: {dca_max: 5}")
    write("second.yaml", "include: base.yaml\norder: 3\nselect: {tracks: {soft: null}}")
    settings = load_config({"include": ["first.yaml", "second.yaml"]}).settings
    assert (settings.order, settings.define["dca_max"], len(settings.select.tracks)) == (3, 5, 1)


def test_a_preset_is_found_by_name(monkeypatch):
    write("shipped/toy.yaml", BASE)
    monkeypatch.setattr(includes, "PRESETS", Path("shipped").absolute())
    assert load_config({"include": "toy"}).settings.input.tree == "events"
    with pytest.raises(ConfigError, match=r'no preset "toi". Did you mean "toy"'):
        load_config({"include": "toi"})


def test_include_can_be_overridden():
    write("other.yaml", BASE.replace("dca_max: 1", "dca_max: 7") + "order: 2")
    write("more.yaml", "order: 3")
    assert over_base("", {"order": 5, "include": "other.yaml"}).data["define"]["dca_max"] == 7
    assert over_base("", {"order": 5, "include": "other.yaml"}).settings.order == 5
    appended = over_base("", {"include[1]": "more.yaml"})
    assert (appended.settings.order, appended.data["define"]["dca_max"]) == (3, 1)
    with pytest.raises(ConfigError, match=r"^--set include.*absent.yaml"):
        over_base("", {"include": "absent.yaml"})


def test_paths_are_relative_to_the_file_that_names_them():
    write(
        "common/deep/all.yaml",
        """
input: {files: [a.root, "@list.txt", "b*.root", /abs.root, "https://host/a.root"]}
define: {runs: "@runs.txt", bad: {file: bad.txt}, map: pt, shift: {map: "s.root:h", axes: [pt]}}
species:
  p: {efficiency: ["m.yaml:p", "0.5", {map: n.csv, divide_by: d.csv, where: pt}], contamination: {q: c.csv}}
  q: {select: {purity: pt > 0, map: pt > 1}, purity: {value: pt}}
observables: {n: {p: 1}}
systematics: {maps: [{"species.p.efficiency[0]": v.csv, species.p.efficiency.2.map: w.csv, define.map: eta}]}
scan: {define.runs: ["@other.txt"]}
output: [out.json, "-"]
""",
    )
    write("common/middle.yaml", "include: deep/all.yaml")
    data = load_config(write("own/c.yaml", "include: ../common/middle.yaml")).data
    at = "../common/deep/"
    assert data["input"]["files"] == [
        f"{at}a.root",
        f"@{at}list.txt",
        f"{at}b*.root",
        "/abs.root",
        "https://host/a.root",
    ]
    assert data["define"] == {
        "runs": f"@{at}runs.txt",
        "bad": {"file": f"{at}bad.txt"},
        "map": "pt",
        "shift": {"map": f"{at}s.root:h", "axes": ["pt"]},
    }
    assert data["species"] == {
        "p": {
            "efficiency": [f"{at}m.yaml:p", "0.5", {"map": f"{at}n.csv", "divide_by": f"{at}d.csv", "where": "pt"}],
            "contamination": {"q": f"{at}c.csv"},
        },
        "q": {"select": {"purity": "pt > 0", "map": "pt > 1"}, "purity": {"value": "pt"}},
    }
    assert list(data["systematics"]["maps"][0].values()) == [f"{at}v.csv", f"{at}w.csv", "eta"]
    assert data["scan"] == {"define.runs": [f"@{at}other.txt"]}
    assert data["output"] == [f"{at}out.json", "-"]


def test_the_files_of_friends_are_relative_to_the_included_file():
    friends = "friends: [pid, {tree: pid, files: f.root}]"
    write("sub/a.yaml", f"input: {{tree: t, {friends}, events: {{tree: e, index: i, {friends}}}}}")
    data = over_base("", {"include[1]": "sub/a.yaml"}).data["input"]
    assert data["friends"] == data["events"]["friends"] == ["pid", {"tree": "pid", "files": "sub/f.root"}]


def test_the_config_of_a_result_is_complete_in_itself():
    write("set [1]/runs.txt", "1\n2\n")
    write_random("set [1]/a.root", 1)
    keys = {"select": {"events": {"runs": "refmult in runs"}}}
    included = save_config("set [1]/base.yaml", net_config("*.root", define={"runs": "@runs.txt"}, **keys))
    result = effcorr.run({"include": included})
    Path(included).unlink()
    assert "include" not in result.config
    assert_same(result, effcorr.run(result.config))
    assert_same(result, effcorr.run(net_config("set [1]/a.root", define={"runs": [1, 2]}, **keys)))


def test_messages_name_the_file_and_line_of_a_key():
    config = over_base("SELECT:\n  tracks:\n    soft: pt < 1\nspecies: {plus: {efficiency: 0.7}}", {"order": 2})
    assert config.locate("select", "tracks", "dca") == "base.yaml, line 9, select.tracks.dca"
    assert config.locate("select", "tracks", "soft") == "c.yaml, line 4, SELECT.tracks.soft"
    assert config.locate("species", "plus", "select", 0) == "base.yaml, line 11, species.plus.select"
    assert config.locate("define", "shift", "axes", 0) == "base.yaml, line 5, define.shift.axes[0]"
    assert config.locate("order") == "--set order"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("select: {tracks: {dac: null}}", 'line 2, select.tracks.dac: no included file has "dac".*"dca"'),
        ("select:\n  tracks:\n  # eta: eta < 1", "line 3, select.tracks: this key has no value.*base.yaml"),
        ("centrality: {by: a, BY: b}", "duplicate key"),
        ("centrality: {classes: {a: [0, 1]}, percentiles: [0, 5]}", "not both"),
        ("INCLUDE: base.yaml", "duplicate key"),
        ("includes: base.yaml", 'Did you mean "include"'),
    ],
)
def test_doubtful_keys_are_refused(text, message):
    with pytest.raises(ConfigError, match=message):
        over_base(text)


def test_a_cycle_is_an_error():
    write("sub/b.yaml", "order: 2\ninclude: [../a.yaml]")
    with pytest.raises(ConfigError, match=r"b.yaml, line 2, include\[0\]: .*circle: a.yaml -> sub/b.yaml -> "):
        load_config(write("a.yaml", "include: sub/b.yaml"))


def test_the_guard_knows_included_files_and_what_they_name_even_if_displaced():
    write("sub/base.yaml", "include: inner.json\n" + BASE)
    write("sub/inner.json", '{"define": {"shift": {"map": "displaced.csv"}}}')
    write("other.yaml", BASE)
    write("c.yaml", "include: sub/base.yaml")
    for overrides in ({}, {"include": "other.yaml"}):
        named = set(files_named_by(load_config("c.yaml", overrides)))
        assert {Path("sub/inner.json"), Path("sub/displaced.csv"), Path("sub/shift.csv"), Path("sub/a.root")} <= named


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("define: {dcamax: 2}", "dca_max"),
        ("define: {Shift: 2}", "shift"),
        ("select: {tracks: {DCA: dca < 2}}", "dca"),
        ("define: {dca_max: 2}", None),
        ("define: {spare: 2}", None),
        ("define: {dca_max2: 2}\nweight: dca_max2", None),
        ("select: {tracks: {dca_z: dca < 2}}", None),
        ("select: {tracks: {DCA: dca < 2, dca: null}}", None),
    ],
)
def test_a_misspelt_replacement_gives_a_warning(text, meant):
    write("shift.csv", "pt_low,pt_high,shift\n0,1,0.5\n")
    warnings = build_analysis(over_base(text)).description.notes
    assert len(warnings) == bool(meant)
    assert all(each.startswith("c.yaml, line 2") and f'replace the included "{meant}"' in each for each in warnings)


def test_arguments_that_yaml_cut_at_their_comma_are_explained():
    with pytest.raises(ConfigError, match=r"line 2, define.g\(a: a comma inside"):
        over_base("define: {g(a, b): a + b, dca_max: 'g(1, 2)'}")


def test_the_value_outside_a_look_up_may_be_in_quotes():
    assert LookUpSettings.model_validate({"map": "shift.csv", "outside": "-0.5"}).outside == -0.5
