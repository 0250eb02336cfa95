"""The figure of more maps than it has room for, and of a config that could not run."""

import numpy as np
import pytest
from helpers import net_config, save_config

from effcorr.config import load_config
from effcorr.files.text.yaml import read_yaml

pytest.importorskip("mplhep")

from effcorr.report.plots.maps import map_file_figure, maps_figure


def maps_by_run():
    """Run 1000 + n has 0.5 + n / 1000 and 0.1 more, but run 1060, the last, is bad."""
    values = {1000 + n: [0.5 + n / 1000, 0.6 + n / 1000] for n in range(60)} | {1060: [0.1, 0.2]}
    axes = [{"name": "pt", "edges": [0, 1, 3]}]
    return {f"run_{run}": {"axes": axes, "values": cells} for run, cells in values.items()}


@pytest.mark.parametrize("of_config", [True, False])
def test_many_maps_are_summarised(cli, of_config):
    with open("maps.yaml", "w") as file:
        file.writelines(f"{name}: {map_}\n" for name, map_ in maps_by_run().items())
    config = net_config("e.root", efficiency={"map": "maps.yaml:run_{run}", "pick": {"run": {"by": "run"}}})
    median, by_map = (maps_figure(load_config(config)) if of_config else map_file_figure(read_yaml("maps.yaml"))).axes
    assert "median of 61 maps" in median.get_title()
    line, band = (patch.get_data() for patch in median.patches)
    assert line.values == pytest.approx([0.529, 0.629])
    assert [*band.baseline, *band.values] == pytest.approx([0.1, 0.2, 0.559, 0.659])
    assert list(by_map.lines[0].get_ydata()) == pytest.approx([*(0.55 + np.arange(60) / 1000), 0.15])
    assert [text.get_text() for text in by_map.get_legend().get_texts()] == ["1060"]


def test_an_idle_variation_or_scan_does_not_stop_the_maps(cli):
    save_config("map.yaml", maps_by_run()["run_1000"])
    idle = {"systematics": {"idle": [{"species.plus.efficiency": "map.yaml"}]}, "systematic_rule": {"idle": "rms"}}
    idle["scan"] = {"species.plus.select": ["charge > 0", "charge>0"]}
    (axes,) = maps_figure(load_config(net_config("e.root", efficiency="map.yaml", **idle))).axes
    assert list(axes.patches[0].get_data().values) == [0.5, 0.6]
