"""The ways in which trees hold events, each turned into Chunks. `base.Layout` is their interface."""
