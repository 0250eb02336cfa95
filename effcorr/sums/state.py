"""All that a run knows after some events. Workers, shards, checkpoints and Dask all work by adding states."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from effcorr.errors import listing
from effcorr.sums.coverage import Coverage
from effcorr.sums.duplicates import StretchSample
from effcorr.sums.findings import Findings
from effcorr.sums.table import Sums


class SumsKeys(NamedTuple):
    corrected: str
    uncorrected: str
    #: whether every weight is 1, so that factorial cumulants have a meaning
    factorial: bool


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

    def difference(self, other: Description) -> str | None:
        """The config keys in which two analyses differ."""
        for mine, theirs, prefix in ((self.signature, other.signature, ""), (self.types, other.types, "the type of ")):
            if keys := [key for key in {**mine, **theirs} if mine.get(key) != theirs.get(key)]:
                return prefix + listing(keys, 4)
        return None if self.measurements == other.measurements else "the version of effcorr that made them"


@dataclass
class State:
    description: Description
    sums: dict[str, Sums]
    #: for each variant, the counts of the cut flow
    tallies: list[Counter[str]] = field(default_factory=list)
    #: for a variant, the fine bins outside its classes whose sums are not valid, and one such fault
    spoiled: dict[int, tuple[set[int], str]] = field(default_factory=dict)
    coverage: Coverage = field(default_factory=Coverage)
    findings: Findings = field(default_factory=Findings)
    stretches: StretchSample = field(default_factory=StretchSample)
    #: for a checkpoint, digests of what the job was asked to read
    job: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.tallies = self.tallies or [Counter() for _ in self.description.measurements]

    @property
    def events_read(self) -> int:
        return self.tallies[0]["events/read"]

    def spoil(self, variant: int, bins: Iterable[int], message: str) -> None:
        self.spoiled.setdefault(variant, (set(), message))[0].update(bins)

    def add(self, other: State) -> None:
        """Add a state of the same analysis."""
        self.findings.add(other.findings)
        self.coverage.add(other.coverage)
        self.stretches.add(other.stretches)
        for key, sums in self.sums.items():
            sums.add(other.sums[key])
        for mine, theirs in zip(self.tallies, other.tallies, strict=True):
            mine.update(theirs)
        for variant, (bins, message) in other.spoiled.items():
            self.spoil(variant, bins, message)
