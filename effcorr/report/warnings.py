"""What a user should know before trusting the numbers of one variant."""

from collections.abc import Iterator

import numpy as np

from effcorr.report.classes import CentralityClass
from effcorr.report.cutflow import DROPS, species_of
from effcorr.report.estimates import VariantEstimates
from effcorr.sums.columns import WEIGHT

_ADJUSTMENTS = {
    **{key: f"were dropped {why}" for key, why in DROPS.items()},
    "clamped": "lay outside a map and took its nearest cell",
    "clipped": "had a value above 1, which was clipped",
    "above_one": "had a value above 1, which was kept",
}
_SPARSE_SHARE = 0.25
_LEFT_OUT_SHARE = 0.1


def events_needed(order: int) -> int:
    """The events in a bin below which errors from that bin alone are unreliable. See docs/errors.md."""
    return 30 if order <= 2 else 100 if order <= 4 else 1000


def track_warnings(estimates: VariantEstimates) -> Iterator[str]:
    for name in species_of(estimates):
        selected = estimates.tally[f"species/{name}/selected"]
        if not selected:
            yield f"no {name} track was selected."
        for key, what in _ADJUSTMENTS.items():
            if count := estimates.tally[f"species/{name}/{key}"]:
                yield f"{count:,} of {selected:,} {name} tracks {what} (efficiency_policy)."


def class_warnings(estimates: VariantEstimates, statistical: bool) -> Iterator[str]:
    for each in estimates.classes:
        inside, used = int(estimates.reference.events[each.inside].sum()), estimates.events_in(each)
        if not used:
            sparse = f": its {inside:,} events are fewer in each bin than centrality.min_events" if inside else ""
            yield f'the class "{each.name}" is empty{sparse}. Its values are null.'
        elif statistical:
            if inside - used > _LEFT_OUT_SHARE * inside:
                yield (
                    f'the class "{each.name}" leaves out {inside - used:,} of its {inside:,} events, which lie in fine '
                    "bins with fewer than centrality.min_events. A larger bin_width would keep them."
                )
            yield from bias_warnings(estimates, each)
            yield from _sparseness(estimates, each)


def bias_warnings(estimates: VariantEstimates, each: CentralityClass) -> Iterator[str]:
    if estimates.method.unbiased or estimates.reference.weighted:
        return
    gaps = []
    for observable in estimates.keys:
        unbiased = estimates.unbiased(observable, each)
        for name, sample in estimates.of(observable, each).items():
            gap = abs(sample.value - unbiased[name])
            if sample.error > 0 and gap > 0.5 * sample.error:
                gaps.append((gap / sample.error, name, observable))
    if gaps:
        size, name, observable = max(gaps)
        yield (
            f'in the class "{each.name}" the sample estimator is biased: {name} of {observable} differs from the '
            f"unbiased estimate by {size:.1f} times its statistical error. Set estimator: unbiased."
        )


def _sparseness(estimates: VariantEstimates, each: CentralityClass) -> Iterator[str]:
    settings, sums = estimates.settings, each.sums_of(estimates.reference)
    weight = sums.block_sums[:, :, WEIGHT].sum(axis=1)
    effective_events = weight**2 / sums.bin_sums[:, 0] + 1e-6
    needed = events_needed(max([settings.order, *map(settings.mixed_order, settings.mixed)]))
    remedy = "Set errors: jackknife."
    if settings.errors == "subsample":  # each subsample is a small sample of its own
        needed *= sums.block_sums.shape[1]
    elif settings.errors == "jackknife":
        needed = needed if sums.weighted else 0
    if sums.weighted:
        remedy = "With weights the values are biased too, and only wider bins or more events help."
    if (share := np.average(effective_events < needed, weights=weight)) > _SPARSE_SHARE:
        what = "the estimator" if settings.errors == "jackknife" else f"the {settings.errors} method"
        yield (
            f'the class "{each.name}" is too sparse for {what}: {share:.0%} of its events lie in bins with fewer '
            f"than {needed:,} events, so the errors of high orders are unreliable. {remedy}"
        )


def barlow_warnings(nominal: VariantEstimates, varied: list[VariantEstimates]) -> Iterator[str]:
    """Barlow's rule takes off the noise between two samples. With the same tracks on both sides there is none."""
    sources = [str(each.variant.source) for each in varied if _only_corrected_differently(nominal, each)]
    for source in dict.fromkeys(sources):
        if nominal.settings.rule_of(source) == "barlow":
            yield (
                f'a variation of "{source}" keeps the same tracks, so Barlow\'s rule does not hold for it and can make '
                f"its error 0. Set systematic_rule: {{default: barlow, {source}: rms}}."
            )


def _only_corrected_differently(nominal: VariantEstimates, varied: VariantEstimates) -> bool:
    def sample(each: VariantEstimates) -> object:
        tracks = [each.tally[f"species/{name}/{what}"] for name in species_of(each) for what in ("selected", *DROPS)]
        return tracks, {own.name: each.events_in(own) for own in each.classes}

    def values(each: VariantEstimates) -> list[float]:
        return [value.value for name in each.keys for own in each.classes for value in each.of(name, own).values()]

    if sample(nominal) != sample(varied):
        return False
    return not np.array_equal(values(nominal), values(varied), equal_nan=True)
