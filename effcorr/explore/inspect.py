"""Lists what a file offers: trees with their branches, and maps with their axes. This is `effcorr inspect`."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from effcorr.arrays import Array
from effcorr.errors import ConfigError, EffcorrError
from effcorr.events.chunk import ColumnType
from effcorr.events.trees import TABLE_CLASSES, chain_hints, open_table
from effcorr.expressions.syntax import RESERVED_NAMES
from effcorr.files import split_object, without_secrets
from effcorr.files.root import RootFile
from effcorr.files.text import printable, read_text
from effcorr.files.text.yaml import read_yaml
from effcorr.maps import Grid, Map
from effcorr.maps.readers import TEXT_ENDINGS, YAML_ENDINGS, MapReader, file_ending
from effcorr.maps.readers.correctionlib import corrections_in
from effcorr.maps.readers.root_map import MAP_CLASSES, RootObjects, read_root_map
from effcorr.maps.readers.yaml_map import yaml_map_names
from effcorr.report.terminal.tables import format_table

_MAP_HEADER = ("map", "kind", "axes", "values")


def inspect_file(name: str) -> str:
    """Return a text that lists the trees, branches and maps of a file."""
    if file_ending(name) in TEXT_ENDINGS:
        return format_table(_MAP_HEADER, list(_text_map_rows(name)), 4) + "\n"
    location, only = split_object(name)
    with RootFile(location) as file:
        classes = {path: kind for path, kind in file.classnames().items() if only in (None, path)}
        blocks = [_describe_tree(file, pattern, paths) for pattern, paths in tree_patterns(classes).items()]
        blocks += [printable(hint) for path, hint in chain_hints(file).items() if path in classes]
        maps = list(_root_map_rows(RootObjects(file), only))
    if maps:
        blocks.append(format_table(_MAP_HEADER, maps, 4))
    return "\n\n".join(blocks or [f"{printable(name)} holds no tree and no map."]) + "\n"


def tree_patterns(classes: dict[str, str]) -> dict[str, list[str]]:
    """Return the paths of the trees by pattern. Those in numbered folders share one, such as DF_*/O2track."""
    patterns: dict[str, list[str]] = {}
    for path, class_name in classes.items():
        if class_name in TABLE_CLASSES:
            pattern = re.sub(r"^(DF|TF)_\d+/", r"\1_*/", path)
            patterns.setdefault(pattern, []).append(path)
    return patterns


def _describe_tree(file: RootFile, pattern: str, paths: list[str]) -> str:
    """Return the number of entries and the branches, grouped by what they hold one value for."""
    try:
        tables = [open_table(file, path) for path in paths]
        hints = [*tables[0].alias_hints().values(), *tables[0].friend_hints().values()]
    except EffcorrError as error:
        return printable(f"tree {pattern}: {error}")
    groups: dict[str, list[str]] = {"one value per entry": []}
    unusable = []
    for name, kind in tables[0].offers():
        if isinstance(kind, ColumnType):
            written = f"`{name}`" if name in RESERVED_NAMES else name
            groups.setdefault(_group_title(kind), []).append(f"{written}:{kind}")
        else:
            unusable.append(name)
    groups["not usable"] = unusable
    folders = f" in {len(paths)} folders" if len(paths) > 1 else ""
    lines = [f"tree {pattern}: {sum(table.entries for table in tables):,} entries{folders}"]
    for title, names in groups.items():
        if names:
            wrapped = textwrap.wrap("  ".join(names), 96, break_long_words=False, break_on_hyphens=False)
            lines += [f"  {title}:", *(f"    {line}" for line in wrapped)]
    lines += [f"  {hint}" for hint in hints]
    return printable("\n".join(lines))


def _group_title(kind: ColumnType) -> str:
    if not kind.per_track:
        return "one value per entry"
    if kind.collection is None:
        return "per track"
    if kind.collection.endswith("[:]"):
        return "one inner array, each a collection of its own"
    return f"per row of the collection {kind.collection}"


def _root_map_rows(objects: RootObjects, only: str | None) -> Iterator[tuple[str, ...]]:
    """Yield a row of the table of maps for each map in a ROOT file, or for those at and below the path `only`."""
    for key, key_class in objects.keys.items():
        if only and not _is_within(only, key):
            continue
        classes = {key: key_class}
        try:
            classes |= objects.classes_inside(key)
        except EffcorrError as error:
            if not MAP_CLASSES.fullmatch(key_class):  # A map gets its row below.
                yield key, key_class, f"not usable: {error!s:.100}", ""
        for path, class_name in classes.items():
            if not MAP_CLASSES.fullmatch(class_name) or (only and not _is_within(path, only)):
                continue
            try:
                yield path, class_name, *_describe_map(read_root_map(objects, path))
            except EffcorrError as error:
                yield path, class_name, f"not usable: {error!s:.100}", ""


def _is_within(path: str, parent: str) -> bool:
    return path == parent or path.startswith(f"{parent}/")


def _text_map_rows(location: str) -> Iterator[tuple[str, ...]]:
    """Yield a row of the table of maps for each map in a text file."""
    ending = file_ending(location)
    names: list[str | None] = [None]
    if ending == ".json":
        names = list(corrections_in(location, read_text(location)))
    elif ending in YAML_ENDINGS:
        names = yaml_map_names(read_yaml(location))
    with MapReader(Path()) as reader:
        for name in names:
            reference = f"{location}:{name}" if name else location
            try:
                summary = _describe_map(reader.read(reference, {}, None))
            except ConfigError as error:
                if ending != ".json":
                    raise
                summary = str(error), ""  # The correction may only need its fixed inputs.
            yield name or Path(without_secrets(location)).name, ending[1:], *summary


def _describe_map(map_: Map) -> tuple[str, str]:
    """Return one text on the axes and one on the values."""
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
    return "; ".join(axes), _describe_cells(map_.values)


def _describe_cells(cells: Array) -> str:
    """Return the range of the values. Negative ones are given apart, since they are bad cells in an efficiency."""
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
