"""The way from the text in a config to a typed tree: `resolver` writes out the names, and `typer` finds the levels."""
