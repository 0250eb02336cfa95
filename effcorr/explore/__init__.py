"""The commands for a first look at a file or a config: inspect, init and check."""
