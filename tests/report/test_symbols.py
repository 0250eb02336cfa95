"""Symbols of further quantities, and the captions of exported tables."""

import dataclasses

import pytest
import yaml

import effcorr
from effcorr.report.export.hepdata import submission_files
from effcorr.report.export.latex import latex_tables
from effcorr.report.symbols import symbol

BASE = {
    "input": {"files": ["events.root"]},
    "species": {"p": {"count": "n"}},
    "observables": {"a": {"p": 1}},
    "centrality": {"by": "m"},
}


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        ("nu_dyn", r"\nu_{\mathrm{dyn}}"),
        ("Sigma/Delta", r"\Sigma/\Delta"),
        ("sqrt(C2)/C1", r"\sqrt{C_{2}}/C_{1}"),
        ("K1_1/(C1_0*C0_1)", r"K_{1,1}/(C_{1,0}\cdot C_{0,1})"),
        ("C3-(C2-C1)", "C_{3}-(C_{2}-C_{1})"),
        ("(C2/C1)**1.5", "(C_{2}/C_{1})^{1.5}"),
        ("(-C1)^2", "(-C_{1})^{2}"),
        ("-3*(C2+C1)", r"-3\cdot (C_{2}+C_{1})"),
        ("1e-20*C2", r"(1\times10^{-20})\cdot C_{2}"),
        ("C_BS", None),
        ("C2/", None),
        ("C2<C1", None),
    ],
)
def test_a_formula_is_typeset_with_the_brackets_that_it_needs(quantity, expected):
    assert symbol(quantity) == expected


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({"order": 2}, "Efficiency-corrected cumulants of derived"),
        ({"derived": {"x": "a.C1"}}, "Quantities derived from efficiency-corrected cumulants."),
        ({"pileup": {"fraction": 0.01}, "volume": {"reference": "a"}}, "for pile-up and for volume fluctuations."),
        ({"pileup": {"fraction": 0.01}, "volume": {"reference": "a", "Correct": False}}, "corrected for pile-up."),
    ],
)
def test_a_caption_says_what_the_table_holds(config, expected):
    counted = effcorr.correct_counts([[1], [2], [4], [3], [1]], weights=[1], efficiencies=[0.5], order=2)
    rows = [dataclasses.replace(row, observable="derived") for row in counted.rows]
    result = dataclasses.replace(counted, rows=rows, config=BASE | config)
    _, table = yaml.safe_load_all(submission_files(result)["submission.yaml"])
    assert expected in table["description"]
    assert expected in latex_tables(result)
