"""What an exported table says of its numbers."""

import re
from collections.abc import Callable

from effcorr.config import Config
from effcorr.config.schema.analysis_keys import Metadata
from effcorr.config.schema.settings import DERIVED
from effcorr.report.result import Result


def holds_derived(result: Result, observable: str) -> bool:
    """Whether its rows are those of `derived`. A config without that key may give the name to an observable."""
    return observable == DERIVED and (not result.config or bool(result.config.get(DERIVED)))


def further_corrections(result: Result) -> str:
    """A sentence that names the corrections beyond the efficiency, after a space, or else nothing."""
    if not any((result.config or {}).get(key) for key in ("correlated_losses", "pileup", "volume")):
        return ""
    settings = Config(result.config, "the result's config").settings
    applied = {
        "correlated losses": settings.correlated_losses,
        "pile-up": settings.pileup and settings.pileup.fraction,
        "volume fluctuations": settings.volume and settings.volume.correct,
    }
    names = [name for name, is_applied in applied.items() if is_applied]
    if not names:
        return ""
    return f" Also corrected for {' and for '.join(names)}."


def metadata_of(result: Result) -> Metadata:
    """That of its config. It is empty if there is none, as in a CSV file."""
    if not (result.config or {}).get("metadata"):
        return Metadata()
    return Config(result.config, "the result's config").settings.metadata or Metadata()


def data_lines(metadata: Metadata) -> list[str]:
    """The experiment, system, energy and labels, as far as they are stated. $...$ is mathematics."""
    lines = [metadata.experiment, metadata.system]
    if metadata.energy:
        lines.append(rf"$\sqrt{{s_{{\mathrm{{NN}}}}}}$ = {metadata.energy:.15g} GeV")
    return [line for line in (*lines, *metadata.labels) if line]


def data_sentence(metadata: Metadata) -> str:
    """`data_lines` as a sentence, after a space, or else nothing."""
    lines = data_lines(metadata)
    if not lines:
        return ""
    return f" {', '.join(lines).removesuffix('.')}."


def replace_mathematics(text: str, mathematics: Callable[[str], str], plain: Callable[[str], str]) -> str:
    """Pass what stands between a pair of $ through `mathematics`, and the rest through `plain`."""
    parts = re.split(r"\$([^$]+)\$", text)
    parts[::2] = map(plain, parts[::2])
    parts[1::2] = map(mathematics, parts[1::2])
    return "".join(parts)
