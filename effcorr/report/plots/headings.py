"""What a figure says about its data, from the `metadata` of configs."""

import re
from collections.abc import Iterable, Sequence

from effcorr.config.metadata import Metadata
from effcorr.files.text import printable

ENERGY = r"$\sqrt{s_{\mathrm{NN}}}$"
_LINE_LENGTH = 62


def typeset(text: str) -> str:
    """A user's text in which $...$ is mathematics."""
    shown = printable(text)
    if shown.startswith("_"):  # matplotlib would hide such a legend entry
        return f" {shown}"
    return shown


def collision_parts(metadata: Metadata, with_energy: bool = True) -> list[str]:
    """The experiment, the system and the energy, as far as they are stated."""
    parts = [typeset(text) for text in (metadata.experiment, metadata.system) if text]
    if with_energy and metadata.energy:
        if metadata.energy >= 1000:
            parts.append(f"{ENERGY} = {metadata.energy / 1000:g} TeV")
        else:
            parts.append(f"{ENERGY} = {metadata.energy:g} GeV")
    return parts


def label_parts(metadata: Metadata) -> list[str]:
    """The further labels, such as the acceptance."""
    return [typeset(text) for text in metadata.labels]


def shared_parts(lists: Sequence[Sequence[str]]) -> list[str]:
    """Those that every list holds. Only they may stand above a figure."""
    return [part for part in lists[0] if all(part in other for other in lists)]


def heading(*groups: Iterable[str | None]) -> str:
    """A line for each group of parts. A long one is broken between parts, and so never inside mathematics."""
    lines: list[str] = []
    for group in groups:
        for number, part in enumerate(filter(None, group)):
            if number and printed_length(f"{lines[-1]}, {part}") <= _LINE_LENGTH:
                lines[-1] += f", {part}"
            else:
                lines.append(part)
    return "\n".join(lines)


def printed_length(text: str) -> int:
    """About how many characters wide the text is, once its mathematics is typeset."""
    pieces = re.split(r"(?<!\\)\$", text)
    for place in range(1, len(pieces), 2):
        bare = re.sub(r"\\math[a-z]+|[{}_^]", "", pieces[place])
        pieces[place] = re.sub(r"\\[A-Za-z]+", "x", bare)
    return len("".join(pieces))
