"""Lists what a file offers: trees with their branches, and maps with their axes."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, EffcorrError
from effcorr.events.chunk import ColumnType
from effcorr.events.trees import TABLE_CLASSES, open_table
from effcorr.files.names import split_object, without_secrets
from effcorr.files.root import RootFile
from effcorr.files.text import printable, read_text
from effcorr.files.text.yaml import read_yaml
from effcorr.maps.map import Grid, Map
from effcorr.maps.readers import MapReader
from effcorr.maps.readers.correctionlib import corrections_in
from effcorr.maps.readers.root_map import MAP_CLASSES, RootObjects, read_root_map
from effcorr.maps.readers.yaml_map import yaml_map_names
from effcorr.report.terminal.tables import format_table

_MAP_HEADER = ("map", "kind", "axes", "values")


def inspect_file(name: str) -> str:
    """The trees, branches and maps of a file, as text."""
    suffix = Path(name.lower().removesuffix(".gz")).suffix
    if suffix in (".yaml", ".yml", ".json", ".csv", ".tsv", ".txt", ".dat", ".tab"):
        return format_table(_MAP_HEADER, list(_text_maps(name, suffix)), 4) + "\n"
    location, only = split_object(name)
    with RootFile(location) as file:
        classes = {path: kind for path, kind in file.classnames().items() if only in (None, path)}
        blocks = [_tree(file, pattern, paths) for pattern, paths in tree_patterns(classes).items()]
        maps = list(_root_maps(RootObjects(file), only))
    if maps:
        blocks.append(format_table(_MAP_HEADER, maps, 4))
    return "\n\n".join(blocks or [f"{printable(name)} holds no tree and no map."]) + "\n"


def tree_patterns(classes: dict[str, str]) -> dict[str, list[str]]:
    """The trees, with those in numbered folders under one pattern such as DF_*/O2track."""
    patterns: dict[str, list[str]] = {}
    for path in (path for path, kind in classes.items() if kind in TABLE_CLASSES):
        patterns.setdefault(re.sub(r"^(DF|TF)_\d+/", r"\1_*/", path), []).append(path)
    return patterns


def _tree(file: RootFile, pattern: str, paths: list[str]) -> str:
    try:
        tables = [open_table(file, path) for path in paths]
    except EffcorrError as error:
        return printable(f"tree {pattern}: {error}")
    groups: dict[str, list[str]] = {"one value per entry": []}
    unusable = []
    for name, kind in tables[0].offers():
        if isinstance(kind, ColumnType):
            groups.setdefault(_group_title(kind), []).append(f"{name}:{kind}")
        else:
            unusable.append(name)
    groups["not usable"] = unusable
    folders = ""
    if len(paths) > 1:
        folders = f" in {len(paths)} folders"
    lines = [f"tree {pattern}: {sum(table.entries for table in tables):,} entries{folders}"]
    for title, names in groups.items():
        if names:
            wrapped = textwrap.wrap("  ".join(names), 96, break_long_words=False, break_on_hyphens=False)
            lines += [f"  {title}:", *(f"    {line}" for line in wrapped)]
    return printable("\n".join(lines))


def _group_title(kind: ColumnType) -> str:
    if not kind.per_track:
        return "one value per entry"
    if kind.collection is None:
        return "per track"
    if kind.collection.endswith("[:]"):
        return "one inner array, each a collection of its own"
    return f"per row of the collection {kind.collection}"


def _root_maps(objects: RootObjects, only: str | None) -> Iterator[tuple[str, ...]]:
    for key, own_kind in objects.keys.items():
        if only and key != only and not only.startswith(f"{key}/"):
            continue
        classes = {key: own_kind}
        try:
            classes |= objects.classes_inside(key)
        except EffcorrError as error:
            if not MAP_CLASSES.fullmatch(own_kind):  # a map's own row tells of it
                yield key, own_kind, f"not usable: {error!s:.100}", ""
        for path, kind in classes.items():
            if MAP_CLASSES.fullmatch(kind) and (not only or f"{path}/".startswith(f"{only}/")):
                yield _root_map(objects, path, kind)


def _root_map(objects: RootObjects, path: str, kind: str) -> tuple[str, ...]:
    try:
        return path, kind, *_summary(read_root_map(objects, path))
    except EffcorrError as error:
        return path, kind, f"not usable: {error!s:.100}", ""


def _text_maps(location: str, suffix: str) -> Iterator[tuple[str, ...]]:
    names: list[str | None] = [None]
    if suffix == ".json":
        names = list(corrections_in(location, read_text(location)))
    elif suffix in (".yaml", ".yml"):
        names = yaml_map_names(read_yaml(location))
    with MapReader(Path()) as reader:
        for name in names:
            try:
                yield (
                    name or Path(without_secrets(location)).name,
                    suffix[1:],
                    *_summary(reader.read(f"{location}:{name}" if name else location, {}, None)),
                )
            except ConfigError as error:
                if suffix != ".json":
                    raise
                yield str(name), suffix[1:], str(error), ""  # it may only need its fixed inputs


def _summary(map_: Map) -> tuple[str, str]:
    axes = []
    for number, axis in enumerate(map_.axes):
        text = axis.name or "xyz"[number : number + 1] or f"axis {number}"
        if axis.title:
            text += f' "{axis.title}"'
        text += f": {axis.extent}"
        if isinstance(map_, Grid):
            text += f", {len(axis.edges) - 1} bins"
        axes.append(text)
    if not isinstance(map_, Grid):
        return "; ".join(axes), "a function"
    return "; ".join(axes), _cell_summary(map_.values)


def _cell_summary(cells: Array) -> str:
    """Negative cells stand apart: they are bad ones in an efficiency, but values like any other in a look-up."""
    positive = cells[cells > 0]
    negative = cells[cells < 0]
    parts = []
    if len(positive):
        parts.append(f"{positive.min():.3g} to {positive.max():.3g}")
    if len(negative):
        parts.append(f"{len(negative):,} negative, {negative.min():.3g} to {negative.max():.3g}")
    for count, kind in ((np.sum(cells == 0), "zero"), (np.sum(np.isnan(cells)), "NaN")):
        if count:
            parts.append(f"{count:,} {kind}")
    return "; ".join(parts)
