"""Lists the files that a config names, whether or not a run would read them, so that no output overwrites one.

Nothing here raises an error: a name may have been replaced by an override, and need not be valid or exist.
"""

import contextlib
import glob
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from effcorr.config.loading.includes import included_documents
from effcorr.config.loading.load import Config, as_yaml_values
from effcorr.config.schema.settings import Settings
from effcorr.errors import ConfigError
from effcorr.files import is_url, split_entries
from effcorr.files.text import listed_lines, read_text
from effcorr.files.text.yaml import Document, leaves, read_yaml

#: the keys whose values are globs and @lists
_FILE_LISTS = ("input.files", "input.friends.files", "input.events.friends.files")
_MOST_PICKED = 100_000
_LARGEST_CONFIG_BYTES = 1 << 20


def files_named_by(config: Config) -> Iterator[Path]:
    """Yield the config's file, those it includes, and all that they name, both with and without the overrides.

    Every text counts as a possible name. So a new key that holds a path needs no change here, and neither do the
    overrides under `systematics` and `scan`. Only a key that takes globs or @lists must be added to `_FILE_LISTS`.
    """
    yield Path(config.name)
    written, included = None, list(config.included)
    if os.path.isfile(config.name):  # a pipe cannot be read again
        with contextlib.suppress(ConfigError):
            written = read_yaml(Path(config.name)).data
            if isinstance(written, dict):  # an override of `include` may have replaced what the file includes
                included += included_documents(Document(written, config.name), config.folder)
    yield from (Path(document.name) for document in included)
    yield from files_named_in([written, config.data, *(document.data for document in included)], config.folder)


def files_named_in(versions: Iterable[Any], folder: Path) -> Iterator[Path]:
    """Yield the files that are named in plain mappings, each of which is a version of one config."""
    # A dotted key leaves out the indices of lists.
    values = [
        (".".join(step.strip() for step in path if isinstance(step, str)), value)
        for path, value in leaves(as_yaml_values(list(versions)))
    ]
    labels = _pick_labels(key for key, _ in values)
    texts = dict.fromkeys((key.lower(), value) for key, value in values if isinstance(value, str))
    for key, text in texts:
        if key in _FILE_LISTS:
            yield from files_listed([text], folder)
        elif key != "output":
            for name in _filled_in(text, labels):
                for candidate in _possible_paths(name):
                    yield folder / candidate
                    yield from _numbered_files(candidate, folder)


def files_of_stored(config: Mapping[str, Any], read: Any, nearby: Sequence[Path]) -> Iterator[Path]:
    """Yield the files that a state or result may have come from, given its config and its record of what was `read`.

    Neither says where its config was. So paths are tried from the working folder and from all folders above the
    `nearby` files, which are the command's inputs and outputs. Any config among those files counts as well.
    """
    yield from filter(_is_config, nearby)
    yield from files_named_in([config, read], Path())
    without_globs = {**config, "input": None, "read": [config.get("input"), read]}
    for folder in {folder for path in nearby for folder in Path(os.path.abspath(path)).parents}:
        for path in files_named_in([without_globs], folder):
            yield path
            if ".." in path.parts:  # the config may have been in any folder below this one
                yield Path(*(part for part in path.parts if part != ".."))


def _is_config(path: Path) -> bool:
    """Return whether the file holds a config, or a part of one for `include`."""
    if not os.path.isfile(path) or os.path.getsize(path) > _LARGEST_CONFIG_BYTES:
        return False
    with contextlib.suppress(ConfigError):
        if '"effcorr-result"' not in read_text(path)[:100]:  # a result would be slow to parse as YAML
            data = read_yaml(path).data
            keys = {str(key).strip().lower() for key in data} if isinstance(data, dict) else set()
            return bool(keys) and keys <= {*Settings.model_fields, *Settings.keys_read_earlier}
    return False


def files_listed(names: Iterable[str], folder: Path) -> Iterator[Path]:
    """Yield the files that paths, globs and @lists stand for, and the lists themselves."""
    waiting = [(name, folder) for name in names]
    opened = set()
    while waiting:
        name, base = waiting.pop()
        for candidate in _possible_paths(name):
            yield base / candidate
            if re.search(r"[*?[]", candidate) and not os.path.exists(base / candidate):
                yield from (base / match for match in glob.glob(candidate, root_dir=base, recursive=True))
        if name.startswith("@"):
            listed = base / os.path.expanduser(name[1:])
            identity = (os.path.realpath(listed), os.path.realpath(listed.parent))
            if identity not in opened:
                opened.add(identity)
                waiting += [(line, listed.parent) for line in _lines(listed)]


def _lines(path: Path) -> list[str]:
    if not os.path.isfile(path):
        return []
    try:
        return [line for _, line in listed_lines(read_text(path))]
    except ConfigError:
        return []


def _pick_labels(keys: Iterable[str]) -> dict[str, set[str]]:
    """Return the names of the bins that each {placeholder} can stand for, in any species or variation."""
    labels: dict[str, set[str]] = {}
    for key in keys:
        match = re.search(r"\.pick\.(.+?)\.bins\.(.+)", key, re.IGNORECASE)
        if match:
            labels.setdefault(f"{{{match[1]}}}", set()).add(match[2])
    return labels


def _filled_in(text: str, labels: dict[str, set[str]]) -> Iterator[str]:
    """Yield the text with every combination of labels in its placeholders."""
    placeholders = [placeholder for placeholder in labels if placeholder in text]
    choices = itertools.product(*(labels[placeholder] for placeholder in placeholders))
    for choice in itertools.islice(choices, _MOST_PICKED):
        name = text
        for placeholder, label in zip(placeholders, choice, strict=True):
            name = name.replace(placeholder, label)
        yield name


def _numbered_files(path: str, folder: Path) -> Iterator[Path]:
    """Yield the files that a pick without `bins` may find, which have a number for each {placeholder} of the path."""
    parts = re.split(r"\{[^{}/]+\}", os.path.normpath(path))
    if len(parts) > 1:
        numbered = re.compile("-?[0-9]+".join(map(re.escape, parts)))
        found = glob.glob("*".join(map(glob.escape, parts)), root_dir=folder)
        yield from (folder / name for name in found if numbered.fullmatch(name))


def _possible_paths(name: str) -> set[str]:
    """Return the paths that a text may mean: itself, and itself without an @, :object, #member or count."""
    name = name.removeprefix("file://")
    if is_url(name) or "\0" in name:
        return set()
    names = {name, name.removeprefix("@"), split_entries(name)[0]}
    paths = names | {text[: mark.start()] for text in names for mark in re.finditer("[:#]", text)}
    return paths | {os.path.expanduser(path) for path in paths}


def files_of_command(config: Config | None, names: Sequence[str] | None) -> Iterator[Path]:
    """Yield the files that a command's config and its FILE arguments name, which no output may replace."""
    yield Path("/dev/stdin")  # a list of names may be redirected to it
    yield from files_listed(names or [], Path())
    if config:
        yield from files_named_by(config)
