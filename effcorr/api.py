"""`effcorr run` and `effcorr merge` as functions."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from effcorr.config import load_config
from effcorr.errors import ConfigError
from effcorr.jobs.job import prepare_job
from effcorr.jobs.merge import merge_states, require_complete
from effcorr.jobs.runner import Options, run_job
from effcorr.report.build import build_result
from effcorr.report.outputs import check_outputs, write_outputs
from effcorr.report.result import Result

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
) -> Result:
    """Run a config, given as a YAML file or as a mapping. The keywords are the options of `effcorr run`.

    Only the files named in `output` are written. Warnings are in the result's `warnings`.
    """
    for name, number in (("workers", workers), ("chunk_size", chunk_size), ("max_events", max_events)):
        if number is not None and number < 1:
            raise ConfigError(f"{name} must be 1 or more, not {number}.")
    paths = [Path(name) for name in _names(output)]
    names = None if files is None else _names(files)
    job = prepare_job(load_config(config, overrides), names, chunk_size=chunk_size, skip_bad_files=skip_bad_files)
    check_outputs(paths, inputs=job.paths_read())
    state = run_job(job, Options(workers, scheduler, max_events))
    result = build_result(state)
    write_outputs(paths, state, result)
    return result


def merge(
    states: PathLike | Iterable[PathLike],
    *,
    overrides: Mapping[str, Any] | None = None,
    output: PathLike | Iterable[PathLike] = (),
    allow_partial: bool = False,
) -> Result:
    """Add up saved states, as `effcorr merge` does."""
    paths = [Path(name) for name in _names(output)]
    check_outputs(paths)
    state = merge_states(map(Path, _names(states)), overrides)
    if not allow_partial:
        require_complete(state)
    result = build_result(state)
    write_outputs(paths, state, result)
    return result


def _names(paths: PathLike | Iterable[PathLike]) -> list[str]:
    return [os.fspath(paths)] if isinstance(paths, str | os.PathLike) else [os.fspath(path) for path in paths]
