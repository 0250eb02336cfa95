"""Decides whether a state or a checkpoint of an earlier release may be continued."""

from collections.abc import Sequence

from effcorr.arrays import digest
from effcorr.errors import DataError, listing
from effcorr.events.filelist import InputFile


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
