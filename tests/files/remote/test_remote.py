"""URLs, against real servers on loopback."""

import email.utils
import gzip
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from helpers import assert_same, net_config
from web import FILE, NOON, no_credentials, web_server  # noqa: F401

import effcorr
from effcorr.files.remote import RemoteFile, download
from effcorr.files.remote.link import Network
from effcorr.files.text import read_text
from effcorr.files.text.yaml import read_yaml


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
