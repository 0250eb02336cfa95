"""Writes a saved result as a HEPData submission, as LaTeX tables or as ROOT graphs."""

from collections.abc import Collection, Sequence
from pathlib import Path

from effcorr.errors import ConfigError, OutputError, reason
from effcorr.files.output import is_stream, write_files
from effcorr.files.output.guard import RootOutput, guard_outputs, misleading_ending
from effcorr.report.export.hepdata import OPTIONAL_FILE, size_warnings, submission_files, zipped
from effcorr.report.export.latex import latex_tables
from effcorr.report.export.root_graphs import graph_file_bytes
from effcorr.report.result import Result


def export_result(
    source: Path, outputs: Sequence[Path], quantities: Sequence[str], *, fragment: bool, form: str | None, force: bool
) -> list[str]:
    """Write each output in the format of its ending, and return the warnings. `form` is the format for a pipe."""
    pipes = [path for path in outputs if is_stream(path) and path.suffix.lower() not in (".tex", ".zip", ".root")]
    if pipes and not form:
        raise ConfigError(f"cannot tell what to write to {pipes[0]}. Give --format tex, zip or root.")
    if form and not pipes:
        raise ConfigError("--format is for a pipe. A file's kind is taken from its ending.")
    result = Result.load(source).nominal(quantities)
    endings = {path: f".{form}" if path in pipes else path.suffix.lower() for path in outputs}
    submission = submission_files(result) if set(endings.values()) - {".tex", ".root"} else {}
    contents = {}
    outdated: list[Path] = []
    for path, ending in endings.items():
        if ending == ".tex":
            contents[path] = latex_tables(result, fragment).encode()
        elif ending == ".root":
            contents[path] = graph_file_bytes(result)
        elif ending == ".zip":
            contents[path] = zipped(submission)
        else:
            outdated += _outdated_tables(path, submission)
            contents |= {path / name: content for name, content in submission.items()}
    root_outputs = {path: RootOutput.RESULT for path in outputs if endings[path] == ".root"}
    guard_outputs([*contents, *outdated], result.named_files(source, contents), force=force, root_outputs=root_outputs)
    write_files(contents)
    for path in outdated:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise OutputError(f"cannot remove {path}, which an earlier export left: {reason(error)}.") from error
    warnings = list(size_warnings(submission))
    for path in outputs:
        if path not in pipes and misleading_ending(path, ".tex", ".zip", ".root"):
            warnings.append(f"{path} is a folder with a HEPData submission. A .csv or .json comes from run or merge.")
    if result.partial:
        warnings.append(f"{source} is a partial result.")
    return warnings


def _outdated_tables(folder: Path, names: Collection[str]) -> list[Path]:
    """Return the further tables that an earlier export left in the folder. Any other file there is a ConfigError."""
    others = []
    if folder.is_dir():
        others = [entry for entry in folder.iterdir() if entry.name not in names]
    if folder.is_file() or not all(OPTIONAL_FILE.fullmatch(entry.name) for entry in others):
        raise ConfigError(f"{folder} exists and holds something else. A submission needs a folder of its own.")
    return others
