"""What is asked of a server, counted there."""

import threading
import tracemalloc
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import assert_same, net_config
from web import no_credentials, web_server  # noqa: F401

import effcorr
from effcorr.config.schema.input_keys import InputSettings
from effcorr.events.chunking import Limits
from effcorr.events.filelist import InputFile
from effcorr.events.source import EventSource
from effcorr.files.remote import RemoteFile
from effcorr.files.remote.http import split_parts
from effcorr.files.remote.link import Network

DATA = np.random.default_rng(1).bytes(1 << 20)
SCATTERED = [(start, 1000) for start in range(0, 100_000, 10_000)]
PARTS = 40
#: the file's header, its last 64 kB, and the samples for its fingerprint
TO_OPEN = 100_000


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("effcorr.files.remote.link.time.sleep", lambda seconds: None)


def read(file, start, count):
    file.seek(start)
    return file.read(count)


def assert_reads(file, ranges):
    for start, count in ranges:
        assert read(file, start, count) == DATA[start : start + count]


def tracks(rng):
    """Of 500 events. They take 12 bytes each in the branches that are used, and 32 in the other."""
    columns = {"pt": rng.uniform(0.2, 2, 1000), "charge": rng.choice(np.int32([-1, 1]), 1000)}
    return columns | {"unused": rng.random((1000, 4))}


def write(layout):
    """Uncompressed, so that sizes are known. Gives the keys of `input`."""
    rng = np.random.default_rng(2)
    with uproot.recreate("a.root", compression=None) as file:
        for part in range(PARTS):
            columns = tracks(rng)
            if layout == "folders":
                columns["index"] = np.arange(1000, dtype=np.int32) // 2
                file.mktree(f"DF_{part}/tracks", columns)
                file.mktree(f"DF_{part}/events", {"vz": np.zeros(500, np.int8)})
                continue
            columns["unused"] = columns["unused"].ravel()
            columns = {name: ak.unflatten(values, len(values) // 500) for name, values in columns.items()}
            if part:
                file["events"].extend(columns)
            elif layout == "ttree":
                file.mktree("events", columns)
            else:
                file.mkrntuple("events", columns)
    if layout == "folders":
        return {"tree": "DF_*/tracks", "events": {"tree": "events", "index": "index"}}
    return {"tree": "events"}


def run(location, keys):
    return effcorr.run(net_config() | {"input": {"files": [location], **keys}})


@pytest.mark.parametrize("layout", ["ttree", "folders", "rntuple"])
def test_few_requests_and_no_unused_branches(layout):
    keys, sent = write(layout), []
    content = Path("a.root").read_bytes()
    with web_server(files={"/a.root": content}, sent=sent) as url:
        assert_same(run(f"{url}/a.root", keys), run("a.root", keys))
    assert len(sent) < PARTS  # there are at least two baskets in each part, and the file is opened twice
    assert sum(sent) < len(content) - 32_000 * PARTS + 4 * TO_OPEN + (layout == "folders") * 400_000
    assert not [thread for thread in threading.enumerate() if thread.name == "effcorr-fetch"]


@pytest.mark.parametrize("layout", ["ttree", "folders", "rntuple"])
def test_a_shard_fetches_only_its_part(layout):
    settings, sent = InputSettings(**write(layout)), []
    with (
        web_server(files={"/a.root": Path("a.root").read_bytes()}, sent=sent) as url,
        EventSource(InputFile(f"{url}/a.root"), settings) as source,
    ):
        sent.clear()
        assert sum(chunk.size for chunk in source.chunks(["pt"], 5000, 10_000, Limits())) == 5000
    assert len(sent) == 1
    # 10,000 tracks of 8 bytes, and 4 bytes for each track or 8 for each event to tell whose they are
    assert 80_000 < sum(sent) < 130_000


@pytest.mark.parametrize(
    ("habits", "requests"),
    [
        ({"vectors": "parts"}, 2),
        ({"vectors": "reversed"}, 2),
        *(({"vectors": way}, 1 + 20) for way in ("first", "span", "whole", "refusal", "hang-up")),
        ({"most": 600}, 1 + 40),
    ],
)
def test_servers_with_and_without_several_ranges_in_a_request(habits, requests):
    sent, later = [], [(start + 500_000, count) for start, count in SCATTERED]
    with web_server(files={"/a": DATA}, sent=sent, **habits) as url, RemoteFile(f"{url}/a", Network(retries=0)) as file:
        for ranges in (SCATTERED, later):
            file.expect([ranges])
            assert_reads(file, ranges)
    assert len(sent) == 1 + requests  # the first is for the size


@pytest.mark.parametrize("mood", ["busy", "cut", "stall", "shifted"])
def test_a_passing_failure_in_the_background(mood):
    with web_server(["fine", mood], files={"/a": DATA}) as url, RemoteFile(f"{url}/a", Network(0.5, 1)) as file:
        file.expect([SCATTERED])
        assert_reads(file, SCATTERED)


def test_a_server_that_has_served_several_ranges_is_asked_so_again_after_a_failure():
    sent, later = [], [(start + 500_000, count) for start, count in SCATTERED]
    with (
        web_server(["fine", "fine", "cut"], files={"/a": DATA}, sent=sent) as url,
        RemoteFile(f"{url}/a", Network(retries=1)) as file,
    ):
        for ranges in (SCATTERED, later):
            file.expect([ranges])
            assert_reads(file, ranges)
    assert len(sent) == 1 + 3


@pytest.mark.parametrize(("mood", "message"), [("busy", r"HTTP 503.*\(2 tries"), ("grown", "changed on the server")])
def test_a_lasting_failure_in_the_background(mood, message):
    with web_server(["fine", mood, mood], files={"/a": DATA}) as url, RemoteFile(f"{url}/a?SECRET", Network(9, 1)) as f:
        f.expect([SCATTERED])
        with pytest.raises(effcorr.DataError, match=message) as caught:
            read(f, 0, 10)
    assert "SECRET" not in str(caught.value)


def test_data_that_look_like_the_start_of_a_part():
    data = b"\r\n--b\r\nContent-Range: bytes 0-0/99\r\n\r\n"
    body = b"--b\r\ncontent-range: bytes 10-%d/99\r\n\r\n%s\r\n--b--" % (9 + len(data), data)
    assert split_parts(body, b"--b", [(10, 5), (20, 10)]) == ([data[:5], data[10:20]], {99})
    assert split_parts(body, b"--b", [(0, 1)]) is None
    assert split_parts(body.replace(data, data[1:]), b"--b", [(10, 5)]) is None


def test_reading_ahead_is_bounded_and_fetches_nothing_twice(monkeypatch):
    monkeypatch.setattr("effcorr.files.remote.STAGE_BYTES", 1 << 18)
    monkeypatch.setattr("effcorr.files.remote._BYTES_BEHIND", 0)
    size, step, sent = 16 << 20, 1 << 15, []
    ranges = [(start, step) for start in range(0, size, step)]
    with web_server(files={"/a": bytes(size)}, sent=sent) as url, RemoteFile(f"{url}/a", Network()) as file:
        file.expect([ranges[0::2], ranges[1::2]])
        tracemalloc.start()
        try:
            for start, count in ranges:
                read(file, start, count)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < size / 2
    assert sum(sent) == 1 + size
    assert len(sent) == 1 + 65


def test_columns_can_be_read_in_any_order(monkeypatch):
    monkeypatch.setattr("effcorr.files.remote.STAGE_BYTES", 30_000)
    monkeypatch.setattr("effcorr.files.remote._BYTES_BEHIND", 0)
    ranges = [(start, 5000) for start in range(0, 1_000_000, 5000)]
    with web_server(files={"/a": DATA}) as url, RemoteFile(f"{url}/a", Network()) as file:
        file.expect([ranges[0::2], ranges[1::2], ranges[:9], [(-5, 9), (len(DATA) - 3, 9), (len(DATA), 1)]])
        assert_reads(file, ranges[0::2] + ranges[1::2])
        assert_reads(file, np.random.default_rng(3).integers(0, [len(DATA), 3000], (20, 2)))


def test_closing_does_not_wait_for_a_silent_server(monkeypatch):
    monkeypatch.setattr("effcorr.files.remote.STAGE_BYTES", 1000)
    monkeypatch.setattr("effcorr.files.remote.link._SECONDS_TO_FINISH", 0)
    monkeypatch.setattr("effcorr.files.remote.link.MAX_CONNECTIONS", 1)
    seen = []
    with web_server(["fine", "fine", "stall"], files={"/a": DATA}, seen=seen) as url:
        with RemoteFile(f"{url}/a", Network()) as file:
            file.expect([SCATTERED])
            assert_reads(file, SCATTERED[:1])
            while len(seen) < 3:
                threading.Event().wait(0.01)
        (waiting,) = (thread for thread in threading.enumerate() if thread.name == "effcorr-fetch")
        assert waiting.daemon
    waiting.join()
    assert len(seen) == 3


def test_a_redirect_is_followed_once_and_takes_no_token_along(monkeypatch):
    monkeypatch.setenv("BEARER_TOKEN", "good")
    at_door, at_pool = [], []
    with (
        web_server(files={"/a": DATA}, seen=at_pool) as pool,
        web_server(redirect=f"{pool}/a", seen=at_door) as door,
        RemoteFile(f"{door}/a", Network(retries=0)) as file,
    ):
        assert_reads(file, SCATTERED[:2])
        file.expect([SCATTERED])
        assert_reads(file, SCATTERED)
    assert (at_door, at_pool) == (["Bearer good"], [None] * 4)


@pytest.mark.parametrize("fault", ["expired", "busy", "no ranges", "stall"])
def test_the_first_url_is_asked_again_when_the_target_fails(fault):
    at_door = []
    with (
        web_server(["fine", "fine", fault], files={"/a": DATA}) as pool,
        web_server(redirect=f"{pool}/a", seen=at_door) as door,
        RemoteFile(f"{door}/a", Network(0.5, 0)) as file,
    ):
        assert_reads(file, SCATTERED)
    assert len(at_door) == 2


def test_addresses_that_work_only_once_are_soon_not_tried():
    at_door, at_pool = [], []
    with (
        web_server(["fine", "expired"] * 3, files={"/a": DATA}, seen=at_pool) as pool,
        web_server(redirect=f"{pool}/a", seen=at_door) as door,
        RemoteFile(f"{door}/a", Network(retries=0)) as file,
    ):
        assert_reads(file, SCATTERED)
    assert (len(at_door), len(at_pool)) == (11, 11 + 3)
