"""Filling the sums from a chunk of events: `accumulate` drives it, and `terms` gives each event its log Y."""
