"""The systematic error by source, in HEPData and LaTeX."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import net_config, write_columns

import effcorr

#: The mean of n is 3, so the nominal C1 is 6, and these efficiencies move it by the given errors.
SOURCES = {"a_b": (0.6, 1), "c": (0.75, 2), "d": (1, 3), "e": (0.3, 4), "total": (0.25, 6)}


@pytest.fixture
def result():
    file = write_columns("n.root", {"events": {"n": np.tile([1, 5], 50)}})
    systematics = {name: [{"species.p.efficiency": efficiency}] for name, (efficiency, _) in SOURCES.items()}
    keys = {"species": {"p": {"count": "n", "efficiency": 0.5}}, "observables": {"p": {"p": 1}}}
    config = net_config(file, systematics=systematics, systematic_rule="max", **keys)
    return effcorr.run(config, output=["r.json", "r.csv"])


def exported_errors(cli, file):
    cli("export", file, "-o", "hepdata", "--quantity", "C1")
    (value,) = yaml.safe_load(Path("hepdata/table_1.yaml").read_text())["dependent_variables"][0]["values"]
    return {error["label"]: error["symerror"] for error in value["errors"]}


def test_hepdata_has_the_sources_or_their_total_but_never_both(cli, result):
    expected = {"stat": 0.4, "sys,a_b": 1, "sys,c": 2, "sys,d": 3, "sys,e": 4, "sys,from total": 6}
    assert exported_errors(cli, "r.json") == pytest.approx(expected)
    assert exported_errors(cli, "r.csv") == pytest.approx({"stat": 0.4, "sys": 66**0.5})


def test_hepdata_has_no_part_of_an_undefined_total(cli, result):
    result.rows[0] = effcorr.Row(**vars(result.rows[0]) | {"sys": None})
    result.systematics[0]["sources"]["c"]["sys"] = None
    Path("r.json").write_text(result.to_json())
    assert list(exported_errors(cli, "r.json")) == ["stat"]


def test_latex_keeps_the_table_of_values_and_adds_those_of_sources(cli, result):
    cli("export", "r.json", "-o", "r.tex", "--quantity", "C1")
    text = Path("r.tex").read_text()
    headers = re.findall(r"Quantity & (.*) \\\\ \\hline \\endhead", text)
    assert headers == ["Value & Stat. & Sys.", r"a\_b & c & d & Total sys.", "e & total & Total sys."]
    lines = [re.findall(r"\$([\d.]+)\$", line) for line in text.splitlines() if line.startswith("{all}")]
    assert lines == [["6.0", "0.4", "8.1"], ["1.0", "2.0", "3.0", "8.1"], ["4.0", "6.0", "8.1"]]
