"""Maps from THn and THnSparse, ROOT's histograms of any number of axes."""

import math
from typing import Any

import numpy as np

from effcorr.arrays import Array
from effcorr.maps.cell_errors import sumw2_errors
from effcorr.maps.map import Grid, check_size
from effcorr.maps.readers.histogram import read_axis


def read_thn(label: str, stored: Any) -> Grid:
    """What GetBinContent gives, without underflow and overflow. A cell that was never filled is 0."""
    shape = [axis.member("fNbins") for axis in stored.member("fAxes")]
    check_size(label, shape)
    axes = [read_axis(label, axis) for axis in stored.member("fAxes")]
    cells_of, contents = _dense_cells, "fArray"
    if stored.classname.startswith("THnSparse"):
        cells_of, contents = _sparse_cells, "fContent"
    squares = None
    if stored.member("fTsumw2") >= 0:  # as GetCalculateErrors tells
        squares = cells_of(stored, shape, "fSumw2")
    return Grid(label, axes, cells_of(stored, shape, contents), stored_errors=sumw2_errors(squares))


def _dense_cells(stored: Any, shape: list[int], member: str) -> Array:
    contents = np.asarray(stored.member(member).member("fData"))
    if not len(contents):  # ROOT makes room at the first entry
        return np.zeros(shape)
    with_flow = contents.reshape([size + 2 for size in shape])
    return with_flow[(slice(1, -1),) * len(shape)].astype(float)


def _sparse_cells(stored: Any, shape: list[int], member: str) -> Array:
    """The bins of a filled cell are packed into bytes from the lowest bit on, with as few bits as each axis needs."""
    widths = [(size + 2).bit_length() for size in shape]
    values = np.zeros(shape)
    for chunk in stored.member("fBinContent"):
        size = chunk.member("fSingleCoordinateSize")
        if size != math.ceil(sum(widths) / 8):
            raise ValueError("the size of its coordinates does not fit its axes")
        packed = np.asarray(chunk.member("fCoordinates")).view(np.uint8).reshape(-1, size)
        bits = np.unpackbits(packed, axis=1, count=sum(widths), bitorder="little")
        by_axis = np.split(bits, np.cumsum(widths)[:-1], axis=1)
        bins = np.array([own @ (1 << np.arange(own.shape[1])) for own in by_axis]).T - 1
        inside = ((bins >= 0) & (bins < shape)).all(axis=1)
        if chunk.member(member) is not None:
            values[tuple(bins[inside].T)] = np.asarray(chunk.member(member))[: len(bins)][inside]
    return values
