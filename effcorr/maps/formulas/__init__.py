"""The formulas of ROOT's TF1 and TF2, which are C++."""
