"""The compiled loops over tracks and events. They know no formula: callers pass it in as tables."""

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel


@kernel()
def count_tracks(starts: Array, events: Array, counts: Array) -> None:
    """counts[i] = the number of tracks of events[i]."""
    for i in range(len(events)):
        event = np.uint64(events[i])
        counts[i] = starts[event + np.uint64(1)] - starts[event]


@kernel()
def add_scaled(values: Array, factor: float, totals: Array) -> None:
    """totals += factor * values, without a temporary array."""
    for i in range(len(totals)):
        totals[i] += factor * values[i]


@kernel(reorder_sums=True)
def sum_products(
    inputs: Array,
    shift: Array,
    starts: Array,
    steps: Array,
    step_factors: Array,
    pairs: Array,
    outputs: Array,
    output_factors: Array,
    work: Array,
    pair_sums: Array,
    block_places: Array,
    block_sums: Array,
    bin_places: Array,
    bin_sums: Array,
) -> None:
    """Run a Program on inputs[row, event] less the shift, for each group of events starts[g]:starts[g + 1].

    The innermost loops run across a tile of events, so they vectorise. Row 0 of `work` is 1 for a real event;
    tiles are padded with all-zero events, which add nothing.
    """
    tile, block_width = work.shape[1], block_sums.shape[1]
    for group in range(len(starts) - 1):
        pair_sums[:] = 0.0
        for number in range((starts[group + 1] - starts[group] + tile - 1) // tile):
            first = starts[group] + number * tile
            count = np.uint64(min(tile, starts[group + 1] - first))
            padded = count if count < 6 else (count + np.uint64(7)) & ~np.uint64(7)
            for row in range(len(inputs) + 1):
                target = work[row]
                if row == 0:
                    for e in range(count):
                        target[e] = 1.0
                else:
                    source = inputs[row - 1, first:]
                    centre = shift[bin_places[group], row - 1] if row <= shift.shape[1] else 0.0
                    for e in range(count):
                        target[e] = source[e] - centre
                for e in range(count, padded):
                    target[e] = 0.0
            for step in range(len(steps)):
                target, a, b = work[steps[step, 0]], work[steps[step, 1]], work[steps[step, 2]]
                factor = step_factors[step]
                if steps[step, 3]:
                    for e in range(padded):
                        target[e] += factor * a[e] * b[e]
                else:
                    for e in range(padded):
                        target[e] = factor * a[e] * b[e]
            for quartet in range(len(pairs) // 4):  # four at a time share the cost of starting a loop
                four = pairs[4 * quartet :]
                a0, a1, a2, a3 = work[four[0, 0]], work[four[1, 0]], work[four[2, 0]], work[four[3, 0]]
                b0, b1, b2, b3 = work[four[0, 1]], work[four[1, 1]], work[four[2, 1]], work[four[3, 1]]
                s0 = s1 = s2 = s3 = 0.0
                for e in range(padded):
                    s0 += a0[e] * b0[e]
                    s1 += a1[e] * b1[e]
                    s2 += a2[e] * b2[e]
                    s3 += a3[e] * b3[e]
                totals = pair_sums[4 * quartet :]
                totals[0], totals[1], totals[2], totals[3] = (
                    totals[0] + s0,
                    totals[1] + s1,
                    totals[2] + s2,
                    totals[3] + s3,
                )
        block_row, bin_row = block_sums[block_places[group]], bin_sums[bin_places[group]]
        for term in range(len(outputs)):
            column, value = outputs[term, 0], output_factors[term] * pair_sums[outputs[term, 1]]
            if column < block_width:
                block_row[column] += value
            else:
                bin_row[column - block_width] += value
