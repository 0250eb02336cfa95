"""The compiled loops of the correction for correlated losses.

With p = 1 / efficiency and a track's gain G, let e[k, r] be the coefficient of x^k y^r in the product of
1 + x G + y p over an event's tracks. Then Y is the sum of b[k, r] e[k, r], with r up to the event's cut.
"""

import numpy as np

from effcorr.arrays import Array
from effcorr.jit import kernel


@kernel()
def solve_coefficients(intercepts: Array, drops: Array, moments: Array, polynomial: Array, b: Array) -> None:
    """b[line, k, r], so that sum_r b binomial(N - k, r) h^(k+r) moments[k + r] = 1, for h = intercept - drop N.

    Solving for one b after another would lose all digits. But what the first r terms leave over is a polynomial in
    w = 1 / h(N), starting from w^k, and the next one follows by dividing out a root. Nothing cancels in that.
    """
    for line in range(len(drops)):
        for k in range(b.shape[1]):
            polynomial[:] = 0.0
            polynomial[k] = 1.0
            for r in range(b.shape[2]):
                degree = k + r
                root = 1.0 / (intercepts[line] - drops[line] * degree)
                factor = drops[line] * root * (r + 1)
                value = 0.0
                for step in range(degree):
                    value = value * root + polynomial[degree - step]
                    polynomial[degree - step + 1] = factor * value
                value = value * root + polynomial[0]
                polynomial[0] = polynomial[1] = 0.0
                b[line, k, r] = 0.0 if value == 0 else value / moments[degree]


@kernel()
def choose_cuts(
    counts: Array,
    totals: Array,
    lines: Array,
    b: Array,
    growth: Array,
    tolerance: float,
    cuts: Array,
    magnitudes: Array,
) -> None:
    """For each event the last r that matters, or -1 if the table ends before; and the terms' summed size.

    Sizes are relative to the term r = 0. growth[line, k, r] bounds the b in that way. By Maclaurin's inequality,
    the e are bounded by those of `counts` tracks that share the `totals` of p equally.
    """
    order, length = growth.shape[1] - 1, growth.shape[2]
    for event in range(len(counts)):
        count, line = counts[event], lines[event]
        mean = totals[event] / max(count, 1)
        cut, symmetric, magnitude, first_order = 0, 1.0, 1.0, 1.0
        for r in range(1, count):
            if r == length:
                cut = -1
                break
            symmetric *= mean * (count - r + 1) / r
            size = symmetric * growth[line, min(order, count - r), r]
            if size < tolerance:
                break
            cut = r
            magnitude += size
            first_order += symmetric * (1 - r / count) * b[line, 1, r] / b[line, 1, 0]
        cuts[event] = cut
        # log Y holds powers of the first order, which cancel again in the sums. ** would need the maths library.
        power = 1.0
        for _ in range(order):
            power *= abs(first_order)
        magnitudes[event] = magnitude + power


@kernel(reorder_sums=True)
def factorial_moments(
    inverse: Array,
    copies: Array,
    starts: Array,
    cuts: Array,
    lines: Array,
    b: Array,
    binomials: Array,
    powers: Array,
    symmetric: Array,
    partial: Array,
    sizes: Array,
    out: Array,
) -> None:
    """out[e, i] estimates the product over species s of binomial(N_s, powers[i, s]). It must be 0 beforehand.

    Event e has the tracks starts[s, e]:starts[s, e + 1] of species s. `powers` are in lexical order, and their last
    two columns give the first species in which a row differs from the one before, and the row's sum.
    binomials[a, r] is binomial(a + r, a). The rest is room: partial[s] is the polynomial in y of the species before s.
    """
    last, order, one = len(starts) - 1, b.shape[1] - 1, np.uint64(1)
    for event in range(len(cuts)):
        cut = cuts[event]
        for s in range(last + 1):
            row, degree = symmetric[s], 0
            row[0] = 1.0
            for track in range(starts[s, event], starts[s, event + 1]):
                p = inverse[track]
                for _ in range(copies[track] if len(copies) else 1):
                    if degree < order + cut:
                        degree += 1
                        row[degree] = 0.0
                    below = 1.0
                    for n in range(one, np.uint64(degree + 1)):
                        before = row[n]
                        row[n] = before + p * below
                        below = before
            sizes[0, s] = degree + 1
        partial[0, 0], sizes[1, 0] = 1.0, 1
        for i in range(len(powers)):
            for s in range(powers[i, last + 1], last):
                a, known = powers[i, s], sizes[1, s]
                own = min(sizes[0, s] - a, cut + 1)
                length = min(known + own - 1, cut + 1) if known > 0 and own > 0 else 0
                sizes[1, s + 1] = length
                for r in range(np.uint64(length)):
                    partial[s + 1, r] = 0.0
                for j in range(min(known, length)):
                    target, source, factor = partial[s + 1, j:], symmetric[s, a:], partial[s, j]
                    for r in range(np.uint64(min(own, length - j))):
                        target[r] += factor * binomials[a, r] * source[r]
            a, known = powers[i, last], sizes[1, last]
            if known == 0:
                continue
            total = 0.0
            for j in range(min(sizes[0, last] - a, cut + 1)):
                coefficients, inner = b[lines[event], powers[i, last + 2], j:], 0.0
                for r in range(np.uint64(min(known, cut + 1 - j))):
                    inner += coefficients[r] * partial[last, r]
                total += inner * binomials[a, j] * symmetric[last, a + j]
            out[event, i] = total


@kernel()
def multiply_tracks(
    inverse: Array,
    gains: Array,
    starts: Array,
    cuts: Array,
    lines: Array,
    b: Array,
    products: Array,
    e: Array,
    out: Array,
) -> None:
    """out[event, term] = Y, for any gains[track, term]. e[k, term, r] is room.

    Each row of `products` is a term of a gain, a term of e, the term that they make, and the degree of the second.
    """
    order = len(e) - 1
    for event in range(len(cuts)):
        length, count = cuts[event] + 1, starts[event + 1] - starts[event]
        e[:, :, :length] = 0.0
        e[0, 0, 0] = 1.0
        for seen in range(count):
            track = starts[event] + seen
            for step in range(min(order, seen + 1) + 1):
                k = min(order, seen + 1) - step
                filled = np.uint64(min(length, seen + 2 - k))
                for term in range(e.shape[1]):
                    row, below = e[k, term], 0.0
                    for r in range(filled):
                        before = row[r]
                        row[r] = before + inverse[track] * below
                        below = before
                for i in range(len(products) if k else 0):
                    gain = gains[track, products[i, 0]]
                    if gain != 0 and products[i, 3] >= k - 1:
                        source, target = e[k - 1, products[i, 1]], e[k, products[i, 2]]
                        for r in range(filled):
                            target[r] += gain * source[r]
        for term in range(e.shape[1]):
            total = 0.0
            for k in range(1, order + 1):
                for j in range(min(length, count + 1 - k)):
                    total += b[lines[event], k, j] * e[k, term, j]
            out[event, term] = total
