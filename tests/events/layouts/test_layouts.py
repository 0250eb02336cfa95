"""Every layout holds the same events, so each must give the numbers of the plainest one."""

import gc
import weakref

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import ROOT_FILES, assert_same, fixture_events, net_config, write_columns, write_events

import effcorr
from effcorr.config.schema.input_keys import InputSettings
from effcorr.events import chunking
from effcorr.events.chunking import Limits
from effcorr.events.filelist import InputFile
from effcorr.events.source import EventSource
from effcorr.files.root import RootFile

EVENTS = fixture_events()
COMPRESSIONS = ["none", "zlib", "lzma", "lz4", "zstd"]


def analyse(file, define=None, cuts=(), layout=None, **keywords):
    config = net_config(file, define=define or {}, select={"events": ["vz > -8"], "tracks": [*cuts, "abs(eta) < 0.8"]})
    config["input"] |= layout or {}
    return effcorr.run(config, **keywords)


@pytest.fixture
def expected():
    return analyse(write_events("plain.root", EVENTS))


@pytest.mark.parametrize("chunk_size", [None, 7])
@pytest.mark.parametrize(
    ("file", "define", "cuts"),
    [
        *((f"vectors_{name}.root", {}, ()) for name in COMPRESSIONS),
        ("rntuple.root", {}, ()),
        ("layouts.root:arrays", {"vz": "vertex.z"}, ()),
        ("layouts.root:arrays", {"pt": "packed_pt", "eta": "half_eta"}, ()),
        (
            "layouts.root:arrays",
            {"pt": "fixed_packed", "eta": "fixed_eta", "charge": "fixed_charge"},
            ["track_index < n"],
        ),
        ("layouts.root:arrays", {"pt": "abs(signed_pt)", "charge": "sign(signed_pt)"}, ()),
        ("layouts.root:arrays", {name: f"fixed_{name}" for name in ("pt", "eta", "charge")}, ["track_index < n"]),
        ("layouts.root:rvec", {}, ()),
        (
            "layouts.root:objects",
            {"pt": "p4.fP.fX", "eta": "pseudorapidity(pt, 0, p4.fP.fZ)", "charge": "pdg_charge(pdg)"},
            (),
        ),
        ("layouts.root:objects", {"pt": "p3.fY", "eta": "nested[1]", "charge": "pdg"}, ()),
        (
            "layouts.root:clones",
            {"pt": "particles.fPx", "eta": "asinh(particles.fPz / pt)", "charge": "particles.fPdgCode"},
            (),
        ),
        (
            "layouts.root:split",
            {"pt": "fTracks.fPt", "eta": "event.fTracks.fP[2]", "charge": "fTracks.fCharge", "vz": "fVertex[2]"},
            (),
        ),
    ],
    ids=str,
)
def test_files_written_by_root(expected, file, define, cuts, chunk_size):
    assert_same(analyse(ROOT_FILES / file, define, cuts, chunk_size=chunk_size), expected)


def test_the_plain_file_by_hand(expected):
    passing = [[t for t in event["tracks"] if abs(t["eta"]) < 0.8] for event in EVENTS if event["vz"] > -8]
    assert expected.get("C1").value == pytest.approx(
        np.mean([sum(t["charge"] / (0.5 + 0.2 * t["pt"]) for t in each) for each in passing])
    )
    assert expected.get("C1").events == len(passing)


def test_a_fixed_size_array_without_a_count_is_warned_of():
    result = analyse(ROOT_FILES / "layouts.root:arrays", {name: f"fixed_{name}" for name in ("pt", "eta", "charge")})
    assert "track_index < n" in result.warnings[0]


@pytest.mark.parametrize("file", [*(f"vectors_{name}.root" for name in COMPRESSIONS), "layouts.root"])
def test_our_decoding_equals_uproots(file):
    fast = 0
    with uproot.open(ROOT_FILES / file) as opened:
        for tree in set(opened.keys(cycle=False, filter_classname="TTree")) - {"no_branches"}:
            with EventSource(InputFile(str(ROOT_FILES / file), tree), InputSettings()) as source:
                for name, kind in source.layouts[0].main.describe():
                    field = source.layouts[0].field(name)
                    branch = field.branch
                    if not (field.steps or kind.fixed or "," in branch.title):  # uproot misreads packed arrays
                        (chunk,) = source.chunks([name], 3, 58, Limits())
                        column, plain = chunk.columns[name], branch.array()[3:58]
                        ours = (
                            ak.unflatten(column.values, np.diff(column.offsets))
                            if kind.per_track
                            else ak.Array(column.values)
                        )
                        assert (ours.tolist(), str(ours.type)) == (plain.tolist(), str(plain.type))
                        fast += 1
    assert fast >= 7


def test_chunks_are_bounded_in_bytes_where_events_are_uneven():
    counts = [1] * 300 + [400] * 20 + [5000]
    write_columns("uneven.root", {"events": {"pt": ak.unflatten(np.ones(sum(counts)), counts)}}, baskets=3)
    limits = Limits(bytes=32_000)
    with EventSource(InputFile("uneven.root"), InputSettings()) as source:
        chunks = list(source.chunks(["pt"], 0, source.entries, limits))
    assert [n for chunk in chunks for n in np.diff(chunk.columns["pt"].offsets)] == counts
    assert all(len(chunk.columns["pt"].values) <= limits.values(1) or chunk.size == 1 for chunk in chunks)


def test_a_closed_file_is_freed_without_waiting_for_the_collector(monkeypatch):
    trees, get = [], RootFile.get
    monkeypatch.setattr(RootFile, "get", lambda *where: trees.append(weakref.ref(tree := get(*where))) or tree)
    gc.disable()
    try:
        effcorr.run(net_config(ROOT_FILES / "vectors_lzma.root", ROOT_FILES / "vectors_lz4.root"))
        assert len(trees) >= 2
        assert not [tree for tree in trees if tree() is not None]
    finally:
        gc.enable()


def test_a_chunk_is_freed_before_the_next_is_read(monkeypatch):
    columns, alive, join = [], [], chunking.join_pieces

    def counting_join(parts):
        alive.append(sum(column() is not None for column in columns))
        columns.append(weakref.ref(column := join(parts)))
        return column

    monkeypatch.setattr(chunking, "join_pieces", counting_join)
    effcorr.run(net_config(ROOT_FILES / "vectors_zlib.root"), chunk_size=10)
    assert alive.count(0) == len(EVENTS) // 10


def rows_of(events):
    rows = [
        track | {"vz": event["vz"], "number": number}
        for number, event in enumerate(events)
        for track in event["tracks"]
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


class TestRowPerTrack:
    LAYOUT = {"event_id": ["run", "event"]}  # noqa: RUF012

    def write(self, **changes):
        rows = rows_of(EVENTS)
        return write_columns(
            "rows.root", {"t": rows | {"run": rows["number"] % 2, "event": 99 - rows["number"] // 2} | changes}, 5
        )

    @pytest.mark.parametrize("chunk_size", [None, 1, 3])
    def test_events_are_whole_across_chunks(self, chunk_size):
        result = analyse(self.write(), layout=self.LAYOUT, chunk_size=chunk_size)
        assert_same(result, analyse(write_events("plain.root", [event for event in EVENTS if event["tracks"]])))
        assert "Events without tracks are absent" in result.warnings[0]

    @pytest.mark.parametrize("rows", [1, 2, 7])
    def test_every_event_is_in_one_range_only(self, rows):
        with EventSource(InputFile(self.write()), InputSettings(**self.LAYOUT)) as source:
            spans = [(start, min(start + 4, source.entries)) for start in range(0, source.entries, 4)]
            chunks = [chunk for span in spans for chunk in source.chunks(["pt"], *span, Limits(bytes=32 * rows))]
        found = [
            pts
            for c in chunks
            for pts in ak.unflatten(c.columns["pt"].values, np.diff(c.columns["pt"].offsets)).tolist()
        ]
        assert found == [[track["pt"] for track in event["tracks"]] for event in EVENTS if event["tracks"]]

    def test_an_id_that_comes_back(self):
        file = self.write(event=np.zeros(150, int))
        with pytest.raises(effcorr.DataError, match="comes back after other events"):
            analyse(file, layout=self.LAYOUT)
        assert (
            analyse(file, layout=self.LAYOUT | {"repeated_ids": "separate"}, overrides={"select.events": []})
            .rows[0]
            .events
            == 41
        )

    def test_a_float_id_too_large_to_count_with(self):
        with pytest.raises(effcorr.DataError, match="cannot tell one event from the next"):
            analyse(self.write(event=(4e7 + np.arange(150)).astype(np.float32)), layout=self.LAYOUT)

    def test_an_event_value_must_not_vary_within_the_event(self):
        with pytest.raises(effcorr.DataError, match=r"entry 1: .*differs between this event's rows"):
            analyse(self.write(vz=np.arange(150.0) - 9), layout=self.LAYOUT)


class TestIndexedTables:
    LAYOUT = {"tree": "DF_*/tracks", "friends": ["extra"], "events": {"tree": "collisions", "index": "index"}}  # noqa: RUF012

    def trees(self):
        trees = {}
        for folder, events in enumerate([EVENTS[:25], [], EVENTS[25:]]):
            rows = rows_of([*events, {"vz": 0, "tracks": [{"pt": 1.0, "eta": 0.0, "charge": 1}] * 2}])
            order = np.random.default_rng(folder).permutation(len(rows["pt"]))
            index = np.where(rows["number"] == len(events), -1 - folder, rows["number"])
            trees[f"DF_{folder}/tracks"] = {"index": index[order], "pt": rows["pt"][order], "flag": order}
            trees[f"DF_{folder}/extra"] = {name: rows[name][order] for name in ("eta", "charge")}
            trees[f"DF_{folder}/collisions"] = {
                "vz": np.array([e["vz"] for e in events], float),
                "flag": np.zeros(len(events)),
            }
        return trees

    @pytest.mark.parametrize("keywords", [{}, {"chunk_size": 4}, {"workers": 2}])
    def test_unsorted_and_unassigned_tracks(self, expected, keywords):
        result = analyse(
            write_columns("o2.root", self.trees(), 3), cuts=["collisions.flag == 0"], layout=self.LAYOUT, **keywords
        )
        assert_same(result, expected)
        assert [step["count"] for step in result.cutflow[0]["tracks"][:2]] == [156, 150]

    def test_small_batches(self):
        with EventSource(InputFile(write_columns("o2.root", self.trees(), 3)), InputSettings(**self.LAYOUT)) as source:
            columns = [chunk.columns["pt"] for chunk in source.chunks(["pt"], 0, 60, Limits(bytes=100))]
        found = [sorted(pts) for c in columns for pts in ak.unflatten(c.values, np.diff(c.offsets)).tolist()]
        assert found == [sorted(track["pt"] for track in event["tracks"]) for event in EVENTS]

    def test_a_folder_listed_beside_a_pattern_that_holds_it(self):
        config = net_config(write_columns("o2.root", self.trees()), "o2.root:DF_2/tracks")
        with pytest.raises(effcorr.DataError, match="counted twice"):
            effcorr.run(config | {"input": config["input"] | self.LAYOUT})

    def test_a_name_in_two_tables_is_not_guessed(self):
        with pytest.raises(effcorr.ConfigError, match=r"tracks\.flag, collisions\.flag"):
            analyse(write_columns("o2.root", self.trees()), cuts=["flag == 0"], layout=self.LAYOUT)

    @pytest.mark.parametrize(
        ("tree", "columns", "message"),
        [
            ("DF_2/collisions", {"vz": np.zeros(3)}, "has only 3 entries"),
            ("DF_2/extra", {"eta": np.zeros(3), "charge": np.zeros(3, int)}, "run parallel"),
            ("DF_2/tracks", None, 'has no tree "tracks" beside it'),
        ],
    )
    def test_tables_that_do_not_fit(self, tree, columns, message):
        trees = {name: each for name, each in (self.trees() | {tree: columns}).items() if each}
        with pytest.raises(effcorr.DataError, match=message):
            analyse(write_columns("o2.root", trees), layout=self.LAYOUT)
