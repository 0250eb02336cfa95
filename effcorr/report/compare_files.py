"""Compares two saved results, and puts the verdict in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from effcorr.report.compare import ROUND_OFF, Tolerance, compare, format_differences, spreadsheet_notes
from effcorr.report.result import Result


@dataclass(frozen=True)
class FileComparison:
    """Whether two results agree, and the text that says so or lists the differences."""

    agree: bool
    text: str
    warnings: list[str]


def compare_files(
    first: Path,
    second: Path,
    columns: Sequence[str],
    *,
    rtol: float | None,
    atol: float | None,
    sigma: float | None,
    show: int,
) -> FileComparison:
    """Without any tolerance, round-off is allowed. The text lists the `show` worst differences."""
    tolerance = Tolerance(rtol or 0.0, atol or 0.0, sigma or 0.0)
    if rtol is None and atol is None and sigma is None:
        tolerance = ROUND_OFF
    ours = Result.load(first)
    theirs = Result.load(second)
    names = (str(first), str(second))
    differences = compare(ours, theirs, tolerance, columns)
    warnings = list(spreadsheet_notes(ours, theirs, names))
    if differences:
        return FileComparison(False, format_differences(differences, names, show) + "\n", warnings)
    return FileComparison(True, f"All {len(ours.rows)} rows agree.\n", warnings)
