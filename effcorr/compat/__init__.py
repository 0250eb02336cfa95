"""All that exists only for what earlier releases stored. Other packages import it from here alone.

effcorr 0.1.0 read some branches, maps and expressions wrongly, with no error. Its states and checkpoints still merge
with today's, unless the analysis uses one of those. So each job notes what 0.1.0 would have misread, and a map that
it read correctly keeps the fingerprint that it had then.

This package builds on `events` and on the classes in `maps`. It is used by `maps.readers` and the packages above.
"""

from collections.abc import Sequence

from effcorr.arrays import digest
from effcorr.compat.branches import branch_fault, misread_branches
from effcorr.compat.edges import edge_fault, misread_maps, rounded_edges
from effcorr.compat.formulas import formula_fingerprint, misread_operation
from effcorr.compat.warning_texts import warning_from_text
from effcorr.errors import DataError, listing
from effcorr.events.filelist import InputFile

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
