"""The correction for correlated losses. See docs/correlated-losses.md.

A particle is seen with the probability eps s h(N), where s and h(N) are the same for the whole event (`model`).
Let a track have p = 1 / eps and the gain G = p (exp(a t) - 1), and let e[k, r] be the coefficient of x^k y^r in

    prod over the event's tracks of  (1 + x G + y p).

Then the event's series is  Y = sum over k and r of  b[k, r] e[k, r].
`coefficients` solves for the b, `products` works out the sum, and `terms` does both for a chunk of events.
"""
