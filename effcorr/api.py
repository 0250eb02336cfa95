"""`effcorr run` and `effcorr merge` as functions."""

import itertools
import os
import signal
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from effcorr.config import load_config
from effcorr.config.named_files import files_listed, files_named_by, files_named_in
from effcorr.errors import ConfigError, InterruptedRunError
from effcorr.files.guard import guard_outputs
from effcorr.jobs.job import Job, prepare_job
from effcorr.jobs.merge import merge_states, require_complete
from effcorr.jobs.runner import Options, run_job
from effcorr.masks import has_masked
from effcorr.report.assemble import build_result
from effcorr.report.outputs import check_endings, guard_merge, write_outputs
from effcorr.report.result import Result
from effcorr.sums.state import State

PathLike = str | os.PathLike[str]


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

    Only the files named in `output` are written. Warnings are in the result's `warnings`. `force` lets an output
    replace a ROOT file, though never an input. Ctrl-C raises KeyboardInterrupt.
    """
    for name, number in (("workers", workers), ("chunk_size", chunk_size), ("max_events", max_events)):
        if number is not None and number < 1:
            raise ConfigError(f"{name} must be 1 or more, not {number}.")
    _refuse_masks(config, overrides)
    paths = [Path(name) for name in _names(output)]
    check_endings(paths)
    names = None if files is None else _names(files)
    loaded = load_config(config, overrides)
    job = prepare_job(loaded, names, chunk_size=chunk_size, skip_bad_files=skip_bad_files)
    named = [job.named_files(), files_named_by(loaded), files_listed(names or [], Path())]
    if isinstance(config, Mapping):
        named.append(files_named_in([config, loaded.data], Path()))
    guard_outputs(paths, itertools.chain(*named), force=force)
    state = _run_passing_signals_on(job, Options(workers, scheduler, max_events))
    result = build_result(state)
    write_outputs(paths, state, result)
    return result


def merge(
    states: PathLike | Iterable[PathLike],
    *,
    overrides: Mapping[str, Any] | None = None,
    output: PathLike | Iterable[PathLike] = (),
    allow_partial: bool = False,
    force: bool = False,
) -> Result:
    """Add up saved states, as `effcorr merge` does."""
    paths = [Path(name) for name in _names(output)]
    check_endings(paths)
    _refuse_masks(overrides)
    locations = [Path(name) for name in _names(states)]
    state = merge_states(locations, overrides)
    guard_merge(paths, state, locations, [], force)
    if not allow_partial:
        require_complete(state)
    result = build_result(state)
    write_outputs(paths, state, result)
    return result


def _run_passing_signals_on(job: Job, options: Options) -> State:
    """Once the workers have stopped, a signal does what it would have done in the caller's own code."""
    try:
        return run_job(job, options)
    except InterruptedRunError as error:
        status = error.exit_status
    number = status - 128
    signal.raise_signal(number)
    # The caller's handler has returned, but there is no result to go on with.
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    raise SystemExit(status)


def _refuse_masks(*settings: object) -> None:
    if has_masked(settings):
        raise ConfigError("the config or an override has masked values. Use the array's .compressed() or .filled(...).")


def _names(paths: PathLike | Iterable[PathLike]) -> list[str]:
    return [os.fspath(paths)] if isinstance(paths, str | os.PathLike) else [os.fspath(path) for path in paths]
