"""What came to light while the events of a state were read."""

from __future__ import annotations

from dataclasses import dataclass, field

from effcorr.errors import DataError, listing


@dataclass
class Findings:
    #: warnings about the values that were met
    doubts: set[str] = field(default_factory=set)
    #: the branches, maps and expressions that effcorr 0.1.0 got wrong, each with the fault
    misread_before: set[str] = field(default_factory=set)
    #: whether that version read some of the events
    from_first_release: bool = False

    def require_same_reading(self, other: Findings) -> None:
        """Raise if one side comes from effcorr 0.1.0, and the other met something that it got wrong."""
        misread = self.misread_before | other.misread_before
        if misread and (self.from_first_release or other.from_first_release):
            raise DataError(
                f"some of the events were read by effcorr 0.1.0, which gave other numbers for this analysis "
                f"({listing(sorted(misread), 3)}). Read those events again."
            )

    def add(self, other: Findings) -> None:
        self.require_same_reading(other)
        self.doubts |= other.doubts
        self.misread_before |= other.misread_before
        self.from_first_release |= other.from_first_release
