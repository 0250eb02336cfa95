import numpy as np
import pytest
import uproot
from helpers import net_config, save_config, write_columns, write_random

import effcorr
from effcorr.estimation.checks.errors import events_needed


def counts_config(by, n=None, **centrality):
    n = np.arange(len(by)) % 3 if n is None else n
    file = write_columns("counts.root", {"events": {"by": by, "n": n}})
    species = {"p": {"count": "n", "efficiency": 0.65}}
    return net_config(file, species=species, observables={"p": {"p": 1}}, centrality={"by": "by", **centrality})


def events_by_class(result):
    return {row.centrality: row.events for row in result.select(quantity="C1", variation="nominal")}


def test_left_out_events_show_in_the_cut_flow_and_an_empty_class_is_null():
    result = effcorr.run(counts_config([1] * 40 + [2] * 9 + [7] * 20, classes={"low": [0, 5], "none": [10, 20]}))
    assert events_by_class(result) == {"low": 40, "none": 0}
    assert [step["count"] for step in result.cutflow[0]["events"]] == [69, 49, 40]
    assert {(row.value, row.stat, row.uncorrected) for row in result.select(centrality="none")} == {(None, None, None)}
    assert any('"none" is empty' in warning for warning in result.warnings)


def test_percentiles_count_from_the_top_and_keep_fine_bins_whole():
    result = effcorr.run(counts_config(np.repeat(np.arange(10), 20), percentiles=[0, 10, 33, 100]))
    assert events_by_class(result) == {"0-10%": 20, "10-33%": 40, "33-100%": 140}
    assert [(each["low"], each["high"]) for each in result.classes] == [(9, None), (7, 9), (0, 7)]


def test_a_value_on_a_decimal_edge_is_in_the_bin_above():
    by = np.repeat([0.29, 0.3, 0.7, -0.1], [10, 20, 40, 80])  # 0.3 / 0.1 and 0.7 / 0.1 both round down
    classes = {"a": [0.3, 0.7], "b": [0.7, 0.8], "c": [-0.1, 0.3]}
    assert events_by_class(effcorr.run(counts_config(by, bin_width=0.1, classes=classes))) == {
        "a": 20,
        "b": 40,
        "c": 90,
    }


def test_memory_follows_the_filled_bins():
    assert events_by_class(effcorr.run(counts_config([0] * 10 + [10**15] * 10))) == {"all": 20}


def test_too_many_fine_bins():
    with pytest.raises(effcorr.DataError, match=r"limit of 100,000.*bin_width"):
        effcorr.run(counts_config(np.arange(100_001)))


def test_centrality_from_counting_tracks():
    file = write_random("events.root", 1)
    by_count = effcorr.run(
        net_config(
            file, centrality={"by": "count(abs(eta) > 0.5)", "classes": {"few": [0, 2]}, "bin_width_correction": False}
        )
    )
    by_cut = effcorr.run(net_config(file, select={"events": ["count(abs(eta) > 0.5) < 2"]}))
    assert [row.value for row in by_count.rows] == pytest.approx([row.value for row in by_cut.rows])


def test_sparse_bins_are_warned_of_with_the_remedy():
    n = np.random.default_rng(1).binomial(np.random.default_rng(2).poisson(20, 9000), 0.65)
    config = counts_config(np.arange(9000) // 30, n, classes={"central": [0, 300]})
    bias, sparse = effcorr.run(config).warnings
    assert '"central"' in bias
    assert "estimator: unbiased" in bias
    assert "too sparse for the delta method" in sparse
    assert effcorr.run(config | {"estimator": "unbiased", "errors": "jackknife"}).warnings == []
    assert effcorr.run(config, overrides={"centrality.bin_width": 100}).warnings == []


def test_the_bias_warning_gives_the_largest_gap_between_the_two_estimators():
    n = np.random.default_rng(1).poisson(13, 3000)
    config = counts_config(np.arange(3000) // 10, n, classes={"central": [0, 300]})
    sample, unbiased = effcorr.run(config), effcorr.run(config | {"estimator": "unbiased", "errors": "jackknife"})
    pairs = zip(sample.rows, unbiased.rows, strict=True)
    size, quantity = max((abs(row.value - other.value) / row.stat, row.quantity) for row, other in pairs)
    assert f"{quantity} of p differs from the unbiased estimate by {size:.1f} times" in sample.warnings[0]


def test_a_map_need_not_cover_events_outside_the_classes(tmp_path):
    (tmp_path / "map.yaml").write_text("axes: [{name: refmult, edges: [3, 4, 5]}]\nvalues: [0.5, 0.25]")
    config = net_config(
        write_random("events.root", 1), efficiency="map.yaml", centrality={"by": "refmult", "classes": {"c": [4, 6]}}
    )
    row = effcorr.run(config, output="sums.state").get("C1")
    assert row.value == pytest.approx(4 * row.uncorrected)
    with pytest.raises(effcorr.DataError, match=r"could not be corrected.*outside .*map\.yaml"):
        effcorr.merge("sums.state", overrides={"centrality.classes.c": [2, 6]})
    with pytest.raises(effcorr.DataError, match="outside"):
        effcorr.run(config, overrides={"centrality.classes.c": [2, 6]})


def test_events_that_could_not_be_corrected_are_nan_in_the_per_event_tree(cli):
    centrality = {"by": "refmult", "classes": {"c": [1, 6]}}
    config = net_config(write_random("events.root", 1), efficiency={"value": "refmult / 5"}, centrality=centrality)
    cli("run", save_config("c.yaml", config), "--per-event", "q.root")
    with uproot.open("q.root") as file, uproot.open("events.root") as events:
        expected = (events["events/refmult"].array() == 0) & (events["events/npt"].array() > 0)
        assert np.isnan(file["events/net_w1"].array(library="np")).tolist() == expected.tolist()


def test_weights_that_cancel_are_refused():
    with pytest.raises(effcorr.DataError, match="add up to zero or less"):
        effcorr.run(counts_config([1] * 30) | {"weight": "where(n > 0, -1, 1)"})


def test_a_bin_that_overflows_is_not_left_out_of_its_class():
    columns = {"m": np.arange(40) % 2, "n": np.full(40, 3), "e": np.where(np.arange(40) == 1, 1e-35, 1)}
    config = {
        "input": {"files": [str(write_columns("e.root", {"events": columns}))]},
        "species": {"a": {"count": "n", "efficiency": {"value": "e"}}},
        "observables": {"a": {"a": 1}},
        "centrality": {"by": "m"},
        "order": 10,
    }
    result = effcorr.run(config)
    assert result.get("C1").value in (None, pytest.approx(3e35 / 40))
    assert result.get("C10").value is None
    assert any("overflowed" in text for text in result.warnings)


def test_the_events_that_a_bin_needs_are_those_of_the_manual():
    assert [events_needed(order) for order in range(1, 7)] == [30, 30, 100, 100, 1000, 1000]
