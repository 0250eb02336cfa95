"""Running an analysis over files: the plan of work, the executors, checkpoints and merging."""
