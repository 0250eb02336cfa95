"""Checks of what pile-up and percentiles assume about the centrality variable."""

from effcorr.estimation.variant import VariantEstimates
from effcorr.warning import AnalysisWarning, Warnings


def no_small_events(estimates: VariantEstimates) -> Warnings:
    """Warn if pile-up is solved from a sample that seems to have lost its smallest events."""
    collisions = estimates.corrections.collisions
    if collisions and collisions.fraction and not collisions.is_given and (lowest := estimates.fine_bins.bins[0]):
        message = (
            f"the sample has no events below centrality.by = {lowest}, so pileup takes it that no collision is that "
            "small. If a trigger or a cut removed them, give pileup.single, or remove the cut."
        )
        yield AnalysisWarning(f"no events below {lowest}", message)
