"""The values that figures and exports take from a result's config."""

import pytest

from effcorr.report.description import Description, energy_text, scan_axis
from effcorr.report.result import Result, Row
from effcorr.report.symbols import split_mathematics


def described(scans, **config):
    rows = [Row("net", "all", scan, "nominal", "C1", 1.0, 0.1, None, 1.0, 0.1, 10) for scan in scans]
    return Description(Result(rows, config=config))


@pytest.mark.parametrize("config", [{"scan": {"define.y_max": [0.5, 1, "1e-3"]}}, {}], ids=["json", "csv"])
def test_a_scan_of_one_number_is_an_axis(config):
    x = {"define.y_max=0.5": 0.5, "define.y_max=1": 1, "define.y_max=1e-3": 0.001}
    assert scan_axis(x, described(x, **config).scan_values) == ("y_max", x)


@pytest.mark.parametrize(
    ("names", "scan"),
    [
        (["a=1, b=2"], {"a": [1], "b": [2]}),
        (["a=1", "a=true"], {"a": [1, True]}),
        (["a=pt > 1"], {"a": ["pt > 1"]}),
        (["a=1", "b=1"], {}),
    ],
)
def test_other_scans_are_not(names, scan):
    assert scan_axis(names, described(names, scan=scan).scan_values) is None
    assert scan_axis(names, described(names).scan_values) is None


def test_percentiles_keep_the_digits_that_their_names_lack():
    about = described([None], centrality={"percentiles": [0, 100 / 3, 100]})
    assert about.class_range("33.3333-100%") == (100 / 3, 100, True)


def test_the_energy_has_a_fitting_unit():
    assert [energy_text(gev) for gev in (7.7, 999, 1000, 5020)] == ["7.7 GeV", "999 GeV", "1 TeV", "5.02 TeV"]


def test_an_escaped_or_lone_dollar_is_no_mathematics():
    assert split_mathematics(r"\$1, \$2, $3") == [("$1, $2, $3", False)]
    assert split_mathematics(r"a $\$x$ b") == [("a ", False), (r"\$x", True), (" b", False)]
