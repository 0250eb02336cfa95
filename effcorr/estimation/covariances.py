"""The statistical covariance between estimates of the nominal analysis."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from effcorr.arrays import Array
from effcorr.estimation.estimates import Estimate
from effcorr.estimation.variant import VariantEstimates
from effcorr.maths.resampling import Resampling


@dataclass(frozen=True)
class CovarianceBlock:
    """Of one observable in one class: between its quantities at one `scan` point, or the points of one `quantity`."""

    observable: str
    centrality: str
    scan: str | None
    quantity: str | None
    #: "quantity" or "scan": the field of the rows that `names` are values of
    between: str
    names: list[str]
    #: NaN where an estimate has no error. The diagonal holds the squared errors.
    matrix: Array


def covariance_blocks(nominals: Sequence[VariantEstimates]) -> Iterator[CovarianceBlock]:
    """`nominals` has the nominal analysis of each scan point. Only replicas tell how the points vary together."""
    resampling = nominals[0].method.resampling
    along_scan: dict[tuple[str, str, str], dict[str, Estimate]] = {}
    for nominal in nominals:
        scan = nominal.variant.scan
        observables = nominal.observables
        if resampling:  # the delta method knows nothing between the rows of `derived`
            observables = nominal.reported
        for observable, each in itertools.product(observables, nominal.classes):
            estimates = nominal.of(observable, each)
            matrix = _matrix(estimates, resampling)
            yield CovarianceBlock(observable, each.name, scan, None, "quantity", list(estimates), matrix)
            if resampling and scan:
                for quantity, estimate in estimates.items():
                    along_scan.setdefault((observable, each.name, quantity), {})[scan] = estimate
    for (observable, centrality, quantity), points in along_scan.items():
        if len(points) > 1:
            matrix = _matrix(points, resampling)
            yield CovarianceBlock(observable, centrality, None, quantity, "scan", list(points), matrix)


def _matrix(estimates: Mapping[str, Estimate], resampling: Resampling | None) -> Array:
    has_error = np.array([np.isfinite([each.value, each.error]).all() for each in estimates.values()])
    known = dict(itertools.compress(estimates.items(), has_error))
    matrix = np.full((len(estimates), len(estimates)), np.nan)
    if not known:
        return matrix
    with np.errstate(all="ignore"):
        if resampling:
            part = resampling.covariance(np.array([each.replicas for each in known.values()]))
        else:
            shared = next(iter(known.values())).covariance
            assert shared is not None
            part = shared.among(list(known))
        part = (part + part.T) / 2  # round-off can break the symmetry, and take a variance below zero
        np.fill_diagonal(part, np.square([each.error for each in known.values()]))
    matrix[np.ix_(has_error, has_error)] = part
    return matrix
