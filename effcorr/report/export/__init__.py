"""Writes a saved result as a HEPData submission, as LaTeX tables or as ROOT graphs."""

from collections.abc import Collection, Sequence
from pathlib import Path

from effcorr.errors import ConfigError, OutputError, reason
from effcorr.files.output import is_stream, write_files
from effcorr.files.output.guard import RootOutput, guard_outputs
from effcorr.report.export.hepdata import COVARIANCE_FILE, LARGEST_FILE, submission_files, zipped
from effcorr.report.export.latex import latex_tables
from effcorr.report.result import Result


def export_result(
    source: Path, outputs: Sequence[Path], quantities: Sequence[str], *, fragment: bool, form: str | None, force: bool
) -> list[str]:
    """Write each output as its ending says, and give the warnings. `form` stands for the ending of a pipe."""
    pipes = [path for path in outputs if is_stream(path) and path.suffix.lower() not in (".tex", ".zip", ".root")]
    if pipes and not form:
        raise ConfigError(f"cannot tell what to write to {pipes[0]}. Give --format tex, zip or root.")
    if form and not pipes:
        raise ConfigError("--format is for a pipe. A file's kind is taken from its ending.")
    result = Result.load(source).nominal(quantities)
    contents = {}
    root_outputs = {}
    submission: dict[str, bytes] = {}
    outdated: list[Path] = []
    for path in outputs:
        ending = path.suffix.lower()
        if path in pipes:
            ending = f".{form}"
        if ending == ".tex":
            contents[path] = latex_tables(result, fragment).encode()
        elif ending == ".root":
            from effcorr.report.export.root_graphs import graph_file_bytes

            contents[path] = graph_file_bytes(result)
            root_outputs[path] = RootOutput.RESULT
        elif ending == ".zip":
            submission = submission or submission_files(result)
            contents[path] = zipped(submission)
        else:
            submission = submission or submission_files(result)
            outdated += _outdated_tables(path, submission)
            contents |= {path / name: content for name, content in submission.items()}
    guard_outputs([*contents, *dict.fromkeys(outdated)], [source], force=force, root_outputs=root_outputs)
    write_files(contents)
    _remove(outdated)
    warnings = [
        f"{name} is above HEPData's limit of {LARGEST_FILE >> 20} MB. Export fewer quantities, with --quantity."
        for name, content in submission.items()
        if len(content) > LARGEST_FILE
    ]
    for path in outputs:
        if path not in pipes and path.suffix.lower() in (".csv", ".json", ".yaml"):
            warnings.append(f"{path} is a folder with a HEPData submission. A .csv or .json comes from run or merge.")
    if result.partial:
        warnings.append(f"{source} is a partial result.")
    return warnings


def _outdated_tables(folder: Path, names: Collection[str]) -> list[Path]:
    """The covariance tables of an earlier export that this one lacks. Anything else in the folder is an error."""
    others = []
    if folder.is_dir():
        others = [entry for entry in folder.iterdir() if entry.name not in names]
    if folder.is_file() or not all(COVARIANCE_FILE.fullmatch(entry.name) for entry in others):
        raise ConfigError(f"{folder} exists and holds something else. A submission needs a folder of its own.")
    return others


def _remove(paths: Sequence[Path]) -> None:
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise OutputError(f"cannot remove {path}, which an earlier export left: {reason(error)}.") from error
