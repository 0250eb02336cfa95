from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_same, net_config, write_random

import effcorr

SYSTEMATICS = {
    "dca": [{"define.dca_max": 0.5}, {"define.dca_max": 1.5}],
    "vertex": [{"select.events": ["abs(vz) < 8"]}],
    "efficiency": [{"species.plus.efficiency": 0.6}, {"define.scale": 0.9, "species.minus.purity": 0.95}],
    "policy": [{"efficiency_policy": {"minimum": 0.6, "too_low": "drop"}}],
    "centrality": [{"centrality.classes.high": [4, 6]}, {"weight": "1 + refmult"}],
}


@pytest.fixture
def config():
    return net_config(
        write_random("events.root", 1, 1500),
        efficiency={"value": "scale * (0.5 + 0.2 * pt)"},
        define={"dca_max": 1.0, "eta_max": 0.5, "scale": 1.0},
        select={"events": ["abs(vz) < 15"], "tracks": ["dca < dca_max", "abs(eta) < eta_max"]},
        observables={"net": {"plus": 1, "minus": -1}, "minus": {"minus": 1}},
        centrality={"by": "refmult", "classes": {"low": [0, 3], "high": [3, 6]}},
    )


@pytest.mark.parametrize("errors", ["delta", "jackknife"])
def test_each_variation_and_scan_point_equals_a_separate_run(config, errors):
    config["errors"] = errors
    together = effcorr.run(
        config | {"systematics": SYSTEMATICS, "scan": {"define.eta_max": [0.5, 0.9]}}, chunk_size=400
    )
    variations = {f"{source}:{n}": each for source, some in SYSTEMATICS.items() for n, each in enumerate(some, 1)}
    flows = {(flow["scan"], flow["variation"]): flow for flow in together.cutflow}
    for eta_max in (0.5, 0.9):
        for name, overrides in {"nominal": {}, **variations}.items():
            scan = f"define.eta_max={eta_max}"
            alone = effcorr.run(config, overrides={"define.eta_max": eta_max} | overrides)
            rows = [
                replace(row, scan=None, variation="nominal", sys=None)
                for row in together.select(scan=scan, variation=name)
            ]
            assert_same(effcorr.Result(rows), alone)
            assert flows[scan, name] | {"scan": None, "variation": "nominal"} == alone.cutflow[0]


def test_sources_add_in_quadrature_and_the_rule_can_change_at_merge(config):
    result = effcorr.run(config | {"systematics": SYSTEMATICS, "systematic_rule": "max"}, output="all.state")
    where = {"observable": "net", "centrality": "high"}
    nominal = result.get("C2", **where)
    shifts = {
        source: np.array([result.get("C2", variation=f"{source}:{n + 1}", **where).value for n in range(len(some))])
        - nominal.value
        for source, some in SYSTEMATICS.items()
    }
    assert nominal.sys == pytest.approx(np.sqrt(sum(max(d**2) for d in shifts.values())))
    entry = next(
        e for e in result.systematics if (e["observable"], e["centrality"], e["quantity"]) == ("net", "high", "C2")
    )
    assert entry["sources"]["dca"]["share"] == pytest.approx(max(shifts["dca"] ** 2) / nominal.sys**2)
    assert entry["sources"]["dca"]["variations"][0] == {
        "variation": "dca:1",
        "difference": shifts["dca"][0],
        "difference_stat": None,
    }
    rms = effcorr.merge("all.state", overrides={"systematic_rule": "rms"}).get("C2", **where)
    assert rms.sys == pytest.approx(np.sqrt(sum(np.mean(d**2) for d in shifts.values())))
    assert result.get("C2", variation="dca:1", **where).sys is None


def test_the_error_of_a_difference_comes_from_the_shared_blocks(config):
    """Scaling every efficiency by 0.8 makes the difference in C1 exactly a quarter of C1, in every replica."""
    result = effcorr.run(config | {"systematics": {"eff": [{"define.scale": 0.8}]}, "errors": "jackknife"})
    (variation,) = result.systematics[0]["sources"]["eff"]["variations"]
    assert (variation["difference"], variation["difference_stat"]) == pytest.approx(
        (result.rows[0].value / 4, result.rows[0].stat / 4)
    )


def test_an_override_that_the_scan_undoes_is_warned_of(config):
    result = effcorr.run(config | {"scan": {"define.eta_max": [0.5, 0.9]}}, overrides={"define.eta_max": 0.3})
    assert result.warnings[0].startswith("--set define.eta_max has no effect")


def test_two_scanned_keys_give_every_combination(config):
    result = effcorr.run(config | {"scan": {"define.eta_max": [0.5, 0.9], "define.dca_max": [1, 2]}})
    assert [flow["scan"] for flow in result.cutflow] == [
        f"define.eta_max={e}, define.dca_max={d}" for e in (0.5, 0.9) for d in (1, 2)
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"systematics": {"s": [{"define.dca_max": 1.0}]}}, r"systematics.s\[0\]: this variation changes nothing"),
        ({"systematics": {"s": [{"define.dca_max": 1}]}}, "changes nothing"),
        ({"systematics": {"s": [{"define.dca_mx": 2}]}}, 'Did you mean "dca_max"'),
        ({"systematics": {"s": [{"define.dca_max": 2, "define.scale": 1.0}]}}, '"define.scale" changes nothing'),
        ({"systematics": {"s": [{"input.tree": "other"}]}}, "cannot vary within one reading"),
        ({"systematics": {"s": [{"order": 6}]}}, "cannot vary within one reading"),
        ({"systematics": {"s": [{"centrality.classes": {"x": [0, 1]}}]}}, "keep the names"),
        ({"scan": {"define.scale": [0.9, 0.9]}}, "changes nothing"),
        ({"scan": {"define.sclae": [0.9, 0.8]}}, "nothing uses"),
    ],
)
def test_idle_and_impossible_overrides(config, keys, message):
    with pytest.raises(effcorr.ConfigError, match=message):
        effcorr.run(config | keys)
