"""What came of reading one thing that ROOT wrote."""

from typing import Literal, NamedTuple


class Outcome(NamedTuple):
    group: str  # the row of the table in docs/conformance.md
    case: str
    verdict: Literal["read", "refused", "differs"]
    detail: str = ""
