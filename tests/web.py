"""A web server on loopback with chosen faults, and surroundings without the machine's credentials."""

import contextlib
import http.server
import os
import re
import ssl
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

import pytest
from helpers import ROOT_FILES

FILE = ROOT_FILES / "vectors_zlib.root"
#: the server's clock, which is not the client's
NOON = 1_000_000_000


@pytest.fixture(autouse=True)
def no_credentials(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith(("BEARER_TOKEN", "X509_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@dataclass
class Habits:
    #: how to answer the next requests; the others are answered properly
    moods: list
    files: dict = field(default_factory=lambda: {"/events.root": FILE.read_bytes()})
    #: the longest part that is sent
    most: int = 1 << 30
    tells_size: bool = True
    head: bool = True
    retry_after: str | None = None
    redirect: str | None = None
    #: the Authorization headers that are let in, None being no header; all by default
    admits: list | None = None
    #: collects the Authorization header of each request
    seen: list = field(default_factory=list)
    #: the answer to several ranges: "parts", "reversed", "first", "span", "whole", "refusal" or "hang-up"
    vectors: str = "parts"
    #: gives the ETag of the next reply
    etag: Callable = lambda: None
    #: collects the length of the data in each reply
    sent: list = field(default_factory=list)


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        habits = self.server.habits
        mood = habits.moods.pop(0) if habits.moods else "fine"
        data = habits.files.get(self.path, habits.files.get(self.path.partition("?")[0]))
        habits.seen.append(self.headers["Authorization"])
        if mood == "stall":
            self.server.finished.wait(20)
        elif mood == "busy":
            self.reply(503, {"Retry-After": habits.retry_after})
        elif mood == "gone":
            self.reply(410)
        elif mood == "expired":
            self.reply(403)
        elif habits.redirect:
            self.reply(302, {"Location": habits.redirect})
        elif habits.admits is not None and self.headers["Authorization"] not in habits.admits:
            self.reply(401)
        elif data is None:
            self.reply(404)
        elif self.command == "HEAD" and not habits.head:
            self.reply(405)
        elif mood == "no ranges" or not self.headers["Range"]:
            self.reply(200, {}, data, mood)
        elif "," in self.headers["Range"]:
            self.reply_to_vector(data, mood)
        else:
            self.reply_with_part(data, mood, *self.ranges()[0])

    def do_HEAD(self):
        self.do_GET()

    def ranges(self):
        return [(int(start), int(last)) for start, last in re.findall(r"(\d+)-(\d+)", self.headers["Range"])]

    def reply_to_vector(self, data, mood):
        way, ranges = self.server.habits.vectors, self.ranges()
        if way == "whole":
            self.reply(200, {}, data, mood)
        elif way == "refusal":
            self.reply(400)
        elif way == "hang-up":
            self.server.habits.sent.append(0)
        elif way == "first":
            self.reply_with_part(data, mood, *ranges[0])
        elif way == "span":
            self.reply_with_part(data, mood, ranges[0][0], ranges[-1][1])
        else:
            self.reply_with_parts(data, mood, sorted(ranges, reverse=way == "reversed"))

    def reply_with_parts(self, data, mood, ranges):
        pieces = []
        for start, last in ranges:
            start += mood == "shifted"
            part = data[start : last + 1][: self.server.habits.most]
            stated = f"bytes {start}-{start + len(part) - 1}/{len(data) + (mood == 'grown')}"
            pieces += [f"\r\n--edge\r\nContent-Type: a/b\r\nContent-Range: {stated}\r\n\r\n".encode(), part]
        body = b"".join([*pieces, b"\r\n--edge--\r\n"])
        self.reply(206, {"Content-Type": "multipart/byteranges; boundary=edge"}, body, mood)

    def reply_with_part(self, data, mood, start, last):
        habits = self.server.habits
        start += mood == "shifted"
        part = data[start : last + 1][: habits.most]
        size = len(data) + (mood == "grown") if habits.tells_size else "*"
        if part:
            self.reply(206, {"Content-Range": f"bytes {start}-{start + len(part) - 1}/{size}"}, part, mood)
        else:
            self.reply(416)

    def reply(self, status, headers=None, body=b"", mood="fine"):
        self.server.habits.sent.append(len(body))
        self.send_response(status)
        for name, value in {"Content-Length": len(body), "ETag": self.server.habits.etag(), **(headers or {})}.items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        if self.command == "GET":
            with contextlib.suppress(ConnectionError):
                self.wfile.write(body[:-1] if mood == "cut" else body)

    def date_time_string(self, timestamp=None):
        return super().date_time_string(NOON)

    def log_message(self, *arguments):
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64  # a client opens several connections at once


@contextlib.contextmanager
def web_server(moods=(), certificate=None, trusts=None, **habits):
    """Yields its URL. With `trusts`, it demands a client certificate from that authority."""
    with Server(("127.0.0.1", 0), Handler) as server:
        server.habits, server.finished = Habits(list(moods), **habits), threading.Event()
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            if trusts:
                context.verify_mode = ssl.CERT_REQUIRED
                context.load_verify_locations(trusts)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, args=[0.005])
        thread.start()
        try:
            yield f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}"
        finally:
            server.finished.set()
            server.shutdown()
            thread.join()
