"""Builds a Result from a state, and presents it: in files, in the terminal, in figures and as a page for review."""
