import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import yaml
from helpers import assert_same, cumulants, net_config, save_config, write_random

import effcorr
from effcorr.simulation.simulate import DEFAULT_EFFICIENCY

MAP = "axes: [{name: pt, edges: [0.3, 0.8, 2]}, {name: eta, edges: [-1, 0, 1]}]\nvalues: [[0.9, 0.8], [0.3, 0.5]]\n"


def truth_of(cli, *options, events=10):
    cli("simulate", "-o", "toy.root", "--events", events, *options)
    return json.loads(Path("toy.truth.json").read_text())


def from_scipy(distribution):
    mean, variance, skewness, kurtosis = distribution.stats("mvsk")
    return np.array([mean, variance, skewness * variance**1.5, kurtosis * variance**2])


SIGNS = np.array([-1, 1, -1, 1])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["poisson"], from_scipy(scipy.stats.skellam(4, 1))),
        (
            ["binomial", "--trials", 5],
            from_scipy(scipy.stats.binom(5, 0.8)) + SIGNS * from_scipy(scipy.stats.binom(5, 0.2)),
        ),
        (
            ["negative-binomial"],
            from_scipy(scipy.stats.nbinom(2, 2 / 6)) + SIGNS * from_scipy(scipy.stats.nbinom(2, 2 / 3)),
        ),
        (["conserved", "--acceptance", 1], [3, 0, 0, 0]),
        # 4 unpaired charges, and 4/3 pairs of which each shows one charge alone with probability 2 * 3/4 * 1/4
        (
            ["conserved", "--acceptance", 0.75],
            from_scipy(scipy.stats.binom(4, 0.75)) + from_scipy(scipy.stats.skellam(0.25, 0.25)),
        ),
    ],
)
def test_each_source_has_its_closed_form_and_the_correction_recovers_it(cli, options, expected):
    truth = truth_of(cli, "--source", *options, "--refmult", 1, 2, events=20_000)
    assert list(truth["per_unit_refmult"]["net"].values())[:4] == pytest.approx(expected, abs=1e-9)
    config = net_config("toy.root", efficiency={"value": DEFAULT_EFFICIENCY})
    inclusive, by_class = (
        effcorr.run(config),
        effcorr.run(config | {"centrality": {"by": "refmult", "classes": {"two": [2, 3]}}}),
    )
    for result, true in ((inclusive, list(truth["inclusive"]["net"].values())[:4]), (by_class, 2 * np.array(expected))):
        assert (abs(np.subtract(cumulants(result), true)) < 4 * np.array(cumulants(result, field="stat"))).all()


def test_a_seed_gives_the_same_events(cli):
    results = []
    for seed in (5, 5, 6):
        truth_of(cli, "--seed", seed, events=500)
        results.append(effcorr.run(net_config("toy.root", errors="jackknife")))
    assert_same(results[0], results[1])
    assert results[0].rows[0].value != results[2].rows[0].value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--source", "conserved", "--acceptance", 0.7], "must be a whole number"),
        (["--source", "binomial", "--trials", 2], "Raise --trials"),
        (["--shape", 3], "no meaning for --source poisson"),
        (["--source", "model"], "needs a CONFIG"),
        (["--set", "select.tracks=[phi > 0]"], 'no branch "phi"'),
        (["--set", "species.positive.purity=0.9"], "cannot be simulated"),
    ],
)
def test_impossible_requests(cli, options, message):
    assert message in cli("simulate", "-o", "toy.root", *options, status=2).err
    assert not Path("toy.root").exists()


def test_a_model_file_through_the_configs_detector(cli):
    config = save_config(
        "c.yaml", net_config(write_random("model.root", 1, 20_000), select={"tracks": ["abs(eta) < 0.5"]})
    )
    assert "written without losses" in cli("simulate", config, "--source", "model", "-o", "seen.root").err
    true, seen = effcorr.run(config).get("C2"), effcorr.run(config, "seen.root").get("C2")
    assert abs(seen.value - true.uncorrected) < 3 * seen.stat < abs(seen.uncorrected - true.uncorrected)


def test_simulate_make_map_run(cli):
    Path("given.yaml").write_text(MAP)
    truth = truth_of(
        cli,
        save_config("detector.yaml", net_config(efficiency="given.yaml")),
        "--source",
        "binomial",
        "--generated",
        events=40_000,
    )
    config = net_config("toy.root")
    config["input"]["tree"] = "events"
    for name, species in config["species"].items():
        species["efficiency"] = f"made.yaml:{name}"
    axes = ["--axis", "pt=0.3,0.8,2", "--axis", "eta=-1:1:2"]
    assert cli("make-map", save_config("c.yaml", config), *axes, "-o", "made.yaml").err == ""
    for made in yaml.safe_load(Path("made.yaml").read_text()).values():
        values, errors, found, total = (
            np.array(made[key]) for key in ("values", "errors", "reconstructed", "generated")
        )
        assert values == pytest.approx(found / total)
        assert errors == pytest.approx(np.sqrt(found * (total - found) / total**3))
        assert (abs(values - yaml.safe_load(MAP)["values"]) < 4 * errors).all()
    for row in effcorr.run("c.yaml").rows[:4]:
        assert abs(row.value - truth["inclusive"]["net"][row.quantity]) < 4 * row.stat

    thin = cli("make-map", "c.yaml", "--axis", "pt=0,0.3,1.99,2,3")
    assert "minus: 3 of 4 cells are thin" in thin.err
    assert np.isnan(yaml.safe_load(thin.out)["plus"]["values"][0])
    assert "Use --generated" in cli("make-map", "c.yaml", *axes, "--generated", "order=4", status=2).err


class TestClosure:
    @pytest.fixture(autouse=True)
    def _model(self, tmp_path):
        (tmp_path / "map.yaml").write_text(MAP)
        save_config(
            tmp_path / "c.yaml", net_config(write_random(tmp_path / "model.root", 1, 30_000), efficiency="map.yaml")
        )

    @pytest.mark.parametrize(
        "assignments",
        [
            [],
            ["centrality={by: refmult, percentiles: [0, 50, 100]}", "estimator=unbiased"],
            ["weight=1 + refmult", "observables.net.visible_fraction=0.5"],
            ["species.plus.response=poisson", "species.minus.response={split: 0.2}"],
            ["species.plus.contamination.minus=0.08", "species.minus.contamination.plus=0.05"],
            [
                "species.tag={select: charge > 0 and dca < 0.3, efficiency: 0.25, within: plus}",
                "observables.tag={tag: 1}",
                "mixed.m={of: [net, tag]}",
            ],
            ["species={n: {count: refmult, efficiency: 0.6}}", "observables={n: {n: 1}}"],
            ["efficiency_policy={minimum: 0.4, too_low: drop}"],
            ["species.plus.efficiency=1", "species.minus.efficiency=1"],
        ],
        ids=str,
    )
    def test_it_passes_for_each_model_of_the_detector(self, cli, assignments):
        outcome = cli("closure", "c.yaml", *(part for each in assignments for part in ("--set", each)))
        assert "Closure passes" in outcome.out

    @pytest.mark.parametrize(
        "options", [["--efficiency-scale", 0.9], ["--fluctuation", 0.3], ["--multiplicity-slope", 0.2]], ids=str
    )
    def test_it_fails_when_the_model_is_wrong(self, cli, options):
        assert "FAILS" in cli("closure", "c.yaml", *options, status=1).out

    def test_an_averaged_efficiency_is_biased_where_cells_fluctuate_apart(self, cli):
        by_event = ["--set", "define.pt=where(vz > 0, 0.5, 1.5) + 0 * pt"]
        cli("closure", "c.yaml", *by_event)
        outcome = json.loads(cli("closure", "c.yaml", *by_event, "--averaged", "-o", "-", status=1).out)
        mean, variance = outcome["results"][:2]
        assert abs(mean["pull"]) < outcome["pull_limit"] < variance["pull"]

    def test_true_values_are_the_inputs_and_pulls_have_unit_spread(self, cli):
        options = ["--max-events", 3000, "--false-alarm-rate", 1e-6, "-o", "-"]
        runs = [json.loads(cli("closure", "c.yaml", "--seed", seed, *options).out)["results"] for seed in range(40)]
        assert [row["true"] for row in runs[0][:4]] == pytest.approx(
            cumulants(effcorr.run("c.yaml", max_events=3000), field="uncorrected")
        )
        assert np.sqrt(np.mean([row["pull"] ** 2 for rows in runs for row in rows[:3]])) == pytest.approx(1, abs=0.2)
