"""Names of maps: chooses one in a file, fills in {placeholders}, and finds the numbers for which a name exists."""

import glob
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from effcorr.errors import ConfigError, listing, suggest

#: the text that stands for each placeholder, by its key
Labels = dict[str, str]


def filled(template: str, labels: Mapping[str, str]) -> str:
    """Return the template with each of these placeholders replaced."""
    for key, label in labels.items():
        template = template.replace(f"{{{key}}}", label)
    return template


def keys_in(template: str, keys: Iterable[str]) -> list[str]:
    """Return the keys whose placeholder is in the template."""
    return [key for key in keys if f"{{{key}}}" in template]


def matches(template: str, keys: Collection[str], names: Iterable[str]) -> list[Labels]:
    """Return the labels of each name that is the template with whole numbers in place of the keys.

    >>> matches("eff_{run}", ["run"], ["eff_007", "eff_all", "eff_12"])
    [{'run': '007'}, {'run': '12'}]
    """
    groups = {key: f"key{number}" for number, key in enumerate(keys_in(template, keys))}
    pattern = re.escape(template)
    for key, group in groups.items():
        placeholder = re.escape(f"{{{key}}}")
        pattern = pattern.replace(placeholder, f"(?P<{group}>-?[0-9]{{1,15}})", 1)  # 15 digits are exact as a float
        pattern = pattern.replace(placeholder, f"(?P={group})")  # where the key comes again, so must its number
    found = filter(None, map(re.compile(pattern).fullmatch, names))
    return [{key: match[group] for key, group in groups.items()} for match in found]


def matching_files(template: str, keys: Collection[str], folder: Path) -> list[Labels]:
    """Return the `matches` among the files, for a path that is absolute or starts from `folder`."""
    template = str(Path(template).expanduser())
    pattern = filled(glob.escape(template), dict.fromkeys(keys, "*"))
    return matches(template, keys, sorted(glob.glob(pattern, root_dir=folder)))


def require_apart(template: str, keys: Collection[str]) -> None:
    """Raise ConfigError if a name would not show where one number ends and the next begins."""
    placeholder = "|".join(re.escape(f"{{{key}}}") for key in keys)
    touching = re.search(f"({placeholder})[0-9]*({placeholder})", template)
    if touching:
        raise ConfigError(
            f'in "{touching[0]}", nothing shows where the first number ends. Give one of the two picks "bins".'
        )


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
