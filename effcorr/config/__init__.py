"""The config file: its schema, loading it, and overriding its keys."""

from effcorr.config.loading.load import Config, load_config

__all__ = ["Config", "load_config"]
