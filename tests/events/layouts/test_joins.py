"""Joins, against the same events written out plainly or looked up with Python's lists."""

import itertools
import math
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from helpers import assert_same, fixture_events, net_config, save_config, write_columns, write_events

import effcorr
from effcorr.config import load_config
from effcorr.config.schema.input_keys import InputSettings
from effcorr.events.chunking import Limits
from effcorr.events.filelist import InputFile
from effcorr.events.source import EventSource

EVENTS = fixture_events()
CUTS = {"events": ["vz > -8"], "tracks": ["abs(eta) < 0.8"]}


def config_for(*files, cuts=CUTS, **keys):
    config = net_config(*files, select=cuts)
    config["input"] |= keys
    return config


def plain(events=EVENTS):
    return effcorr.run(config_for(write_events("plain.root", events)))


def arrays(events, *names):
    counts = [len(event["tracks"]) for event in events]
    flat = {name: np.array([track[name] for event in events for track in event["tracks"]], float) for name in names}
    return {name: ak.unflatten(values, counts) for name, values in flat.items()}


def vz_of(events):
    return {"vz": np.array([event["vz"] for event in events], float)}


def as_lists(column):
    if column.offsets is None:
        return column.values.tolist()
    if column.sizes is None:
        return [column.values[a:b].tolist() for a, b in itertools.pairwise(column.offsets)]
    assert column.offsets.tolist() == [0, *itertools.accumulate(map(sum, as_lists(column.sizes)))]
    values = iter(column.values.tolist())
    return [[list(itertools.islice(values, size)) for size in sizes] for sizes in as_lists(column.sizes)]


def read(file, name, step=1000, limits=None, **keys):
    """A column as a list with an item for each event, read in ranges of `step` entries."""
    with EventSource(InputFile(file), InputSettings(**keys)) as source:
        source.layouts[0].for_names([name]).check()
        found = []
        for start in range(0, source.entries, step):
            stop = min(start + step, source.entries)
            for chunk in source.chunks([name], start, stop, limits or Limits()):
                assert len(chunk.columns[name]) == chunk.size
                assert chunk.entries[-1] < chunk.stop <= stop
                found += as_lists(chunk.columns[name])
        return found


def in_shards(cli, config, count=3):
    save_config("c.yaml", config)
    for index in range(count):
        cli("run", "c.yaml", "--shard", f"{index}/{count}", "-o", f"{index}.state")
    return effcorr.merge([f"{index}.state" for index in range(count)])


class TestRelated:
    ROWS = (3, 0, -1, 3, 1, 4, -7)
    CLOCK = (5, 2**53, 7, 2**40 + 1, 9)
    HIT_KEYS = (4, 3, -1, 0, 3, 8, 3, -7)
    AMPLITUDES = ([1.0], [2.0, 3.0], [4.0], [], [5.0], [6.0], [7.0, 8.0, 9.0], [10.0])
    RELATED = {  # noqa: RUF012
        "bc": {"tree": "crossings", "row": "link"},
        "hit": {"tree": "hits", "match": "link"},
        "same": {"tree": "events", "match": "link"},
    }

    @pytest.fixture(params=["entry per event", "indexed tracks"])
    def keys(self, request):
        if request.param == "entry per event":
            return {"tree": "DF_*/events", "related": self.RELATED}
        return {"tree": "DF_*/tracks", "events": {"tree": "events", "index": "index"}, "related": self.RELATED}

    def write(self, rows=ROWS, clock=CLOCK):
        tables = {
            "events": {"link": np.array(rows), "number": np.arange(len(rows))},
            "tracks": {"index": [1, 0], "link": [2, 2]},
            "crossings": {"clock": np.array(clock, np.uint64), "words": ak.Array([[1], [], [2], [3, 4], [5]])},
            "hits": {"link": np.int8(self.HIT_KEYS), "id": np.arange(8), "amplitude": ak.Array(self.AMPLITUDES)},
        }
        return write_columns("o2.root", {f"DF_{i}/{name}": each for i in (1, 2) for name, each in tables.items()}, 3)

    def matched(self, keys, values):
        return 2 * [[v for key, v in zip(keys, values, strict=True) if key == row >= 0] for row in self.ROWS]

    @pytest.mark.parametrize("way", [{}, {"step": 3}, {"limits": Limits(bytes=64)}])
    def test_columns(self, keys, way):
        file = self.write()
        clock = [self.CLOCK[row] if row >= 0 else math.nan for row in self.ROWS]
        np.testing.assert_array_equal(read(file, "bc.clock", **way, **keys), 2 * clock)
        assert read(file, "bc.words", **way, **keys) == 2 * [[3, 4], [1], [], [3, 4], [], [5], []]
        assert read(file, "hit.id", **way, **keys) == self.matched(self.HIT_KEYS, range(8))
        assert read(file, "hit.amplitude", **way, **keys) == self.matched(self.HIT_KEYS, self.AMPLITUDES)
        assert read(file, "same.number", **way, **keys) == self.matched(self.ROWS, range(7))

    def test_types(self, keys):
        with EventSource(InputFile(self.write()), InputSettings(**keys)) as source:
            kinds = [source.layouts[0].column_type(name) for name in ("bc.clock", "hit.id", "hit.amplitude")]
        assert [(kind.per_track, kind.nested, kind.collection) for kind in kinds] == [
            (False, False, None),
            (True, False, "hit"),
            (True, True, "hit"),
        ]

    def test_large_numbers_are_exact_or_refused(self, keys):
        clock = (2**64 - 1, 2**53 + 1, 0, 0, 0)
        assert read(self.write((1, 0), clock), "bc.clock", **keys) == 2 * [2**53 + 1, 2**64 - 1]
        with pytest.raises(effcorr.DataError, match=r"crossings, entry 1: bc.clock is 9007199254740993, .* entry 2 of"):
            read(self.write((1, 2, -1), clock), "bc.clock", step=1, **keys)

    @pytest.mark.parametrize(
        ("rows", "message"),
        [
            ((0, 5), r"DF_1/events, entry 1: the index link is 5, but DF_1/crossings has only 5 entries"),
            ((0, 1.5), r"DF_1/events, entry 1: link is 1.5, which cannot link"),
        ],
    )
    def test_an_index_that_is_no_row(self, keys, rows, message):
        with pytest.raises(effcorr.DataError, match=message):
            read(self.write(rows), "bc.clock", **keys)

    def test_a_collection_cannot_take_the_name_of_the_tracks(self):
        keys = {"tree": "DF_*/tracks", "events": {"tree": "events", "index": "index"}}
        with pytest.raises(effcorr.DataError, match="already the name of the tracks"):
            read(self.write(), "tracks.id", related={"tracks": self.RELATED["hit"]}, **keys)

    def with_vz_elsewhere(self, events):
        order = np.random.default_rng(1).permutation(len(EVENTS))
        vertices = {"z": vz_of(EVENTS)["vz"][order], "key": np.arange(len(EVENTS))}
        return write_columns("e.root", {"events": events(np.argsort(order)), "vertices": vertices}, 4)

    @pytest.mark.parametrize(("link", "vz"), [("row", "vertex.z"), ("match", "sum(vertex.z)")])
    def test_an_analysis_in_shards_and_workers(self, cli, link, vz):
        file = self.with_vz_elsewhere(lambda keys: arrays(EVENTS, "pt", "eta", "charge") | {"key": keys})
        config = config_for(file, tree="events", related={"vertex": {"tree": "vertices", link: "key"}})
        config["define"] = {"vz": vz}
        assert_same(in_shards(cli, config), plain())
        if link == "match":
            assert_same(effcorr.run(config, workers=2), plain())

    def test_from_a_row_per_track(self):
        def rows(keys):
            columns = arrays(EVENTS, "pt", "eta", "charge")
            flat = {name: ak.to_numpy(ak.flatten(values)) for name, values in columns.items()}
            return flat | {"key": np.repeat(keys, ak.num(columns["pt"]))}

        related = {"vertex": {"tree": "vertices", "row": "key"}}
        config = config_for(self.with_vz_elsewhere(rows), tree="events", event_id="key", related=related)
        result = effcorr.run(config | {"define": {"vz": "vertex.z"}})
        assert_same(result, plain([event for event in EVENTS if event["tracks"]]))

    @pytest.mark.parametrize(
        ("related", "message"),
        [
            ({"v": {"tree": "vertices", "row": "pt"}}, "one value for each event"),
            ({"v": {"tree": "vertices", "row": "key"}}, r'select.events.*no branch "x" in .*vertices'),
            ({"v": {"tree": "vertices"}}, 'either "row"'),
            ({"v w": {"tree": "vertices", "row": "key"}}, "cannot begin a name"),
        ],
    )
    def test_a_wrong_config(self, related, message):
        file = self.with_vz_elsewhere(lambda keys: arrays(EVENTS, "pt", "eta", "charge") | {"key": keys})
        with pytest.raises(effcorr.ConfigError, match=message):
            effcorr.run(config_for(file, cuts={"events": "v.x > 0"}, tree="events", related=related))


class TestMatchedTracks:
    #: neighbours are one number to a float64
    KEYS = 2**62 - 3 * np.arange(len(EVENTS))

    def config(self, event_keys=KEYS, track_keys=KEYS, friend=EVENTS):
        columns = arrays(EVENTS, "pt", "eta", "charge")
        tracks = {name: ak.to_numpy(ak.flatten(values)) for name, values in columns.items()}
        tracks["id"] = np.repeat(track_keys, ak.num(columns["pt"]))
        order = np.random.default_rng(2).permutation(len(tracks["id"]))
        trees = {
            "tracks": {name: values[order] for name, values in tracks.items()},
            "events": {"id": event_keys.astype(np.uint64)},
            "vertices": vz_of(friend),
        }
        events = {"tree": "events", "match": "id", "friends": "vertices"}
        return config_for(write_columns("m.root", trees, 3), tree="tracks", events=events)

    def test_with_a_friend_of_the_events(self, cli):
        config = self.config()
        config["select"] = CUTS | {"events": ["vz > -8", "id > 0"]}
        assert_same(effcorr.run(config, chunk_size=7), plain())
        assert_same(in_shards(cli, config), plain())

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            ({"event_keys": np.r_[KEYS[:-1], KEYS[4]]}, "the entries 4 and 59 both have id = "),
            ({"track_keys": np.r_[KEYS[:-1], 17]}, r"tracks, entry \d+: id is 17, and no event"),
            ({"track_keys": np.r_[KEYS[:-1], -1], "event_keys": np.r_[KEYS[:-1], -1]}, "id is -1, and no event"),
            ({"event_keys": KEYS[:0], "friend": []}, "has no event for them"),
            ({"friend": EVENTS[1:]}, "vertices has 59 entries, but events"),
        ],
    )
    def test_tables_that_do_not_fit(self, change, message):
        with pytest.raises(effcorr.DataError, match=message):
            effcorr.run(self.config(**change))


class TestEventsOverEntries:
    def write(self, **changes):
        entries = [
            event | {"id": number, "tracks": event["tracks"][first : first + 2]}
            for number, event in enumerate(EVENTS)
            for first in range(0, len(event["tracks"]) + 1, 2)
        ]
        columns = arrays(entries, "pt", "eta", "charge") | vz_of(entries) | {"id": [each["id"] for each in entries]}
        changes = {name: change(np.arange(len(entries))) for name, change in changes.items()}
        return write_columns("split.root", {"t": columns | changes}, 5)

    def test_an_analysis(self, cli):
        config = config_for(self.write(), event_id="id")
        result = effcorr.run(config, chunk_size=7)
        assert_same(result, plain())
        assert result.warnings == plain().warnings
        assert_same(in_shards(cli, config), plain())

    @pytest.mark.parametrize("step", [1, 4, 1000])
    def test_every_event_is_whole_and_in_one_range(self, step):
        found = read(self.write(), "pt", step, Limits(bytes=64), event_id="id")
        assert found == [[track["pt"] for track in event["tracks"]] for event in EVENTS]

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            ({"vz": lambda entry: entry}, "entry 3: vz is 3, but 2 in the entry before"),
            ({"id": lambda entry: entry % 50}, "comes back after other events"),
        ],
    )
    def test_entries_that_do_not_fit(self, change, message):
        with pytest.raises(effcorr.DataError, match=message):
            effcorr.run(config_for(self.write(**change), event_id="id"))

    def test_a_place_within_an_entry_is_no_place_within_the_event(self):
        with pytest.raises(effcorr.ConfigError, match="picks a track from each entry"):
            effcorr.run(config_for(self.write(), cuts={"events": "not pt[3] > 1"}, event_id="id"))


class TestFriendFiles:
    PARTS = {"a": EVENTS[:30], "b": EVENTS[30:]}  # noqa: RUF012

    def write_friend(self, name, events):
        write_columns(f"pid_{name}.root", {"pid": arrays(events, "charge") | vz_of(events)}, 2)

    def config(self, friends="pid_*.root"):
        return config_for("a.root", "b.root", friends={"tree": "pid", "files": friends})

    @pytest.fixture(autouse=True)
    def _files(self, _in_own_folder):
        for name, events in self.PARTS.items():
            write_columns(f"{name}.root", {"t": arrays(events, "pt", "eta")}, 3)
            self.write_friend(name, events)
        Path("pid.txt").write_text("pid_a.root\npid_b.root\n")
        save_config("c.yaml", self.config())

    def test_globs_lists_shards_and_workers(self, cli):
        assert_same(effcorr.run(self.config(), workers=2), plain())
        assert_same(in_shards(cli, self.config("@pid.txt")), plain())

    def test_a_job_for_each_file(self, cli):
        cli("run", "c.yaml", "b.root", "-o", "b.state")
        cli("run", "c.yaml", "a.root", "--set", "input.friends.files=pid_a.root", "-o", "a.state")
        assert_same(effcorr.merge(["a.state", "b.state"]), plain())

    def test_a_friend_of_the_events_in_the_same_folder_of_another_file(self):
        columns = arrays(EVENTS, "pt", "eta", "charge")
        tracks = {name: ak.to_numpy(ak.flatten(values)) for name, values in columns.items()}
        tracks["index"] = np.repeat(np.arange(60), ak.num(columns["pt"]))
        write_columns("o2.root", {"DF_1/tracks": tracks, "DF_1/events": {"number": np.arange(60)}})
        write_columns("z.root", {"DF_1/z": vz_of(EVENTS), "z": vz_of(EVENTS[::-1])})
        events = {"tree": "events", "index": "index", "friends": [{"tree": "z", "files": "z.root"}]}
        assert_same(effcorr.run(config_for("o2.root", tree="DF_*/tracks", events=events)), plain())

    def test_a_branch_in_two_trees_of_one_name(self):
        write_columns("twin.root", {"t": arrays(EVENTS[:30], "charge", "pt") | vz_of(EVENTS[:30])})
        with pytest.raises(effcorr.ConfigError, match=r'"pt" is in .*a\.root:t.*twin\.root:t, which have one name'):
            effcorr.run(config_for("a.root", friends={"tree": "t", "files": "twin.root"}))

    def test_files_in_another_order_than_their_friends(self, cli):
        assert "would pair up with" in cli("run", "c.yaml", "b.root", "a.root", status=2).err

    @pytest.mark.parametrize(
        ("friends", "message"),
        [
            (["pid_a.root"], "number of friend files is 1, and that of input files is 2"),
            (["pid_a.root", "pid_a.root"], "needs a friend of its own"),
            (["pid_a.root", "gone.root"], "cannot open .*gone.root"),
            (["pid_a.root", "pid_short.root"], r"pid_short.root:pid has 29 entries, but .*b\.root:t"),
            ([], "the list is empty"),
        ],
    )
    def test_friends_that_do_not_fit(self, friends, message):
        self.write_friend("short", EVENTS[:29])
        with pytest.raises((effcorr.ConfigError, effcorr.DataError), match=message):
            effcorr.run(self.config(friends))

    def test_no_output_replaces_a_friend(self, cli):
        Path("pid_b.root").rename("pid_b.json")
        save_config("c.yaml", self.config("pid_*"))
        before = Path("pid_b.json").read_bytes()
        cli("run", "c.yaml", "-o", "pid_b.json", "--force", status=2)
        cli(
            "run",
            "c.yaml",
            "a.root",
            "--set",
            "input.friends.files=pid_a.root",
            "-o",
            "pid_b.json",
            "--force",
            status=2,
        )
        cli("run", "c.yaml", "-o", "all.state")
        cli("merge", "all.state", "-o", "pid_b.json", "--force", status=2)
        assert Path("pid_b.json").read_bytes() == before

    def test_a_checkpoint_resumes_only_with_the_same_friends(self, cli):
        command = ["run", "c.yaml", "--checkpoint", "c.state", "-o", "all.state"]
        cli(*command)
        cli(*command)
        assert_same(effcorr.merge(["all.state"]), plain())
        content = bytearray(Path("pid_a.root").read_bytes())
        content[50] ^= 1  # in the UUID, so that the size stays
        Path("pid_a.root").write_bytes(content)
        assert f"a friend file of {Path('a.root').absolute()} has changed" in cli(*command, status=3).err

    def test_shards_of_a_file_merge_only_with_the_same_friend(self, cli):
        cli("run", "c.yaml", "a.root", "--shard", "0/2", "-o", "0.state")
        self.write_friend("a", [event | {"vz": 0} for event in EVENTS[:30]])
        cli("run", "c.yaml", "a.root", "--shard", "1/2", "-o", "1.state")
        with pytest.raises(effcorr.DataError, match=r"cannot be merged.*friend files that differ in content"):
            effcorr.merge(["0.state", "1.state"])


def test_unused_keys_stay_out_of_a_stored_config():
    keys = {"tree": "t", "friends": ["f"], "events": {"tree": "e", "index": "i"}}
    defaults = {"files": [], "event_id": [], "repeated_ids": "error", "timeout": 60, "retries": 3}
    assert load_config(config_for(**keys)).resolved()["input"] == keys | defaults


def test_states_of_different_joins_do_not_merge(cli):
    events = arrays(EVENTS, "pt", "eta", "charge") | {"up": np.arange(60), "down": np.arange(60)[::-1]}
    write_columns("e.root", {"t": events, "v": vz_of(EVENTS)})
    for index, link in enumerate(["up", "down"]):
        config = config_for("e.root", cuts={"events": "v.vz > 0"}, tree="t", related={"v": {"tree": "v", "row": link}})
        cli("run", save_config("c.yaml", config), "--shard", f"{index}/2", "-o", f"{index}.state")
    with pytest.raises(effcorr.DataError, match=r"input \(its layout\)"):
        effcorr.merge(["0.state", "1.state"])
