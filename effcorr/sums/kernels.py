"""The compiled loops over tracks and events. They know no formula: callers pass it in as tables."""

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel


@kernel()
def sum_loss_powers(efficiency: Array, scale: float, starts: Array, events: Array, out: Array) -> None:
    """out[i, k] = sum of v^k over the tracks of event events[i], where v = 1 / (scale * efficiency) - 1."""
    width = out.shape[1]
    for i in range(len(events)):
        row = out[i]
        start, stop = np.uint64(starts[events[i]]), np.uint64(starts[events[i] + 1])
        row[0] = stop - start
        for first in range(1, width, 6):  # six powers at a time stay in registers
            s1 = s2 = s3 = s4 = s5 = s6 = 0.0
            for track in range(start, stop):
                v = 1.0 / (scale * efficiency[track]) - 1.0
                v2 = v * v
                v3 = v2 * v
                lead = v if first == 1 else v3 * v3 * v
                s1 += lead
                s2 += lead * v
                s3 += lead * v2
                s4 += lead * v3
                s5 += lead * v2 * v2
                s6 += lead * v2 * v3
            for k, total in enumerate((s1, s2, s3, s4, s5, s6)):
                if first + k < width:
                    row[first + k] = total


@kernel(reorder_sums=True)
def sum_products(
    inputs: Array,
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
    """Run a Program on inputs[row, event], for each group of events starts[g]:starts[g + 1].

    The innermost loops run across a tile of events, so they vectorise. Row 0 of `work` is 1 for a real event;
    tiles are padded with all-zero events, which add nothing.
    """
    tile, block_width = work.shape[1], block_sums.shape[1]
    for group in range(len(starts) - 1):
        pair_sums[:] = 0.0
        for first in range(starts[group], starts[group + 1], tile):
            count = np.uint64(min(tile, starts[group + 1] - first))
            padded = count if count < 6 else (count + np.uint64(15)) & ~np.uint64(15)
            for row in range(len(inputs) + 1):
                target = work[row]
                if row == 0:
                    for e in range(count):
                        target[e] = 1.0
                else:
                    source = inputs[row - 1, first:]
                    for e in range(count):
                        target[e] = source[e]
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
            for pair in range(len(pairs)):
                a, b = work[pairs[pair, 0]], work[pairs[pair, 1]]
                total = 0.0
                for e in range(padded):
                    total += a[e] * b[e]
                pair_sums[pair] += total
        block_row, bin_row = block_sums[block_places[group]], bin_sums[bin_places[group]]
        for term in range(len(outputs)):
            column, value = outputs[term, 0], output_factors[term] * pair_sums[outputs[term, 1]]
            if column < block_width:
                block_row[column] += value
            else:
                bin_row[column - block_width] += value
