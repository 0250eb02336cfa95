"""`effcorr run`, `effcorr merge` and `effcorr plot` as functions."""

import itertools
import os
import signal
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from effcorr.arrays import has_masked
from effcorr.config import load_config
from effcorr.config.loading.named_files import files_listed, files_named_by, files_named_in
from effcorr.errors import ConfigError, InterruptedRunError
from effcorr.jobs.merge import merge_and_write
from effcorr.jobs.run import Options, run_and_write
from effcorr.report.outputs import Outputs
from effcorr.report.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
_REPEATABLE_IN_PLOT = ("observable", "quantity", "centrality", "scan", "label", "data", "band", "histogram")


def run(
    config: PathLike | Mapping[str, Any],
    files: PathLike | Iterable[PathLike] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    output: PathLike | Iterable[PathLike] = (),
    workers: int = 1,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    max_events: int | None = None,
    skip_bad_files: bool = False,
    force: bool = False,
) -> Result:
    """Run a config, given as a YAML file or as a mapping. The keywords are the options of `effcorr run`.

    files: read these in place of input.files. They are relative to the working folder.
    overrides: values by key path, as with --set.
    output: the .json, .csv, .root or .state files to write. The config's own outputs are not written.
    workers: the number of local processes.
    scheduler: the address of a dask.distributed scheduler to run on.
    chunk_size: the most events in memory at a time.
    max_events: read only this many events.
    skip_bad_files: leave out unreadable files whole, and list them in the result.
    force: let an output replace a ROOT file, though never an input.

    Warnings are in the result's `warnings`. Ctrl-C raises KeyboardInterrupt.
    """
    for name, number in (("workers", workers), ("chunk_size", chunk_size), ("max_events", max_events)):
        if number is not None and number < 1:
            raise ConfigError(f"{name} must be 1 or more, not {number}.")
    _refuse_masks(config, overrides)
    outputs = Outputs(_paths(output), force)
    names = None if files is None else _names(files)
    loaded = load_config(config, overrides)
    named = [files_named_by(loaded), files_listed(names or [], Path())]
    if isinstance(config, Mapping):
        named.append(files_named_in([config, loaded.data], Path()))
    try:
        return run_and_write(
            loaded,
            names,
            outputs,
            Options(workers, scheduler, max_events),
            protected=itertools.chain(*named),
            chunk_size=chunk_size,
            skip_bad_files=skip_bad_files,
        ).result
    except InterruptedRunError as error:
        status = error.exit_status
    raise _pass_signal_on(status)  # outside the handler, which keeps our error out of the caller's traceback


def merge(
    states: PathLike | Iterable[PathLike],
    *,
    overrides: Mapping[str, Any] | None = None,
    output: PathLike | Iterable[PathLike] = (),
    allow_partial: bool = False,
    force: bool = False,
) -> Result:
    """Add up saved states, as `effcorr merge` does.

    `overrides` may change what the sums alone decide, such as the estimator or the centrality classes. With
    `allow_partial`, shards may be missing, and the result is marked as partial. `output` and `force` are as in `run`.
    """
    outputs = Outputs(_paths(output), force)
    _refuse_masks(overrides)
    return merge_and_write(_paths(states), overrides, outputs, allow_partial=allow_partial).result


def plot(
    results: Result | PathLike | Iterable[Result | PathLike],
    *,
    output: PathLike | Iterable[PathLike] = (),
    **options: Any,
) -> "Figure":
    """Return the matplotlib Figure that `effcorr plot` draws of results, or of the maps of a config file.

    output: the .png, .pdf or .svg files to write. The figure's own `savefig` gives the same size and fonts.
    options: those of the command, such as `width="two-column"`, `letters=True` or `baseline=False`. One that can be
        repeated takes a value or a list. `xlim` and `ylim` also take (low, high), and `ylim` a dict of these by panel.

    The command's warnings are Python warnings here.
    """
    from effcorr.report.plots.draw import draw_files

    given = [results] if isinstance(results, Result | str | os.PathLike) else results
    sources = [source if isinstance(source, Result) else Path(source) for source in given]
    if not sources:
        raise ConfigError("there is no result to plot.")
    options |= {name: _names(options[name] or ()) for name in _REPEATABLE_IN_PLOT if name in options}
    notes: list[str] = []
    figure = draw_files(sources, _paths(output), warn=notes.append, **options)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return figure


def _pass_signal_on(status: int) -> BaseException:
    """Raise again the signal that stopped the run, so that it does what it would have done in the caller's code.

    Returns the exception to raise if the caller's handler returns, since there is no result to go on with.
    """
    number = status - 128
    signal.raise_signal(number)
    if number == signal.SIGINT:
        return KeyboardInterrupt()
    return SystemExit(status)


def _refuse_masks(*settings: object) -> None:
    if has_masked(settings):
        raise ConfigError("the config or an override has masked values. Use the array's .compressed() or .filled(...).")


def _names(paths: PathLike | Iterable[PathLike]) -> list[str]:
    if isinstance(paths, str | os.PathLike):
        return [os.fspath(paths)]
    return [os.fspath(path) for path in paths]


def _paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(name) for name in _names(paths)]
