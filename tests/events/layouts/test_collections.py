"""Nested arrays, the collections of branches, collections of one row, and short names."""

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import PROJECT, ROOT_FILES, cumulants, save_config

import effcorr
from conformance.lists import as_lists
from effcorr.errors import ConfigError, DataError
from effcorr.events.chunk import Chunk, Column, ColumnType
from effcorr.events.chunking import Limits
from effcorr.events.layouts import BranchError
from effcorr.events.layouts.entry_per_event import EntryPerEvent
from effcorr.events.trees import open_table
from effcorr.files.root import RootFile

MATRIX = PROJECT / "tests" / "fixtures" / "conformance" / "ttrees" / "plain_zlib.root"
FIELDS = PROJECT / "tests" / "fixtures" / "conformance" / "rntuples" / "types.root"
LAYOUTS = ROOT_FILES / "layouts.root"

HITS = [[[1, 2], [], [3]], [], [[], []], [[4], [5, 6, 7]]]
EVENTS = {
    "Event": [[{"vz": vz, "ids": ids}] for vz, ids in [(1.5, [7, 8]), (-2.0, []), (3.0, [9]), (4.0, [8, 7, 6])]],
    "Track": [[{"pt": 1.0, "q": 1}, {"pt": 2.0, "q": -1}], [], [{"pt": 3.0, "q": 1}], [{"pt": 4.0, "q": 1}]],
    "Vertex": [[{"z": 1.0, "q": 0}], [{"z": 2.0, "q": 0}], [], [{"z": 3.0, "q": 0}, {"z": 4.0, "q": 0}]],
    "hits": HITS,
    "cube": [[[[1, 2], [3]], [[4]]], [], [[]], [[[5], [6, 7]]]],
}


@pytest.fixture
def events(tmp_path):
    path = tmp_path / "events.root"
    with uproot.recreate(path) as file:
        file.mkrntuple("events", ak.Array(EVENTS))
        file.mkrntuple("friend", ak.Array({"pt": [10, 20, 30, 40]}))
    return path


def read(path, name, one_per_event=(), trees=("events",), limits=None):
    """The name's type, and its entries in each chunk."""
    with RootFile(str(path)) as file:
        layout = EntryPerEvent([open_table(file, tree) for tree in trees], 0, one_per_event)
        layout.check()
        chunks = layout.chunks([name], 0, layout.main.entries, limits or Limits())
        return layout.column_type(name), [as_lists(chunk.columns[name]) for chunk in chunks]


def counting(path, cut, **keys):
    species = {"a": {"select": cut, "efficiency": 1}}
    source = {"files": [str(path)], "tree": "events", **keys}
    return {"input": source, "species": species, "observables": {"N": {"a": 1}}}


@pytest.mark.parametrize(
    ("name", "kind", "expected"),
    [
        ("hits", "int64[][]", HITS),
        ("hits[:][:]", "int64[][]", HITS),
        ("hits[1][:]", "int64[]", [[], [], [], [5, 6, 7]]),
        ("hits[:][1]", "float64[]", [[2, np.nan, np.nan], [], [np.nan, np.nan], [np.nan, 6]]),
        ("hits[1]", "float64[]", [[2, np.nan, np.nan], [], [np.nan, np.nan], [np.nan, 6]]),
        ("cube", "int64[][]", [[[1, 2, 3], [4]], [], [[]], [[5, 6, 7]]]),
        ("cube[0][1][:]", "int64[]", [[3], [], [], [6, 7]]),
        ("cube[:][1][:]", "int64[][]", [[[3], []], [], [[]], [[6, 7]]]),
        ("cube[0][:][0]", "float64[]", [[1, 3], [], [], [5, 6]]),
    ],
)
def test_the_forms_of_a_nested_array(events, name, kind, expected):
    found, (entries,) = read(events, name)
    assert str(found) == kind
    np.testing.assert_equal(entries, expected)


@pytest.mark.parametrize("name", ["hits[:]", "hits[:][0][0]", "Track.pt[:][0]"])
def test_every_dimension_needs_its_index(events, name):
    with pytest.raises(BranchError, match="one index for each dimension"):
        read(events, name)


def test_empty_rows_count_towards_the_size_of_a_chunk(events):
    _, chunks = read(events, "hits", limits=Limits(bytes=2 * 8 * 4))  # 6 values, with the excess allowed
    assert chunks == [HITS[:2], HITS[2:3], HITS[3:]]


def test_a_nested_column_is_cut_and_joined():
    kind = ColumnType("int64", True, nested=True)
    column = Column.nested(np.arange(1, 8), np.array([0, 3, 3, 5, 7]), np.array([0, 2, 2, 3, 3, 3, 4, 7]))
    empty = Chunk.empty({"hits": kind}).columns["hits"]
    for cut in range(5):
        joined = Column.join([column.part(0, cut), empty, column.part(cut, 4)])
        joined.check(kind)
        assert as_lists(joined) == HITS
    assert as_lists(Chunk({"hits": column}, np.arange(4), 4).head(3).columns["hits"]) == HITS[:3]


@pytest.mark.parametrize("sizes", [[1, 1], [4, -1], None])
def test_sizes_that_do_not_fit_are_noticed(sizes):
    rows = sizes and Column(np.array(sizes), np.array([0, 2]))
    with pytest.raises(ValueError, match="its"):
        Column(np.zeros(3), np.array([0, 3]), rows).check(ColumnType("float64", True, nested=True))


@pytest.mark.parametrize(
    ("path", "tree", "collections"),
    [
        (LAYOUTS, "arrays", {"pt": "n", "pt[:]": "n", "pt[0]": None, "fixed_pt": None, "vz": None}),
        (LAYOUTS, "objects", {"p4.fP.fX": "p4", "p4[0].fE": None, "pdg": None, "nested[1][:]": "nested[1][:]"}),
        (LAYOUTS, "split", {"fTracks.fP[0]": "event.fTracks", "fP": "event.fTracks", "fVertex": None}),
        (MATRIX, "leaf_lists", {"b.y": "m", "by_m": "m", "d.y": "n", "a.y": None, "mn2[:][1]": "n", "m23[1]": None}),
        (MATRIX, "collections_99", {"hits.p.fY": "hits", "hits.v2": "hits", "hits.v2[0][:]": "hits.v2[0][:]"}),
        (FIELDS, "events", {"points.x": "points", "tracks.hits[0]": "tracks", "tracks[0].hits": None, "floats": None}),
    ],
)
def test_a_branch_knows_its_collection(path, tree, collections):
    with RootFile(str(path)) as file:
        layout = EntryPerEvent([open_table(file, tree)], 0)
        assert {name: layout.column_type(name).collection for name in collections} == collections


def test_all_members_of_a_container_share_its_collection():
    with RootFile(str(MATRIX)) as file:
        described = open_table(file, "collections_99").describe("hits.")
        collections = [kind.collection for _, kind in described if isinstance(kind, ColumnType)]
    assert len(collections) > 30
    assert set(collections) == {"hits"}


@pytest.mark.parametrize("name", ["Event.vz", "vz", "Event.vz[0]", "Event[0].vz"])
def test_a_member_of_the_one_row_is_an_event_value(events, name):
    assert read(events, name, ["Event"]) == (ColumnType("float64"), [[1.5, -2, 3, 4]])


@pytest.mark.parametrize("name", ["Event.ids", "ids", "Event.ids[:]", "Event.ids[0][:]"])
def test_an_array_in_the_one_row_is_a_collection(events, name):
    kind, (entries,) = read(events, name, ["Event"])
    assert (str(kind), kind.collection) == ("int64[]", "Event.ids")
    assert entries == [[7, 8], [], [9], [8, 7, 6]]


def test_an_index_belongs_to_the_array_in_the_one_row(events):
    np.testing.assert_equal(read(events, "Event.ids[1]", ["Event"])[1], [[8, np.nan, np.nan, 7]])
    with pytest.raises(BranchError, match="Event has only row 0"):
        read(events, "Event.vz[1]", ["Event"])


@pytest.mark.parametrize("name", ["Vertex.z", "Vertex.z[0]"])
def test_another_number_of_rows_is_an_error(events, name):
    with pytest.raises(DataError, match='entry 2: the collection "Vertex" has 0 rows'):
        read(events, name, ["Vertex"])


def test_the_rows_are_counted_for_an_array_in_a_ttree():
    with pytest.raises(DataError, match=r'entry \d+: the collection "hits" has [023] rows'):
        read(MATRIX, "hits.v2", ["hits"], ["collections_99"])


@pytest.mark.parametrize(("tree", "collection", "name"), [("split", "fTracks", "fPt"), ("arrays", "n", "pt")])
def test_a_collection_is_named_by_its_ending_or_its_counter(tree, collection, name):
    with pytest.raises(DataError, match=f'{collection}" has [0-9]+ rows'):
        read(LAYOUTS, name, [collection], [tree])


def test_an_event_cut_on_the_one_row(events):
    config = counting(events, "Track.pt > 0", one_per_event=["Event"]) | {"select": {"events": ["Event.vz > 0"]}}
    assert cumulants(effcorr.run(config), 1) == pytest.approx([4 / 3])


@pytest.mark.parametrize("name", ["Evnt", "hits", "Event.vz"])
def test_one_per_event_names_a_collection(cli, events, name):
    save_config("config.yaml", counting(events, "Track.pt > 0", one_per_event=[name]))
    error = cli("run", "config.yaml", status=ConfigError.exit_status).err
    assert f'"{name}" is not a collection' in error
    assert "Event, Track, Vertex" in error


def test_the_ending_of_a_members_name_is_enough():
    assert read(LAYOUTS, "fPdgCode", trees=["clones"]) == read(LAYOUTS, "particles.fPdgCode", trees=["clones"])


def test_a_branch_comes_before_a_member_of_its_name(events):
    assert read(events, "pt")[1] == [[[1, 2], [], [3], [4]]]
    assert read(events, "pt", trees=["events", "friend"])[1] == [[10, 20, 30, 40]]


def test_an_ambiguous_ending_lists_the_choices(events):
    with pytest.raises(BranchError, match=r"Track\.q, Vertex\.q"):
        read(events, "q")


def test_inspect_lists_collections_and_nested_forms(cli, events):
    listed = cli("inspect", f"{events}:events").out
    assert "per row of the collection Track:\n    Track.pt:float64[]  Track.q:int64[]\n" in listed
    assert {"hits:int64[][]", "hits[:][0]:float64[]", "hits[0][:]:int64[]", "cube[:][0][0]:float64[]"} < {
        *listed.split()
    }
