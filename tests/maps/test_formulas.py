"""TF1 and TF2 have the values that ROOT gives them. `make conformance-fixtures` remakes the files."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT_FILES, fixture_events, net_config

import effcorr
from conformance.compare_formulas import outcomes
from effcorr.files.root import RootFile
from effcorr.maps.axis import Axis
from effcorr.maps.readers.function import formula_curve
from effcorr.maps.readers.root_map import RootObjects, read_root_map

FOLDER = Path(__file__).parents[1] / "fixtures" / "conformance" / "formulas"
PARAMETERS = {"p0": 0.75, "p1": -0.5}


def curve(text):
    return formula_curve("f", [Axis(np.array([0.125, 2.125]))], text, PARAMETERS)


def test_values_are_those_of_root():
    found = list(outcomes(FOLDER))
    assert [each for each in found if each.verdict == "differs"] == []
    refused = {each.case for each in found if each.verdict == "refused"}
    assert refused == {"TMath::BesselJ0(x)", "TMath::Gamma(x)", "x*k", "sum", "unit", "text", "spaced"}
    assert len(found) > 240


def test_parameters_of_one_name_are_refused():
    with RootFile(str(FOLDER / "formulas.root")) as file, pytest.raises(effcorr.ConfigError, match="the same name"):
        read_root_map(RootObjects(file), "namesakes")


def test_compiled_code_is_read_from_its_saved_points():
    efficiency = {"map": f"{ROOT_FILES}/maps.root:compiled", "axes": ["pt"]}  # 0.5 everywhere
    result = effcorr.run(net_config(ROOT_FILES / "vectors_zlib.root", efficiency=efficiency))
    tracks = sum(len(event["tracks"]) for event in fixture_events())
    assert result.get("Ntot").value == pytest.approx(2 * tracks / 60, rel=1e-12)
    assert any("101 points" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x*y", 'the name "y"'),
        ("x*[p2]", r"the parameter \[p2\]"),
        ("x^2", r'"\^" at this position'),
        ("x--1", '"--" at this position'),
        ("(x", "ends too early"),
        ("", "ends too early"),
        ("x%2", "not whole"),
        ("sign(x)", "number of arguments"),
        ("1/(x>1)", "divides by zero"),
        ("100000*100000*x", "overflows"),
        ("0xffffffff*x", "the whole number"),
        pytest.param("(" * 2000 + "x" + ")" * 2000, "so many levels", id="brackets"),
    ],
)
def test_refusals_name_the_cause_and_a_remedy(text, cause):
    with pytest.raises(effcorr.ConfigError, match=f"{cause}.* not supported.*GetHistogram"):
        curve(text)


def test_a_jump_at_the_end_of_the_range_is_a_warning():
    assert "jumps at x = 2.125" in curve("x<2.125?0.5:0.8").warnings[0]
    assert curve("x<2?0.5:0.8").warnings == curve("sqrt(2.125-x)").warnings == ()


def test_a_long_formula_reaches_the_workers():
    copy = pickle.loads(pickle.dumps(curve("+".join(["x"] * 200))))
    assert copy.at([np.array([0.5])]).tolist() == [100]


#: printed by effcorr 0.1.0
RELEASED_FINGERPRINTS = {
    "[p0]*exp(-0.5*TMath::Sq((x-[p1])/[p0]))/sqrt(2*pi)": "841a3b4e166b5cde11c36448",
    "0<x<5": "be2321b29c4de9e47a43a174",
    "(4)/(2)+x": "65e77b8dfedd2c6bccef39ea",
    "x>0.5&&x<2&&x!=1": "9dacede6e721420eae885716",
    "(x>0.5&&x<2)&&!(x==1)": "bf4e1848f88570e3048e57d4",
    "(x>0.5)&(x<1)": "59fabc0d303a5b019cd309f8",
    "-TMath::Power(+x,3.)*TMath::Pi()": "2569b31277b9560fae458286",
    "[p0]": "d74d8901133af8d8bdfc39c7",
}


@pytest.mark.parametrize(("text", "fingerprint"), RELEASED_FINGERPRINTS.items())
def test_what_was_read_right_keeps_its_fingerprint(text, fingerprint):
    assert (curve(text).fingerprint, curve(text).misread_before) == (fingerprint, None)


@pytest.mark.parametrize("text", ["0.4<x<1", "(1)/(2)+x", "(x>1)/2", "x*(-7%3)", "010*x", "(x>1.00001&&x<1.00002)/2"])
def test_what_was_misread_says_so(text):
    assert "C++" in curve(text).misread_before


@pytest.mark.parametrize("text", ["1/2+x", "x>1?1:2", "TMath::Gaus(x)", "e*x", "x>0.5&x<1"])
def test_what_was_refused_was_not_misread(text):
    assert curve(text).misread_before is None


def test_fingerprints_tell_new_formulas_apart():
    texts = ["(1)/(2)+x", "(1.)/(2)+x", "x>1?[p0]:1", "x>1?[p1]:1"]
    other_parameter = formula_curve("f", curve("x").axes, texts[2], PARAMETERS | {"p0": 0.5})
    assert len({other_parameter.fingerprint, *(curve(text).fingerprint for text in texts)}) == 5
