"""make-weights: its numbers, its messages, and the four uses of its maps on enumerated outcomes."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import ROOT_FILES, SHARED, all_outcomes, cumulants, exact_cumulants, save_config, write_events

import effcorr
from effcorr.config import load_config
from effcorr.errors import DataError
from effcorr.files.text.yaml import read_yaml
from effcorr.simulation.make_weights import separate

SHAPES = ROOT_FILES / "shapes.root"
DIMENSIONS = {"TH1F": 1, "TH2D": 2, "TH3I": 3, "TProfile": 1, "TProfile2D": 2, "THnD": 4, "THnSparseF": 4}
#: the inverse of the shapes (3/4, 1/4) and (1/4, 3/4)
INVERSE = {"a": [1.5, -0.5], "b": [-0.5, 1.5]}


def grid(values, *names):
    values = np.array(values, float)
    names = names or ("x", "p")[: values.ndim]
    axes = [{"name": name, "edges": list(range(bins + 1))} for name, bins in zip(names, values.shape, strict=True)]
    return {"axes": axes, "values": values.tolist()}


def shapes(**maps):
    """Saves the shapes, and gives the command for them."""
    save_config("shapes.yaml", {name: each if isinstance(each, dict) else grid(each) for name, each in maps.items()})
    return ["make-weights", *(f"--shape={name}=shapes.yaml:{name}" for name in maps)]


def response(found, generated, accept):
    save_config("mc.yaml", {"found": grid(found, "x", "true_x"), "generated": grid(generated, "true_x")})
    return ["make-weights", "--response=mc.yaml:found", "--generated=mc.yaml:generated", f"--accept={accept}"]


def weights(outcome):
    return {name: np.array(each["values"], float) for name, each in yaml.safe_load(outcome.out).items()}


def assert_inverse(outcome):
    for name, values in weights(outcome).items():
        assert values.ravel() == pytest.approx(INVERSE[name], abs=1e-14)


def test_the_weights_are_those_of_the_identity_method():
    yields = np.random.default_rng(1).random((4, 9)) * [[1], [100], [1e-3], [5]]
    identities = yields / yields.sum(axis=0)
    matrix = identities @ (yields / yields.sum(axis=1, keepdims=True)).T
    assert separate(yields)[0] == pytest.approx(np.linalg.solve(matrix, identities), rel=1e-9)


@pytest.mark.parametrize("distance", [1e-4, 3])
def test_far_tails_and_close_shapes_lose_no_accuracy(distance):
    x = np.linspace(-37, 37, 500)
    yields = np.array([np.exp(-(x**2) / 2), 1e-6 * np.exp(-((x - distance) ** 2) / 2)])
    weights, _ = separate(yields)
    assert weights @ (yields.T / yields.sum(axis=1)) == pytest.approx(np.eye(2), abs=1e-9)
    assert weights[1, 0] == pytest.approx(weights[1, 1], rel=1e-2)


@pytest.mark.skipif(not (SHARED / "cases/weights").is_dir(), reason="the cases are not beside the project")
def test_the_shared_cases(cli):
    identity, migration = (SHARED / "cases/weights" / name for name in ("identity", "migration"))
    matrix = migration / "response.yaml"
    commands = {
        identity: [f"--shape={name}={identity}/shapes.yaml:{name}" for name in ("proton", "kaon", "pion")],
        migration: [f"--response={matrix}:found", f"--generated={matrix}:generated", "--accept=1:3"],
    }
    for folder, arguments in commands.items():
        made = yaml.safe_load(cli("make-weights", *arguments).out)
        for name, expected in yaml.safe_load((folder / "weights.yaml").read_text()).items():
            assert made[name] == {"axes": expected["axes"], "values": pytest.approx(expected["values"], abs=1e-13)}


@pytest.mark.parametrize("kind", DIMENSIONS)
def test_root_histograms_and_their_entries_beyond_each_axis(cli, kind):
    other = f"--shape=b={SHAPES}:{kind}_b"
    outcome = cli("make-weights", f"--shape=a={SHAPES}:{kind}_a", other)
    assert_inverse(outcome)
    assert "warning" not in outcome.err
    assert '"axis_1"' in outcome.out
    for axis in range(1, DIMENSIONS[kind] + 1):
        for side in ("under", "over"):
            outcome = cli("make-weights", f"--shape=a={SHAPES}:{kind}_{axis}_{side}", other)
            assert_inverse(outcome)
            assert outcome.err.count("warning") == 1
            assert f"beyond axis {axis}" in outcome.err
            assert "2 in its underflow and overflow, against 4" in outcome.err


def test_entries_beyond_a_response(cli):
    save_config("all.yaml", grid([8]))
    for axis, effect in ((1, "count as lost"), (2, "bias the result")):
        outcome = cli("make-weights", f"--response={SHAPES}:TH2D_{axis}_over", "--generated=all.yaml", "--accept=0:1")
        assert effect in outcome.err
        assert weights(outcome)["weight"] == pytest.approx([2, 2])


def test_tables_and_correctionlib(cli):
    Path("a.csv").write_text("x_low,x_high,a\n0,1,3\n1,2,1\n")
    Path("bare.txt").write_text("0 1 3\n1 2 1\n")
    binning = {"nodetype": "binning", "input": "x", "edges": [0, 1, 2], "content": [1, 3], "flow": "error"}
    correction = {"name": "b", "inputs": [{"name": "x", "type": "real"}], "data": binning}
    Path("b.json").write_text(json.dumps({"corrections": [correction]}))
    outcome = cli("make-weights", "--shape=a=a.csv:a", "--shape=b=b.json")
    assert_inverse(outcome)
    assert 'name: "x"' in outcome.out
    outcome = cli("make-weights", "--shape=a=bare.txt", "--shape=b=b.json", "--axis=dedx")
    assert_inverse(outcome)
    assert 'name: "dedx"' in outcome.out


def test_each_cell_is_solved_by_itself(cli):
    # The cells: separate enough, without b, the same shape, nearly the same, and empty.
    a = np.transpose([[3, 1, 0], [1, 1, 1], [1, 2, 0], [100, 101, 0], [0, 0, 0]])
    b = np.transpose([[1, 3, 0], [0, 0, 0], [2, 4, 0], [101, 100, 0], [0, 0, 0]])
    outcome = cli(*shapes(a=a, b=b))
    nan = np.nan
    expected = [[-0.5, 1.5, nan], [0, 0, 0], [nan] * 3, [101, -100, nan], [nan] * 3]
    assert weights(outcome)["b"] == pytest.approx(np.transpose(expected), nan_ok=True)
    assert "cannot be told apart in 1 of 5 cells, so the weights are NaN: a and b at (p 2 to 3)." in outcome.err
    assert "hardly be told apart in 1 of 5 cells, so the errors blow up: a and b at (p 3 to 4)." in outcome.err
    assert outcome.err.count("warning") == 2
    assert "at most 2.02e+04 at (p 3 to 4)" in outcome.err  # 101^2 + 100^2


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_a_kind_keeps_its_weights_where_two_others_cross(cli, precision):
    pion, proton = np.array([0.7, 0.2, 0.1]), np.array([0.1, 0.3, 0.6])
    outcome = cli(*shapes(pion=precision(pion), kaon=precision(0.3 * pion), proton=proton))
    joined = weights(cli(*shapes(mesons=1.3 * pion, proton=proton)))
    made = weights(outcome)
    assert made["proton"] == pytest.approx(joined["proton"], rel=1e-6)
    assert np.isnan([made["pion"], made["kaon"]]).all()
    assert "weights are NaN: pion and kaon." in outcome.err
    assert outcome.err.count("warning") == 1


def test_no_part_of_a_mixture_has_weights():
    yields = np.array([[3.0, 1, 0, 0], [0, 1, 3, 0], [3, 1.01, 0.03, 0], [0, 0, 1, 1]])
    made = separate(yields)[0]
    assert np.isnan(made[:3]).all()
    assert yields @ made[3] == pytest.approx([0, 0, 0, 2], abs=1e-10)


def test_true_bins_outside_the_acceptance_may_coincide(cli):
    outcome = cli(*response([[2, 0, 0], [1, 1, 2], [0, 1, 2]], [4, 8, 8], "0:1"))
    weight = weights(outcome)["weight"]
    assert [weight @ [2, 1, 0], weight @ [0, 1, 1]] == pytest.approx([4, 0], abs=1e-12)


def test_the_inflation_of_the_variance(cli):
    assert "a: 2.5\n" in cli(*shapes(a=[3, 1], b=[1, 3])).err  # (1.5^2 + 0.5^2) 4 / 4
    assert "a: 1\n" in cli(*shapes(a=[3, 0], b=[0, 7])).err
    assert "factor of 1." in cli(*response([[3, 0], [0, 1]], [6, 4], "0:2")).err
    assert "factor of 2.5." in cli(*response([[3, 1], [1, 3]], [8, 8], "0:1")).err


@pytest.mark.parametrize(
    ("other", "status", "message"),
    [
        ([1, 2, 3], 2, "2 bins from 0 to 2 in one, and 3 bins"),
        ([[1], [2]], 2, "one has 1, and the other 2"),
        ({"axes": [{"name": "x", "edges": [0, 1.001, 2]}], "values": [1, 3]}, 2, "is 1 in one, 1.001 in the other"),
        (grid([1, 3], "mass"), 2, "axis 1 is mass or x"),
        ([1, -3], 2, "negative yields in 1 of its bins, first at (x 1 to 2)"),
        ([1, np.inf], 2, "infinite yields"),
        (np.float32([0.3, 0.1]), 2, "cannot be told apart: a and b"),
        ([np.nan, 3], 0, "taken as 0"),
        ([0, 0], 0, "no yield at all"),
    ],
)
def test_faulty_shapes(cli, other, status, message):
    assert message in cli(*shapes(a=[3, 1], b=other), status=status).err


@pytest.mark.parametrize(
    ("found", "generated", "accept", "status", "message"),
    [
        ([[3, 1, 1], [1, 3, 2]], [8, 8, 8], "0:1", 2, "too few reconstructed bins: 2 have entries"),
        ([[3, 1], [0, 0]], [8, 8], "0:1", 2, "too few reconstructed bins: 1 have entries"),
        ([[1, 2], [1, 2]], [8, 8], "0:1", 2, "cannot be told apart: (true_x 0 to 1), (true_x 1 to 2)"),
        ([[10, 11], [11, 10]], [30, 30], "0:1", 0, "hardly be told apart"),
        ([[3, 1], [1, 3]], [8, 8], "0.5:2", 2, "0.5 is not a bin edge of the true axis. Use 0 or 1."),
        ([[3, 1], [1, 3]], [8, 8], "0:3", 2, "Use 2."),
        ([[3, 1], [1, 3]], [8, 8], "2:1", 2, "expected LOW:HIGH"),
        ([[3, 1], [1, 3]], [8, 8, 8], "0:1", 2, "different axes"),
        ([[3, 1], [1, 3]], [8, 0], "0:1", 2, "where --generated has none"),
        ([[3, 1], [1, 3]], [8, 2], "0:1", 0, "more particles were found than generated at (true_x 1 to 2)"),
        ([[3, 0], [1, 0]], [8, 8], "0:2", 2, "no particle was found at (true_x 1 to 2)"),
        ([[3, 0], [1, 0]], [8, 0], "0:2", 0, "no particle was generated at (true_x 1 to 2)"),
    ],
)
def test_faulty_responses(cli, found, generated, accept, status, message):
    assert message in cli(*response(found, generated, accept), status=status).err


def test_faulty_commands_and_outputs(cli):
    command = shapes(a=[3, 1], b=[1, 3])
    before = Path("shapes.yaml").read_text()
    for more, message in {
        "--output=shapes.yaml": "is an input",
        "--output=weights.root": "ends in .yaml",
        "--accept=0:1": "give either",
        "--shape=a=shapes.yaml:b": "twice",
        "--shape=shapes.yaml:b": "expected NAME=MAP",
    }.items():
        assert message in cli(*command, more, "--force", status=2).err
    assert Path("shapes.yaml").read_text() == before
    assert "with one shape" in cli(*command[:2]).err


def test_the_figure_shows_negative_weights(cli):
    pytest.importorskip("mplhep")
    from effcorr.report.plots.maps import map_file_figure, maps_figure

    cli(*shapes(a=[[3], [1], [0]], b=[[1], [3], [0]]), "-o", "cells.yaml")
    image = map_file_figure(read_yaml("cells.yaml")).axes[0].collections[0]
    assert image.get_array().filled(9).ravel() == pytest.approx([1.5, -0.5, 9])
    assert image.norm(0) == pytest.approx(0.5)
    cli(*shapes(a=[3, 1], b=[1, 3]), "-o", "weights.yaml")
    assert map_file_figure(read_yaml("weights.yaml")).axes[0].get_ylim()[0] < -0.5
    config = {"species": {"a": {"select": "x > 0", "efficiency": 1, "sweight": "weights.yaml:a"}}}
    config |= {"input": {"files": ["events.root"]}, "observables": {"n": {"a": 1}}}
    assert maps_figure(load_config(save_config("config.yaml", config))).axes[0].get_ylim()[0] < -0.5
    cli("plot", "weights.yaml")
    assert Path("weights.png").stat().st_size > 5000


def write_outcomes(true_events, seen):
    """Writes all outcomes. `seen` has for each kind how often in four it is found in each bin of x."""

    def outcomes(kind):
        found = [(Fraction(count, 4), [{"x": index + 0.5}]) for index, count in enumerate(seen[kind]) if count]
        return [(1 - Fraction(sum(seen[kind]), 4), []), *found]

    write_events("events.root", all_outcomes([{"tracks": list(kinds)} for kinds in true_events], outcomes))


def corrected(species, observable):
    config = {"input": {"files": ["events.root"]}, "species": species, "observables": {"n": observable}, "order": 6}
    return cumulants(effcorr.run(save_config("config.yaml", config)), 6)


@pytest.mark.parametrize(
    ("seen", "true_events", "observable"),
    [
        pytest.param(
            {"p": [2, 1, 0, 0], "k": [0, 1, 1, 0], "i": [0, 1, 1, 2]},
            ["", "p", "ppk", "pkk", "ki", "ppp", "pki"],
            {"p": 1, "k": -1},
            id="identity method",
        ),
        pytest.param(
            {"p": [2, 1, 0], "k": [0, 1, 1], "i": [0, 2, 2]}, ["", "ppk", "pki", "ii"], {"p": 1}, id="crossing shapes"
        ),
        pytest.param({"s": [0, 3, 0], "b": [1, 1, 1]}, ["", "b", "ssb", "sbb", "sss"], {"s": 1}, id="side bands"),
        pytest.param({"p": [2, 1, 0], "d": [1, 1, 2]}, ["", "pd", "ppd", "ppdd", "d"], {"p": 1}, id="feed-down"),
    ],
)
def test_weights_from_shapes_are_exact(cli, seen, true_events, observable):
    # The relative yields are not those of the events, which may cost precision but not exactness.
    yields = {kind: np.multiply(counts, 3**index) for index, (kind, counts) in enumerate(seen.items())}
    cli(*shapes(**yields), "-o", "weights.yaml")
    write_outcomes(true_events, seen)
    species = {
        kind: {"select": "x > 0", "efficiency": sum(seen[kind]) / 4, "sweight": f"weights.yaml:{kind}"}
        for kind in observable
    }
    truth = [sum(observable.get(kind, 0) for kind in event) for event in true_events]
    assert corrected(species, observable) == pytest.approx(exact_cumulants(truth, 6), rel=1e-9, abs=1e-9)


def test_weights_from_a_response_are_exact(cli):
    seen = {"a": [2, 1, 0, 0, 0], "b": [1, 2, 1, 0, 0], "c": [0, 0, 1, 1, 0], "d": [0, 0, 0, 1, 2]}
    generated = np.array([40, 24, 12, 4])
    cli(*response(np.transpose(list(seen.values())) * generated / 4, generated, "1:3"), "-o", "weights.yaml")
    true_events = ["abc", "", "a", "bbc", "cd", "ccd", "ab"]
    write_outcomes(true_events, seen)
    species = {"all": {"select": "x > 0", "efficiency": 1, "sweight": "weights.yaml:weight"}}
    truth = [event.count("b") + event.count("c") for event in true_events]
    assert corrected(species, {"all": 1}) == pytest.approx(exact_cumulants(truth, 6), rel=1e-9, abs=1e-9)


def test_a_track_where_no_shape_has_any_yield_stops_the_run(cli):
    cli(*shapes(a=[3, 1, 0], b=[1, 3, 0]), "-o", "weights.yaml")
    write_outcomes(["a"], {"a": [2, 1, 1]})
    with pytest.raises(DataError, match="sweight"):
        corrected({"a": {"select": "x > 0", "efficiency": 1, "sweight": "weights.yaml:a"}}, {"a": 1})
