"""The analysis that a config describes, and how it turns a chunk of events into running sums."""
