"""The command that describes configs to editors."""

import json

import click

from effcorr.cli.terminal import emit


@click.command()
def schema() -> None:
    """Print the JSON Schema of configs, for editors."""
    from effcorr.config.json_schema import config_schema

    emit(json.dumps(config_schema(), indent=2) + "\n")
