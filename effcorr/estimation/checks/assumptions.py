"""Checks of what the corrections for losses, for the bin width and for the volume assume."""

import numpy as np

from effcorr.errors import listing
from effcorr.estimation.classes import CentralityClass
from effcorr.estimation.cumulants import bin_cumulants, sample_moments
from effcorr.estimation.variant import VariantEstimates, species_counts
from effcorr.warning import AnalysisWarning, Warnings

#: the share of a species' tracks that the centrality may count
_TOLERATED_OVERLAP = 0.05
#: the factor by which the mean N may differ from `at`
_FAR_FROM_AT = 1.5
#: by how many statistical errors a sample must break an assumption
_SIGNIFICANT = 5
#: fewer events do not tell their own spread
_FEWEST_EVENTS = 30


def autocorrelation(estimates: VariantEstimates) -> Warnings:
    """Warn if `centrality.by` counts the tracks of an observable, or those of the volume's reference."""
    settings = estimates.settings
    if all(class_.pooled and class_.inside.all() for class_ in estimates.classes):
        return  # the centrality neither bins nor selects any events
    for name, counts in species_counts(estimates).items():
        users = [key for key, observable in settings.observables.items() if name in observable.weights]
        if not users or counts.in_centrality <= _TOLERATED_OVERLAP * counts.selected:
            continue
        share = counts.in_centrality / counts.selected
        effect = f"which suppresses the fluctuations of {listing(users)} in a fine bin"
        if settings.volume_reference in users:
            effect = "so as volume.reference they are narrower than Poisson, and the volume correction is wrong"
        message = (
            f"centrality.by counts {share:.0%} of the {name} tracks, {effect}. Take the centrality from other "
            "particles, or from another range of rapidity."
        )
        yield AnalysisWarning(f"in the centrality: {name}", message, round(share, 2))


def narrow_reference(estimates: VariantEstimates, class_: CentralityClass) -> Warnings:
    """Warn if `volume.reference` is narrower than Poisson, which no fluctuation of the volume can make it.

    This is Fisher's test of dispersion on each event's w_1, summed over the bins. Its error follows from the Poisson
    hypothesis and not from the sample, so it holds in sparse bins too.
    """
    reference = estimates.settings.volume_reference
    if reference is None or estimates.settings.order < 2 or not class_.used.any():
        return
    sums = class_.sums_of(estimates.corrected_sums(reference))
    c1, c2 = bin_cumulants(sample_moments(sums)).T[:2]
    # The terms of Y are 1, w_1 and (w_2 + w_1^2) / 2. For Poisson particles, w_1 has the variance <w_1 - w_2>.
    means = sums.columns.products(sums.bin_sums) / sums.squared_weight[:, None, None]
    w1, w2 = sums.shift[:, 0] + means[:, 0, 1], 2 * means[:, 0, 2] - means[:, 1, 1]
    if_poisson = w1 - w2
    variance = if_poisson + c2 - c1
    events = sums.weight**2 / sums.squared_weight
    usable = if_poisson > 0
    degrees = (events[usable] - 1).sum()
    chi_square = (events * variance)[usable] @ (1 / if_poisson[usable])
    if degrees > _FEWEST_EVENTS and chi_square < degrees - _SIGNIFICANT * np.sqrt(2 * degrees):
        deficit = 1 - chi_square / degrees
        message = (
            f'in the class "{class_.name}" the variance of volume.reference is {deficit:.1%} below that of Poisson '
            "particles, so the volume gets a negative variance, and the correction is wrong. Does centrality.by count "
            "these particles? Choose others, or use volume.sources."
        )
        yield AnalysisWarning("narrow reference", message, round(deficit, 3), class_.name)


def multiplicity_far_from_at(estimates: VariantEstimates) -> Warnings:
    """Warn if the classes' events lie far from the N at which the efficiencies hold.

    A sound `at` lies about between <N> and <N^2> / <N>, which are far apart in a sample of all centralities.
    """
    occupancy = estimates.cutflow.occupancy
    bins = estimates.fine_bins.bins[estimates.corrections.used].tolist() if occupancy else []
    events, total, squares = (sum(occupancy[fine_bin, k] for fine_bin in bins) / 100**k for k in range(3))
    if events < _FEWEST_EVENTS or not total:
        return
    mean = total / events
    lowest = mean - _SIGNIFICANT * np.sqrt(max(squares / events - mean**2, 0) / events)
    # A small sample may lack its large events, so this takes the relative error for an exponential N, not its own.
    highest = squares / total * (1 + _SIGNIFICANT * np.sqrt(2 / events))
    if lowest > _FAR_FROM_AT or highest < 1 / _FAR_FROM_AT:
        losses = estimates.settings.correlated_losses
        counted = listing((losses and losses.species) or estimates.settings.species)
        message = (
            f"the mean N is about {mean:.2g} times correlated_losses.at, so the slope shifts every efficiency. N "
            f"counts the true particles of {counted}. Correct at, or choose the species with correlated_losses.species."
        )
        yield AnalysisWarning("far from at", message, round(abs(np.log(mean)), 2))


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
