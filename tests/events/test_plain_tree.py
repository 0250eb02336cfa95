"""The fast path for trees of plain numbers, against the general reader and against what was written."""

import numpy as np
import pytest
import uproot
import zstandard
from helpers import PROJECT, ROOT_FILES, SHARED, write_columns

from effcorr.compat import branch_fault
from effcorr.errors import BadFileError
from effcorr.events import tree_record
from effcorr.events.chunk import Column
from effcorr.events.formats import open_table
from effcorr.events.packed import joined
from effcorr.events.plain_tree import PlainTreeTable
from effcorr.events.ttree import TTreeTable
from effcorr.files.byte_cursor import ByteCursor
from effcorr.files.root import RootFile
from effcorr.files.zstd import inflate_zstd

FIXTURES = PROJECT / "tests" / "fixtures"
CONFORMANCE = FIXTURES / "conformance" / "ttrees"


def values_of(table, name, start, stop):
    return Column.join(list(table.field(name).pieces(start, stop))).values


def column_of(table, name):
    column = joined(list(table.field(name).packed_pieces(table.entries // 2, table.entries)))
    return column.values.dtype, column.values.tobytes(), None if column.offsets is None else column.offsets.tolist()


@pytest.mark.parametrize(
    "path",
    [
        *sorted(CONFORMANCE.glob("*.root")),
        *(FIXTURES / "experiments" / f"{name}.root" for name in ("star.picoDst", "alice.AO2D", "cbm.analysistree")),
        ROOT_FILES / "layouts.root",
        SHARED / "data/events/alice_ao2d_upc.root",
    ],
    ids=lambda path: path.name,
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
            assert fast.names() == general.names()
            assert (fast.entries, fast.cluster_edges()) == (general.entries, general.cluster_edges())
            plain = {name: each for name, each in zip(fast.names(), record.branches.values(), strict=True) if each}
            picks = [f"{name}[{index}]" for name, each in plain.items() if each.type.per_track for index in (0, 2)]
            for name in [*plain, *picks[:6]] * (fast.entries > 0):
                ours, theirs = fast.field(name), general.field(name)
                assert (ours.type, ours.type.collection, None) == (
                    theirs.type,
                    theirs.type.collection,
                    branch_fault(theirs),
                )
                assert column_of(fast, name) == column_of(general, name)
                compared += 1
    assert compared >= 2


@pytest.mark.parametrize(
    ("path", "tree", "name"),
    [
        (ROOT_FILES / "vectors_zlib.root", "events", "pt"),
        (ROOT_FILES / "layouts.root", "arrays", "pt"),
        (ROOT_FILES / "vectors_zstd.root", "events", "pt[0]"),
    ],
)
def test_usual_lists_need_no_uproot(path, tree, name):
    with RootFile(str(path)) as file:
        assert column_of(open_table(file, tree), name)[1]
        assert "directory" not in vars(file)


def test_the_members_of_a_split_collection_are_plain():
    with RootFile(str(FIXTURES / "experiments" / "star.picoDst.root")) as file:
        kind = tree_record.read_tree_record(file, "PicoDst").branches["Track/Track.mPMomentumX"].type
    assert (str(kind), kind.collection) == ("float32[]", "Track")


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
        seek = tree_record.read_tree_record(file, "t").branches["x"].baskets.seeks[1]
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
        data = file.cursor_at("t", "TTree").data
        changed = {"a later version": data[:5] + b"\x15" + data[6:], "cut short": data[:-60]}[change]
        monkeypatch.setattr(file, "cursor_at", lambda *_: ByteCursor(changed))
        table = open_table(file, "t")
        assert isinstance(table, TTreeTable)
        assert values_of(table, "x", 0, 2).tolist() == [1.5, 2.5]
