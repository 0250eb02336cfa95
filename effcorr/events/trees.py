"""Finds the TTrees and RNTuples of an open file by name or by pattern, and opens them as Tables."""

import posixpath
from fnmatch import fnmatchcase

from effcorr.errors import BadFileError, ConfigError, listing, suggest
from effcorr.events.rntuple import RNTupleTable
from effcorr.events.table import Table
from effcorr.events.ttree import TTreeTable
from effcorr.files.names import split_object
from effcorr.files.root import RootFile, reading

TABLE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")


def open_table(file: RootFile, path: str) -> Table:
    """Return the TTree or RNTuple at `path` in the file."""
    stored = file.get(path)
    with reading(f"{file.location}:{path}"):
        if stored.classname == "ROOT::RNTuple":
            return RNTupleTable(file, path, stored)
        return TTreeTable(file, path, stored)


class Trees:
    """The TTrees and RNTuples of one file."""

    def __init__(self, file: RootFile) -> None:
        self.file = file
        self.paths = [path for path, kind in file.classnames().items() if kind in TABLE_CLASSES]

    def matching(self, pattern: str) -> list[str]:
        """Return the paths that a name or a pattern stands for. Raises BadFileError if there is none."""
        name = pattern.strip("/").partition(";")[0]
        if name in self.paths:
            return [pattern.strip("/")]
        paths = [path for path in self.paths if path_matches(path, name)]
        if not paths:
            raise BadFileError(f'{self.file.location} has no tree "{pattern}".{suggest(name, self.paths)}')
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
        return open_table(self.file, matches[0])


def path_matches(path: str, pattern: str) -> bool:
    """Return whether the path matches a glob, in which * stays within one folder."""
    return path.count("/") == pattern.count("/") and fnmatchcase(path, pattern)
