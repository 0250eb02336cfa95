"""Figures against <Npart> and energy, with their overlays and baselines."""

from pathlib import Path

import numpy as np
import pytest
from helpers import net_config, save_config, write_random

from effcorr import ConfigError
from effcorr.report.plots.published import read_table
from effcorr.report.result import Result, Row


def save(name, classes=(), weights=None, **metadata):
    """A result of two classes, in which 4 and 2 baryons are accepted, and no antibaryon."""
    rows = [
        Row("net", centrality, None, "nominal", quantity, value, 0.1, None, 1.0, 0.1, 100)
        for centrality, mean in (("0-5%", 4.0), ("5-10%", 2.0))
        for quantity, value in (("C1", mean), ("Ntot", mean), ("C4/C2", mean + metadata.get("energy", 0)))
    ]
    config = net_config(observables={"net": weights or {"plus": 1, "minus": -1}}, metadata=metadata)
    Path(name).write_text(Result(rows, config=config, classes=list(classes)).to_json())
    return name


@pytest.fixture
def plot(cli, monkeypatch):
    """Runs the command for one panel, and gives that panel without rendering it."""
    pytest.importorskip("mplhep")
    from matplotlib.figure import Figure

    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))

    def run(*arguments, status=0):
        outcome = cli("plot", *arguments, "--quantity", "C4/C2", status=status)
        if status:
            return outcome.err
        figures[-1].told = outcome.err
        return figures[-1].axes[0]

    return run


def markers(axes, number=-1):
    return axes.containers[number][0].get_xydata().tolist()


def legend(axes):
    return [text.get_text() for text in axes.figure.legends[0].get_texts()]


def test_npart_is_stated_or_comes_from_the_sources(plot):
    classes = [
        {"name": name, "scan": None, "variation": variation, "sources": sources}
        for name, variation, sources in (("0-5%", "other", 1), ("0-5%", "nominal", 300), ("5-10%", "nominal", 250))
    ]
    assert markers(plot(save("a.json", classes), "--against", "npart")) == [[300, 4], [250, 2]]
    stated = save("b.json", classes, npart={"5-10%": 290, "0-5%": 340})
    assert markers(plot(stated, "--against", "npart")) == [[340, 4], [290, 2]]
    assert 'lacks the class "5-10%"' in plot(save("c.json", classes, npart={"0-5%": 3}), "--against", "npart", status=2)
    assert "metadata.npart or volume.sources" in plot(save("d.json"), "--against", "npart", status=2)


def test_energies_make_a_series_for_each_system(plot):
    runs = [("Au+Au", 200), ("Cu+Cu", 20), ("Au+Au", 7.5)]
    files = [save(f"{energy}.json", experiment="Toy", system=system, energy=energy) for system, energy in runs]
    axes = plot(*files, "--against", "energy", "--centrality", "5-10%")
    assert (markers(axes, 0), markers(axes, 1)) == ([[200, 202], [7.5, 9.5]], [[20, 22]])
    assert legend(axes)[:2] == ["Au+Au", "Cu+Cu"]
    assert axes.figure.get_suptitle() == "Toy, net, centrality 5-10%"
    assert axes.get_xscale() == "log"
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["10", "20", "50", "100", "200"]
    assert "both at 200 GeV" in plot(files[0], files[0], "--against", "energy", status=2)
    assert "none states no energy" in plot(files[0], save("none.json"), "--against", "energy", "-o", "a.png", status=2)


def test_the_title_holds_only_what_all_results_share(plot):
    shared = {"system": "Au+Au", "labels": ["$|y| < 0.5$"], "observables": {"net": "Net protons"}}
    axes = plot(save("a.json", energy=7.7, **shared), save("b.json", energy=2760, **shared))
    assert axes.figure.get_suptitle() == "Au+Au, Net protons\n$|y| < 0.5$"
    assert [label.partition(" = ")[2] for label in legend(axes)[:2]] == ["7.7 GeV", "2.76 TeV"]


def test_conservation_without_antibaryons_is_binomial(plot):
    full = {"baryons": {"0-5%": 8, "5-10%": 8}, "antibaryons": {"0-5%": 0, "5-10%": 0}}
    axes = plot(save("a.json", **full), "--conservation", "--no-baseline")
    assert list(axes.lines[0].get_ydata()) == pytest.approx([1 - 6 * p * (1 - p) for p in (0.5, 0.25)])
    assert "metadata.baryons and" in plot(save("b.json"), "--conservation", status=2)
    assert "weighs baryons with 1" in plot(save("c.json", weights={"plus": 2}, **full), "--conservation", status=2)
    full["baryons"]["0-5%"] = 3
    assert "4 baryons in the acceptance" in plot(save("d.json", **full), "--conservation", status=2)


HEPDATA_YAML = r"""
independent_variables:
- header: {name: '$\sqrt{s_{\rm NN}}$', units: TeV}
  values: [{value: 0.2}, {low: 0.01, high: 0.03}, {value: 1}]
dependent_variables:
- header: {name: $S\sigma$}
  values: [{value: 7}, {value: 7}, {value: 7}]
- header: {name: '$\kappa\sigma^{2}$'}
  values:
  - value: -10
    errors:
    - {symerror: 10%, label: stat}
    - {asymerror: {plus: 3, minus: -0.5}, label: 'sys,a'}
    - {asymerror: {plus: 1, minus: 4}, label: 'sys,b'}
  - {value: 2, errors: [{asymerror: {plus: 0.5, minus: ''}, label: stat}]}
  - {value: '-'}
"""
HEPDATA_CSV = """#: name: Table 1
#: description: Two lines,
of text.

#: data_file: table_1.yaml
#: Centrality,,,0-5%
SQRT(S) [GeV],SQRT(S) [GeV] LOW,SQRT(S) [GeV] HIGH,C3/C2
200,200,200,7
20,10,30,7
1000,1000,1000,7

#: Centrality,,,0-5%
SQRT(S) [GeV],SQRT(S) [GeV] LOW,SQRT(S) [GeV] HIGH,$C_4/C_2$,stat +,stat -,"sys,a +","sys,a -","sys,b +","sys,b -"
200,200,200,-10,10%,-10%,3,-0.5,1,4
20,10,30,2,0.5,,0,0,0,0
1000,1000,1000,-,0,0,0,0,0,0
"""


@pytest.mark.parametrize(("name", "text"), [("t.yaml", HEPDATA_YAML), ("t.csv", HEPDATA_CSV)], ids=["yaml", "csv"])
def test_hepdata_points(plot, name, text):
    Path(name).write_text(text)
    axes = plot(save("a.json", energy=7.7), "--against", "energy", "--data", f"{name},label=Them, 2021")
    _, boxes, points = axes.containers
    assert np.array(markers(axes)) == pytest.approx(np.array([[20, 2], [200, -10]]))
    assert [bar[:, 1].tolist() for bar in points[2][0].get_segments()] == [[2, 2.5], [-11, -9]]
    assert (boxes[1].get_y(), boxes[1].get_height()) == (-10.5, 0.5 + 5)
    assert "Them, 2021" in legend(axes)


@pytest.mark.parametrize(
    "text",
    [
        "Npart,low,high\n300,1,9\n100,2,4\n",
        "x,y,e +,e -\n100,2,2,0\n300,2,7,1",
        "x,value,stat,sys\n100,3,1,0\n\n300,5,2.4,64%\n",
    ],
)
def test_bands(plot, text):
    Path("model.csv").write_text(text)
    axes = plot(save("a.json", npart={"0-5%": 340, "5-10%": 290}), "--against", "npart", "--band", "model.csv")
    corners = {tuple(each) for each in axes.collections[-1].get_paths()[0].vertices.round(9)}
    assert corners == {(100, 2), (100, 4), (300, 1), (300, 9)}


@pytest.mark.parametrize(
    ("labels", "bar", "box"),
    [(("stat", "sys", "total"), 1, 2), (("stat", "sys,a", "sys,total"), 1, 3), (("stat", "total"), 2, 0)],
)
def test_a_total_error_counts_once(plot, labels, bar, box):
    header = ",".join(f'"{label} +","{label} -"' for label in labels)
    sizes = ",".join(f"{size},-{size}" for size in range(1, len(labels) + 1))
    Path("t.csv").write_text(f"x,value,{header}\n10,0,{sizes}\n")
    axes = plot(save("a.json", energy=7.7), "--against", "energy", "--data", "t.csv")
    assert axes.containers[-1][2][0].get_segments()[0][:, 1].tolist() == [-bar, bar]
    assert sum(patch.get_height() for patch in axes.patches) == 2 * box


def test_our_own_export_lands_on_its_classes(plot, cli):
    cli("export", save("a.json", energy=1))
    axes = plot(save("b.json"), "--data", "hepdata/table_1.yaml", "--centrality", "5-10%")
    assert markers(axes) == [[pytest.approx(0.1), 3]]
    assert "the rows for 0" in axes.figure.told


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("Centrality,C4/C2\n5,1", "", "no column for the axis of npart"),
        ("Centrality,C2/Npart,C4/C2\n5,0.1,1", "", "no column for the axis of npart"),
        ("Centrality,Npart A,Npart B,C4/C2\n5,300,340,1", "", "several columns that could be x: Npart A, Npart B"),
        ("npart,C3/C2\n5,1", "", "no column named like a panel"),
        ("npart,C4/C2,C4/C2\n5,1,2", "", "more than once"),
        ("npart,value\n5,1\n5,2", "", "row 2: an earlier row has the same x"),
        ("npart,value\n5,1,3", "", "line 2: 3 values under 2 columns"),
        ("npart,value,stat\n5,1,big", "", '"big" is not a number'),
        ("npart,value,stat +\n5,1,1", "", 'followed by "stat -"'),
        ("npart,C4/C2,stat_err\n5,1,1", "", 'call the errors in "stat_err"'),
        ("npart,low,high\n5,2,1", "", "either side"),
        ("npart:value\n5:1", "", "separated by commas"),
        ("npart,stat,C3/C2,stat,C4/C2\n5,1,2,3,4", "", "stat stand before any values"),
        ("npart,stat,C4/C2,stat\n5,1,2,3", "", "two errors of one name"),
        ("npart,low,high,low\n5,1,2,1", "", 'two columns "low"'),
        ("C4/C2,npart\n1,5", "", 'Put them after "npart"'),
        ("npart,value\n5,1", ",lable=A", 'Did you mean "label"'),
    ],
)
def test_tables_that_do_not_fit(plot, text, keys, message):
    Path("t.csv").write_text(text)
    result = save("a.json", npart={"0-5%": 340, "5-10%": 290})
    assert message in plot(result, "--against", "npart", "--data", f"t.csv{keys}", status=2)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("energy,stat,C4/C2\n10,0.5,2", 'stat stand before "C4/C2"'),
        ("Stat,energy,C4/C2\n0.5,10,2", 'stat stand before "C4/C2"'),
        ("ENERGY,c4/c2,STAT +,Stat -\n10,2,0.5,-0.5", None),
        ("Au+Au, central\nRun; 2021\nenergy;C4/C2;stat\n10;2;0,5", None),
        ('Net protons, STAR\n energy   C4/C2  "stat +" "stat -"\n 10  2  0.5 0.5 ', None),
        (",energy,C4/C2,stat,\n,10,2,0.5,", None),
        ("energy,C3/C2,stat,C4/C2,stat\n10,1,0.1,2,0.5", "not drawn: C3/C2, stat of C3/C2."),
        ("run,energy,stat,C4/C2,stat\n1,10,0.1,2,0.5", "not drawn: run, stat of energy."),
        ("energy,C4/C2,stat,total\n10,2,0.1,0.5", "not drawn: stat of C4/C2."),
    ],
)
def test_a_point_keeps_its_error_bar_and_no_column_is_ignored_silently(plot, text, warning):
    Path("t.csv").write_text(text)
    axes = plot(save("a.json", energy=7.7), "--against", "energy", "--data", "t.csv")
    assert axes.containers[-1][2][0].get_segments()[0].tolist() == [[10, 1.5], [10, 2.5]]
    assert (warning in axes.figure.told) if warning else ("warning" not in axes.figure.told)


def test_columns_and_rows_are_chosen(plot):
    Path("t.csv").write_text("#: name: T\nbeam,class,R\n10,0-5,1\n10,5-10,2\n\nbeam,class,R\n10,0-5,3\n10,5-10,4\n")
    table = "t.csv,x=beam,rows=5-10%,column=2,quantity=C4/C2"
    assert markers(plot(save("a.json", energy=7.7), "--against", "energy", "--data", table)) == [[10, 4]]


def test_labels_that_leave_no_room_are_warned_of_in_words(cli):
    pytest.importorskip("mplhep")
    rows = [Row("net", name * 200, None, "nominal", "C1", 1.0, 0.1, None, 1.0, 0.1, 100) for name in "ab"]
    Path("long.json").write_text(Result(rows).to_json())
    assert cli("plot", "long.json").err.startswith("warning: the figure's labels leave no room")
    assert Path("long.png").stat().st_size > 1000
    assert "could not be drawn: the figure's labels leave no room" in cli("report", "long.json").err


def test_the_closure_figure_states_the_metadata(cli, monkeypatch):
    pytest.importorskip("mplhep")
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
    metadata = {"system": "Au+Au", "labels": ["$|y| < 0.5$"], "observables": {"net": "Net protons"}}
    cli("closure", save_config("c.yaml", net_config(write_random("a.root", 1), metadata=metadata)), "-o", "c.png")
    assert figures[0].get_suptitle().splitlines()[1:] == ["Au+Au", "$|y| < 0.5$"]
    assert figures[0].axes[0].get_ylabel() == "Net protons"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,C1,C2,stat,stat\n1,2,3,4,5", "two errors of one name"),
        ("x,C1,stat,error\n1,2,3,4", "is unclear"),
        ("x,C1,dy\n1,2,3", 'call the errors in "dy"'),
        ("x,C1,sys +,sys -\n1,2,3,", "only one side"),
    ],
)
def test_errors_of_a_plain_table_are_not_guessed(text, words):
    Path("t.csv").write_text(text)
    with pytest.raises(ConfigError, match=words):
        read_table(Path("t.csv"))


def test_a_spreadsheet_error_is_no_comment():
    Path("t.csv").write_text("# from a sheet\nx,C1,stat,total\n#DIV/0!,2,,0.5\n")
    table = read_table(Path("t.csv"))
    assert table.independent[0].cells[0].value == "#DIV/0!"
    assert [error.label for error in table.dependent[0].cells[0].errors] == ["stat", "total"]
