"""All that exists only for what earlier releases stored. Other packages import it from here alone.

effcorr 0.1.0 read some branches, maps and expressions wrongly, with no error. Its states and checkpoints still merge
with today's, unless the analysis uses one of those. So each job notes what 0.1.0 would have misread, and a map that
it read correctly keeps the fingerprint that it had then.

This package builds on `events` and on the classes in `maps`. It is used by `maps.readers` and the packages above.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from effcorr.arrays import digest
from effcorr.compat.branches import branch_fault, misread_branches
from effcorr.compat.edges import edge_fault, misread_maps, rounded_edges
from effcorr.compat.formulas import formula_fingerprint, misread_operation
from effcorr.errors import DataError, listing
from effcorr.events.filelist import InputFile
from effcorr.warning import SKIPPED_FILE, AnalysisWarning

__all__ = [
    "branch_fault",
    "edge_fault",
    "formula_fingerprint",
    "misread_branches",
    "misread_maps",
    "misread_operation",
    "old_file_list_digest",
    "require_same_branches",
    "require_same_reading",
    "rounded_edges",
    "warning_from_text",
]


def require_same_reading(misread: set[str], from_first_release: bool) -> None:
    """Raise DataError if 0.1.0 read some of the events, and the analysis uses something that it misread."""
    if misread and from_first_release:
        raise DataError(
            "some of the events were read by effcorr 0.1.0, which gave other numbers for this analysis "
            f"({listing(sorted(misread), 3)}). Read those events again."
        )


def require_same_branches(repeated: set[str], took_last_branch: bool) -> None:
    """Raise DataError if the analysis uses a name that several branches have, and a release took the last of them."""
    if repeated and took_last_branch:
        raise DataError(
            f"several branches are called {listing(sorted(repeated), 3)}. Some of the events were read by an earlier "
            "release of effcorr, which took the last of them, and not the first as ROOT does. Read those events again."
        )


def old_file_list_digest(files: Sequence[InputFile]) -> str:
    """Return the digest that a checkpoint of 0.1.0 holds of its file list. It took URLs whole, with their tokens."""
    return digest([(file.as_listed(), file.size) for file in files])


_NUMBER = r"(?:[\d,.]+|inf)"
#: The parts of a sentence that differ between warnings of one kind. The severity is part / whole.
_MEASURED = [
    re.compile(pattern)
    for pattern in (
        rf"^(?P<part>{_NUMBER}) of (?P<whole>{_NUMBER})(?= .* tracks .*\(efficiency_policy\)\.$)",
        rf"(?<=yield are too high by about )(?P<part>{_NUMBER})",
        rf"(?<=estimator is biased: ).* differs from the unbiased estimate by (?P<part>{_NUMBER})",
        rf"(?<=leaves out )(?P<part>{_NUMBER}) of its (?P<whole>{_NUMBER}) events(?:, in fine bins \({_NUMBER}\))?",
        rf"(?<=is empty: its )(?P<part>{_NUMBER})",
        rf"(?P<part>{_NUMBER})% of its events lie in bins with fewer than {_NUMBER}",
    )
]


def warning_from_text(text: str, variants: Iterable[tuple[str | None, str]], classes: Sequence[str]) -> AnalysisWarning:
    """Return the warning that has this text, in a result with these classes and pairs of scan point and variation.

    The results of effcorr 0.1.0 and 0.2.0 hold only the texts. The patterns match their sentences, and need not follow
    later changes of wording.
    """
    if text.startswith(f"{SKIPPED_FILE}: "):
        return AnalysisWarning(SKIPPED_FILE, text.removeprefix(f"{SKIPPED_FILE}: "))
    # A name may hold a colon or a quote, and so begin with another name. The longest one that fits is meant.
    labels = [AnalysisWarning(None, "", scan=scan, variation=variation) for scan, variation in variants]
    fitting = [label for label in labels if text.startswith(label.text)]
    label = max(fitting, key=lambda label: len(label.text), default=AnalysisWarning(None, ""))
    message = text.removeprefix(label.text)
    centrality = max((name for name in classes if f'the class "{name}" ' in message), key=len, default=None)
    kind, severity = message.replace(f'the class "{centrality}" ', "the class ", 1), 0.0
    match = next(filter(None, (pattern.search(kind) for pattern in _MEASURED)), None)
    if match:
        numbers = {name: float(digits.replace(",", "")) for name, digits in match.groupdict().items()}
        severity = numbers["part"] / (numbers.get("whole") or 1.0)
        kind = f"{kind[: match.start()]}#{kind[match.end() :]}"
    return replace(label, kind=kind, message=message, severity=severity, centrality=centrality)
