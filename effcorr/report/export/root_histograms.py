"""Turns a histogram into uproot's model of a TH1D to TH3D, or of a TProfile to TProfile3D.

uproot's own conversion knows no profile of several axes, and loses the flow bins if one axis has none.
"""

import collections
import inspect
from typing import Any

import numpy as np
from uproot.writing import identify

from effcorr.maps.readers.histogram import LABELS_ARE_VALUES

_WRITERS = {
    "COUNT": (identify.to_TH1x, identify.to_TH2x, identify.to_TH3x),
    "MEAN": (identify.to_TProfile, identify.to_TProfile2D, identify.to_TProfile3D),
}


def root_histogram(histogram: Any) -> Any:
    """Return the model of one of `Result.histograms`."""
    missing_flow = [(0, 0) if axis.traits.underflow else (1, 1) for axis in histogram.axes]
    view = np.asarray(histogram.view(flow=True))
    sum_w, sum_w2, *of_profile = (np.pad(view[field], missing_flow).ravel("F") for field in view.dtype.names or ())
    # The sums over all bins, such as fTsumw, stay 0. ROOT then works them out from the bins.
    members: dict[str, Any] = collections.defaultdict(float, data=sum_w, fSumw2=sum_w2)
    if of_profile:
        mean, squared_deviations = of_profile
        members.update(data=sum_w * mean, fSumw2=squared_deviations + sum_w * mean**2)
        members.update(fBinEntries=sum_w, fBinSumw2=sum_w2)
    title = ", ".join(filter(None, (histogram.label, histogram.scan)))
    members.update(fName=None, fTitle=title, fEntries=float(histogram.entries))
    for letter, axis in zip("xyz", histogram.axes, strict=False):
        members[f"f{letter.upper()}axis"] = _root_axis(f"{letter}axis", axis)
    write = _WRITERS[histogram.kind][histogram.ndim - 1]
    parameters = inspect.signature(write).parameters.values()
    return write(*(members[parameter.name] for parameter in parameters if parameter.default is parameter.empty))


def _root_axis(name: str, axis: Any) -> Any:
    import boost_histogram as bh

    members: dict[str, Any] = {}
    if isinstance(axis, bh.axis.Variable):
        members["fXbins"] = np.array(axis.edges, ">f8")
    if isinstance(axis, bh.axis.IntCategory):
        labels = [identify.to_TObjString(str(number)) for number in axis]
        for root_bin, label in enumerate(labels, 1):
            label.bases[0].members["@fUniqueID"] = root_bin
        members.update(fLabels=identify.to_THashList(labels), fTimeFormat=LABELS_ARE_VALUES)
    return identify.to_TAxis(name, axis.label, axis.size, axis.edges[0], axis.edges[-1], **members)
