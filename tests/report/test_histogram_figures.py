"""Figures of histograms and profiles, from a run on events whose counts are known."""

import html
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import net_config, write_columns

import effcorr
from effcorr.errors import ConfigError

pytest.importorskip("mplhep")

from effcorr.report.plots.histograms import histograms_figure

RUNS = 19_100_000 + 7 * np.arange(300)
X = {"by": "x", "bins": 10, "range": [0, 10]}
HISTOGRAMS = {
    "raw": {"axes": [{"by": "refmult", "edges": [0, 10, 20]}, {"observable": "net"}]},
    "x": {"axes": [X]},
    "by_run": {"axes": [{"by": "run"}], "mean": "level"},
    "three": {"axes": [X, {"by": "refmult", "edges": [0, 10, 20]}, {"by": "run % 2"}]},
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Each run has one event. The first 100 have one positive track and refmult 5, and the others two and 15."""
    import awkward as ak

    counts = np.repeat([1, 2], [100, 200])
    columns = {
        "run": RUNS,
        "refmult": 10 * counts - 5,
        "x": np.repeat([-1, 4.5, 5.5, 11, np.nan], [1, 90, 204, 2, 3]),
        "level": np.where(np.arange(300) == 123, 9, 1 + np.arange(300) % 3 / 10),
        "charge": ak.unflatten(np.ones(500, np.int32), counts),
    }
    path = tmp_path_factory.mktemp("histograms") / "e.root"
    write_columns(path, {"events": columns}, 1)
    return effcorr.run(net_config(path, efficiency=0.5, histograms=HISTOGRAMS))


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_the_raw_distribution_has_a_curve_for_each_class_on_a_log_scale(result):
    (axes,) = histograms_figure(result, ["raw"]).axes
    assert (axes.get_xlabel(), axes.get_yscale(), legend(axes)) == ("net", "log", ["[0, 10)", "[10, 20)"])
    curves = [patch.get_data() for patch in axes.patches]
    filled = [{edge + 0.5: n for edge, n in zip(c.edges[:-1], c.values, strict=True) if n} for c in curves]
    assert filled == [{1: 100}, {2: 200}]


def test_what_lies_outside_the_bins_is_counted_and_the_filled_ones_are_shown(result):
    (axes,) = histograms_figure(result, ["x"]).axes
    assert axes.get_title() == "x\nx: underflow 1, overflow 2\nNaN: 3"
    assert list(axes.patches[0].get_data().values) == [0, 0, 0, 0, 90, 204, 0, 0, 0, 0]
    assert axes.get_xlim() == (3, 7)


def test_the_title_says_if_the_sample_is_partial(result):
    assert histograms_figure(result, ["x"]).get_suptitle() == ""
    assert histograms_figure(replace(result, partial=True), ["x"]).get_suptitle() == "partial sample"


def test_of_hundreds_of_runs_a_few_have_ticks_and_the_bad_one_is_named(result):
    (axes,) = histograms_figure(result, ["by_run"]).axes
    ticks = {tick.get_position()[0]: tick.get_text() for tick in axes.get_xticklabels() if tick.get_text()}
    assert 5 <= len(ticks) <= 12
    assert all(text == str(RUNS[int(position)]) for position, text in ticks.items())
    assert legend(axes) == [str(RUNS[123])]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("by_run", {"logx": True}, "stays linear"),
        ("by_run", {"xlim": (RUNS[0], RUNS[9])}, "empty. Its x runs from 0 to 299"),
        ("x", {"logx": True}, "parts of errors or bins"),
    ],
)
def test_a_scale_or_range_that_hides_bins_is_told(result, name, options, message):
    with pytest.warns(UserWarning, match=message):
        effcorr.plot(result, histogram=name, **options)


def test_three_axes_give_three_projections(result):
    first, _, last = histograms_figure(result, ["three"]).axes[:3]
    assert first.collections[0].get_array().filled(0)[:, 4:6].tolist() == [[90, 9], [0, 195]]
    assert last.get_title().startswith("three, all x")
    assert last.collections[0].get_array().tolist() == [[50, 99], [50, 98]]  # all but the three with NaN


def test_an_unknown_name_is_refused(result):
    with pytest.raises(ConfigError, match=r'no histogram "row". It has: raw, x'):
        histograms_figure(result, ["row"])


def test_the_report_counts_what_is_outside(cli, result):
    Path("r.json").write_text(result.to_json())
    cli("report", "r.json", "--figures", 0)
    assert "x: underflow 1, overflow 2; NaN: 3" in html.unescape(Path("r.html").read_text())


@pytest.mark.slow
def test_the_commands_draw_them(cli, result):
    Path("r.json").write_text(result.to_json())
    cli("plot", "r.json", "--histogram", "all", "--width", "two-column", "-o", "all.svg")
    assert 'id="axes_6"' in Path("all.svg").read_text()
    assert "take no" in cli("plot", "r.json", "--histogram", "x", "--quantity", "C2", status=2).err
    assert "could not be drawn" not in cli("report", "r.json", "--figures", 1).err
    assert re.findall(r'<img [^>]* alt="(.*?)"', Path("r.html").read_text()) == ["net", *HISTOGRAMS]
