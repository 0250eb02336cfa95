"""Toy events with pile-up and fluctuating volumes, against closed forms."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import uproot
import yaml
from helpers import cumulants_of_moments

# refmult is 1, 2 or 3 in the ratio 1 : 1 : exp(-1/4), and has 1, 2 and 2 sources on average.
SMALL = ("--refmult", 1, 3, "--knee", 2, "--pileup", 0.2, "--source-variance", 0.6)
SHARES = np.array([1, 1, np.exp(-1 / 4)]) / (2 + np.exp(-1 / 4))
ONE_UNIT = np.array([0.2, 0.7, 0, 0.1, 0, 0, 0])
TWO_UNITS = np.array([0.04, 0.28, 0.49, 0.04, 0.14, 0, 0.01])
SINGLE = np.array([np.zeros(7), SHARES[0] * ONE_UNIT, SHARES[1] * TWO_UNITS, SHARES[2] * TWO_UNITS])


def event_chances():
    """By collisions - 1, refmult and sources."""
    chances = np.zeros((2, 7, 13))
    chances[0, :4, :7] = 0.8 * SINGLE
    for (refmult, sources), chance in np.ndenumerate(SINGLE):
        chances[1, refmult : refmult + 4, sources : sources + 7] += 0.2 * chance * SINGLE
    return chances


def simulated(cli, *options, events=10):
    cli("simulate", "-o", "toy.root", "--events", events, *options)
    return json.loads(Path("toy.truth.json").read_text())


def test_the_maps_are_those_of_single_collisions(cli):
    simulated(cli, *SMALL)
    maps = yaml.safe_load(Path("toy.model.yaml").read_text())
    assert maps["single"]["values"] == pytest.approx([0, *SHARES, 0, 0, 0])
    assert np.array(maps["sources"]["values"]) == pytest.approx(SINGLE)
    assert [axis["edges"] for axis in maps["sources"]["axes"]] == [list(range(5)), list(range(8))]


def test_the_truth_of_single_collisions_and_of_all_events(cli):
    truth = simulated(cli, *SMALL, "--positive", 1.5, "--negative", 0.5)
    for entry, refmult, share, sources in zip(
        truth["single_at_fixed_volume"], (1, 2, 3), SHARES, (1, 2, 2), strict=True
    ):
        assert (entry["refmult"], entry["share"], entry["sources"]) == pytest.approx((refmult, share, sources))
        assert list(entry["net"].values()) == pytest.approx([sources, 2 * sources] * 5)
    counts = np.arange(150.0)
    chances = scipy.stats.poisson.pmf(counts[:, None], 1.5 * np.arange(13)) @ event_chances().sum(axis=(0, 1))
    expected = cumulants_of_moments([chances @ counts**order for order in range(7)])
    assert list(truth["inclusive"]["positive"].values())[:6] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("kind", ["poisson", "binomial", "negative-binomial", "conserved"])
def test_the_events_follow_the_model(cli, kind):
    events = 20_000
    truth = simulated(cli, *SMALL, "--source", kind, "--reference", 3, "--generated", events=events)
    with uproot.open("toy.root") as file:
        tree = file["generated"].arrays(["collisions", "refmult", "sources", "nref", "n_written"], library="np")
    expected = events * event_chances()
    found = np.zeros_like(expected)
    np.add.at(found, (tree["collisions"] - 1, tree["refmult"], tree["sources"]), 1)
    assert not found[expected == 0].any()
    assert (abs(found - expected) <= 4 * np.sqrt(expected) + 2).all()

    assert not tree["n_written"][tree["sources"] == 0].any()
    two = tree["sources"] == 2
    total = truth["per_source"]["total"]
    for branch, mean, variance in (("nref", 6, 6), ("n_written", 2 * total["C1"], 2 * total["C2"])):
        assert tree[branch][two].mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / two.sum()))
        assert tree[branch][two].var() == pytest.approx(variance, rel=0.1)


def test_without_the_options_a_seed_gives_the_released_events(cli):
    cli("simulate", "-o", "toy.root", "-n", 200, "--seed", 3, "--source", "negative-binomial", "--refmult", 1, 5)
    with uproot.open("toy.root") as file:
        content = repr((file.file.uuid, file["events"].arrays().tolist()))
    assert hashlib.sha256(content.encode()).hexdigest()[:16] == "5e5b6bee3223b670"
    assert not Path("toy.model.yaml").exists()


def test_pile_up_that_changes_no_cumulant_is_warned_of(cli):
    assert "without --knee" in cli("simulate", "-o", "toy.root", "-n", 10, "--pileup", 0.1).err
    assert "warning" not in cli("simulate", "-o", "toy.root", "-n", 10, *SMALL).err


def test_the_maps_do_not_replace_an_input(cli):
    config = "input: {}\nspecies: {all: {select: pt > 0}}\nobservables: {all: {all: 1}}\n"
    Path("toy.model.yaml").write_text(config)
    assert "is an input" in cli("simulate", "toy.model.yaml", "-o", "toy.root", *SMALL, status=2).err
    assert Path("toy.model.yaml").read_text() == config


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--pileup", 1], "--pileup"),
        (["--source-variance", 2.5], "--source-variance"),
        (["--knee", 5, "--refmult", 1, 5], "below its upper end"),
        (["--pileup", 0.1, "--refmult", 1, 301], "goes up to 300"),
        (["--reference", 1e9], "particles in an event"),
        (["--source", "model", "--pileup", 0.1], "--pileup has no meaning for --source model"),
        (["--pileup", 0.1, "--set", "select.events=[nref > 0]"], 'no branch "nref"'),
    ],
)
def test_impossible_requests(cli, options, message):
    assert message in cli("simulate", "-o", "toy.root", *options, status=2).err
    assert not list(Path().glob("toy.*"))
