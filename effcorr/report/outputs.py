"""Where a run's results go, and in which format."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from effcorr.config.loading.named_files import files_named_in
from effcorr.errors import ConfigError
from effcorr.files.output import is_stream, write_files
from effcorr.files.output.guard import RootOutput, file_identity, guard_outputs
from effcorr.report.assemble import build_result
from effcorr.report.result import Result
from effcorr.sums.state import State
from effcorr.sums.statefile import state_bytes

_ENDINGS = (".json", ".csv", ".root", ".state")


@dataclass(frozen=True)
class Outputs:
    """The files that a run or a merge is to write. Raises ConfigError if a name tells no format."""

    paths: Sequence[Path]
    #: whether a ROOT file that is no input may be replaced
    force: bool = False
    #: the format for a pipe whose name has no ending
    pipe_form: str = "json"
    #: whether the caller takes the result, whatever the files are
    result_wanted: bool = True

    def __post_init__(self) -> None:
        check_endings(self.paths)

    @property
    def need_result(self) -> bool:
        """A state alone is a step on the way: it may be incomplete, or hold no selected event."""
        only_states = bool(self.paths) and all(map(is_state, self.paths))
        return self.result_wanted or not only_states


@dataclass
class Outcome:
    """What a run or a merge gives."""

    state: State

    @cached_property
    def result(self) -> Result:
        """The rows that follow from the state, worked out on first use."""
        return build_result(self.state)


def check_endings(paths: Sequence[Path]) -> None:
    """Each file's name must tell its format. A pipe needs no ending."""
    for path in paths:
        if not has_ending(path) and not is_stream(path):
            raise ConfigError(
                f"cannot tell what to write to {path}: the name must end in .json, .csv, .root or .state."
            )


def root_results(paths: Iterable[Path]) -> dict[Path, RootOutput]:
    """The outputs that are files of graphs, as `guard_outputs` takes them."""
    return {path: RootOutput.RESULT for path in paths if path.suffix.lower() == ".root"}


def guard_merge(
    paths: Sequence[Path], state: State, states: Sequence[Path], named: Iterable[Path], force: bool
) -> None:
    """`named` are the files that the command names. The sum may replace one of the `states`, since it contains it."""
    replaceable = {file_identity(path) for path in states} & {file_identity(path) for path in paths if is_state(path)}
    inputs = itertools.chain(states, named, _files_behind(state, paths))
    kept = (path for path in inputs if file_identity(path) not in replaceable)
    guard_outputs(paths, kept, force=force, root_outputs=root_results(paths))


def _files_behind(state: State, outputs: Sequence[Path]) -> Iterator[Path]:
    """A state does not say where its config was, so the working folder and those above each output stand in."""
    config = state.description.config
    files = state.coverage.files.values()
    friends = [name for file in files for name, _ in file.friends]
    yield from files_named_in([config, [file.path for file in files], friends], Path())
    without_globs = {key: value for key, value in config.items() if key != "input"}
    for folder in {folder for path in outputs for folder in path.absolute().parents}:
        yield from files_named_in([without_globs], folder)


def has_ending(path: Path) -> bool:
    """Whether the name ends in .json, .csv, .root or .state."""
    return path.suffix.lower() in _ENDINGS


def is_state(path: Path) -> bool:
    """Whether the name ends in .state."""
    return path.suffix.lower() == ".state"


def result_text(result: Result, form: str) -> str:
    """`form` is csv or json."""
    if form == "csv":
        return result.to_csv()
    return result.to_json()


def write_outputs(outputs: Outputs, outcome: Outcome) -> None:
    """Write all of the files, or none."""
    if outputs.need_result:
        _ = outcome.result  # a state that gives no result must not be written either
    contents = {}
    for path in outputs.paths:
        if is_state(path):
            contents[path] = state_bytes(outcome.state)
            continue
        if path in root_results(outputs.paths):
            from effcorr.report.export.root_graphs import graph_file_bytes

            contents[path] = graph_file_bytes(outcome.result)
            continue
        form = outputs.pipe_form
        if has_ending(path):
            form = path.suffix.lower().removeprefix(".")
        contents[path] = result_text(outcome.result, form).encode(errors="backslashreplace")
    write_files(contents)
