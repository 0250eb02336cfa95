"""Building an analysis: from a config to an `Analysis`, with every check that comes before the event loop."""
