"""Opens a table in whichever of ROOT's two formats it has."""

from effcorr.events.rntuple import RNTupleTable
from effcorr.events.table import Table
from effcorr.events.ttree import TTreeTable
from effcorr.files.root import RootFile, reading

TABLE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")


def open_table(file: RootFile, path: str) -> Table:
    """The TTree or RNTuple at `path` in the file."""
    stored = file.get(path)
    with reading(f"{file.location}:{path}"):
        if stored.classname == "ROOT::RNTuple":
            return RNTupleTable(file, path, stored)
        return TTreeTable(file, path, stored)
