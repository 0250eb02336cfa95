"""Serves one file over HTTP on 127.0.0.1, and answers each request after a delay, as a distant server would."""

import contextlib
import http.server
import re
import threading
import time


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True  # or a small answer would wait for 40 ms more

    def handle(self):
        with contextlib.suppress(ConnectionError):  # a client hangs up on a whole file that it did not want
            super().handle()

    def do_HEAD(self):
        self._send_head()

    def do_GET(self):
        self.wfile.write(self._send_head())

    def _send_head(self):
        """Returns the body. As object stores do, it gives the whole file unless it is asked for a single range."""
        self.server.requests.append(self.command)
        time.sleep(self.server.latency)
        body = self.server.content
        size = len(body)
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if asked:
            first = int(asked[1])
            body = body[first : int(asked[2] or size) + 1]
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {first}-{first + len(body) - 1}/{size}")
        else:
            self.send_response(200)
        self.send_header("Accept-Ranges", "bytes")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        return body

    def log_message(self, *arguments):
        pass


class _Server(http.server.ThreadingHTTPServer):
    request_queue_size = 128  # a connection beyond the default of 5 would be tried again only after a second


@contextlib.contextmanager
def serving(path, latency):
    """Gives the file's URL, and a list that grows by one with each request. `latency` is in seconds."""
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.content = memoryview(path.read_bytes())
        server.latency = latency
        server.requests = []
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/{path.name}", server.requests
        finally:
            server.shutdown()
