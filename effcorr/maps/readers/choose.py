"""Chooses one of the maps in a file, of whatever kind."""

from collections.abc import Collection

from effcorr.errors import ConfigError, listing, suggest


def choose_map(file: str, name: str | None, names: Collection[str]) -> str:
    """Return `name` if it is among the file's `names`, or the only one of these if `name` is None."""
    if name is None:
        if not names:
            raise ConfigError(f"{file} holds no map.")
        name = next(iter(names))
        if len(names) > 1:
            raise ConfigError(f"{file} holds several maps: {listing(names)}. Name one, as in {file}:{name}.")
    if name not in names:
        advice = ' A name with {...} needs the key "pick".' if "{" in name else suggest(name, names)
        raise ConfigError(f'{file} has no map "{name}".{advice}')
    return name
