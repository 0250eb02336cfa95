"""What an exported table says of its numbers."""

from effcorr.config import Config
from effcorr.config.schema import DERIVED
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
