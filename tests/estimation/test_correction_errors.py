"""Corrected values and their errors over pseudo-experiments. benchmarks/correction_study.py is the full study."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import PROJECT, net_config, write_columns

import effcorr
from effcorr.simulation.toys import Collisions, Source

EXPERIMENTS, EVENTS = 40, 12_000
SOURCE = Source("poisson", 1.0, 0.0, 1, 1, 1, refmult=(1, 6), pt_range=(0.4, 2), eta_max=1)
COLLISIONS = Collisions(SOURCE, pileup=0.2, knee=3, source_variance=1, reference=2)
# Beyond the knee a single collision has 3 sources on average, so at fixed volume the protons are Poisson with mean 3.
TRUTH = {"C1": 3, "C2": 3, "C3": 3, "K2/K1^2": 0}


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("experiments"), np.random.default_rng(11)
    (folder / "model.yaml").write_text(yaml.safe_dump(COLLISIONS.maps()))
    for number in range(EXPERIMENTS):
        columns = COLLISIONS.draw(rng, EVENTS)
        columns["p"] = rng.poisson(0.8 * columns["sources"])
        config = net_config(
            write_columns(folder / f"{number}.root", {"events": columns}),
            species={"p": {"count": "p", "efficiency": 0.8}, "pion": {"count": "nref"}},
            observables={"proton": {"p": 1}, "pions": {"pion": 1}},
            centrality={"by": "refmult", "classes": {"central": [4, 7]}},
            order=3,
            errors="jackknife",
            quantities=["K2/K1^2"],
            derived={"per_pion": "proton.C2 / pions.C1"},
        )
        effcorr.run(config, output=folder / f"{number}.state")
    return folder


def assert_true_with_right_errors(rows, true):
    values, errors = np.array([(row.value, row.stat) for row in rows]).T
    spread = values.std(ddof=1)
    # The spread of 40 pseudo-experiments is itself uncertain by 11%.
    assert np.sqrt(np.mean(errors**2)) / spread == pytest.approx(1, abs=0.35), rows[0].quantity
    assert values.mean() == pytest.approx(true, abs=3.5 * spread / EXPERIMENTS**0.5), rows[0].quantity


def test_jackknife_from_the_data_alone(states):
    keys = {"pileup": {"fraction": 0.2}, "volume": {"reference": "pions"}}
    results = [effcorr.merge(states / f"{number}.state", overrides=keys) for number in range(EXPERIMENTS)]
    for quantity, true in TRUTH.items():
        assert_true_with_right_errors([result.get(quantity, observable="proton") for result in results], true)
    assert_true_with_right_errors([result.get("per_pion", observable="derived") for result in results], 0.5)


def test_delta_method_with_the_maps_of_a_model(states):
    keys = {
        "pileup": {"fraction": 0.2, "single": f"{states}/model.yaml:single"},
        "volume": {"sources": f"{states}/model.yaml:sources"},
        "errors": "delta",
    }
    results = [effcorr.merge(states / f"{number}.state", overrides=keys) for number in range(EXPERIMENTS)]
    for quantity, true in TRUTH.items():
        assert_true_with_right_errors([result.get(quantity, observable="proton") for result in results], true)


@pytest.mark.parametrize(
    ("overrides", "is_true"), [({}, True), ({"pileup.fraction": 0}, False), ({"volume.correct": False}, False)]
)
def test_the_fixed_target_example_needs_both_corrections_for_its_truth(overrides, is_true):
    truth = json.loads(Path(PROJECT, "sample_data", "fixed_target.truth.json").read_text())
    bins = [each for each in truth["single_at_fixed_volume"] if 14 <= each["refmult"] < 20]
    result = effcorr.run(PROJECT / "configs" / "fixed_target.yaml", overrides=overrides | {"systematics": None})
    pulls = []
    for quantity in ("C1", "C2", "C3", "C4"):
        true = np.average([each["positive"][quantity] for each in bins], weights=[each["share"] for each in bins])
        row = result.get(quantity, centrality="central")
        pulls.append(abs(row.value - true) / row.stat)
    assert (max(pulls) < 3.5) == is_true
