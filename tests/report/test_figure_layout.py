"""Figures for a journal, through `effcorr.plot`: sizes, letters, axes, several observables, and a result as a band."""

import itertools
import re
from pathlib import Path

import pytest
from helpers import net_config

import effcorr
from effcorr import ConfigError, Result, Row

pytest.importorskip("mplhep")

CLASSES = ("0-5%", "5-10%", "10-20%")


def result(classes=CLASSES, scale=1.0, scans=(None,), **config):
    """In class i, the net number has C1 = 1 + i, Ntot = 2 C1 and C2 = 3 C1. `plus` has ten times that."""
    rows = [
        Row(observable, name, scan, "nominal", quantity, scale * size * factor * (1 + i) + j, 0.3, 0.4, None, None, 9)
        for observable, size in (("net", 1), ("plus", 10))
        for j, scan in enumerate(scans)
        for i, name in enumerate(classes)
        for quantity, factor in (("C1", 1), ("Ntot", 2), ("C2", 3))
    ]
    return Result(rows, config=net_config(observables={"net": {"plus": 1, "minus": -1}, "plus": {"plus": 1}}) | config)


def saved(name, *arguments, **options):
    Path(name).write_text(result(*arguments, **options).to_json())
    return name


def points(axes):
    return [container[0].get_xydata().tolist() for container in axes.containers if hasattr(container, "has_yerr")]


def band_corners(axes):
    return sorted({(x, round(y, 9)) for x, y in axes.collections[-1].get_paths()[0].vertices.tolist()})


@pytest.mark.parametrize(
    ("width", "cm"), [pytest.param("one-column", 8.6, marks=pytest.mark.slow), ("two-column", 17.8)]
)
def test_a_pdf_has_the_width_and_truetype_fonts_and_nothing_overlaps(width, cm):
    Path("tight.mplstyle").write_text("savefig.bbox: tight\naxes.labelsize: 10\n")
    figure = effcorr.plot(result(), width=width, letters=True, style="tight.mplstyle")
    figure.savefig("a.pdf")
    pdf = Path("a.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(cm / 2.54 * 72)
    assert set(re.findall(rb"/FontFile\d?|/Type3", pdf)) == {b"/FontFile2"}
    assert b"STIXGeneral" in pdf
    assert [axes.texts[0].get_text() for axes in figure.axes] == ["(a)", "(b)"]
    assert (figure.axes[0].yaxis.label.get_size(), figure.axes[0].get_yticklabels()[0].get_size()) == (10, 8)
    areas = [artist.get_tightbbox() for artist in (*figure.axes, *figure.legends, *figure.texts)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(areas, 2))


def test_ranges_and_scales(cli, monkeypatch):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
    source = saved("a.json", scans=("y=0.1", "y=1"))
    options = "--logx --logy --xlim 0.05:2 --ylim 0.5:8 --ylim C2=1:100 --width 120mm --height 5in --columns 1"
    cli("plot", source, *options.split(), "--title", "")
    first, second = figures[0].axes
    assert (first.get_xlim(), first.get_ylim(), second.get_ylim()) == ((0.05, 2), (0.5, 8), (1, 100))
    assert (first.get_xscale(), first.get_yscale(), first.get_gridspec().ncols) == ("log", "log", 1)
    assert [label.get_text() for label in first.get_yticklabels()] == ["0.5", "1", "2", "5"]
    assert list(figures[0].get_size_inches()) == pytest.approx([120 / 25.4, 5])
    assert not figures[0].texts
    low, high = effcorr.plot(source, quantity="C1", ylim=(0, None)).axes[0].get_ylim()
    assert low == 0
    assert high > 2.4


def test_what_cannot_be_seen_is_told():
    mixed = result(scale=-1.0, scans=[f"y={n}" for n in range(1, 4)])
    with pytest.warns(UserWarning, match=r"panel \(a\) leaves out values"):
        effcorr.plot(mixed, quantity="C1", logy=True)
    with pytest.warns(UserWarning, match=r"panel \(a\) leaves out values"):
        effcorr.plot(result(), quantity="C1", logy=True, band=saved("below.json", scale=-1.0))
    with pytest.warns(UserWarning, match=r"above or below the range of panel \(a\)"):
        effcorr.plot(result(), quantity="C1", ylim="0:2.5")
    with pytest.warns(UserWarning, match="wider than the figure"):
        effcorr.plot(mixed, quantity="C1", width="one-column", label="long " * 30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": "8.6"}, "with its unit"),
        ({"ylim": "3"}, "takes LOW:HIGH"),
        ({"ylim": "3:1"}, "must rise"),
        ({"ylim": "0:1", "logy": True}, "above 0"),
        ({"ylim": "C9=0:1"}, "no panel C9. It has: C1, a"),
        ({"logx": True}, "axis of numbers"),
        ({"style": "none.mplstyle"}, "cannot be read as a matplotlib style"),
        ({"against": "time"}, "cannot plot against"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(ConfigError, match=message):
        effcorr.plot(result(), quantity="C1", **options)


def test_each_observable_is_a_series_with_its_baseline_but_none_for_the_mean():
    figure = effcorr.plot(result(), observable=["net", "plus"], uncorrected=False)
    assert [[y for _, y in series] for series in points(figure.axes[1])] == [[3, 6, 9], [30, 60, 90]]
    assert [text.get_text() for text in figure.legends[0].get_texts()][:2] == ["net", "plus"]
    dashed = [[list(line.get_ydata()) for line in axes.lines if line.get_linestyle() == "--"] for axes in figure.axes]
    assert dashed == [[], [[2, 4, 6], [20, 40, 60]]]


@pytest.mark.parametrize("name", ["model.json", "model.csv"])
def test_a_result_as_a_band_is_matched_by_class_and_scan_point(name):
    model = result(("10-20%", "0-5%", "other"), scale=2.0, scans=("y=1", "y=2"))
    Path(name).write_text(model.to_json() if name.endswith("json") else model.to_csv())
    data = result(scans=("y=1",))
    with pytest.warns(UserWarning, match="other, y=1 are left out"):
        axes = effcorr.plot(data, quantity="C1", against="centrality", band=name).axes[0]
    assert band_corners(axes) == [(0, 3.5), (0, 4.5), (2, 1.5), (2, 2.5)]  # the errors 0.3 and 0.4 make 0.5
    with pytest.raises(ConfigError, match=r'for the centrality "5-10%".*rows=NAME'):
        effcorr.plot(data, quantity="C1", centrality="5-10%", band=name)
    axes = effcorr.plot(data, quantity="C1", centrality="5-10%", band=f"{name},rows=other,column=plus").axes[0]
    assert band_corners(axes) == [(1, 59.5), (1, 60.5), (2, 60.5), (2, 61.5)]


def test_results_at_several_energies_join_into_one_band():
    bands = [saved(f"{energy}.json", scale=energy, metadata={"energy": energy}) + ",label=m" for energy in (20, 7)]
    axes = effcorr.plot(result(metadata={"energy": 10}), quantity="C1", against="energy", band=bands).axes[0]
    assert band_corners(axes) == [(7, 6.5), (7, 7.5), (20, 19.5), (20, 20.5)]


@pytest.mark.parametrize(
    ("names", "config", "label", "x"),
    [
        (["3", "4", "9"], {"centrality": {"by": "refmult", "classes": "each_bin"}}, "refmult", [3, 4, 9]),
        ([f"{n}-{n + 2}%" for n in range(0, 40, 2)], {}, "Centrality (%)", list(range(1, 40, 2))),
        ([f"c{n}" for n in range(50)], {}, "Centrality", list(range(50))),
    ],
)
def test_many_classes_get_few_tick_labels(names, config, label, x):
    axes = effcorr.plot(result(names, **config), quantity="C1", uncorrected=False).axes[0]
    assert (axes.get_xlabel(), [point[0] for point in points(axes)[0]]) == (label, x)
    assert len(axes.get_xticks()) <= 25
