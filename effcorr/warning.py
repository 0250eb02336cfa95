"""A warning about a result, and how those of one kind are gathered, so that each kind is told once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from effcorr.errors import listing

#: the kind of the warnings about skipped files, and the words that their texts begin with
SKIPPED_FILE = "skipped a bad file"

_NOMINAL = "nominal"
_MOST_NAMES = 12
_MOST_LINES = 6


@dataclass(frozen=True)
class AnalysisWarning:
    """Something that a user should know before trusting the numbers."""

    #: Warnings of one kind are told together. Without a kind, only those with the same message are.
    kind: str | None
    #: whole sentences, which do not name the scan point or the variation. For a skipped file, the reason.
    message: str
    #: Of the warnings of one kind, the one with the largest severity is shown.
    severity: float = 0.0
    centrality: str | None = None
    scan: str | None = None
    variation: str = _NOMINAL

    @property
    def text(self) -> str:
        """The message behind its scan point and variation, as a result's `warnings` has it."""
        if self.kind == SKIPPED_FILE:
            return f"{SKIPPED_FILE}: {self.message}"
        names = [self.scan] if self.variation == _NOMINAL else [self.scan, self.variation]
        label = ", ".join(filter(None, names))
        return f"{label}: {self.message}" if label else self.message


#: what a check yields
Warnings = Iterator[AnalysisWarning]


def notes_as_warnings(notes: Iterable[str]) -> list[AnalysisWarning]:
    """Return warnings for sentences that hold for the whole analysis, such as those about its config."""
    return [AnalysisWarning(None, note) for note in notes]


@dataclass(frozen=True)
class WarningGroup:
    """The warnings of one kind."""

    kind: str | None
    #: the text of the worst of them
    headline: str
    #: lines that name the classes, scan points and variations concerned, or the skipped files; none for one warning
    affected: list[str]
    #: the texts of all of them
    texts: list[str]
    #: whether their severities differ, so that the headline is the worst case
    has_worst: bool = False

    @property
    def lead(self) -> str:
        """The words between the headline and the lines of `affected`."""
        if self.has_worst:
            return f"This is the worst of {len(self.texts):,} such warnings, for:"
        return f"There are {len(self.texts):,} such warnings, for:"


def grouped_warnings(
    warnings: Iterable[AnalysisWarning], classes: Iterable[str] = (), scan_points: Iterable[str | None] = ()
) -> list[WarningGroup]:
    """Return a group for each kind, in the order of first occurrence. `classes` and `scan_points` are all there are."""
    by_kind = defaultdict(list)
    for warning in dict.fromkeys(warnings):
        by_kind[warning.kind or warning.message].append(warning)
    class_count, point_count = len(set(classes)), len(set(scan_points))
    groups = []
    for alike in by_kind.values():
        kind, texts = alike[0].kind, [warning.text for warning in alike]
        if len(alike) == 1:
            groups.append(WarningGroup(kind, texts[0], [], texts))
        elif kind == SKIPPED_FILE:
            reasons = [warning.message for warning in alike]
            groups.append(WarningGroup(kind, f"skipped {len(texts):,} bad files:", reasons, texts))
        else:
            worst = max(alike, key=lambda warning: warning.severity)
            has_worst = any(warning.severity < worst.severity for warning in alike)
            groups.append(WarningGroup(kind, worst.text, _affected(alike, class_count, point_count), texts, has_worst))
    return groups


def told_once(groups: Iterable[WarningGroup]) -> list[str]:
    """Return a message for each group, for the terminal."""
    messages = []
    for group in groups:
        lines = [group.headline]
        if group.kind == SKIPPED_FILE:
            lines += group.affected  # in full, since a state or a CSV file may be all that is written
        elif len(group.affected) == 1:
            lines.append(f"{group.lead} {group.affected[0]}")
        elif group.affected:
            lines += [group.lead, *(f"  {line}" for line in group.affected[:_MOST_LINES])]
            if hidden := group.affected[_MOST_LINES:]:
                lines.append(f"  and {len(hidden):,} more. The JSON result has every warning.")
        messages.append("\n  ".join(lines))
    return messages


def _affected(warnings: list[AnalysisWarning], class_count: int, point_count: int) -> list[str]:
    """Return lines that each stand for every combination of their classes, scan points and variations, and no other."""
    classes_at = defaultdict(list)
    for warning in warnings:
        classes_at[warning.scan, warning.variation].append(warning.centrality)
    points_of = defaultdict(list)
    for (scan, variation), classes in classes_at.items():
        points_of[tuple(dict.fromkeys(classes)), variation].append(scan)
    variations_of = defaultdict(list)
    for (shared_classes, variation), points in points_of.items():
        variations_of[shared_classes, tuple(points)].append(variation)

    lines = []
    for (shared_classes, shared_points), variations in variations_of.items():
        parts = [
            _named("class", "classes", shared_classes, class_count),
            _named("scan point", "scan points", _shortened(shared_points), point_count),
        ]
        if variations != [_NOMINAL]:
            parts.append(_named("variation", "variations", variations))
        lines.append("; ".join(filter(None, parts)) or "the nominal analysis")
    return lines


def _named(singular: str, plural: str, names: Sequence[str | None], total: int | None = None) -> str:
    known = [name for name in names if name]
    if not known:
        return ""
    if len(known) == 1:
        return f"{singular} {known[0]}"
    if len(known) == total and len(known) > _MOST_NAMES:
        return f"all {total:,} {plural}"
    return f"{plural} {listing(known, _MOST_NAMES)}"


def _shortened(points: Sequence[str | None]) -> list[str]:
    """Return the scan points' names without repeating their key.

    >>> _shortened(["y=0.1", "y=0.2"]), _shortened(["y=0.1, z=1", "y=0.2, z=1"])
    (['y=0.1', '0.2'], ['(y=0.1, z=1)', '(y=0.2, z=1)'])
    """
    names = [point for point in points if point]
    if len(names) < 2:
        return names
    if any(", " in name for name in names):
        return [f"({name})" for name in names]
    key = names[0].partition("=")[0]
    return [names[0], *(name.removeprefix(f"{key}=") for name in names[1:])]
