"""Correlated losses."""
