"""Finds the TTrees and RNTuples of an open file by name or by pattern, and opens them as Tables."""

import json
import posixpath
from fnmatch import fnmatchcase

from effcorr.errors import BadFileError, ConfigError, DataError, listing, suggest
from effcorr.events.rntuple import RNTupleTable
from effcorr.events.table import Table
from effcorr.events.ttree import TTreeTable
from effcorr.events.ttree.links import chained_trees
from effcorr.files import split_object
from effcorr.files.root import RootFile, reading

TABLE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")


def open_table(file: RootFile, path: str) -> Table:
    """Return the TTree or RNTuple at `path` in the file."""
    stored = file.get(path)
    with reading(f"{file.location}:{path}"):
        if stored.classname == "ROOT::RNTuple":
            return RNTupleTable(file, path, stored)
        return TTreeTable(file, path, stored)


def chain_hints(file: RootFile) -> dict[str, str]:
    """Return for the path of each TChain in the file what to write in a config instead."""
    hints = {}
    for path, kind in file.classnames().items():
        if kind == "TChain":
            with reading(f"{file.location}:{path}"):
                parts = listing(map(json.dumps, chained_trees(file.directory, path)))
            hints[path] = (
                f'"{path}" is a TChain, which only lists other files. Write those instead: input: {{files: [{parts}]}}.'
            )
    return hints


def no_tree_error(file: RootFile, name: str = "", suggestion: str = "") -> DataError:
    """Return the error that a file has no tree, or none of this name.

    If a TChain stands in its place, the file is sound and stands for events, so the error does not get it skipped.
    """
    missing = f'{file.location} has no tree "{name}".' if name else f"{file.location} has no tree."
    chains = chain_hints(file)
    is_chain = any(not name or path_matches(path, name.strip("/").partition(";")[0]) for path in chains)
    message = " ".join([missing, *chains.values()]) + suggestion
    return DataError(message) if is_chain else BadFileError(message)


class Trees:
    """The TTrees and RNTuples of one file."""

    def __init__(self, file: RootFile) -> None:
        self.file = file
        self.paths = [path for path, kind in file.classnames().items() if kind in TABLE_CLASSES]
        self.opened: list[Table] = []

    def open(self, path: str) -> Table:
        """Return the tree at `path`, and add it to `opened`."""
        self.opened.append(open_table(self.file, path))
        return self.opened[-1]

    def matching(self, pattern: str) -> list[str]:
        """Return the paths that a name or a pattern stands for. Raises DataError if there is none."""
        name = pattern.strip("/").partition(";")[0]
        if name in self.paths:
            return [pattern.strip("/")]
        paths = [path for path in self.paths if path_matches(path, name)]
        if not paths:
            raise no_tree_error(self.file, pattern, suggest(name, self.paths))
        return paths

    def open_in(self, folder: str, name: str) -> Table:
        """Return the one tree that `name` stands for in that folder. A name that begins with / starts from the top."""
        if split_object(name)[1]:
            raise ConfigError(
                f'"{name}": this tree must be in the same file as the tracks. '
                "A friend in another file is written {tree: NAME, files: [FILE]}."
            )
        matches = self.matching(posixpath.join(folder, name))
        if len(matches) > 1:
            raise ConfigError(f'"{name}" matches several trees in {self.file.location}: {listing(matches)}.')
        return self.open(matches[0])


def path_matches(path: str, pattern: str) -> bool:
    """Return whether the path matches a glob, in which * stays within one folder."""
    return path.count("/") == pattern.count("/") and fnmatchcase(path, pattern)
