"""Toy events, simulated detectors, closure tests, and maps made from simulation."""
