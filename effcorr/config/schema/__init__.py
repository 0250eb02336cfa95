"""The keys of a config, with their types, defaults, descriptions and checks, as pydantic models."""
