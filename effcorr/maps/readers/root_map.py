"""Finds a map in a ROOT file by its path, and hands it to the reader of its class.

An object has a key if it stands by itself in a folder. A path may also lead on from a key, through lists and to the
functions that a fit left in a histogram. The objects on that part of the way are called members here.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import Any

from effcorr.errors import BadFileError, ConfigError, DataError, listing
from effcorr.files.root import RootFile, reading
from effcorr.maps import Map
from effcorr.maps.formulas import unsupported_function
from effcorr.maps.names import choose_map, filled, matches
from effcorr.maps.readers.function import read_function
from effcorr.maps.readers.histogram import read_graph, read_histogram, read_tefficiency, read_thn

_LISTS = ("TList", "THashList", "TObjArray")
_REMEDY = "Copy its values to a new histogram with a recent ROOT."
_FUNCTIONS = ("TF1", "TF2")
_CAN_BE_FITTED = re.compile(r"TH[123][CSILFD]|TProfile([23]D)?|TEfficiency|TGraph(Errors|AsymmErrors)?")
MAP_CLASSES = re.compile(rf"{_CAN_BE_FITTED.pattern}|THn(Sparse)?T<.+>|TF[12]")


class RootObjects:
    """The objects of a ROOT file. A list is read once, when a path first leads into it."""

    def __init__(self, file: RootFile) -> None:
        self.file = file
        #: The class of each object that has a key, by its path.
        self.keys = file.classnames()
        self._members: dict[str, dict[str, list[Any]]] = {}

    def class_of(self, path: str) -> str | None:
        """Return the class of the object at this path, or None if there is none."""
        if self._is_key(path):
            return self.keys[_without_cycle(path)]
        members = self._members_at(path)
        return str(members[0].classname) if members else None

    def get(self, path: str) -> Any:
        """Return uproot's model of an object that exists."""
        label = f"{self.file.location}:{path}"
        if not self._is_key(path):
            members = self._members_at(path)
            if len(members) > 1:
                raise ConfigError(f'{self.file.location} has {len(members)} objects "{path}". Give each its own name.')
            return members[0]
        try:
            return self.file.get(path, _REMEDY)
        except BadFileError:
            raise
        except DataError as error:
            if self.class_of(path) in _FUNCTIONS:
                raise unsupported_function(label, "the way this function is stored") from error
            raise

    def classes_inside(self, path: str) -> dict[str, str]:
        """Return the class of every member of a list or histogram, at any depth, by the member's whole path."""
        key = self._key_above(f"{path}/")
        if key is None:
            return {}
        members = self._members_of(key)
        return {inner: str(members[inner][0].classname) for inner in members if inner.startswith(f"{path}/")}

    def classes_near(self, path: str) -> dict[str, str]:
        """Return the classes, by path, of the objects that an empty or a wrong path may have meant."""
        key = self._key_above(path)
        if key is not None and self._members_of(key):
            return self.classes_inside(key)
        simple = {key: kind for key, kind in self.keys.items() if _CAN_BE_FITTED.fullmatch(kind) or kind in _FUNCTIONS}
        if simple and not path:  # A config may leave out the name of the only such map, whatever else the file holds.
            return simple
        classes = dict(self.keys)
        for key, kind in self.keys.items():
            if kind in _LISTS:
                with contextlib.suppress(DataError):
                    classes |= self.classes_inside(key)
        return classes

    def paths_like(self, template: str, placeholders: list[str]) -> list[str]:
        """Return all paths that may match the template. Only the lists that it can lead through are read."""
        paths = list(self.keys)
        parts = template.split("/")
        for depth in range(1, len(parts)):
            start = "/".join(parts[:depth])
            for labels in matches(start, placeholders, self.keys):
                paths += self._members_of(filled(start, labels))
        return paths

    def _is_key(self, path: str) -> bool:
        """Return whether the object has a key. The path may end in a cycle, as in "eff;1"."""
        after_semicolon = path.strip("/").partition(";")[2]
        return _without_cycle(path) in self.keys and "/" not in after_semicolon

    def _key_above(self, path: str) -> str | None:
        """Return the longest start of the path that is a key, with its cycle if it names one."""
        while "/" in path:
            path = path.rpartition("/")[0]
            if self._is_key(path):
                return path
        return None

    def _members_at(self, path: str) -> list[Any]:
        """Return all members with this path. A list may hold several of one name."""
        path = path.strip("/")
        key = self._key_above(path)
        return [] if key is None else self._members_of(key).get(path, [])

    def _members_of(self, key: str) -> dict[str, list[Any]]:
        """Return the members below a key at any depth, by their whole paths."""
        if key not in self._members:
            members: dict[str, list[Any]] = {}
            kind = self.keys[_without_cycle(key)]
            if kind in _LISTS or _CAN_BE_FITTED.fullmatch(kind):
                # A list is read as a whole, and may hold objects of any class.
                remedy = "In ROOT, write the map to a file under a name of its own."
                with reading(f"{self.file.location}:{key}", remedy):
                    for path, member in _descendants(key, self.file.get(key, remedy)):
                        members.setdefault(path, []).append(member)
            self._members[key] = members
        return self._members[key]


def _without_cycle(path: str) -> str:
    return path.strip("/").partition(";")[0]


def _descendants(path: str, parent: Any) -> Iterator[tuple[str, Any]]:
    """Yield the path and the model of every member of `parent`, at any depth."""
    children: Iterable[Any] = ()
    if parent.classname == "THashList":
        children = parent.bases[0]
    elif parent.classname in _LISTS:
        children = parent
    elif _CAN_BE_FITTED.fullmatch(parent.classname):
        children = parent.member("fFunctions", none_if_missing=True) or ()
    for child in children:
        if hasattr(child, "member"):  # A TObjArray may have empty slots.
            # Like ROOT, call an object without a name by its class.
            name = child.member("fName", none_if_missing=True) or child.classname
            yield f"{path}/{name}", child
            yield from _descendants(f"{path}/{name}", child)


def read_root_map(objects: RootObjects, name: str | None, estimate: str | None = None) -> Map:
    """Return the map with this path, or the file's only map if `name` is None. `estimate` is for a TEfficiency."""
    kind = objects.class_of(name or "")
    if name is None or kind is None:
        classes = objects.classes_near(_without_cycle(name or ""))
        name = choose_map(objects.file.location, name, _maps_among(classes))
        kind = classes[name]
    label = f"{objects.file.location}:{name}"
    if not MAP_CLASSES.fullmatch(kind):
        advice = "A map can be a TH1, TH2, TH3, THn, THnSparse, TProfile, TEfficiency, TGraph, TF1 or TF2."
        inside = _maps_among(objects.classes_inside(_without_cycle(name)))
        if inside:
            advice = f"Name one of the maps in it: {listing(inside)}."
        raise ConfigError(f"{label} is a {kind}. {advice}")
    if estimate and kind != "TEfficiency":
        raise ConfigError(f'"estimate" is for a TEfficiency, and {label} is a {kind}.')
    stored = objects.get(name)
    with reading(label, _REMEDY):
        if kind in _FUNCTIONS:
            return read_function(label, stored)
        if kind.startswith("THn"):
            return read_thn(label, stored)
        if kind == "TEfficiency":
            return read_tefficiency(label, stored, estimate)
        if kind.startswith("TGraph"):
            return read_graph(label, stored)
        return read_histogram(label, stored)


def _maps_among(classes: dict[str, str]) -> list[str]:
    return [path for path, kind in classes.items() if MAP_CLASSES.fullmatch(kind)]
