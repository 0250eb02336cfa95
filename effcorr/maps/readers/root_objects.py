"""Finds the objects of a ROOT file by their paths, which may lead through lists and a histogram's fits."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import Any

from effcorr.errors import ConfigError, EffcorrError, reason
from effcorr.files.root import RootFile
from effcorr.maps.templates import filled, matches

_LISTS = ("TList", "THashList", "TObjArray")
_CAN_BE_FITTED = re.compile(r"TH[123][CSILFD]|TProfile([23]D)?|TEfficiency|TGraph(Errors|AsymmErrors)?")


class RootObjects:
    """A list is read once, when a path first leads into it."""

    def __init__(self, file: RootFile) -> None:
        self.file = file
        #: the class of each object that has a key of its own, by its path
        self.keys = file.classnames()
        self._members: dict[str, dict[str, list[Any]]] = {}

    def is_key(self, name: str) -> bool:
        """Whether the object stands by itself in a folder. The name may end in a cycle."""
        return name.strip("/").partition(";")[0] in self.keys and "/" not in name.strip("/").partition(";")[2]

    def class_of(self, name: str) -> str | None:
        """None if there is no such object."""
        if self.is_key(name):
            return self.keys[name.strip("/").partition(";")[0]]
        found = self._namesakes(name)
        if not found:
            return None
        return str(found[0].classname)

    def get(self, name: str) -> Any:
        """An object that exists, as uproot gives it."""
        if self.is_key(name):
            return self.file.get(name)
        first, *others = self._namesakes(name)
        if others:
            raise ConfigError(f'{self.file.location} has {len(others) + 1} objects "{name}". Give each its own name.')
        return first

    def classes_inside(self, path: str) -> dict[str, str]:
        """The class of all that a list or histogram holds at any depth, by its whole path."""
        key = self._key_above(f"{path}/")
        if key is None:
            return {}
        members = self._members_of(key).items()
        return {own: str(found[0].classname) for own, found in members if own.startswith(f"{path}/")}

    def classes_near(self, path: str) -> dict[str, str]:
        """What a path that leads nowhere may have meant."""
        holder = self._key_above(path)
        if holder is not None and self._members_of(holder):
            return self.classes_inside(holder)
        classes = dict(self.keys)
        plain = {key: kind for key, kind in classes.items() if _CAN_BE_FITTED.fullmatch(kind) or kind in ("TF1", "TF2")}
        if plain and not path:  # released configs leave out the name of a file's only such map, whatever else it holds
            return plain
        for key, kind in self.keys.items():
            if kind in _LISTS:
                with contextlib.suppress(ConfigError):
                    classes |= self.classes_inside(key)
        return classes

    def paths_like(self, template: str, placeholders: list[str]) -> list[str]:
        """All paths that may match the template. Only the lists that it can lead through are read."""
        paths = list(self.keys)
        parts = template.split("/")
        for depth in range(1, len(parts)):
            start = "/".join(parts[:depth])
            for labels in matches(start, placeholders, self.keys):
                paths += self._members_of(filled(start, labels))
        return paths

    def _key_above(self, path: str) -> str | None:
        """The longest start of the path that is a key, with its cycle if it names one."""
        while "/" in path:
            path = path.rpartition("/")[0]
            if self.is_key(path):
                return path
        return None

    def _namesakes(self, name: str) -> list[Any]:
        path = name.strip("/")
        key = self._key_above(path)
        if key is None:
            return []
        return self._members_of(key).get(path, [])

    def _members_of(self, key: str) -> dict[str, list[Any]]:
        if key not in self._members:
            members: dict[str, list[Any]] = {}
            kind = self.keys[key.partition(";")[0]]
            if kind in _LISTS or _CAN_BE_FITTED.fullmatch(kind):
                for path, member in self._read_members(key):
                    members.setdefault(path, []).append(member)
            self._members[key] = members
        return self._members[key]

    def _read_members(self, key: str) -> list[tuple[str, Any]]:
        try:
            return list(_descendants(key, self.file.directory[key]))
        except (EffcorrError, MemoryError):
            raise
        except Exception as error:  # a list is read as a whole, and may hold objects of any class
            raise ConfigError(
                f"{self.file.location}:{key} holds an object that is not supported, or is damaged ({reason(error)}). "
                "In ROOT, write the map to a file under a name of its own."
            ) from error


def _descendants(path: str, holder: Any) -> Iterator[tuple[str, Any]]:
    for member in _children(holder):
        if hasattr(member, "member"):  # an array may have empty places
            # Like ROOT, call an object without a name by its class.
            own = f"{path}/{member.member('fName', none_if_missing=True) or member.classname}"
            yield own, member
            yield from _descendants(own, member)


def _children(holder: Any) -> Iterable[Any]:
    if holder.classname == "THashList":
        return list(holder.bases[0])
    if holder.classname in _LISTS:
        return list(holder)
    if _CAN_BE_FITTED.fullmatch(holder.classname):
        return holder.member("fFunctions", none_if_missing=True) or ()
    return ()
