"""Does the work of `effcorr plot`: reads results, a config or maps, and writes the files of their figure."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from effcorr.config import load_config
from effcorr.config.loading.named_files import files_of_command
from effcorr.errors import ConfigError
from effcorr.files.output import write_files
from effcorr.files.output.guard import guard_outputs
from effcorr.files.text.yaml import read_yaml
from effcorr.maps.readers.yaml_map import holds_maps
from effcorr.report.plots.figures import check_figure_paths, rendered
from effcorr.report.plots.maps import map_file_figure, maps_figure
from effcorr.report.plots.overlays import load_overlay, parse_request
from effcorr.report.plots.results import systematics_figure, values_figure
from effcorr.report.plots.view import choose_view
from effcorr.report.result import Result


def draw_files(
    sources: Sequence[Path],
    outputs: Sequence[Path],
    *,
    systematics: bool,
    uncorrected: bool | None,
    baseline: bool | None,
    conservation: bool,
    data: Sequence[str],
    bands: Sequence[str],
    labels: Sequence[str],
    title: str | None,
    form: str | None,
    force: bool,
    warn: Callable[[str], None],
    **view_choices: Any,
) -> list[Path]:
    """Draw the results, or the maps of a config or a YAML file, and return the paths written.

    The arguments are the options of `effcorr plot`, and `view_choices` are those that only `choose_view` needs.
    """
    paths = list(dict.fromkeys(outputs)) or [Path(sources[0].name).with_suffix(".png")]
    check_figure_paths(paths, form)
    is_yaml = sources[0].suffix.lower() in (".yaml", ".yml")
    if len(sources) > 1 and (is_yaml or systematics):
        raise ConfigError("maps and systematic breakdowns are drawn for one file at a time.")
    if labels and len(labels) != len(sources):
        raise ConfigError(f"there are {len(sources)} results and {len(labels)} labels.")
    requests = [parse_request(text, is_band=False) for text in data]
    requests += [parse_request(text, is_band=True) for text in bands]
    if (requests or conservation) and (is_yaml or systematics):
        raise ConfigError("maps and systematic breakdowns take no --data, --band or --conservation.")
    if is_yaml and holds_maps(document := read_yaml(sources[0])):
        guard_outputs(paths, sources, force=force)
        figure = partial(map_file_figure, document, title)
    elif is_yaml:
        config = load_config(sources[0])
        guard_outputs(paths, files_of_command(config, None), force=force)
        figure = partial(maps_figure, config, title)
    else:
        stems_differ = len({source.stem for source in sources}) == len(sources)
        results = [(source.stem if stems_differ else str(source), Result.load(source)) for source in sources]
        named = [result.named_files(source, paths) for source, (_, result) in zip(sources, results, strict=True)]
        guard_outputs(paths, itertools.chain((request.path for request in requests), *named), force=force)
        view = choose_view(results, title=title, labels=labels, **view_choices)
        overlays = [load_overlay(request, view) for request in requests]
        for note in view.notes + [note for overlay in overlays for note in overlay.notes]:
            warn(note)
        if systematics:
            figure = partial(systematics_figure, view)
        else:
            figure = partial(values_figure, view, uncorrected, baseline, conservation=conservation, overlays=overlays)
    write_files(rendered(figure, paths, form, warn=warn))
    return paths
