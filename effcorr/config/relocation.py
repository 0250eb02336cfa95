"""Rewrites the paths in an included file, so that they hold from the folder of the config that includes it."""

import glob
import os
import re
from pathlib import Path
from typing import Any

from effcorr.files.names import is_url

# These match dotted keys in lower case, without the places in lists.
_FACTOR = r"species\.(?!.+\.select\.).+\.(efficiency|purity|contamination\.[^.]+)"
_MAP = r"(pileup\.single|volume\.sources)"
_EVENT_FILES = re.compile(r"input\.((events\.)?friends\.)?files")
_ONE_FILE = re.compile(rf"output|{_MAP}|({_MAP}|{_FACTOR}|define\.[^.]+)\.(map|divide_by)|define\.[^.]+\.file")
_NUMBER_OR_FILE = re.compile(_FACTOR)
_EXPRESSION_OR_LIST = re.compile(r"define\.[^.]+")


def relocated(data: dict[str, Any], step: Path, folder: Path) -> dict[str, Any]:
    """`data` was written in `folder / step`. In the copy, its paths are relative to `folder`."""
    if step == Path():
        return data

    def moved(value: Any, keys: tuple[str, ...]) -> Any:
        if isinstance(value, dict):
            return {key: moved(item, (*keys, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [moved(item, keys) for item in value]
        if isinstance(value, str):
            return _moved_text(value, _dotted(keys), step, folder)
        return value

    return moved(data, ())


def _dotted(keys: tuple[str, ...]) -> str:
    """The key that a value belongs to. Under `scan` and `systematics`, that is the key which it overrides."""
    names = [key.strip().lower() for key in keys]
    if names[0] == "scan":
        names = names[1:]
    elif names[0] == "systematics":
        names = names[2:]
    else:
        names = [name.replace(".", "_") for name in names]  # here a dot is part of a name
    dotted = re.sub(r"\[\d+\]", "", ".".join(names))
    return re.sub(r"\.(efficiency|purity|contamination\.[^.]+)\.\d+(?=\.|$)", r".\1", dotted)


def _moved_text(text: str, key: str, step: Path, folder: Path) -> str:
    if _EVENT_FILES.fullmatch(key):
        return _moved_event_files(text.removeprefix("file://"), step, folder)
    if _EXPRESSION_OR_LIST.fullmatch(key) and text.startswith("@"):
        return "@" + _moved_path(text[1:], step)
    if _ONE_FILE.fullmatch(key) or (_NUMBER_OR_FILE.fullmatch(key) and not _is_number(text)):
        return _moved_path(text, step)
    return text


def _moved_event_files(name: str, step: Path, folder: Path) -> str:
    if os.path.exists(folder / step / name):
        return _moved_path(name, step)
    if name.startswith("@"):
        return "@" + _moved_path(name[1:], step)
    if re.search(r"[*?[]", name):
        return _moved_path(name, Path(glob.escape(str(step))))
    return _moved_path(name, step)


def _moved_path(name: str, step: Path) -> str:
    if is_url(name) or name == "-" or os.path.expanduser(name) != name:
        return name
    return os.path.join(step, name)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
