"""Writes the files of a run or a merge, each in the format that its name asks for."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from effcorr.config.loading.named_files import files_of_stored
from effcorr.errors import ConfigError
from effcorr.files.output import is_stream, write_files
from effcorr.files.output.guard import RootOutput, file_identity, guard_outputs
from effcorr.report.assemble import build_result
from effcorr.report.export.root_graphs import graph_file_bytes
from effcorr.report.result import Result
from effcorr.sums.state import State
from effcorr.sums.statefile import state_bytes

_ENDINGS = (".json", ".csv", ".root", ".state")


@dataclass(frozen=True)
class Outputs:
    """The files that a run or a merge is to write. Raises ConfigError if a name has no known ending."""

    paths: Sequence[Path]
    #: Whether to replace a ROOT file that effcorr did not write. An input is never replaced.
    force: bool = False
    #: The format for a pipe whose name has no ending.
    pipe_form: str = "json"
    #: Whether the caller wants the Result itself, whatever the files are.
    result_wanted: bool = True

    def __post_init__(self) -> None:
        check_endings(self.paths)

    @property
    def need_result(self) -> bool:
        """Whether a Result must be built. If only states are written, they may be incomplete or hold no event."""
        only_states = bool(self.paths) and all(map(is_state, self.paths))
        return self.result_wanted or not only_states


@dataclass
class Outcome:
    """The state that a run or a merge ends with, and the result that follows from it."""

    state: State

    @cached_property
    def result(self) -> Result:
        return build_result(self.state)


def check_endings(paths: Sequence[Path]) -> None:
    """Raise ConfigError for a file whose name has no known ending. A pipe needs none."""
    for path in paths:
        if not has_ending(path) and not is_stream(path):
            raise ConfigError(
                f"cannot tell what to write to {path}: the name must end in .json, .csv, .root or .state."
            )


def root_results(paths: Iterable[Path]) -> dict[Path, RootOutput]:
    """Return the outputs that are ROOT files of graphs, in the form that `guard_outputs` takes."""
    return {path: RootOutput.RESULT for path in paths if path.suffix.lower() == ".root"}


def guard_merge(
    paths: Sequence[Path], state: State, states: Sequence[Path], named: Iterable[Path], force: bool
) -> None:
    """Refuse outputs that would replace a file that is `named` by the command, or that the merged `state` came from.

    The merged state may replace one of the input `states`, since it contains it.
    """
    state_outputs = {file_identity(path) for path in paths if is_state(path)}
    replaceable = state_outputs & {file_identity(path) for path in states}
    read = [[file.path, *(name for name, _ in file.friends)] for file in state.coverage.files.values()]
    stored = files_of_stored(state.description.config, [read, list(state.coverage.still_skipped())], paths)
    inputs = itertools.chain(states, named, stored)
    protected = (path for path in inputs if file_identity(path) not in replaceable)
    guard_outputs(paths, protected, force=force, root_outputs=root_results(paths))


def has_ending(path: Path) -> bool:
    """Return whether the name ends in .json, .csv, .root or .state."""
    return path.suffix.lower() in _ENDINGS


def is_state(path: Path) -> bool:
    return path.suffix.lower() == ".state"


def result_text(result: Result, form: str) -> str:
    """Return the result in the format `form`, which is "csv" or "json"."""
    return result.to_csv() if form == "csv" else result.to_json()


def write_outputs(outputs: Outputs, outcome: Outcome) -> None:
    """Write all of the files, or none."""
    if outputs.need_result:
        _ = outcome.result  # if the state gives no result, this raises before the state is written
    contents = {}
    for path in outputs.paths:
        form = path.suffix.lower().removeprefix(".") if has_ending(path) else outputs.pipe_form
        if form == "state":
            contents[path] = state_bytes(outcome.state)
        elif form == "root":
            contents[path] = graph_file_bytes(outcome.result)
        else:
            contents[path] = result_text(outcome.result, form).encode(errors="backslashreplace")
    write_files(contents)
