"""Writes a saved result as a HEPData submission or as LaTeX tables."""

from collections.abc import Sequence
from pathlib import Path

from effcorr.errors import ConfigError
from effcorr.files.atomic import write_files
from effcorr.files.guard import guard_outputs
from effcorr.files.streams import is_stream
from effcorr.report.hepdata import submission_files, zipped
from effcorr.report.latex import latex_tables
from effcorr.report.result import Result


def export_result(
    source: Path, outputs: Sequence[Path], quantities: Sequence[str], *, fragment: bool, form: str | None, force: bool
) -> list[str]:
    """Write each output as its ending says, and give the warnings. `form` stands for the ending of a pipe."""
    pipes = [path for path in outputs if is_stream(path) and path.suffix.lower() not in (".tex", ".zip")]
    if pipes and not form:
        raise ConfigError(f"cannot tell what to write to {pipes[0]}. Give --format tex or zip.")
    if form and not pipes:
        raise ConfigError("--format is for a pipe. A file's kind is taken from its ending.")
    result = Result.load(source).nominal(quantities)
    contents = {}
    for path in outputs:
        ending = path.suffix.lower()
        if path in pipes:
            ending = f".{form}"
        if ending == ".tex":
            contents[path] = latex_tables(result, fragment).encode()
        elif ending == ".zip":
            contents[path] = zipped(submission_files(result))
        else:
            files = submission_files(result)
            if path.is_file() or (path.is_dir() and {entry.name for entry in path.iterdir()} - set(files)):
                raise ConfigError(f"{path} exists and holds something else. A submission needs a folder of its own.")
            contents |= {path / name: content for name, content in files.items()}
    guard_outputs(contents, [source], force=force)
    write_files(contents)
    if result.partial:
        return [f"{source} is a partial result."]
    return []
