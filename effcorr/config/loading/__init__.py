"""The way from a YAML file to a `Config`: its includes are merged, and then the overrides are applied."""
