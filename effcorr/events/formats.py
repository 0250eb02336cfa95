"""Opens a table in whichever of ROOT's two formats it has."""

from effcorr.events.plain_tree import PlainTreeTable
from effcorr.events.table import Table
from effcorr.events.tree_record import read_tree_record
from effcorr.events.ttree import TTreeTable
from effcorr.files.root import RootFile, reading

TABLE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")


def open_table(file: RootFile, path: str) -> Table:
    """The TTree or RNTuple at `path` in the file."""
    record = read_tree_record(file, path)
    if record:
        return PlainTreeTable(file, path, record)
    stored = file.get(path)
    with reading(f"{file.location}:{path}"):
        if stored.classname == "ROOT::RNTuple":
            from effcorr.events.rntuple import RNTupleTable  # slow to import

            return RNTupleTable(file, path, stored)
        return TTreeTable(file, path, stored)
