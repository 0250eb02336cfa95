"""Which events and tracks of a chunk an analysis takes, and how many each step leaves."""
