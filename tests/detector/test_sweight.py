"""Weighted tracks, on every outcome of a few events of protons, kaons and pions whose signals overlap."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import uproot
import yaml
from helpers import (
    all_outcomes,
    assert_same,
    cumulants,
    exact_cumulants,
    joint_cumulant,
    save_config,
    write_events,
)

import effcorr
from effcorr.errors import ConfigError, DataError

HALF = Fraction(1, 2)
#: the two signals that each kind shows equally often, and its efficiency
SIGNALS = {"proton": (0, 1), "kaon": (1, 2), "pion": (2, 2)}
EFFICIENCY = {"proton": HALF, "kaon": HALF, "pion": 1}
#: by signal. Their mean is 1 over the signals of that kind, and 0 over those of the others.
WEIGHTS = {"proton": [2, 0, 0], "kaon": [-2, 2, 0], "pion": [1, -1, 1]}
#: the kind and the pT of each particle
TRUTH = [
    [("proton", 1), ("kaon", 2)],
    [("proton", 2), ("proton", 3), ("pion", 1)],
    [("kaon", 1), ("kaon", 3), ("proton", 2)],
    [("pion", 2)],
    [],
]


def fates(particle):
    kind, pt = particle
    found = [(EFFICIENCY[kind] * HALF, [{"x": signal, "pt": pt}]) for signal in SIGNALS[kind]]
    return [*found, (1 - EFFICIENCY[kind], [])]


SEEN = all_outcomes([{"tracks": particles} for particles in TRUTH], fates)


def write_weights(path="weights.yaml", **changed):
    axes = [{"name": "x", "edges": [0, 1, 2, 3]}]
    maps = {name: {"axes": axes, "values": values} for name, values in (WEIGHTS | changed).items()}
    Path(path).write_text(yaml.safe_dump(maps))


@pytest.fixture
def config():
    write_events("seen.root", SEEN)
    write_weights()
    species = {name: {"efficiency": float(EFFICIENCY[name]), "sweight": f"weights.yaml:{name}"} for name in WEIGHTS}
    observables = {"net": {"proton": 1, "kaon": -1}}
    return {"input": {"files": ["seen.root"]}, "species": species, "observables": observables, "order": 6}


def true_values(weight):
    """The sum of weight(kind, pt) in each true event."""
    return [sum(weight(*particle) for particle in particles) for particles in TRUTH]


def net(kind, pt):
    return {"proton": 1, "kaon": -1}.get(kind, 0)


def assert_true(result, weight, **where):
    assert cumulants(result, 6, **where) == pytest.approx(exact_cumulants(true_values(weight), 6), rel=1e-8, abs=1e-9)
    total = np.mean(true_values(lambda *particle: abs(weight(*particle))))
    assert result.get("Ntot", **where).value == pytest.approx(total)


@pytest.mark.parametrize("chunk_size", [None, 30])
def test_observables_of_one_some_or_all_species_that_share_the_tracks(config, chunk_size):
    config["observables"] |= {"kaons": {"kaon": 1}, "all": {"proton": 1, "kaon": "pt", "pion": -2}}
    result = effcorr.run(config, chunk_size=chunk_size)
    assert_true(result, net, observable="net")
    assert_true(result, lambda kind, pt: kind == "kaon", observable="kaons")
    assert_true(result, lambda kind, pt: {"proton": 1, "kaon": pt, "pion": -2}[kind], observable="all")
    kaons = np.array(true_values(lambda kind, pt: kind == "kaon"))
    assert result.get("K2", observable="kaons").value == pytest.approx(kaons.var() - kaons.mean())


def test_mixed_cumulants(config):
    config |= {"observables": {"p": {"proton": 1}, "k": {"kaon": 1}}, "mixed": {"pk": {"of": ["p", "k"], "order": 4}}}
    result = effcorr.run(config)
    protons, kaons = (true_values(lambda kind, pt, name=name: int(kind == name)) for name in ("proton", "kaon"))
    for i, j in [(1, 1), (2, 1), (1, 3), (2, 2)]:
        expected = joint_cumulant(*[protons] * i, *[kaons] * j)
        assert result.get(f"C{i}_{j}", observable="pk").value == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("by_policy", [False, True])
def test_species_that_share_only_some_tracks(config, by_policy):
    for name, condition in (("proton", "pt > 1"), ("kaon", "pt < 3")):
        changed = {"efficiency": {"value": f"0.5 * ({condition})"}} if by_policy else {"select": condition}
        config["species"][name] |= changed
    result = effcorr.run(config | {"efficiency_policy": {"too_low": "drop"}})
    assert_true(result, lambda kind, pt: (kind == "proton" and pt > 1) - (kind == "kaon" and pt < 3))


def test_the_uncorrected_values_are_those_of_the_found_particles(config):
    """The hard protons have no sweight: at the signal 0 they are told apart, and a quarter of them is found there."""
    config["species"]["proton"]["select"] = config["species"]["kaon"]["select"] = "pt < 3"
    config["species"]["hard"] = {"select": "pt == 3 and x == 0", "efficiency": 0.25}
    config["observables"] = {"net": {"proton": 1, "kaon": -1, "hard": 2}, "kaons": {"kaon": 1}}
    config["observables"]["baryons"] = {"weights": {"proton": 1, "kaon": -1, "hard": 2}, "visible_fraction": 0.5}
    result = effcorr.run(config)

    def lost_or_found(particle):
        kind, pt = particle
        chance = EFFICIENCY[kind] if pt < 3 else HALF**2 * (kind == "proton")
        return [(chance, [particle]), (1 - chance, [])]

    def weight(kind, pt):
        return net(kind, pt) if pt < 3 else 2 * (kind == "proton")

    found = [event["tracks"] for event in all_outcomes([{"tracks": tracks} for tracks in TRUTH], lost_or_found)]
    for name, of in (("net", weight), ("baryons", weight), ("kaons", lambda kind, pt: kind == "kaon" and pt < 3)):
        expected = exact_cumulants([sum(of(*particle) for particle in particles) for particles in found], 6)
        assert cumulants(result, 6, "uncorrected", observable=name) == pytest.approx(expected, abs=1e-9)
    assert_true(result, weight, observable="net")
    assert not [text for text in result.warnings if "twice" in text]


def test_counts_in_each_bin_of_the_signal_give_the_same_as_the_tracks(config):
    counted = {
        f"{name}{signal}": {"count": f"count(x == {signal})", "efficiency": 0.5, "sweight": weight}
        for name in ("proton", "kaon")
        for signal, weight in enumerate(WEIGHTS[name])
    }
    observable = {name: net(name[:-1], None) for name in counted}
    assert_true(effcorr.run(config | {"species": counted, "observables": {"net": observable}}), net)


def test_the_weights_of_a_confusion_matrix_give_the_rows_of_contamination(config):
    config |= {"estimator": "unbiased", "errors": "jackknife"}
    confused = {
        "proton": {"select": "x == 0", "efficiency": 0.6, "contamination": {"kaon": 0.2}},
        "kaon": {"select": "x > 0", "efficiency": 0.5, "contamination": {"proton": 0.1}},
    }
    inverse = np.linalg.inv([[0.6, 0.2], [0.1, 0.5]]).tolist()
    weighted = {
        name: {"efficiency": 1, "sweight": {"value": f"{first} * (x == 0) + {second} * (x > 0)"}}
        for name, (first, second) in zip(confused, inverse, strict=True)
    }
    first, second = (effcorr.run(config | {"species": species}) for species in (confused, weighted))
    for field in ("value", "stat"):
        assert cumulants(second, 6, field) == pytest.approx(cumulants(first, 6, field), rel=1e-8)


def test_the_limits_of_an_efficiency_do_not_apply(config):
    policy = {"above_one": "clip", "too_low": "drop", "minimum": 0.4}
    assert_true(effcorr.run(config | {"efficiency_policy": policy}), net)


def test_interpolation_passes_through_negative_weights(config):
    config["species"]["kaon"]["sweight"] = {"map": "weights.yaml:kaon", "axes": ["half"], "interpolate": ["half"]}
    config["define"] = {"half": "x / 2 + 0.5"}
    interpolated = effcorr.run(config)
    config["species"]["kaon"]["sweight"] = {"value": "4 * half - 4"}
    assert cumulants(interpolated, 6) == pytest.approx(cumulants(effcorr.run(config), 6))


def test_a_track_in_a_bin_without_a_weight_stops_the_run_or_is_dropped_and_counted(config):
    write_weights(proton=[2, 0, float("nan")], kaon=[-2, 2, float("nan")])
    with pytest.raises(DataError, match=r"has the sweight nan.*x=2.*no shape has any yield"):
        effcorr.run(config)
    result = effcorr.run(config | {"efficiency_policy": {"too_low": "drop"}})
    assert_true(result, net)
    signals = [track["x"] for event in SEEN for track in event["tracks"]]
    expected = f"{signals.count(2):,} of {len(signals):,} kaon tracks were dropped with no value of sweight"
    assert any(expected in text for text in result.warnings)


@pytest.mark.parametrize("tracks", [{"select": "x > 1"}, {"count": "count(x > 1)"}])
def test_a_track_that_counts_with_and_without_a_weight_gives_a_warning(config, cli, tracks):
    config["species"] = {"proton": tracks | {"efficiency": 1, "sweight": 2}, "kaon": tracks | {"efficiency": 1}}
    assert any('"net" counts tracks twice' in text for text in effcorr.run(config).warnings)
    assert '"net" counts tracks twice' in cli("check", save_config("config.yaml", config)).err
    apart = effcorr.run(config | {"observables": {"p": {"proton": 1}, "k": {"kaon": 1}}})
    assert not any("twice" in text for text in apart.warnings)


def test_species_with_the_same_weights_give_a_warning_if_they_share_tracks(config):
    config["species"]["kaon"] = config["species"]["proton"] | {"select": "pt > 1"}
    assert sum("the same sweight" in text for text in effcorr.run(config).warnings) == 1
    config["species"]["proton"]["select"] = "pt <= 1"
    assert not any("twice" in text for text in effcorr.run(config).warnings)


def test_a_weight_from_a_far_tail_counts_as_zero(config, recwarn):
    write_weights(proton=[2, 1e-320, -1e-320])
    assert_true(effcorr.run(config), net)
    assert not [caught for caught in recwarn if caught.category is RuntimeWarning]


def test_a_variation_of_the_weights_has_sums_of_its_own(config):
    write_weights("other.yaml", kaon=[-1, 2, 0.5])
    both = effcorr.run(config | {"systematics": {"shapes": [{"species.kaon.sweight": "other.yaml:kaon"}]}})
    (label,) = {row.variation for row in both.rows} - {"nominal"}
    config["species"]["kaon"]["sweight"] = "other.yaml:kaon"
    alone = effcorr.run(config)
    for field in ("value", "uncorrected"):
        assert cumulants(both, 6, field, variation=label) == pytest.approx(cumulants(alone, 6, field))


def test_shards_merge_and_other_weights_do_not(config, cli):
    path = save_config("config.yaml", config)
    for shard in ("0/2", "1/2"):
        cli("run", path, "--shard", shard, "-o", f"{shard[0]}.state")
    assert_true(effcorr.merge(["0.state", "1.state"]), net)
    write_weights(kaon=[-1, 2, 0])
    cli("run", path, "--shard", "1/2", "-o", "other.state")
    assert "species.kaon" in cli("merge", "0.state", "other.state", status=3).err


def test_an_included_config_finds_the_weights_beside_it(config):
    Path("common").mkdir()
    write_weights("common/weights.yaml")
    expected = effcorr.run(config)
    Path("weights.yaml").unlink()
    save_config("common/species.yaml", {"species": config.pop("species")})
    assert_same(effcorr.run(save_config("config.yaml", config | {"include": "common/species.yaml"})), expected)


def test_per_event_has_one_factor_for_a_shared_track(config, cli):
    cli("run", save_config("config.yaml", config), "--per-event", "events.root")
    proton, kaon = (2.0 * np.array(WEIGHTS[name]) for name in ("proton", "kaon"))
    w2 = proton + kaon - (proton - kaon) ** 2
    with uproot.open("events.root") as file:
        written = file["events"]["net_w2"].array(library="np")
    assert written == pytest.approx([sum(w2[track["x"]] for track in event["tracks"]) for event in SEEN])


def test_toys_draw_the_efficiency_and_say_that_they_leave_the_weights(config):
    axes = [{"name": "pt", "edges": [0, 9]}]
    Path("efficiency.yaml").write_text(yaml.safe_dump({"axes": axes, "values": [0.5], "errors": [0.01]}))
    config["species"]["proton"]["efficiency"] = "efficiency.yaml"
    result = effcorr.run(config | {"systematics": {"maps": {"resample_maps": 40}}})
    assert result.get("C1").sys == pytest.approx(0.02 * 4 / 5, rel=0.35)
    assert any("does not draw the weights" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"within": "pion"}, "within"),
        ({"purity": 0.9}, "purity"),
        ({"contamination": {"kaon": 0.1}}, "contamination"),
        ({"response": "poisson"}, "response"),
        ({"response": {"split": 0.1}}, "response"),
        ({"response": {"xi": ["eff"] * 6}}, "response"),
    ],
)
def test_other_responses_are_refused_by_name(config, keys, named):
    config["species"]["proton"] |= keys
    with pytest.raises(ConfigError, match=rf"{named} cannot be combined with sweight|sweight cannot .* {named}"):
        effcorr.run(config)


def test_correlated_losses_may_act_on_other_species(config):
    config["species"]["other"] = {"select": "pt > 9", "efficiency": 0.5}
    config["observables"]["net"]["other"] = 1
    assert_true(effcorr.run(config | {"correlated_losses": {"fluctuation": 0.05, "species": ["other"]}}), net)


def test_make_map_says_that_it_leaves_out_the_weights(config, cli):
    config["select"] = {"tracks": ["x < 2"]}
    arguments = ["--axis", "pt=0,9", "--generated", "select.tracks=[x < 3]"]
    assert "sweight is not used" in cli("make-map", save_config("config.yaml", config), *arguments).err


def test_correlated_losses_and_simulations_are_refused_by_name(config, cli):
    with pytest.raises(ConfigError, match=r"cannot be combined with species\.proton\.sweight"):
        effcorr.run(config | {"correlated_losses": {"fluctuation": 0.05}})
    path = save_config("config.yaml", config)
    for command in (["closure", path], ["simulate", path, "-o", "simulated.root"]):
        assert "species.proton.sweight cannot be simulated" in cli(*command, status=2).err
