"""Warnings of one kind are told once."""

import json
from pathlib import Path

import pytest
import yaml
from helpers import net_config, save_config, write_random

from effcorr.report.result import Result, Row
from effcorr.warning import AnalysisWarning, grouped_warnings, told_once

CLASSES = {"low": [0, 3], "high": [3, 6]}


def rows_of(classes=("all",), points=(None,), variations=("nominal",)):
    return [
        Row("net", name, point, variation, "C1", 1.0, 0.1, None, 1.0, 0.1, 10)
        for point in points
        for variation in variations
        for name in classes
    ]


def groups_of_old(texts, rows):
    """Return the groups of a result that has only the texts, as those of earlier releases do."""
    return Result(rows, warnings=texts).warning_groups()


def test_the_kind_groups_warnings_whatever_their_words():
    warnings = [
        AnalysisWarning("a", "mild.", 1, "low", "y=1"),
        AnalysisWarning("b", "mild.", 9),
        AnalysisWarning("a", "grave.", 2, "high", "y=1", "dca:1"),
    ]
    first, second = grouped_warnings(warnings)
    assert (first.headline, first.has_worst, second.texts) == ("y=1, dca:1: grave.", True, ["mild."])
    assert first.affected == ["class low; scan point y=1", "class high; scan point y=1; variation dca:1"]


def left_out(label, name, part, whole):
    return f'{label}: the class "{name}" leaves out {part:,} of its {whole:,} events, which lie in fine bins.'


def test_the_worst_is_the_largest_share_and_not_the_largest_count():
    texts = [left_out("y=1", "a", 2000, 100_000), left_out("y=1", "b", 50, 100)]
    texts += [left_out("y=2", "a", 1, 1000), left_out("y=2", "b", 3, 100)]
    assert told_once(groups_of_old(texts, rows_of("ab", ["y=1", "y=2"]))) == [
        f"{texts[1]}\n  This is the worst of 4 such warnings, for: classes a, b; scan points y=1, 2"
    ]


def test_places_name_no_combination_that_was_not_warned_of():
    texts = [left_out("y=1", "a", 1, 9), left_out("y=2", "b", 1, 9), left_out("y=2, dca:1", "b", 2, 9)]
    (group,) = groups_of_old(texts, rows_of("ab", ["y=1", "y=2"], ["nominal", "dca:1"]))
    assert group.texts == texts
    assert group.affected == [
        "class a; scan point y=1",
        "class b; scan point y=2; variations nominal, dca:1",
    ]


def test_names_that_differ_in_a_digit_are_different_kinds():
    texts = ["no pi1 track was selected.", "no pi2 track was selected.", '"x > 1" is odd.', '"x > 2" is odd.']
    texts += [f"3 of 9 {name} tracks were dropped outside a map (efficiency_policy)." for name in ("p1", "p2")]
    assert told_once(groups_of_old(texts, rows_of())) == texts


def test_names_may_hold_quotes_and_colons():
    classes, points = ['a" b', "a", "c: d"], ["cut=x ? 1: 2", "cut=x ? 1"]
    texts = [left_out(point, name, 1, 9) for point in points for name in classes]
    (group,) = groups_of_old(texts, rows_of(classes, points))
    assert group.affected == ['classes a" b, a, c: d; scan points cut=x ? 1: 2, x ? 1']


def test_many_places_stay_short_but_every_skipped_file_is_named():
    classes, points = [f"c{n}" for n in range(20)], [f"y={n}" for n in range(30)]
    texts = [left_out(point, name, 1, 9) for point in points for name in classes]
    skipped = [f"skipped a bad file: {n}.root is empty." for n in range(40)]
    files, events = told_once(groups_of_old(skipped + texts, rows_of(classes, points)))
    assert events.endswith("There are 600 such warnings, for: all 20 classes; all 30 scan points")
    assert files.split("\n  ") == ["skipped 40 bad files:", *(f"{n}.root is empty." for n in range(40))]


@pytest.mark.parametrize(
    ("keys", "phrase"),
    [
        ({}, "too sparse"),
        ({"order": 6}, "estimator is biased"),
        ({"centrality": {"by": "refmult", "classes": CLASSES, "min_events": 2}}, "is empty"),
        ({"centrality": {"by": "refmult", "classes": CLASSES, "min_events": 11}}, "leaves out"),
        ({"efficiency_policy": {"minimum": 0.7, "too_low": "drop"}}, "plus tracks were dropped"),
    ],
)
def test_a_scan_tells_each_kind_once_and_stores_every_warning(cli, keys, phrase):
    config = net_config(
        write_random("a.root", 1, events=150),
        define={"vz_max": 10},
        select={"events": ["abs(vz) < vz_max"]},
        centrality={"by": "refmult", "classes": CLASSES, "min_events": 2},
        scan={"define.vz_max": [5, 6, 7, 20]},
    )
    config |= keys
    if phrase == "is empty":
        config["scan"]["centrality.min_events"] = [2, 5000]
    told = cli("run", save_config("c.yaml", config), "-o", "out.json").err
    stored = [text for text in json.loads(Path("out.json").read_text())["warnings"] if phrase in text]
    assert len(stored) > 2
    assert told.count(phrase) == 1
    assert f" {len(stored)} such warnings" in told
    assert any(f"warning: {text}\n" in told for text in stored)
    result = Result.load("out.json")
    assert [warning.text for warning in result.warning_details] == result.warnings
    by_text = groups_of_old(result.warnings, result.rows)
    assert told_once(result.warning_groups()) == told_once(by_text)


def test_thin_cells_are_told_once_with_the_largest_bias(cli):
    for name, value in (("a", 0.8), ("b", 0.5), ("c", 0.6)):
        cells = {"axes": [{"name": "pt", "edges": [0, 100]}], "values": [value], "errors": [0.2]}
        Path(f"{name}.yaml").write_text(yaml.safe_dump(cells))
    scan = {"species.plus.efficiency": ["a.yaml", "b.yaml", "c.yaml"]}
    told = cli("run", save_config("config.yaml", net_config(write_random("a.root", 1), scan=scan))).err
    assert told.count("are thin") == 1
    assert "too high by about 16.0%" in told  # (0.2 / 0.5)^2
    assert "the worst of 3 such warnings" in told


def test_bins_that_cannot_be_corrected_are_told_once(cli):
    axes = [{"name": "refmult", "edges": list(range(7))}, {"name": "sources", "edges": [1, 2]}]
    Path("sources.yaml").write_text(yaml.safe_dump({"axes": axes, "values": [[0], [1], [1], [0], [0], [1]]}))
    centrality = {"by": "refmult", "classes": CLASSES}
    config = net_config(write_random("a.root", 1), centrality=centrality, volume={"sources": "sources.yaml"})
    told = cli("run", save_config("c.yaml", config)).err
    assert told.count("cannot be corrected for the volume") == 1
    assert "in fine bins (2) that" in told
    assert "the worst of 2 such warnings, for: classes low, high" in told


def test_closure_tells_each_kind_once(cli):
    centrality = {"by": "refmult", "classes": CLASSES, "min_events": 2}
    config = net_config(write_random("a.root", 1, events=40), centrality=centrality, order=6)
    arguments = ["closure", save_config("c.yaml", config), "-o", "out.json", "--false-alarm-rate", "1e-9"]
    told = cli(*arguments).err
    assert sum("is biased" in text for text in json.loads(Path("out.json").read_text())["warnings"]) == 2
    assert told.count("is biased") == 1
    assert "2 such warnings, for: classes low, high" in told
