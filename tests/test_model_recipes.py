"""The recipes of docs/models.md, run from the page and compared with plain numpy."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import PROJECT

import effcorr

#: code, charge, baryon number, strangeness
KINDS = np.array(
    [(211, 1, 0, 0), (-321, -1, 0, -1), (310, 0, 0, 0), (2212, 1, 1, 0), (-3122, 0, -1, 1), (1010010030, 1, 3, -1)]
)


def block(section, language):
    text = (PROJECT / "docs/models.md").read_text().split(f"\n## {section}\n")[1]
    return re.search(rf"```{language}\n(.*?)```", text, re.DOTALL)[1]


def run_recipe(cli, section, *options):
    _, *arguments = shlex.split(block(section, "sh"))
    Path(arguments[1]).write_text(block(section, "yaml"))
    cli(*arguments, *options)
    return effcorr.Result.load(arguments[-1])


@pytest.fixture
def events():
    """Each event is its rows of KINDS and their momenta [particle, 3] in GeV. Some have no particle."""
    rng = np.random.default_rng(5)
    counts = [0, *rng.poisson(6, 118), 0]
    return [(rng.choice(KINDS, count), rng.normal(0, rng.uniform(0.3, 0.8), (count, 3))) for count in counts]


def convert_hepmc(events):
    """Writes weighted events in MeV, each with a beam particle, converts them, and gives the weights."""
    pytest.importorskip("pyhepmc")
    weights = 1 + np.arange(len(events)) % 3 / 2
    lines = ["HepMC::Version 3.02.05", "HepMC::Asciiv3-START_EVENT_LISTING", "W nominal"]
    for number, (kinds, momenta) in enumerate(events):
        lines += [f"E {number} {min(len(kinds), 1)} {len(kinds) + 1}", "U MEV MM", f"W {weights[number]}"]
        lines.append("P 1 0 2212 500 0 0 2000 938 4")
        for index, (kind, (px, py, pz)) in enumerate(zip(kinds, 1000 * momenta, strict=True), 2):
            lines.append(f"P {index} 1 {kind[0]} {px} {py} {pz} 9000 0 1")
    Path("model.hepmc").write_text("\n".join([*lines, "HepMC::Asciiv3-END_EVENT_LISTING", ""]))
    exec(block("From HepMC", "python"), {})
    return weights


def convert_oscar(events, numbers=None):
    lines = ["#!OSCAR2013 particle_lists t x y z mass p0 px py pz pdg ID charge"]
    for number, (kinds, momenta) in zip(numbers or range(len(events)), events, strict=True):
        lines.append(f"# event {number} ensemble 0 out {len(kinds)}")
        for kind, (px, py, pz) in zip(kinds, momenta, strict=True):
            lines.append(f"200 1 2 3 0.9 9 {px} {py} {pz} {kind[0]} 7 {kind[1]}")
        lines.append(f"# event {number} ensemble 0 end 0 impact 4.000 scattering_projectile_target yes")
    Path("particle_lists.oscar").write_text("\n".join([*lines, ""]))
    exec(block("From OSCAR", "python"), {})
    return np.ones(len(events))


def accepted(events):
    for kinds, momenta in events:
        pt = np.hypot(momenta[:, 0], momenta[:, 1])
        inside = (pt > 0.2) & (pt < 2) & (abs(momenta[:, 2]) < pt * np.sinh(1))
        yield kinds[inside], pt[inside]


@pytest.mark.parametrize("convert", [convert_hepmc, convert_oscar])
def test_net_baryons_and_strangeness(cli, events, convert):
    weights = convert(events)
    result = run_recipe(cli, "Net baryons and strangeness")
    sums = np.array([kinds[:, 2:].sum(axis=0) for kinds, _ in accepted(events)]).T
    for observable, values in zip(("net_baryon", "net_strangeness"), sums, strict=True):
        mean = np.average(values, weights=weights)
        m2, m3, m4 = (np.average((values - mean) ** r, weights=weights) for r in (2, 3, 4))
        found = [result.get(f"C{r}", observable=observable).value for r in (1, 2, 3, 4)]
        assert found == pytest.approx([mean, m2, m3, m4 - 3 * m2**2], rel=1e-9)
    covariance = np.cov(sums, aweights=weights)
    assert result.get("C_BS").value == pytest.approx(-3 * covariance[0, 1] / covariance[1, 1], rel=1e-9)


def test_oscar_with_several_times_is_refused(events):
    with pytest.raises(AssertionError, match="several blocks"):
        convert_oscar(events[1:3], numbers=[0, 0])


@pytest.mark.parametrize("slope", [0, 0.3])
def test_the_mean_pt_correlator_is_the_mean_over_pairs(cli, events, slope):
    convert_oscar(events)
    options = ["--set", f"species.charged.efficiency={{value: 1 - {slope} * pt}}"] if slope else []
    result = run_recipe(cli, "Correlations of the mean pT", *options)
    pts = [pt[kinds[:, 1] != 0] for kinds, pt in accepted(events)]
    mean = np.average(np.concatenate(pts), weights=1 / (1 - slope * np.concatenate(pts)))
    first, second = np.hstack([pt[np.array(np.triu_indices(len(pt), 1))] for pt in pts])
    pair_weights = 1 / ((1 - slope * first) * (1 - slope * second))
    assert result.get("mean_pt").value == pytest.approx(mean, rel=1e-9)
    correlator = result.get("correlator")
    assert correlator.value == pytest.approx(np.average((first - mean) * (second - mean), weights=pair_weights))
    assert correlator.stat > 0
