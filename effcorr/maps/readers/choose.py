"""Picking one of the maps in a file."""

from collections.abc import Collection

from effcorr.errors import ConfigError, listing, suggest


def choose(file: object, name: str | None, names: Collection[str]) -> str:
    """The name asked for, or the only one there is."""
    if name is None:
        if len(names) == 1:
            return next(iter(names))
        held = "no map"
        if names:
            held = f"several maps: {listing(names)}. Name one, as in {file}:{next(iter(names))}"
        raise ConfigError(f"{file} holds {held}.")
    if name not in names and "{" in name:
        raise ConfigError(f'{file} has no map "{name}". A name with {{...}} needs the key "pick".')
    if name not in names:
        raise ConfigError(f'{file} has no map "{name}".{suggest(name, names)}')
    return name
