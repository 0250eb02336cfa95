"""The fast path for trees of plain numbers, against the general reader and against what was written."""

import numpy as np
import pytest
import uproot
import zstandard
from helpers import PROJECT, ROOT_FILES, SHARED, write_columns

from effcorr.errors import BadFileError
from effcorr.events import tree_record
from effcorr.events.chunk import Column
from effcorr.events.formats import open_table
from effcorr.events.plain_tree import PlainTreeTable
from effcorr.events.ttree import TTreeTable
from effcorr.files.byte_cursor import ByteCursor, cursor_at_key
from effcorr.files.root import RootFile
from effcorr.files.zstd import inflate_zstd

CONFORMANCE = PROJECT / "tests" / "fixtures" / "conformance" / "ttrees"


def values_of(table, name, start, stop):
    return Column.join(list(table.field(name).pieces(start, stop))).values


@pytest.mark.parametrize(
    "path", [CONFORMANCE / "plain_zlib.root", ROOT_FILES / "layouts.root", SHARED / "data/events/alice_ao2d_upc.root"]
)
def test_it_gives_what_the_general_reader_gives(path):
    if not path.exists():
        pytest.skip("needs the public files")
    compared = 0
    with RootFile(str(path)) as file:
        trees = [name for name, kind in file.classnames().items() if kind == "TTree"]
        for tree in trees[:20]:
            record = tree_record.read_tree_record(file, tree)
            if record is None:
                continue
            fast, general = open_table(file, tree), TTreeTable(file, tree, file.get(tree))
            assert list(fast.describe()) == list(general.describe())
            assert (fast.entries, fast.cluster_edges()) == (general.entries, general.cluster_edges())
            for name in (name for name, branch in record.branches.items() if branch and fast.entries):
                found, expected = (values_of(table, name, fast.entries // 2, fast.entries) for table in (fast, general))
                np.testing.assert_array_equal(found, expected, strict=True)
                compared += 1
    assert compared >= 2


def write_numbers(compression):
    values = np.repeat(np.arange(-150, 150, dtype=np.int16), 10)
    with uproot.recreate("numbers.root", compression=compression) as file:
        tree = file.mktree("t", {"x": "int16", "pair": ("int16", (2,))})
        for part in np.split(values, 3):
            tree.extend({"x": part, "pair": np.column_stack([part, -part])})
    return values


@pytest.mark.parametrize(
    ("compression", "needs_uproot"),
    [(None, False), (uproot.ZLIB(1), False), (uproot.ZSTD(1), False), (uproot.LZ4(1), True), (uproot.LZMA(1), True)],
    ids=str,
)
def test_uproot_is_asked_only_for_what_is_unusual(compression, needs_uproot):
    values = write_numbers(compression)
    with RootFile("numbers.root") as file:
        table = open_table(file, "t")
        assert isinstance(table, PlainTreeTable)
        np.testing.assert_array_equal(values_of(table, "x", 990, 2010), values[990:2010], strict=True)
        np.testing.assert_array_equal(table.field("x").whole(990, 2010).values, values[990:2010], strict=True)
        assert ("_general" in vars(table)) == needs_uproot
        np.testing.assert_array_equal(values_of(table, "pair[1]", 0, 3000), -values)
        assert table.field("pair[1]").table is table


def test_a_damaged_zstd_basket_is_named():
    write_numbers(uproot.ZSTD(1))
    with RootFile("numbers.root") as file:
        seek = tree_record.read_tree_record(file, "t").branches["x"].seeks[1]
    with open("numbers.root", "r+b") as file:
        file.seek(file.read().index(zstandard.FRAME_HEADER, seek))
        file.write(b"none")
    with RootFile("numbers.root") as file, pytest.raises(BadFileError, match='branch "x", is damaged'):
        values_of(open_table(file, "t"), "x", 0, 3000)


@pytest.mark.parametrize("size", [99, 101])
def test_a_zstd_frame_of_another_size_is_refused(size):
    with pytest.raises(ValueError, match=f"the {size} bytes"):
        inflate_zstd(zstandard.compress(bytes(100)), size)


@pytest.mark.parametrize("change", ["a later version", "cut short"])
def test_an_unknown_record_is_left_to_uproot(change, monkeypatch):
    write_columns("numbers.root", {"t": {"x": [1.5, 2.5]}})
    with RootFile("numbers.root") as file:
        data = cursor_at_key("", file, "t", "TTree").data
        changed = {"a later version": data[:5] + b"\x15" + data[6:], "cut short": data[:-60]}[change]
        monkeypatch.setattr(tree_record, "cursor_at_key", lambda *_: ByteCursor(changed))
        table = open_table(file, "t")
        assert isinstance(table, TTreeTable)
        assert values_of(table, "x", 0, 2).tolist() == [1.5, 2.5]
