"""From files of results, or a config, to files of figures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from effcorr.config import load_config
from effcorr.config.named_files import files_of_command
from effcorr.errors import ConfigError
from effcorr.files.atomic import write_files
from effcorr.files.guard import guard_outputs
from effcorr.report.plots.figures import check_figure_paths, rendered
from effcorr.report.plots.results import systematics_figure, values_figure
from effcorr.report.plots.view import View, choose_view
from effcorr.report.result import Result


@dataclass(frozen=True)
class PlotChoices:
    """What to show. The fields are the options of `effcorr plot`."""

    observable: str | None
    quantities: tuple[str, ...]
    against: str | None
    classes: tuple[str, ...]
    points: tuple[str, ...]
    labels: tuple[str, ...]
    title: str | None
    xlabel: str | None
    uncorrected: bool
    baseline: bool | None
    systematics: bool


def draw_files(
    sources: Sequence[Path],
    outputs: Sequence[Path],
    choices: PlotChoices,
    *,
    form: str | None,
    force: bool,
    warn: Callable[[str], None],
) -> list[Path]:
    """Draw the results, or a config's maps, and give the paths written. `form` is the format for a pipe."""
    paths = list(dict.fromkeys(outputs)) or [Path(sources[0].name).with_suffix(".png")]
    check_figure_paths(paths, form)
    is_config = sources[0].suffix.lower() in (".yaml", ".yml")
    if len(sources) > 1 and (is_config or choices.systematics):
        raise ConfigError("maps and systematic breakdowns are drawn for one file at a time.")
    if choices.labels and len(choices.labels) != len(sources):
        raise ConfigError(f"there are {len(sources)} results and {len(choices.labels)} labels.")
    if is_config:
        from effcorr.report.plots.maps import maps_figure

        config = load_config(sources[0])
        guard_outputs(paths, files_of_command(config, None), force=force)
        figure = partial(maps_figure, config, choices.title)
    else:
        guard_outputs(paths, sources, force=force)
        view = _view_of(sources, choices)
        for note in view.notes:
            warn(note)
        if choices.systematics:
            figure = partial(systematics_figure, view)
        else:
            figure = partial(values_figure, view, choices.uncorrected, choices.baseline)
    write_files(rendered(figure, paths, form))
    return paths


def _view_of(sources: Sequence[Path], choices: PlotChoices) -> View:
    labels = choices.labels or _default_labels(sources)
    results = list(zip(labels, map(Result.load, sources), strict=True))
    return choose_view(
        results,
        choices.observable,
        choices.quantities,
        choices.against,
        choices.classes,
        choices.points,
        choices.title,
        choices.xlabel,
    )


def _default_labels(sources: Sequence[Path]) -> list[str]:
    stems = [source.stem for source in sources]
    if len(set(stems)) == len(stems):
        return stems
    return [str(source) for source in sources]
