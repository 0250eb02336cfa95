"""Parses and evaluates the formulas of ROOT's TF1 and TF2, which follow the rules of C++."""
