"""First contact with a file or a config: inspect, init and check."""
