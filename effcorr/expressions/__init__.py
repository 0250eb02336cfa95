"""The expression language: parsing, resolving names, and evaluating on a chunk of events."""
