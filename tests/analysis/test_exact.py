"""On a file with every detection outcome in its proportion, the correction gives the truth to round-off."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from helpers import (
    all_outcomes,
    cumulants,
    exact_cumulants,
    joint_cumulant,
    lost_or_seen,
    net_config,
    write_columns,
    write_events,
)

import effcorr

EFFICIENCY = {"value": "eff"}


def event(*particles, **values):
    return {"tracks": [{"charge": charge, "eff": eff} for charge, eff in particles], **values}


TRUE = [
    event((1, 0.25), (1, 0.5), (-1, 0.75)),
    event((1, 0.75)),
    event(),
    event((-1, 0.5), (-1, 0.25)),
    event((1, 0.5), (1, 0.5), (1, 0.75)),
]


def totals(events, weight=lambda track: track["charge"]):
    return [sum(map(weight, each["tracks"])) for each in events]


def exact(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-9)


def analyse(true, outcomes=lost_or_seen, **keys):
    return effcorr.run(
        net_config(write_events("seen.root", all_outcomes(true, outcomes)), efficiency=EFFICIENCY, **keys)
    )


def assert_mixed(result, name, variables, order):
    exponents = [e for e in itertools.product(range(order + 1), repeat=len(variables)) if 1 <= sum(e) <= order]
    for exponent in exponents:
        repeated = [values for values, power in zip(variables, exponent, strict=True) for _ in range(power)]
        assert result.get("C" + "_".join(map(str, exponent)), observable=name).value == exact(joint_cumulant(*repeated))


@pytest.mark.parametrize("order", range(1, 11))
def test_every_order(order):
    assert cumulants(analyse(TRUE, order=order), order) == exact(exact_cumulants(totals(TRUE), order))


def test_ratios_and_uncorrected_values():
    result = analyse(TRUE, order=8, ratios=["C4/C1"])
    c = [None, *exact_cumulants(totals(TRUE), 8)]
    ntot = np.mean(totals(TRUE, lambda track: 1))
    expected = {
        f"C{a}/C{b}": c[a] / c[b] for a, b in ((2, 1), (3, 1), (3, 2), (4, 2), (5, 1), (6, 2), (7, 1), (8, 2), (4, 1))
    }
    expected |= {"skewness": c[3] / c[2] ** 1.5, "kurtosis": c[4] / c[2] ** 2}
    expected |= {"Ntot": ntot, "C2/Ntot": c[2] / ntot, "C3/Ntot": c[3] / ntot}
    assert {row.quantity: row.value for row in result.rows[8:]} == exact(expected)
    assert cumulants(result, 8, "uncorrected") == exact(exact_cumulants(totals(all_outcomes(TRUE, lost_or_seen)), 8))


@pytest.mark.parametrize("chunk_size", [None, 7])
def test_a_mean_of_one_thousand(chunk_size):
    true = [each | {"tracks": each["tracks"] + [{"charge": 1, "eff": 1}] * 1000} for each in TRUE]
    seen = [
        each | {"tracks": each["tracks"] + [{"charge": 1, "eff": 1}] * 1000}
        for each in all_outcomes(TRUE, lost_or_seen)
    ]
    config = net_config(write_events("seen.root", seen), efficiency=EFFICIENCY, order=8)
    assert cumulants(effcorr.run(config, chunk_size=chunk_size), 8) == exact(exact_cumulants(totals(true), 8))


def test_an_outlier_at_the_start_does_not_cost_precision():
    counts = np.array([0] + [1000, 1001, 1003] * 300)
    write_columns("counts.root", {"events": {"n": counts}})
    config = {"input": {"files": "counts.root"}, "species": {"p": {"count": "n"}}, "observables": {"p": {"p": 1}}}
    assert cumulants(effcorr.run(config, chunk_size=1)) == exact(exact_cumulants(counts.tolist(), 4))


def test_real_and_per_track_weights():
    result = analyse(
        TRUE, order=6, observables={"real": {"plus": 0.3, "minus": -2.5}, "own": {"plus": "eff", "minus": "2 * charge"}}
    )
    real = totals(TRUE, lambda track: 0.3 if track["charge"] > 0 else -2.5)
    own = totals(TRUE, lambda track: track["eff"] if track["charge"] > 0 else -2)
    assert cumulants(result, 6, observable="real") == exact(exact_cumulants(real, 6))
    assert cumulants(result, 6, observable="own") == exact(exact_cumulants(own, 6))
    magnitudes = totals(TRUE, lambda track: track["eff"] if track["charge"] > 0 else 2)
    assert result.get("Ntot", observable="own").value == exact(np.mean(magnitudes))


def test_counts_without_tracks():
    true = [event(*[(1, 0.75)] * plus, *[(-1, 0.5)] * minus) for plus, minus in ((2, 1), (0, 0), (1, 2), (3, 0))]
    seen = all_outcomes(true, lost_or_seen)
    columns = {"np": totals(seen, lambda t: t["charge"] > 0), "nm": totals(seen, lambda t: t["charge"] < 0)}
    species = {"plus": {"count": "np", "efficiency": 0.75}, "minus": {"count": "nm", "efficiency": 0.5}}
    config = net_config(write_columns("counts.root", {"events": columns}), species=species, order=6)
    assert cumulants(effcorr.run(config), 6) == exact(exact_cumulants(totals(true), 6))


class TestCentrality:
    BINS = (TRUE[:3], TRUE[1:], [TRUE[0], TRUE[4]])

    def run(self, **keys):
        true = [each | {"refmult": number} for number, events in enumerate(self.BINS) for each in events]
        return analyse(true, centrality={"by": "refmult", "classes": {"wide": [0, 3], "top": [2, "inf"]}, **keys})

    def per_bin(self):
        return np.array([exact_cumulants(totals(events), 4) for events in self.BINS]), np.array([3, 4, 2]) / 9

    def test_bin_width_correction(self):
        (values, shares), result = self.per_bin(), self.run()
        assert cumulants(result, centrality="wide") == exact(shares @ values)
        assert cumulants(result, centrality="top") == exact(values[2])
        assert result.get("C4/C2", centrality="wide").value == exact(shares @ values[:, 3] / (shares @ values[:, 1]))

    def test_ratios_per_bin_and_their_error(self):
        (values, shares), result = self.per_bin(), self.run(ratios="per_bin")
        row = result.get("C4/C2", centrality="wide")
        assert row.value == exact(shares @ (values[:, 3] / values[:, 1]))
        single = self.run(classes={str(n): [n, n + 1] for n in range(3)})
        errors = np.array([single.get("C4/C2", centrality=str(n)).stat for n in range(3)])
        assert row.stat == exact(np.sqrt(shares**2 @ errors**2))
        assert row.stat != pytest.approx(self.run().get("C4/C2", centrality="wide").stat, rel=0.01)

    def test_share_errors_add_the_variance_between_bins(self):
        values, shares = self.per_bin()
        plain, full = (self.run(share_errors=flag).get("C1", centrality="wide") for flag in (False, True))
        assert full.stat**2 - plain.stat**2 == exact(shares @ (values[:, 0] - plain.value) ** 2 / plain.events)

    def test_without_the_correction(self):
        pooled = totals([each for events in self.BINS for each in events])
        assert cumulants(self.run(bin_width_correction=False), centrality="wide") == exact(exact_cumulants(pooled, 4))


def test_event_weights():
    result = analyse([each | {"w": w} for each, w in zip(TRUE, (1, 3, 2, 0, 1), strict=True)], weight="w / 7")
    repeated = [TRUE[0], *[TRUE[1]] * 3, *[TRUE[2]] * 2, TRUE[4]]
    assert cumulants(result) == exact(exact_cumulants(totals(repeated), 4))
    assert result.cutflow[0]["events"][-1] == {"step": "weight is not zero", "count": 4 * 32}


def test_baryons_from_protons_and_their_correlation():
    def isospin(particle):
        return [(Fraction(1, 2), []), (Fraction(1, 2), [particle])]

    baryons = [TRUE[1], TRUE[2], event((1, 0.5), (-1, 0.25)), event((1, 0.5), (1, 0.75))]
    nucleons = all_outcomes(
        [each | {"b": total} for each, total in zip(baryons, totals(baryons), strict=True)], isospin
    )
    weights = {"plus": 1, "minus": -1}
    observables = {"baryon": {"weights": weights, "visible_fraction": 0.5}, "proton": weights}
    result = analyse(nucleons, order=6, observables=observables, mixed={"both": {"of": ["baryon", "proton"]}})
    assert cumulants(result, 6, observable="baryon") == exact(exact_cumulants(totals(baryons), 6))
    assert result.get("Ntot", observable="baryon").value == exact(5 / 4)
    assert cumulants(result, 6, "uncorrected", observable="baryon") == cumulants(
        result, 6, "uncorrected", observable="proton"
    )
    assert_mixed(result, "both", [[each["b"] for each in nucleons], totals(nucleons)], 4)


def test_mixed_cumulants_with_shared_species():
    observables = {"net": {"plus": 1, "minus": -1}, "plus": {"plus": 1}, "odd": {"plus": "eff", "minus": 3}}
    mixed = {"two": {"of": ["net", "plus"], "order": 5}, "three": {"of": ["net", "plus", "odd"], "order": 3}}
    result = analyse(TRUE, observables=observables, mixed=mixed)
    net, plus = totals(TRUE), totals(TRUE, lambda track: track["charge"] > 0)
    assert_mixed(result, "two", [net, plus], 5)
    assert_mixed(result, "three", [net, plus, totals(TRUE, lambda t: t["eff"] if t["charge"] > 0 else 3)], 3)
    assert result.get("C1_1/C0_2", observable="two").value == exact(
        joint_cumulant(net, plus) / joint_cumulant(plus, plus)
    )


class TestNested:
    """A positive particle is found with probability 3/4, and a proton found and identified with 1/4."""

    TRUE = tuple({"tracks": [{"proton": p} for p in kinds]} for kinds in ((1, 1, 0), (0,), (), (1,), (0, 0, 1)))

    @staticmethod
    def outcomes(particle):
        identified = Fraction(particle["proton"], 4)
        return [(Fraction(1, 4), []), (Fraction(3, 4) - identified, [{"proton": 0}]), (identified, [particle])]

    @pytest.mark.parametrize("as_counts", [False, True])
    def test_subset(self, as_counts):
        seen = all_outcomes(self.TRUE, self.outcomes)
        if as_counts:
            columns = {"n": totals(seen, lambda t: 1), "p": totals(seen, lambda t: t["proton"])}
            file, outer, inner = write_columns("seen.root", {"events": columns}), {"count": "n"}, {"count": "p"}
        else:
            file, outer, inner = write_events("seen.root", seen), {}, {"select": "proton"}
        species = {
            "proton": inner | {"efficiency": 0.25, "within": "positive"},
            "positive": outer | {"efficiency": 0.75},
        }
        observables = {"q": {"positive": 1}, "p": {"proton": 1}, "others": {"positive": 1, "proton": -1}}
        result = effcorr.run(
            net_config(file, species=species, observables=observables, mixed={"qp": {"of": ["q", "p"]}})
        )
        others = totals(self.TRUE, lambda t: 1 - t["proton"])
        assert_mixed(result, "qp", [totals(self.TRUE, lambda t: 1), totals(self.TRUE, lambda t: t["proton"])], 4)
        assert cumulants(result, observable="others") == exact(exact_cumulants(others, 4))
        assert result.get("Ntot", observable="others").value == exact(np.mean(others))

    @pytest.mark.parametrize(
        ("outer", "inner", "message"),
        [
            ({}, {}, 'falls in both "positive" and "proton"'),
            ({"select": "proton == 0"}, {"within": "positive"}, 'is a "proton" but no "positive"'),
            ({"efficiency": 0.2}, {"within": "positive"}, "Give its whole efficiency"),
        ],
    )
    def test_wrong_nesting_is_an_error(self, outer, inner, message):
        species = {"positive": {"efficiency": 0.75} | outer, "proton": {"select": "proton", "efficiency": 0.25} | inner}
        config = net_config(
            write_events("seen.root", self.TRUE), species=species, observables={"q": {"positive": 1, "proton": 1}}
        )
        with pytest.raises(effcorr.DataError, match=f"entry 0: .*{message}"):
            effcorr.run(config)

    def test_a_track_is_dropped_with_its_outer_species_whatever_is_measured(self):
        species = {
            "positive": {"efficiency": {"value": "0.75 * track_index"}},
            "proton": {"select": "proton", "efficiency": 0.25, "within": "positive"},
        }
        keys = {
            "species": species,
            "observables": {"p": {"proton": 1}},
            "efficiency_policy": {"too_low": "drop", "above_one": "clip"},
        }
        assert effcorr.run(net_config(write_events("seen.root", self.TRUE), **keys)).get("C1").uncorrected == exact(
            2 / 5
        )

    def test_species_of_different_observables_may_overlap(self):
        species = {"positive": {"efficiency": 1}, "proton": {"select": "proton", "efficiency": 1}}
        config = net_config(
            write_events("seen.root", self.TRUE),
            species=species,
            observables={"q": {"positive": 1}, "p": {"proton": 1}},
        )
        assert effcorr.run(config).get("C1", observable="p").value == exact(4 / 5)


def with_species(config, **keys):
    return config | {"species": {name: species | keys for name, species in config["species"].items()}}


SMALL = [TRUE[1], TRUE[2], TRUE[3], event((1, 0.5), (1, 0.75))]


def split_outcomes(particle):
    eff = Fraction(particle["eff"])
    return [(1 - eff, []), (eff * Fraction(3, 4), [particle]), (eff / 4, [particle] * 2)]


def test_split_tracks():
    config = net_config(write_events("seen.root", all_outcomes(SMALL, split_outcomes)), efficiency=EFFICIENCY, order=8)
    result = effcorr.run(with_species(config, response={"split": 0.25}))
    assert cumulants(result, 8) == exact(exact_cumulants(totals(SMALL), 8))
    assert result.get("Ntot").value == exact(5 / 4)


def test_user_given_xi():
    # The raw moments of the number of tracks are eff * (3/4 + 2^n / 4).
    define = {"m1": "1.25", "m2": "1.75", "m3": "2.75"}
    xi = ["m1 * eff", "m2 * eff - (m1 * eff)**2", "m3 * eff - 3 * m2 * m1 * eff**2 + 2 * (m1 * eff)**3"]
    config = net_config(
        write_events("seen.root", all_outcomes(SMALL, split_outcomes)), efficiency=EFFICIENCY, order=3, define=define
    )
    assert cumulants(effcorr.run(with_species(config, response={"xi": xi})), 3) == exact(
        exact_cumulants(totals(SMALL), 3)
    )


def test_poisson_response():
    """Outcomes are endless here, so they carry their probability as a weight, down to 1e-40."""
    n = np.arange(60)
    weights = [np.exp(-1.3 * true) * np.cumprod(np.append(1, 1.3 * true / n[1:])) for true in (0, 1, 3)]
    write_columns("seen.root", {"events": {"n": np.tile(n, 3), "w": np.concatenate(weights)}})
    species = {"p": {"count": "n", "efficiency": 1.3, "response": "poisson"}}
    config = net_config("seen.root", species=species, observables={"p": {"p": 1}}, weight="w", order=6)
    assert cumulants(effcorr.run(config), 6) == exact(exact_cumulants([0, 1, 3], 6))


def test_purity():
    """Each selected track is a primary with probability 3/4, and the primaries are all that there truly is."""
    selected = [event(*[(charge, 0.75) for charge in charges]) for charges in ((1, 1, -1), (), (-1,), (1, 1))]
    primaries = all_outcomes(selected, lost_or_seen)
    config = with_species(net_config(write_events("seen.root", selected), efficiency=1, order=6), purity=0.75)
    assert cumulants(effcorr.run(config), 6) == exact(exact_cumulants(totals(primaries), 6))


def test_purity_together_with_losses():
    selected = all_outcomes(SMALL, lost_or_seen)
    primaries = all_outcomes(SMALL, lambda particle: [(0.5, []), (0.5, [particle])])
    config = with_species(net_config(write_events("seen.root", selected), efficiency=EFFICIENCY, order=6), purity=0.5)
    assert cumulants(effcorr.run(config), 6) == exact(exact_cumulants(totals(primaries), 6))


class TestMisidentification:
    """A true plus is selected as plus with its own `eff`, and as minus with 1/4. A minus: 1/2, and 1/8 as plus."""

    TRUE = (event((1, 0.5), (-1, 0.75)), event((1, 0.75)), event(), event((1, 0.5), (1, 0.75)), event((-1, 0.5)))

    def config(self, **keys):
        def outcomes(particle):
            right, wrong = (particle["eff"], 0.25) if particle["charge"] > 0 else (0.5, 0.125)
            return [(1 - right - wrong, []), (right, [particle]), (wrong, [particle | {"charge": -particle["charge"]}])]

        species = {
            "plus": {"select": "charge > 0", "efficiency": EFFICIENCY, "contamination": {"minus": 0.125}},
            "minus": {"select": "charge < 0", "efficiency": 0.5, "contamination": {"plus": 0.25}},
        }
        true = [each | {"refmult": refmult} for refmult in (0, 1) for each in self.TRUE]
        return net_config(write_events("seen.root", all_outcomes(true, outcomes)), species=species, order=8, **keys)

    def test_exact_with_centrality_and_mixed_cumulants(self):
        observables = {"net": {"plus": 1, "minus": -1}, "plus": {"plus": 1}}
        result = effcorr.run(
            self.config(observables=observables, mixed={"m": {"of": ["net", "plus"]}}, centrality={"by": "refmult"})
        )
        plus = totals(self.TRUE, lambda track: track["charge"] > 0)
        assert cumulants(result, 8, observable="net") == exact(exact_cumulants(totals(self.TRUE), 8))
        assert cumulants(result, 8, observable="plus") == exact(exact_cumulants(plus, 8))
        assert result.get("Ntot", observable="net").value == exact(6 / 5)
        assert_mixed(result, "m", [totals(self.TRUE), plus], 4)

    def test_there_is_no_contamination_where_no_factor_applies(self):
        forms = [{"value": 0.125, "where": "eff > 0.6"}, {"value": "0.125 * (eff > 0.6)"}]
        first, second = (effcorr.run(self.config(), overrides={"species.plus.contamination.minus": f}) for f in forms)
        assert first.rows == second.rows

    def test_a_variation_of_the_matrix_with_the_unbiased_estimator(self):
        override = {"species.plus.contamination.minus": 0.2}
        config = self.config(estimator="unbiased")
        varied = effcorr.run(config | {"systematics": {"pid": [override]}})
        assert cumulants(varied, variation="pid:1") == exact(cumulants(effcorr.run(config, overrides=override)))

    @pytest.mark.parametrize(
        ("overrides", "message"),
        [
            ({"species.minus.contamination.plus": 0.6}, "unphysical matrix"),
            ({"species.plus.efficiency": 0.25, "species.plus.contamination.minus": 0.5}, "singular matrix"),
        ],
    )
    def test_bad_matrices(self, overrides, message):
        with pytest.raises(effcorr.DataError, match=message):
            effcorr.run(self.config(), overrides=overrides)
