"""All that a run knows after some events. Workers, shards, checkpoints and Dask all work by adding states."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from effcorr.compat import require_same_branches, require_same_reading
from effcorr.errors import listing
from effcorr.selection import CutFlow
from effcorr.sums.coverage import Coverage
from effcorr.sums.duplicates import StretchSample
from effcorr.sums.histograms import HistogramSums
from effcorr.sums.running import Sums

#: what a state keeps of the map of `pileup.single` or `volume.sources`, as JSON values
Distribution = dict[str, Any]


class SumsKeys(NamedTuple):
    """The keys in `State.sums` of one observable's sums."""

    corrected: str
    uncorrected: str
    #: whether every weight is 1, so that factorial cumulants have a meaning
    factorial: bool


class InvalidBins(NamedTuple):
    """Fine bins that lay outside every class, with tracks that could not be corrected."""

    bins: set[int]
    #: the message about one such track
    fault: str


@dataclass
class Findings:
    """What came to light while the events of a state were read."""

    #: warnings about the values that were met
    doubts: set[str] = field(default_factory=set)
    #: the branches, maps and expressions that effcorr 0.1.0 got wrong, each with the fault
    misread_before: set[str] = field(default_factory=set)
    #: whether that version read some of the events
    from_first_release: bool = False
    #: the names in use that several branches have
    repeated_branches: set[str] = field(default_factory=set)
    #: whether some of the events were read by a version that took the last of such branches
    took_last_branch: bool = False

    def require_same_reading(self, other: Findings) -> None:
        """Raise DataError if an earlier release read some of the events, and the analysis uses what it got wrong."""
        misread = self.misread_before | other.misread_before
        require_same_reading(misread, self.from_first_release or other.from_first_release)
        repeated = self.repeated_branches | other.repeated_branches
        require_same_branches(repeated, self.took_last_branch or other.took_last_branch)

    def add(self, other: Findings) -> None:
        """Add the findings about other events."""
        self.require_same_reading(other)
        self.doubts |= other.doubts
        self.misread_before |= other.misread_before
        self.from_first_release |= other.from_first_release
        self.repeated_branches |= other.repeated_branches
        self.took_last_branch |= other.took_last_branch


@dataclass(frozen=True)
class Description:
    """What the sums are, in a form that needs neither the config file nor the maps."""

    config: dict[str, Any]
    #: digests of all that affects the sums, by config key
    signature: dict[str, str]
    #: for each variant, where each observable's sums are
    measurements: list[dict[str, SumsKeys]]
    #: warnings that follow from the config
    notes: list[str]
    #: the type of each branch used
    types: dict[str, str] = field(default_factory=dict)
    distributions: dict[str, Distribution] = field(default_factory=dict)

    def difference(self, other: Description) -> str | None:
        """Return the config keys in which two analyses differ, as text. None if their states can be added."""
        comparisons = [("", self.signature, other.signature), ("the type of ", self.types, other.types)]
        for prefix, ours, theirs in comparisons:
            keys = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
            if keys:
                return prefix + listing(keys, 4)
        return None if self.measurements == other.measurements else "the version of effcorr that made them"


@dataclass
class State:
    """The running sums of an analysis, with the record of which events they hold."""

    description: Description
    sums: dict[str, Sums]
    #: one for each variant
    cutflows: list[CutFlow] = field(default_factory=list)
    #: by the number of the variant
    invalid_bins: dict[int, InvalidBins] = field(default_factory=dict)
    coverage: Coverage = field(default_factory=Coverage)
    findings: Findings = field(default_factory=Findings)
    stretches: StretchSample = field(default_factory=StretchSample)
    #: for a checkpoint, digests of what the job was asked to read
    job: dict[str, str] = field(default_factory=dict)
    histograms: dict[str, HistogramSums] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.cutflows = self.cutflows or [CutFlow() for _ in self.description.measurements]

    @property
    def events_read(self) -> int:
        """The number of events before any cut."""
        return self.cutflows[0].events.read

    def invalidate(self, variant: int, bins: Iterable[int], fault: str) -> None:
        """Record fine bins that no centrality class of this variant may use."""
        self.invalid_bins.setdefault(variant, InvalidBins(set(), fault)).bins.update(bins)

    def add(self, other: State) -> None:
        """Add a state of the same analysis."""
        self.findings.add(other.findings)
        self.coverage.add(other.coverage)
        self.stretches.add(other.stretches)
        for key, sums in self.sums.items():
            sums.add(other.sums[key])
        for name, histogram in self.histograms.items():
            histogram.add(other.histograms[name])
        for ours, theirs in zip(self.cutflows, other.cutflows, strict=True):
            ours.add(theirs)
        for variant, invalid in other.invalid_bins.items():
            self.invalidate(variant, invalid.bins, invalid.fault)

    def absorb(self, other: State) -> None:
        """Add a state that is not used afterwards. Its tables are taken over where these are empty, to save memory."""
        for key, sums in other.sums.items():
            if not len(self.sums[key].bins):
                self.sums[key], other.sums[key] = sums, self.sums[key]
        self.add(other)
