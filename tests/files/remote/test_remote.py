"""URLs, against real servers on loopback."""

import email.utils
import gzip
import io
import itertools
import multiprocessing
import os
import pickle
import shutil
import socket
import subprocess
import tempfile
import zipfile
from pathlib import Path

import pytest
from helpers import assert_same, net_config, save_config
from web import FILE, NOON, no_credentials, web_server  # noqa: F401

import effcorr
from effcorr.config.loading.load import load_config
from effcorr.files.remote import RemoteFile, download
from effcorr.files.remote.link import Network
from effcorr.files.text import read_text
from effcorr.files.text.yaml import read_yaml
from effcorr.jobs.job import prepare_job
from effcorr.jobs.per_event import write_per_event
from effcorr.jobs.plan import Planner
from effcorr.jobs.run import Options, run_job
from effcorr.jobs.tasks import do_task


@pytest.fixture
def pauses(monkeypatch):
    """The seconds of each pause, none of which is made."""
    seconds = []
    monkeypatch.setattr("effcorr.files.remote.link.time.sleep", seconds.append)
    return seconds


def read(url, **network):
    return effcorr.run(net_config(url), overrides={f"input.{key}": value for key, value in network.items()})


@pytest.mark.usefixtures("pauses")
def test_http_failures_are_retried():
    with web_server(["busy", "fine", "stall", "fine", "fine", "cut"]) as url:
        assert_same(read(f"{url}/events.root", timeout=1), read(FILE))


@pytest.mark.parametrize(
    ("moods", "name", "message"),
    [
        (["stall"] * 2, "events", r"timed out after 0.2 s \(2 tries"),
        (["busy"] * 2, "events", "HTTP 503"),
        (["no ranges"], "events", "byte ranges"),
        (["fine", "shifted", "shifted"], "events", "bytes from 1 on, not from 0"),
        (["fine", "grown"], "events", "changed on the server"),
        (["gone"], "events", r"HTTP 410 Gone\.$"),
        ([], "other", r"HTTP 404 Not Found\.$"),
    ],
)
@pytest.mark.usefixtures("pauses")
def test_http_failures_that_last(moods, name, message):
    with web_server(moods) as url, pytest.raises(effcorr.DataError, match=f"{url}/{name}.root: .*{message}"):
        read(f"{url}/{name}.root", timeout=0.2 if "stall" in moods else 10, retries=1)


@pytest.mark.parametrize(
    ("asked", "pause"),
    [("7", 7), (email.utils.formatdate(NOON + 42, usegmt=True), 42), ("86400", 120), ("0", 0.5), ("soon", 0.5)],
)
def test_retry_after(pauses, asked, pause):
    with web_server(["busy"], retry_after=asked) as url:
        assert download(f"{url}/events.root") == FILE.read_bytes()
    assert pauses == [pause]


@pytest.mark.parametrize("habits", [{"most": 5000}, {"tells_size": False}, {"tells_size": False, "head": False}])
def test_short_replies_and_unknown_sizes(habits):
    with web_server(**habits) as url, RemoteFile(f"{url}/events.root", Network(retries=0)) as file:
        assert file.seek(0, os.SEEK_END) == FILE.stat().st_size
        file.seek(3)
        assert file.read() == FILE.read_bytes()[3:]


@pytest.mark.usefixtures("pauses")
def test_text_by_url():
    files = {"/a.yaml.gz": gzip.compress(b"a: 1\r\n"), "/b.txt": b"0123456789"}
    with web_server(["busy", "cut"], files=files) as url:
        assert read_text(f"{url}/b.txt") == "0123456789"
        assert read_yaml(f"{url}/a.yaml.gz?token=abc").data == {"a": 1}
        assert download(f"{url}/b.txt", limit=10) == b"0123456789"
        with pytest.raises(effcorr.DataError, match="limit of 9 bytes"):
            download(f"{url}/b.txt", limit=9)
        with pytest.raises(effcorr.ConfigError, match="404"):
            read_text(f"{url}/c.txt")


def test_an_etag_that_changes_while_the_file_is_open():
    etags = itertools.chain(['"a"', 'W/"a"'], itertools.repeat('"b"'))
    with web_server(etag=etags.__next__) as url, RemoteFile(f"{url}/events.root", Network()) as file:
        assert file.read(4) == b"root"
        with pytest.raises(effcorr.DataError, match=r"changed on the server.*ETag\)\.$"):
            file.read(4)


@pytest.mark.parametrize("change", ["ETag", "content"])
def test_a_file_that_changes_between_tasks(change):
    files, etag = {"/events.root": FILE.read_bytes()}, ["a"]
    with web_server(files=files, etag=lambda: etag[0]) as url:
        job = prepare_job(load_config(save_config("c.yaml", net_config(f"{url}/events.root"))))
        first, second, *_ = Planner(job, 2, {}).tasks()
        in_worker = pickle.loads(pickle.dumps(job.reader))
        assert do_task(in_worker, first).events_read
        if change == "ETag":
            etag[0] = "b"
        else:
            files["/events.root"] += b"\0"
        for reader in (in_worker, pickle.loads(pickle.dumps(job.reader))):
            with pytest.raises(effcorr.DataError, match=r"changed .*while it was being read"):
                do_task(reader, second)


def test_a_file_that_changes_before_its_events_are_written():
    files = {"/events.root": FILE.read_bytes()}
    with web_server(files=files) as url:
        job = prepare_job(load_config(net_config(f"{url}/events.root")))
        coverage = run_job(job, Options()).coverage
        files["/events.root"] += b"\0"
        with pytest.raises(effcorr.DataError, match="changed since its events were counted"):
            write_per_event(job, coverage, Path("out.root"))


def test_a_mirror_may_have_another_etag():
    etags = {}
    for etag in "ab":
        with web_server(etag=etag.upper) as url, RemoteFile(f"{url}/events.root", Network(), etags) as file:
            assert file.read(4) == b"root"
    assert sorted(etags.values()) == ["A", "B"]


@pytest.mark.parametrize("name", ["a.zip#e.root", "a.zip?SECRET#e.root:events", "a.zip#e.root?SECRET"])
def test_a_member_of_a_remote_archive(name):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("log", "x" * 999)
        archive.write(FILE, "e.root")
    with web_server(files={"/a.zip": packed.getvalue()}) as url:
        assert_same(read(f"{url}/{name}"), read(FILE))
        with pytest.raises(effcorr.DataError, match="no member") as caught:
            read(f"{url}/{name.replace('e.root', 'f.root')}")
    assert "SECRET" not in str(caught.value)


@pytest.fixture
def xrootd():
    """xrootd cannot be told an address to bind to, so it is handed a socket that is already bound to loopback."""
    pytest.importorskip("XRootD")
    if not shutil.which("xrootd"):
        pytest.skip("needs the xrootd server")
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as listener:
        os.chmod(folder, 0o777)  # the server refuses to run as root
        shutil.copy(FILE, f"{folder}/events.root")
        os.chmod(f"{folder}/events.root", 0o644)
        Path(folder, "config").write_text(f"all.export {folder} r/o\nall.adminpath {folder}\nall.pidpath {folder}\n")
        port = listener.getsockname()[1]
        as_user = "-R nobody" * (os.geteuid() == 0)
        start = f"LISTEN_PID=$$ LISTEN_FDS=1 exec xrootd -I v4 -p {port} -c config {as_user} 3<&0 </dev/null"
        with subprocess.Popen(["sh", "-c", start], cwd=folder, stdin=listener.fileno()) as server:
            try:
                yield f"root://127.0.0.1:{port}/{folder}"
            finally:
                server.kill()


def test_xrootd(xrootd):
    assert_same(read(f"{xrootd}/events.root:events", timeout=20), read(FILE))
    with pytest.raises(effcorr.DataError, match=r"other\.root.*[Nn]o such file"):
        read(f"{xrootd}/other.root")
    assert download(f"{xrootd}/events.root?authz=SECRET") == FILE.read_bytes()
    with pytest.raises(effcorr.DataError, match=r"[Nn]o such file") as caught:
        read(f"{xrootd}/other.root?authz=SECRET")
    assert "SECRET" not in str(caught.value)


def test_the_callers_xrootd_settings_stay(xrootd):
    client = pytest.importorskip("XRootD.client")
    names = ["ConnectionRetry", "ConnectionWindow", "StreamErrorWindow", "TimeoutResolution"]
    before = list(map(client.EnvGetInt, names))
    with RemoteFile(f"{xrootd}/events.root", Network(17)):
        with pytest.raises(effcorr.DataError):
            read(f"{xrootd}/other.root", timeout=17)
        assert client.EnvGetInt("ConnectionWindow") == 17
    assert list(map(client.EnvGetInt, names)) == before


def test_workers_are_not_forked_after_a_map_came_by_xrootd(xrootd, monkeypatch):
    Path("/", xrootd.split("//")[2], "m.yaml").write_text("a: {axes: [{name: pt, edges: [0, 99]}], values: [0.5]}")

    def get_context(method):
        raise LookupError(method)

    monkeypatch.setattr(multiprocessing, "get_context", get_context)
    with pytest.raises(LookupError, match="spawn"):
        effcorr.run(net_config(FILE, efficiency=f"{xrootd}/m.yaml"), workers=2)


def test_xroots_goes_to_the_xrootd_client(monkeypatch):
    def refuse(url, timeout):
        raise FileNotFoundError("asked by XRootD")

    monkeypatch.setattr("effcorr.files.remote.link.XRootDConnection", refuse)
    with pytest.raises(effcorr.DataError, match="asked by XRootD"):
        read("xroots://127.0.0.1//events.root")


def test_xrootd_reads_a_vector(xrootd, monkeypatch):
    monkeypatch.setattr("effcorr.files.remote.connection.XRootDConnection._LONGEST_ELEMENT", 70)
    monkeypatch.setattr("effcorr.files.remote.connection.XRootDConnection._MAX_ELEMENTS", 7)
    monkeypatch.delattr("effcorr.files.remote.connection.XRootDConnection.read")
    ranges = [(start, 100) for start in range(0, 5000, 500)]
    with RemoteFile(f"{xrootd}/events.root", Network(20, 0)) as file:
        file.expect([ranges])
        for start, count in ranges:
            file.seek(start)
            assert file.read(count) == FILE.read_bytes()[start : start + count]


def test_an_xrootd_server_that_never_answers():
    pytest.importorskip("XRootD")
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(effcorr.DataError, match="2 tries"):
        read(f"root://127.0.0.1:{silent.getsockname()[1]}//events.root", timeout=1, retries=1)
