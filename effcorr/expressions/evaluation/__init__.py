"""Computes the values of typed expressions in a chunk of events. `evaluate` is the way in."""
