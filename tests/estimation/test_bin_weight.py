from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import assert_same, net_config, write_columns

import effcorr
from effcorr.errors import ConfigError, DataError

# At the edge 0.5: 20 events of mean 1 and variance 1. At 1.5: 10 events of mean 6 and variance 4.
# The weights 1 and 3 give them the shares 20/50 and 30/50.
BY = [0.7] * 20 + [1.6] * 10
N = [0, 2] * 10 + [4, 8] * 5


def two_bins(centrality=None, file="counts.root", **keys):
    write_columns(file, {"events": {"by": BY, "n": N}})
    centrality = {"by": "by", "bin_width": 0.5, "weight": "2 * bin"} | (centrality or {})
    own = {"species": {"p": {"count": "n", "efficiency": 1}}, "observables": {"p": {"p": 1}}, "order": 2}
    return net_config(file, centrality=centrality, **own | keys)


def test_values_and_delta_errors():
    result = effcorr.run(two_bins())
    assert result.get("C1").value == pytest.approx(0.4 * 1 + 0.6 * 6)
    assert result.get("C2").value == pytest.approx(0.4 * 1 + 0.6 * 4)
    assert result.get("C2/C1").uncorrected == pytest.approx(2.8 / 4)
    assert result.get("C1").stat ** 2 == pytest.approx(0.4**2 / 20 + 0.6**2 * 4 / 10)
    assert result.get("C1").events == 30


def test_the_unbiased_estimator():
    result = effcorr.run(two_bins(estimator="unbiased"))
    assert result.get("C2").value == pytest.approx(0.4 * 20 / 19 + 0.6 * 4 * 10 / 9)


def test_share_errors_give_the_error_of_a_weighted_mean():
    weights = np.repeat([1, 3], [20, 10])
    variance = np.sum(weights**2 * (np.array(N) - 4) ** 2) / 50**2
    assert effcorr.run(two_bins({"share_errors": True})).get("C1").stat ** 2 == pytest.approx(variance)


def test_ratios_per_bin():
    # With two equally likely values, C2 has no error at first order, so that of C2/C1 is C2 / C1^2 times that of C1.
    value = 0.4 * 1 + 0.6 * 4 / 6
    variance = 0.4**2 / 20 + 0.6**2 * (4 / 36) ** 2 * 4 / 10
    of_shares = (20 * (1 - value) ** 2 + 9 * 10 * (4 / 6 - value) ** 2) / 50**2
    for share_errors, expected in ((False, variance), (True, variance + of_shares)):
        row = effcorr.run(two_bins({"ratios": "per_bin", "share_errors": share_errors})).get("C2/C1")
        assert (row.value, row.stat**2) == pytest.approx((value, expected))


@pytest.mark.parametrize("errors", ["jackknife", "bootstrap", "subsample"])
def test_resampled_errors_of_a_mean_are_those_with_the_same_weight_on_each_event(errors):
    by_bin = effcorr.run(two_bins(errors=errors, blocks=5)).get("C1")
    by_event = effcorr.run(two_bins({"weight": None}, weight="where(by < 1, 1, 3)", errors=errors, blocks=5)).get("C1")
    unweighted = effcorr.run(two_bins({"weight": None}, errors=errors, blocks=5)).get("C1")
    assert (by_bin.value, by_bin.stat) == pytest.approx((4, by_event.stat))
    assert by_bin.stat != pytest.approx(unweighted.stat)


def test_a_bin_of_weight_zero_is_left_out():
    result = effcorr.run(two_bins({"weight": "bin > 1"}))
    assert (result.get("C1").value, result.get("C1").events) == pytest.approx((6, 10))
    assert result.cutflow[0]["events"][-1]["count"] == 10
    assert not any("leaves out" in warning for warning in result.warnings)


def test_only_used_bins_need_a_weight():
    result = effcorr.run(two_bins({"weight": "1 / (1.5 - bin)", "min_events": 15}))
    assert result.get("C1").value == pytest.approx(1)


def test_variations_change_the_weight_or_its_definitions():
    systematics = {"trigger": [{"centrality.weight": None}, {"define.power": 2}]}
    config = two_bins({"weight": "rise"}, define={"power": 1, "rise": "(2 * bin)^power"}, systematics=systematics)
    result = effcorr.run(config)
    values = [result.get("C1", variation=name).value for name in ("nominal", "trigger:1", "trigger:2")]
    assert values == pytest.approx([4, 80 / 30, (20 + 90 * 6) / 110])


def test_the_weight_can_come_from_a_table_through_a_definition_with_arguments():
    define = {"edges": [0, 1, 2], "values": [1, 3], "table(x)": "values[bin_of(x, edges)]"}
    assert effcorr.run(two_bins({"weight": "table(bin)"}, define=define)).get("C1").value == pytest.approx(4)


def test_merge_sets_the_weight():
    effcorr.run(two_bins({"weight": None}), output="a.state")
    assert_same(effcorr.merge(["a.state"], overrides={"centrality.weight": "2 * bin"}), effcorr.run(two_bins()))


def test_states_whose_weights_differ_in_a_definition_merge_only_with_a_choice():
    for name, power in (("a", 1), ("b", 2)):
        config = two_bins({"weight": "bin^power"}, f"{name}.root", define={"power": power})
        write_columns(f"{name}.root", {"events": {"by": BY[::power] * power, "n": N[::power] * power}})
        effcorr.run(config, output=f"{name}.state")
    with pytest.raises(DataError, match=r"different centrality\.weight"):
        effcorr.merge(["a.state", "b.state"])
    merged = effcorr.merge(["a.state", "b.state"], overrides={"centrality.weight": "2 * bin"})
    assert merged.get("C1").value == pytest.approx(0.4 * 0.5 + 0.6 * 5)


@pytest.mark.parametrize(
    ("centrality", "define", "message"),
    [
        ({"weight": "1 - bin"}, {}, "is negative at bin = 1.5"),
        ({"weight": "1 / (bin - 0.5)"}, {}, "NaN or infinity at bin = 0.5"),
        ({"weight": "where(sqrt(1 - bin) > 0, 1, 2)"}, {}, "NaN or infinity at bin = 1.5"),
        ({"weight": "bin > 9"}, {}, 'is 0 in every fine bin of the class "all"'),
        ({"weight": 0}, {}, "above 0"),
        ({"weight": "by"}, {}, 'but not on "by"'),
        ({"bin_width_correction": False}, {}, "a class is one bin"),
        ({}, {"bin": 3}, "Rename define.bin"),
        ({"weight": "w"}, {"w": "1 + (bin in low)", "low": "@low.txt"}, '"low" comes from a file'),
        ({"weight": "w"}, {"w": {"map": "w.csv", "axes": ["bin"]}}, '"w" comes from a file'),
    ],
)
def test_a_weight_that_cannot_be_used_is_refused(centrality, define, message):
    with pytest.raises(ConfigError, match=message):
        effcorr.run(two_bins(centrality, define=define))


@pytest.mark.parametrize("lacking", [0, 1])
def test_weights_stay_with_their_bins_when_the_volume_correction_leaves_one_out(lacking):
    write_columns("three.root", {"events": {"by": [0] * 2 + [1] * 3 + [2] * 5, "n": [1] * 2 + [10] * 3 + [100] * 5}})
    counts = [[0, 0], [0, 0], [0, 1]]
    counts[1 - lacking] = [1, 0]
    axes = [{"name": "by", "edges": [0, 1, 2, 3]}, {"name": "sources", "edges": [1, 2, 3]}]
    Path("sources.yaml").write_text(yaml.safe_dump({"axes": axes, "values": counts}))
    config = two_bins({"bin_width": 1, "weight": "1 + 3 * bin", "min_events": 1}, volume={"sources": "sources.yaml"})
    result = effcorr.run(config, "three.root")
    mean, share = [(10, 3 * 4), (1, 2 * 1)][lacking]
    assert result.get("C1").value == pytest.approx(np.average([mean, 100], weights=[share, 5 * 7]))
    assert result.classes[0]["sources"] == pytest.approx(np.average([1, 2], weights=[share, 5 * 7]))
