"""Gathers the warnings of one kind, so that each kind is told once.

It works on the texts, which are all that a stored result has. Texts are of one kind if they differ only in their scan
point, variation and class, and in what `_MEASURED` marks.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from effcorr.errors import listing
from effcorr.report.result import Row

SKIPPED_FILE = "skipped a bad file: "

_NOMINAL = "nominal"
_MOST_NAMES = 12
_MOST_LINES = 6
_NUMBER = r"(?:[\d,.]+|inf)"
#: The parts of the sentences in `warnings.py` that change from place to place. The largest part / whole is the worst.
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


class _Place(NamedTuple):
    scan: str | None = None
    variation: str = _NOMINAL
    centrality: str | None = None


class _Occurrence(NamedTuple):
    text: str
    place: _Place
    severity: float


@dataclass(frozen=True)
class WarningGroup:
    """The warnings of one kind."""

    #: the worst of them in its own words
    headline: str
    #: the classes, scan points and variations that they concern, in lines; none for a single warning
    places: list[str]
    #: all of them, as the result has them
    texts: list[str]
    #: whether their numbers differ, so that the headline is the worst case
    has_worst: bool = False

    @property
    def lead(self) -> str:
        """The words between the headline and the places."""
        if self.has_worst:
            return f"This is the worst of {len(self.texts):,} such warnings, for:"
        return f"There are {len(self.texts):,} such warnings, for:"


def grouped_warnings(
    warnings: Iterable[str], rows: Sequence[Row] = (), *, classes: Sequence[str] = ()
) -> list[WarningGroup]:
    """The kinds, in the order in which they first occur. `rows` name the places, or `classes` where there are none."""
    labels = _labels(rows)
    classes = list(dict.fromkeys(classes or [row.centrality for row in rows]))
    points = list(dict.fromkeys(row.scan for row in rows))
    kinds: dict[str, list[_Occurrence]] = defaultdict(list)
    for text in dict.fromkeys(warnings):
        if text.startswith(SKIPPED_FILE):
            kinds[SKIPPED_FILE].append(_Occurrence(text, _Place(), 0.0))
            continue
        place, sentence = _without_label(text, labels)
        centrality, sentence = _without_class(sentence, classes)
        severity, kind = _without_measures(sentence)
        kinds[kind].append(_Occurrence(text, place._replace(centrality=centrality), severity))
    return [_group(occurrences, classes, points) for occurrences in kinds.values()]


def told_once(warnings: Iterable[str], rows: Sequence[Row] = (), *, classes: Sequence[str] = ()) -> list[str]:
    """A message for each kind of warning, for the terminal."""
    messages = []
    for group in grouped_warnings(warnings, rows, classes=classes):
        places = group.places
        if group.texts[0].startswith(SKIPPED_FILE):
            lines = [group.headline, *places]  # in full, since a state or a CSV file may be all that is written
        elif len(places) > 1:
            shown = places[:_MOST_LINES]
            if places[_MOST_LINES:]:
                shown.append(f"and {len(places) - _MOST_LINES:,} more. The JSON result has every warning.")
            lines = [group.headline, group.lead, *(f"  {place}" for place in shown)]
        elif places:
            lines = [group.headline, f"{group.lead} {places[0]}"]
        else:
            lines = [group.headline]
        messages.append("\n  ".join(lines))
    return messages


def _labels(rows: Sequence[Row]) -> dict[str, _Place]:
    labels = {}
    for scan, variation in dict.fromkeys((row.scan, row.variation) for row in rows):
        parts = [scan]
        if variation != _NOMINAL:
            parts.append(variation)
        labels[", ".join(filter(None, parts))] = _Place(scan, variation)
    return labels


def _without_label(text: str, labels: Mapping[str, _Place]) -> tuple[_Place, str]:
    for colon in reversed(list(re.finditer(": ", text))):  # a label may hold a colon too
        label = text[: colon.start()]
        if label in labels:
            return labels[label], text[colon.end() :]
    return _Place(), text


def _without_class(sentence: str, classes: Sequence[str]) -> tuple[str | None, str]:
    named = [name for name in classes if f'the class "{name}" ' in sentence]
    if not named:
        return None, sentence
    name = max(named, key=len)
    return name, sentence.replace(f'the class "{name}" ', "the class ", 1)


def _without_measures(sentence: str) -> tuple[float, str]:
    for pattern in _MEASURED:
        match = pattern.search(sentence)
        if match:
            numbers = {name: float(digits.replace(",", "")) for name, digits in match.groupdict().items()}
            severity = numbers["part"] / (numbers.get("whole") or 1.0)
            return severity, f"{sentence[: match.start()]}#{sentence[match.end() :]}"
    return 0.0, sentence


def _group(occurrences: list[_Occurrence], classes: Sequence[str], points: Sequence[str | None]) -> WarningGroup:
    texts = [each.text for each in occurrences]
    if len(texts) == 1:
        return WarningGroup(texts[0], [], texts)
    if texts[0].startswith(SKIPPED_FILE):
        reasons = [text.removeprefix(SKIPPED_FILE) for text in texts]
        return WarningGroup(f"skipped {len(texts):,} bad files:", reasons, texts)
    worst = max(occurrences, key=lambda each: each.severity)
    has_worst = any(each.severity < worst.severity for each in occurrences)
    places = _place_lines([each.place for each in occurrences], classes, points)
    return WarningGroup(worst.text, places, texts, has_worst)


def _place_lines(places: list[_Place], classes: Sequence[str], points: Sequence[str | None]) -> list[str]:
    """Each line stands for every combination of its classes, scan points and variations, and for no other."""
    classes_at = defaultdict(list)
    for scan, variation, centrality in dict.fromkeys(places):
        classes_at[scan, variation].append(centrality)
    points_of = defaultdict(list)
    for (scan, variation), own_classes in classes_at.items():
        points_of[tuple(own_classes), variation].append(scan)
    variations_of = defaultdict(list)
    for (shared_classes, variation), own_points in points_of.items():
        variations_of[shared_classes, tuple(own_points)].append(variation)

    lines = []
    for (shared_classes, shared_points), variations in variations_of.items():
        parts = [
            _named("class", "classes", shared_classes, len(classes)),
            _named("scan point", "scan points", _shortened(shared_points), len(points)),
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
    """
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
