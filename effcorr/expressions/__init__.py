"""Text -> `parser` -> `Syntax` -> `resolver` -> `Expression` -> `typer` -> a typed `tree` -> `evaluate` -> `Value`."""
