"""Recovers the kind, class, scan point and variation of a warning from its text.

The results of effcorr 0.1.0 and 0.2.0 hold only the texts. These patterns match their sentences, and need not follow
later changes of wording.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from effcorr.warning import SKIPPED_FILE, AnalysisWarning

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
    """Return the warning that has this text, in a result with these classes and pairs of scan point and variation."""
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
