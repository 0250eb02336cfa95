"""The statistical and the systematic errors of a class's values."""
