"""URLs, against real servers on loopback."""

import contextlib
import http.server
import os
import re
import shutil
import socket
import ssl
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest
from helpers import ROOT_FILES, assert_same, net_config

import effcorr

FILE = ROOT_FILES / "vectors_zlib.root"


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


class Handler(http.server.BaseHTTPRequestHandler):
    """Answers each request as the next of the server's `moods` says, and properly when they run out."""

    def do_GET(self):
        mood = self.server.moods.pop(0) if self.server.moods else "fine"
        if mood == "stall":
            self.server.finished.wait(20)
        elif self.path != "/events.root" or mood == "busy":
            self.send_error(503 if mood == "busy" else 404)
        else:
            data = FILE.read_bytes()
            start, last = map(int, re.findall(r"\d+", self.headers["Range"]))
            part = data[start : last + 1]
            self.send_response(200 if mood == "no ranges" else 206)
            self.send_header("Content-Range", f"bytes {start}-{last}/{len(data)}")
            self.send_header("Content-Length", str(len(part)))
            self.end_headers()
            self.wfile.write(part[:-1] if mood == "cut" else part)

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def web_server(moods=(), certificate=None):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.moods, server.finished = list(moods), threading.Event()
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, args=[0.02])
        thread.start()
        try:
            yield f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.finished.set()
            server.shutdown()
            thread.join()


def read(url, **network):
    return effcorr.run(net_config(url), overrides={f"input.{key}": value for key, value in network.items()})


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_https(monkeypatch):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", "key.pem", "-out", "cert.pem"], check=True, capture_output=True)
    Path("both.pem").write_text(Path("key.pem").read_text() + Path("cert.pem").read_text())
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "cert.pem")
    with web_server(certificate="both.pem") as url:
        assert_same(read(f"{url}/events.root:events"), read(FILE))


def test_http_failures_are_retried():
    with web_server(["busy", "fine", "stall", "fine", "fine", "cut"]) as url:
        assert_same(read(f"{url}/events.root", timeout=1), read(FILE))


@pytest.mark.parametrize(
    ("moods", "name", "message"),
    [
        (["stall"] * 2, "events", r"timed out after 0.2 s \(2 tries"),
        (["busy"] * 2, "events", "HTTP 503"),
        (["no ranges"], "events", "byte ranges"),
        ([], "other", r"HTTP 404 Not Found\.$"),
    ],
)
def test_http_failures_that_last(moods, name, message):
    with web_server(moods) as url, pytest.raises(effcorr.DataError, match=f"{url}/{name}.root: .*{message}"):
        read(f"{url}/{name}.root", timeout=0.2 if "stall" in moods else 10, retries=1)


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


def test_an_xrootd_server_that_never_answers():
    pytest.importorskip("XRootD")
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(effcorr.DataError, match="2 tries"):
        read(f"root://127.0.0.1:{silent.getsockname()[1]}//events.root", timeout=1, retries=1)
