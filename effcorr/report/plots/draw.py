"""Does the work of `effcorr plot`: reads results, a config or maps, and writes the files of their figure."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from effcorr.config import load_config
from effcorr.config.loading.named_files import files_of_command
from effcorr.errors import ConfigError
from effcorr.files.output import write_files
from effcorr.files.output.guard import guard_outputs
from effcorr.files.text.yaml import read_yaml
from effcorr.maps.readers.yaml_map import holds_maps
from effcorr.report.plots.figures import check_figure_paths, rendered
from effcorr.report.plots.histograms import histograms_figure
from effcorr.report.plots.layout import Layout
from effcorr.report.plots.maps import map_file_figure, maps_figure
from effcorr.report.plots.overlays import load_overlays, parse_request
from effcorr.report.plots.results import systematics_figure, values_figure
from effcorr.report.plots.view import Against, choose_view
from effcorr.report.result import Result


def draw_files(
    sources: Sequence[Path | Result],
    paths: Sequence[Path],
    *,
    warn: Callable[[str], None],
    systematics: bool = False,
    histogram: Sequence[str] = (),
    uncorrected: bool | None = None,
    baseline: bool | None = None,
    conservation: bool = False,
    data: Sequence[str] = (),
    band: Sequence[str] = (),
    label: Sequence[str] = (),
    observable: Sequence[str] = (),
    quantity: Sequence[str] = (),
    centrality: Sequence[str] = (),
    scan: Sequence[str] = (),
    against: Against | None = None,
    title: str | None = None,
    xlabel: str | None = None,
    form: str | None = None,
    force: bool = False,
    **layout_options: Any,
) -> Figure:
    """Draw the results, or the maps of a config or a YAML file, write the figure to the paths, and return it.

    The keywords are the options of `effcorr plot`, and `layout_options` are the fields of a `Layout`.
    """
    layout = Layout(**layout_options)
    check_figure_paths(paths, form)
    files = [source for source in sources if isinstance(source, Path)]
    is_yaml = bool(files) and files[0].suffix.lower() in (".yaml", ".yml")
    if len(sources) > 1 and (is_yaml or systematics):
        raise ConfigError("maps and systematic breakdowns are drawn for one file at a time.")
    if label and len(label) != len(sources):
        raise ConfigError(f"there are {len(sources)} results and {len(label)} labels.")
    requests = [parse_request(text, is_band=False) for text in data]
    requests += [parse_request(text, is_band=True) for text in band]
    if (requests or conservation) and (is_yaml or systematics):
        raise ConfigError("maps and systematic breakdowns take no --data, --band or --conservation.")
    of_values = [requests, conservation, systematics, uncorrected, baseline, label, against]
    if histogram and (len(sources) > 1 or is_yaml or any([*of_values, observable, quantity, centrality, scan])):
        raise ConfigError("histograms are drawn for one result, and take no option that is about cumulants.")
    guard_outputs(paths, [Path(layout.style)] if layout.style else [], force=force)
    if is_yaml and holds_maps(document := read_yaml(files[0])):
        guard_outputs(paths, files, force=force)
        draw = partial(map_file_figure, document, title)
    elif is_yaml:
        config = load_config(files[0])
        guard_outputs(paths, files_of_command(config, None), force=force)
        draw = partial(maps_figure, config, title)
    else:
        results = _named_results(sources)
        named = [
            result.named_files(source if isinstance(source, Path) else Path(), paths)
            for source, (_, result) in zip(sources, results, strict=True)
        ]
        guard_outputs(paths, itertools.chain((request.path for request in requests), *named), force=force)
        if histogram:
            draw = partial(histograms_figure, results[0][1], histogram, title, xlabel)
        else:
            view = choose_view(results, observable, quantity, against, centrality, scan, title, xlabel, label)
            overlays = load_overlays(requests, view)
            for note in view.notes + [note for overlay in overlays for note in overlay.notes]:
                warn(note)
            if systematics:
                draw = partial(systematics_figure, view)
            else:
                draw = partial(values_figure, view, uncorrected, baseline, conservation=conservation, overlays=overlays)
    with layout.applied():
        figure = draw()
        layout.adjust(figure.axes, warn)
        write_files(rendered(lambda: figure, paths, form, warn=warn))
    return figure


def _named_results(sources: Sequence[Path | Result]) -> list[tuple[str, Result]]:
    """Return each result with the name by which the legend and messages call it."""
    stems = [source.stem for source in sources if isinstance(source, Path)]
    results = []
    for number, source in enumerate(sources, 1):
        if isinstance(source, Result):
            results.append((f"result {number}", source))
        else:
            results.append((source.stem if len(set(stems)) == len(stems) else str(source), Result.load(source)))
    return results
