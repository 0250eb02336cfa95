"""Checks of what the corrections for losses and for the volume assume."""

from effcorr.estimation.variant import VariantEstimates
from effcorr.warning import AnalysisWarning, Warnings


def unfit_source_model(estimates: VariantEstimates) -> Warnings:
    """Warn if the histogram of `volume.sources` does not match the fine bins."""
    model = estimates.corrections.source_model
    volume, centrality = estimates.settings.volume, estimates.settings.centrality
    if not (model and volume and centrality):
        return
    bins = estimates.fine_bins.bins[estimates.corrections.used]
    if not volume.correct and not (model.cumulants(bins)[0] > 0).all():
        yield AnalysisWarning(
            "no sources", "volume.sources has no events in some fine bins, which its means leave out."
        )
    if volume.correct and centrality.bin_width_correction and model.has_wide_cells(bins):
        message = (
            "volume.sources has cells that are wider than the fine bins. Its sources fluctuate more than those of "
            "one bin, so too much is taken off. Use a finer map, or a larger centrality.bin_width."
        )
        yield AnalysisWarning("wide cells of sources", message)
