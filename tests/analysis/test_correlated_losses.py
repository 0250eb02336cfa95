"""Correlated losses: every outcome of a few events, weighted by its probability, gives the truth to round-off."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import uproot
from helpers import (
    assert_same,
    cumulants,
    exact_cumulants,
    joint_cumulant,
    net_config,
    save_config,
    write_columns,
    write_events,
    write_random,
)

import effcorr
from effcorr.analysis.correlated.coefficients import HIGHEST_R, loss_series
from effcorr.analysis.correlated.products import factorial_moments
from effcorr.cli import execute
from effcorr.errors import ConfigError, DataError

EFFICIENCY = {"value": "eff"}
SLOPE = {"slope": 0.1, "at": 3}
BOTH = SLOPE | {"fluctuation": 0.05}
#: a factor of 0.9 or 1.05, with the probabilities 1/3 and 2/3
SKEWED = [(1 / 3, 0.9), (2 / 3, 1.05)]
MOMENTS = {"moments": [sum(p * s**n for p, s in SKEWED) for n in range(2, 8)]}


def event(*particles, **values):
    return {"tracks": [{"charge": q, "eff": eff, "tag": 1} for q, eff in particles], **values}


TRUE = [
    event((1, 0.25), (1, 0.5), (-1, 0.75), size=2),
    event((1, 0.75), size=2),
    event(size=4),
    event((-1, 0.5), (-1, 0.25), size=4),
    event((1, 0.5), (1, 0.5), (1, 0.75), (-1, 0.5), (1, 0.25), (1, 0.625), (1, 0.75), size=5),
]


def plain(particle):
    return [(particle["eff"], particle)]


def factors(losses):
    """Values of s with their probabilities. Gauss's nodes stand for a uniform s exactly, up to its 7th power."""
    if "moments" in losses:
        return SKEWED
    nodes, weights = np.polynomial.legendre.leggauss(4)
    return list(zip(weights / 2, 1 + 3**0.5 * losses.get("fluctuation", 0) * nodes, strict=True))


def outcomes(true, losses, ways=plain):
    """`ways(particle)` lists (probability where s h = 1, the track that it gives)."""
    seen = []
    for each in true:
        at = each.get(losses.get("at"), losses.get("at", 1))
        h = 1 - losses.get("slope", 0) * (len(each["tracks"]) / at - 1)
        options = [[*ways(particle), (-sum(p for p, _ in ways(particle)), None)] for particle in each["tracks"]]
        for choice in itertools.product(*options):
            chance = sum(
                share * math.prod((track is None) + s * h * p for p, track in choice) for share, s in factors(losses)
            )
            seen.append(each | {"chance": chance, "tracks": [track for _, track in choice if track]})
    return seen


def analyse(losses, true=TRUE, ways=plain, **keys):
    path = write_events("seen.root", outcomes(true, losses, ways))
    keys = {"order": 6, "weight": "chance", "correlated_losses": losses} | keys
    return effcorr.run(net_config(path, efficiency=EFFICIENCY, **keys))


def totals(weight=lambda track: track["charge"], true=TRUE):
    return [sum(map(weight, each["tracks"])) for each in true]


def exact(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-8)


def assert_mixed(result, variables, order):
    for exponent in itertools.product(range(order + 1), repeat=2):
        if 1 <= sum(exponent) <= order:
            repeated = [values for values, power in zip(variables, exponent, strict=True) for _ in range(power)]
            found = result.get("C" + "_".join(map(str, exponent)), observable="both")
            assert found.value == exact(joint_cumulant(*repeated))


@pytest.mark.parametrize(
    "losses",
    [{"fluctuation": 0.1}, MOMENTS, SLOPE, BOTH, SLOPE | MOMENTS, {"slope": -0.1, "at": 4}, BOTH | {"at": "size"}],
)
def test_exact_for_fixed_and_varying_weights(losses):
    observables = {"net": {"plus": 1, "minus": -1}, "varying": {"plus": "4 * eff"}}
    result = analyse(losses, observables=observables, mixed={"both": {"of": ["net", "varying"], "order": 4}})
    varying = totals(lambda track: 4 * track["eff"] * (track["charge"] > 0))
    assert cumulants(result, 6, observable="net") == exact(exact_cumulants(totals(), 6))
    assert cumulants(result, 6, observable="varying") == exact(exact_cumulants(varying, 6))
    assert result.get("Ntot", observable="net").value == exact(13 / 5)
    assert result.get("Ntot", observable="varying").value == exact(np.mean(varying))
    assert_mixed(result, [totals(), varying], 4)


def test_mixed_cumulants_of_fixed_weights_to_order_6():
    observables = {"a": {"plus": 1}, "b": {"minus": 2}}
    result = analyse(BOTH, observables=observables, mixed={"both": {"of": ["a", "b"], "order": 6}})
    assert_mixed(result, [totals(lambda t: t["charge"] > 0), totals(lambda t: 2 * (t["charge"] < 0))], 6)


def test_species_that_no_observable_uses_count_in_the_multiplicity():
    selections = {"slow": "charge > 0 and eff < 0.6", "minus": "charge < 0", "fast": "charge > 0 and eff > 0.6"}
    species = {name: {"select": cut, "efficiency": EFFICIENCY} for name, cut in selections.items()}
    result = analyse(BOTH, species=species, observables={"net": {"minus": 1}})
    assert cumulants(result, 6) == exact(exact_cumulants(totals(lambda track: track["charge"] < 0), 6))


def run_on_counts(seen, counted, species, **keys):
    columns = {name: [sum(map(test, each["tracks"])) for each in seen] for name, test in counted.items()}
    path = write_columns("counts.root", {"events": columns | {"chance": [each["chance"] for each in seen]}})
    return effcorr.run(net_config(path, species=species, weight="chance", order=6, correlated_losses=BOTH, **keys))


def test_counts():
    seen = outcomes(TRUE, BOTH, lambda particle: [(0.5 + particle["charge"] / 8, particle)])
    species = {"plus": {"count": "p", "efficiency": 0.625}, "minus": {"count": "m", "efficiency": 0.375}}
    result = run_on_counts(seen, {"p": lambda t: t["charge"] > 0, "m": lambda t: t["charge"] < 0}, species)
    assert cumulants(result, 6) == exact(exact_cumulants(totals(), 6))


SMALL = [*TRUE[:4], event((1, 0.5), (1, 0.5), (-1, 0.75), (1, 0.25), size=5)]


@pytest.mark.parametrize("as_counts", [False, True])
def test_species_within_another(as_counts):
    def ways(particle):
        return [(0.25, particle), (0.5, particle | {"charge": 0})]

    tests = {"all": lambda t: 1, "plus": lambda t: t["charge"] > 0, "minus": lambda t: t["charge"] < 0}
    cuts = {"all": "tag > 0", "plus": "charge > 0", "minus": "charge < 0"}
    species = {name: {"count": f"n_{name}"} if as_counts else {"select": cuts[name]} for name in tests}
    species["all"]["efficiency"] = 0.75
    for name in ("plus", "minus"):
        species[name] |= {"within": "all", "efficiency": 0.25}
    keys = {"observables": {"n": {"all": 1}, "net": {"plus": 1, "minus": -1}}, "mixed": {"both": {"of": ["n", "net"]}}}
    if as_counts:
        counted = {f"n_{name}": test for name, test in tests.items()}
        result = run_on_counts(outcomes(SMALL, BOTH, ways), counted, species, **keys)
    else:
        result = analyse(BOTH, SMALL, ways, species=species, **keys)
    assert cumulants(result, 6, observable="net") == exact(exact_cumulants(totals(true=SMALL), 6))
    assert_mixed(result, [totals(tests["all"], SMALL), totals(true=SMALL)], 4)


def test_contamination():
    def ways(particle):
        return [(particle["eff"], particle), (0.1, particle | {"charge": -particle["charge"]})]

    species = {
        "plus": {"select": "charge > 0", "efficiency": EFFICIENCY, "contamination": {"minus": 0.1}},
        "minus": {"select": "charge < 0", "efficiency": EFFICIENCY, "contamination": {"plus": 0.1}},
    }
    result = analyse(BOTH, SMALL, ways, species=species)
    assert cumulants(result, 6) == exact(exact_cumulants(totals(true=SMALL), 6))


def with_another_detector(seen):
    """Add particles of the charge 2, two to each event of size 2 and one to the others, each found half of the time."""
    other = {"charge": 2, "eff": 0.5, "tag": 0}
    return [
        each | {"chance": each["chance"] / 2 ** len(found), "tracks": each["tracks"] + [other] * sum(found)}
        for each in seen
        for found in itertools.product((0, 1), repeat=1 + (each["size"] == 2))
    ]


@pytest.mark.parametrize("losses", [MOMENTS, BOTH])
@pytest.mark.parametrize("relation", ["none", "within", "contamination"])
def test_losses_of_some_species(losses, relation):
    species = {
        "plus": {"select": "charge == 1", "efficiency": EFFICIENCY},
        "minus": {"select": "charge == -1", "efficiency": EFFICIENCY},
    }
    ways = plain
    if relation == "within":
        ways = lambda particle: [(0.25, particle), (0.5, particle | {"charge": 0})]  # noqa: E731
        species = {name: keys | {"within": "all", "efficiency": 0.25} for name, keys in species.items()}
        species["all"] = {"select": "tag > 0", "efficiency": 0.75}
    elif relation == "contamination":
        ways = lambda particle: [*plain(particle), (0.1, particle | {"charge": -particle["charge"]})]  # noqa: E731
        species["plus"]["contamination"], species["minus"]["contamination"] = {"minus": 0.1}, {"plus": 0.1}
    path = write_events("seen.root", with_another_detector(outcomes(SMALL, losses, ways)))
    config = net_config(path, order=6, weight="chance", correlated_losses=losses | {"species": list(species)})
    config["species"] = species | {"other": {"select": "charge == 2", "efficiency": 0.5}}
    config["observables"] = {"net": {"plus": 1, "minus": -1, "other": 2}, "other": {"other": 1}}
    result = effcorr.run(config | {"mixed": {"both": {"of": ["net", "other"], "order": 4}}})
    others = [1 + (each["size"] == 2) for each in SMALL]
    net = [total + 2 * count for total, count in zip(totals(true=SMALL), others, strict=True)]
    assert cumulants(result, 6, observable="net") == exact(exact_cumulants(net, 6))
    assert cumulants(result, 6, observable="other") == exact(exact_cumulants(others, 6))
    assert result.get("Ntot", observable="net").value == exact((10 + 2 * 7) / 5)
    assert_mixed(result, [net, others], 4)
    if relation != "none":
        with pytest.raises(ConfigError, match=r'must list both "(plus|minus)" and "(all|plus|minus)"'):
            effcorr.run(config, overrides={"correlated_losses.species": ["plus"]})


def test_variations_of_the_species_share_no_sums():
    config = net_config(write_random("a.root", 1), correlated_losses=BOTH | {"at": 8})
    varied = effcorr.run(config | {"systematics": {"which": [{"correlated_losses.species": ["plus"]}]}})
    alone = effcorr.run(config, overrides={"correlated_losses.species": ["plus"]})
    assert cumulants(varied, variation="which:1") == exact(cumulants(alone))
    assert cumulants(varied) != exact(cumulants(alone))
    with pytest.raises(ConfigError, match="changes nothing"):
        effcorr.run(config | {"systematics": {"which": [{"correlated_losses.species": ["minus", "plus"]}]}})
    with pytest.raises(ConfigError, match='no "pluss" under species'):
        effcorr.run(config, overrides={"correlated_losses.species": ["pluss"]})


def test_visible_fraction_and_purity_act_as_they_do_without_these_losses():
    def perfect(**keys):
        return cumulants(effcorr.run(net_config(write_events("true.root", TRUE), efficiency=1, order=6, **keys)), 6)

    observables = {"net": {"weights": {"plus": 1, "minus": -1}, "visible_fraction": 0.5}}
    assert cumulants(analyse(BOTH, observables=observables), 6) == exact(perfect(observables=observables))
    impure = {"select": "charge > 0", "purity": 0.8}
    expected = perfect(species={"plus": impure}, observables={"net": {"plus": 1}})
    result = analyse(MOMENTS, species={"plus": impure | {"efficiency": EFFICIENCY}}, observables={"net": {"plus": 1}})
    assert cumulants(result, 6) == exact(expected)


def test_dropped_tracks_are_outside_the_multiplicity():
    seen = [each | {"tracks": [*each["tracks"], {"charge": 1, "eff": 0, "tag": 1}]} for each in outcomes(TRUE, BOTH)]
    keys = {"weight": "chance", "correlated_losses": BOTH, "efficiency_policy": {"too_low": "drop"}}
    result = effcorr.run(net_config(write_events("seen.root", seen), efficiency=EFFICIENCY, **keys))
    assert cumulants(result) == exact(exact_cumulants(totals(), 4))


def test_unbiased_estimator_over_every_sample_of_two_events():
    true = [event((1, 0.5), (-1, 0.25)), event((1, 0.75))]
    pairs = list(itertools.product(outcomes(true, BOTH), repeat=2))
    seen = [each | {"sample": number} for number, pair in enumerate(pairs) for each in pair]
    classes = {str(number): [number, number + 1] for number in range(len(pairs))}
    centrality = {"by": "sample", "classes": classes, "min_events": 2}
    keys = {"order": 2, "estimator": "unbiased", "centrality": centrality, "correlated_losses": BOTH}
    result = effcorr.run(net_config(write_events("seen.root", seen), efficiency=EFFICIENCY, **keys))
    values = [result.get("C2", centrality=name).value for name in classes]
    assert np.dot(values, [a["chance"] * b["chance"] / 4 for a, b in pairs]) == exact(0.25)


@pytest.mark.parametrize("slope", [0.05, 0.15, -0.05])
def test_the_cut_leaves_only_round_off_at_400_particles(slope):
    true, efficiency = 400, Fraction(3, 4)
    chance = efficiency * (1 - Fraction(str(slope)) * (Fraction(true, 380) - 1))
    seen = np.arange(true + 1)
    found, lost = chance.numerator, chance.denominator - chance.numerator
    chances = [math.comb(true, n) * found**n * lost ** (true - n) / (found + lost) ** true for n in range(true + 1)]
    lines = np.full(len(seen), slope), np.full(len(seen), 380.0)
    series = loss_series(*lines, np.ones(HIGHEST_R + 8), 6, seen, seen / 0.75)
    powers = tuple((k,) for k in range(1, 7))
    moments = factorial_moments(series, np.full(len(seen), 4 / 3), seen, np.arange(len(seen) + 1)[None], powers)
    assert series.last_r.max() < HIGHEST_R
    assert chances @ moments == pytest.approx([math.comb(true, k) for k in range(1, 7)], rel=1e-13)


def test_both_ways_agree_where_the_series_is_cut_and_chunks_do_not_matter():
    path = write_random("events.root", 1, events=200, mean=60)
    observables = {"fixed": {"plus": 1, "minus": -1}, "varying": {"plus": "charge", "minus": "charge"}}
    losses = {"fluctuation": 0.02, "slope": "0.02 + 0.005 * refmult", "at": "17 * (refmult + 1)"}
    config = net_config(path, efficiency={"value": "0.5 + 0.1 * pt"}, observables=observables, correlated_losses=losses)
    result = effcorr.run(config)
    assert cumulants(result, observable="fixed") == pytest.approx(cumulants(result, observable="varying"), rel=1e-9)
    assert_same(result, effcorr.run(config, chunk_size=7))


def test_errors_match_the_spread_of_experiments():
    rng, experiments, events = np.random.default_rng(5), 100, 1500
    plus, minus = rng.poisson(8, experiments * events), rng.poisson(1, experiments * events)
    chance = 0.7 * (1 + 0.05 * rng.uniform(-(3**0.5), 3**0.5, len(plus))) * (1 - 0.1 * ((plus + minus) / 9 - 1))
    columns = {"p": rng.binomial(plus, chance), "m": rng.binomial(minus, chance), "n": np.arange(len(plus)) // events}
    classes = {str(number): [number, number + 1] for number in range(experiments)}
    config = net_config(
        write_columns("counts.root", {"events": columns}),
        species={"plus": {"count": "p", "efficiency": 0.7}, "minus": {"count": "m", "efficiency": 0.7}},
        centrality={"by": "n", "classes": classes},
        correlated_losses={"fluctuation": 0.05, "slope": 0.1, "at": 9},
        order=3,
    )
    result = effcorr.run(config)
    rows = [(row.value, row.stat) for row in result.rows if row.quantity in ("C1", "C2", "C3")]
    values, errors = np.transpose(rows).reshape(2, experiments, 3)
    spread = values.std(axis=0, ddof=1)
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(spread, rel=0.2)  # three standard deviations
    assert (abs(values.mean(axis=0) - [7, 9, 7]) < 3 * spread / experiments**0.5).all()


def test_scan_and_variation_have_their_own_sums():
    path = write_random("events.root", 2)

    def run(**keys):
        return effcorr.run(net_config(path, **keys))

    without, with_slope = run().get("C2").value, run(correlated_losses={"slope": 0.05, "at": 5}).get("C2").value
    scan = run(correlated_losses={"slope": 0.1, "at": 5}, scan={"correlated_losses.slope": [0, 0.05]})
    assert [row.value for row in scan.rows if row.quantity == "C2"] == exact([without, with_slope])
    varied = run(systematics={"losses": {"correlated_losses": {"slope": 0.05, "at": 5}}}, systematic_rule="max")
    assert varied.get("C2").sys == exact(abs(with_slope - without))


def test_per_event_terms_give_the_cumulants():
    config = net_config(write_random("events.root", 3), correlated_losses={"slope": 0.05, "at": 5, "fluctuation": 0.1})
    assert execute(["run", str(save_config("c.yaml", config)), "--per-event", "q.root"]) == 0
    with uproot.open("q.root") as file:
        branches = file["events"].arrays(library="np")
    w1, w2 = branches["net_w1"], branches["net_w2"]
    assert cumulants(effcorr.run(config), 2) == exact([w1.mean(), w1.var() + w2.mean()])
    assert "net_q1" not in branches


def test_closure_draws_and_corrects_the_configs_losses():
    path = write_random("true.root", 4, events=20_000)
    config = net_config(path, efficiency=0.6, order=2, correlated_losses={"slope": 0.1, "at": 5, "fluctuation": 0.1})
    closure = ["closure", str(save_config("c.yaml", config))]
    assert execute(closure) == 0
    assert execute([*closure, "--multiplicity-slope", "0.1"]) == 1
    some = "correlated_losses={slope: 0.1, at: 3, fluctuation: 0.2, species: [plus]}"
    assert execute([*closure, "--set", some]) == 0


@pytest.mark.parametrize(
    ("losses", "keys", "message"),
    [
        ({}, {}, "or remove the section"),
        ({"slope": 0.1}, {}, 'needs "at"'),
        ({"at": 3, "fluctuation": 0.1}, {}, 'belongs to a "slope"'),
        ({"slope": 5, "at": 3}, {}, "between -1 and 1"),
        ({"slope": 0.1, "at": 0}, {}, "above 0"),
        ({"fluctuation": 5}, {}, "For 5%, write 0.05"),
        ({"fluctuation": 0.1} | MOMENTS, {}, "either"),
        ({"moments": [1.01, 1.03]}, {}, "order 4 needs"),
        ({"moments": [0.01, 1, 1]}, {}, "A variance"),
        (SLOPE, {"purity": 0.9}, "species.plus.purity"),
        (MOMENTS, {"response": "poisson"}, "one track or none"),
    ],
)
def test_refused_configs(losses, keys, message):
    config = net_config(write_random("events.root", 1), correlated_losses=losses)
    config["species"]["plus"] |= keys
    with pytest.raises(ConfigError, match=message):
        effcorr.run(config)


def crowded(tracks, losses, **keys):
    path = write_columns("counts.root", {"events": {"n": [3, 4, 5, 2, 4, tracks], "c": [0, 0, 0, 0, 0, 1]}})
    species = {"plus": {"count": "n", "efficiency": 0.8}}
    return net_config(path, species=species, observables={"net": {"plus": 1}}, correlated_losses=losses, **keys)


@pytest.mark.parametrize(
    ("tracks", "losses", "order", "message"),
    [
        (60, {"slope": 0.1, "at": 5}, 4, "leaves no efficiency"),
        (900, {"slope": 0.1, "at": 400}, 4, "do not converge"),
        (90, {"slope": -0.6, "at": 60}, 4, "round-off"),
        (5000, {"fluctuation": 0.1}, 10, "round-off"),
        (30, {"slope": 0.1, "at": 30} | MOMENTS, 4, "more than the 6 given moments"),
        (3, {"slope": 0.1, "at": "5 - 5 * c"}, 4, "at 0 in this event"),
        (3, {"slope": "0.1 * sqrt(0.5 - c)", "at": 5}, 4, "slope nan"),
    ],
)
def test_refused_events(tracks, losses, order, message):
    with pytest.raises(DataError, match=message):
        effcorr.run(crowded(tracks, losses, order=order))


def test_an_event_outside_all_classes_is_no_error():
    losses = {"slope": 0.1, "at": 5}
    result = effcorr.run(crowded(60, losses, centrality={"by": "c", "classes": {"low": [0, 1]}, "min_events": 2}))
    assert cumulants(result) == exact(cumulants(effcorr.run(crowded(60, losses, select={"events": "c == 0"}))))


def test_a_steep_slope_is_warned_of():
    def warned(slope):
        return any("errors can be too small" in text for text in effcorr.run(crowded(3, slope)).warnings)

    assert warned({"slope": 0.4, "at": 10})
    assert not warned({"slope": 0.2, "at": 10})


def test_a_track_must_not_count_twice_in_the_multiplicity():
    config = net_config(write_random("events.root", 1), correlated_losses={"slope": 0.01, "at": 5})
    config["species"]["soft"] = {"select": "pt < 1", "efficiency": 0.5}
    with pytest.raises(DataError, match="would count twice"):
        effcorr.run(config)


def test_the_coefficients_solve_their_equation():
    slope, at, order, tracks = 0.1, 5.0, 3, 8
    moments = 1 + 0.01 * np.arange(HIGHEST_R + 8.0) * np.arange(-1, HIGHEST_R + 7)
    b = loss_series(np.array([slope]), np.array([at]), moments, order, np.array([tracks]), np.array([10.0])).b[0]
    for k, true in itertools.product(range(order + 1), range(order, tracks + 1)):
        h = 1 - slope * (true / at - 1)
        terms = [b[k, r] * math.comb(true - k, r) * h ** (k + r) * moments[k + r] for r in range(true - k + 1)]
        assert sum(terms) == pytest.approx(1, rel=1e-13)
