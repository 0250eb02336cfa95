"""The models of how true particles become tracks, one in each module. `interface.Response` says what a model does."""
