"""Where a run's results go."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from effcorr.errors import ConfigError
from effcorr.files.atomic import check_writable, write_files
from effcorr.report.result import Result
from effcorr.sums.state import State
from effcorr.sums.statefile import state_bytes

_ENDINGS = (".json", ".csv", ".state")


def check_outputs(paths: Sequence[Path], others: Iterable[Path | None] = (), inputs: Iterable[Path] = ()) -> None:
    """`others` are further files to be written, of any kind."""
    for path in paths:
        if path.suffix.lower() not in _ENDINGS:
            raise ConfigError(f"cannot tell what to write to {path}: the name must end in .json, .csv or .state.")
    written: dict[str, Path] = {}
    for path in (*paths, *filter(None, others)):
        check_writable(path)
        if written.setdefault(os.path.realpath(path), path) is not path:
            raise ConfigError(f"{path} is given as an output twice.")
    names = {os.path.basename(real) for real in written}
    for path in inputs:
        if (path.name in names or path.is_symlink()) and os.path.realpath(path) in written:
            raise ConfigError(f"{path} is an input, and would be overwritten.")


def is_state(path: Path) -> bool:
    return path.suffix.lower() == ".state"


def needs_result(paths: Sequence[Path]) -> bool:
    """A state alone is a step on the way: it may be incomplete, or hold no selected event."""
    return not paths or not all(map(is_state, paths))


def write_outputs(paths: Sequence[Path], state: State, result: Result | None) -> None:
    contents = {path: state_bytes(state) for path in paths if is_state(path)}
    if result:
        for path in (path for path in paths if not is_state(path)):
            text = result.to_csv() if path.suffix.lower() == ".csv" else result.to_json()
            contents[path] = text.encode(errors="backslashreplace")
    write_files(contents)
