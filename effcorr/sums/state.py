"""All that a run knows after some events. Workers, shards, checkpoints and Dask all work by adding states."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from effcorr.errors import listing
from effcorr.selection.cutflow import CutFlow
from effcorr.sums.coverage import Coverage
from effcorr.sums.duplicates import StretchSample
from effcorr.sums.findings import Findings
from effcorr.sums.running import Sums

#: what a state keeps of the map of `pileup.single` or `volume.sources`, as JSON values
Distribution = dict[str, Any]


class SumsKeys(NamedTuple):
    corrected: str
    uncorrected: str
    #: whether every weight is 1, so that factorial cumulants have a meaning
    factorial: bool


class InvalidBins(NamedTuple):
    """Fine bins that lay outside every class, with tracks that could not be corrected."""

    bins: set[int]
    #: the message about one such track
    fault: str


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
        """The config keys in which two analyses differ."""
        for mine, theirs, prefix in ((self.signature, other.signature, ""), (self.types, other.types, "the type of ")):
            keys = [key for key in mine | theirs if mine.get(key) != theirs.get(key)]
            if keys:
                return prefix + listing(keys, 4)
        return None if self.measurements == other.measurements else "the version of effcorr that made them"


@dataclass
class State:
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

    def __post_init__(self) -> None:
        self.cutflows = self.cutflows or [CutFlow() for _ in self.description.measurements]

    @property
    def events_read(self) -> int:
        return self.cutflows[0].events.read

    def invalidate(self, variant: int, bins: Iterable[int], fault: str) -> None:
        """Note fine bins that no class of this variant may use."""
        self.invalid_bins.setdefault(variant, InvalidBins(set(), fault)).bins.update(bins)

    def add(self, other: State) -> None:
        """Add a state of the same analysis."""
        self.findings.add(other.findings)
        self.coverage.add(other.coverage)
        self.stretches.add(other.stretches)
        for key, sums in self.sums.items():
            sums.add(other.sums[key])
        for mine, theirs in zip(self.cutflows, other.cutflows, strict=True):
            mine.add(theirs)
        for variant, invalid in other.invalid_bins.items():
            self.invalidate(variant, invalid.bins, invalid.fault)
