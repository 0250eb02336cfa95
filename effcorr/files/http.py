"""Reads a file from a web server, with the user's token and certificate."""

import contextlib
import email.utils
import ipaddress
import os
import re
import sys
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from effcorr.errors import import_extra
from effcorr.files.connection import BusyServerError
from effcorr.files.credentials import UnusableCredentialError, bearer_token, client_certificate

_CONTENT_RANGE = re.compile(r"(?:bytes[ =]*)?(?:(?P<first>\d+)-(?P<last>\d+)|\*)/(?P<size>\d+|\*)", re.IGNORECASE)
_REFUSALS = (400, 401, 403, 404)
_BEYOND_ANY_FILE = 1 << 44


class HttpConnection:
    """A Connection for http:// and https://."""

    def __init__(self, url: str, timeout: float) -> None:
        self._requests = import_extra("requests", "http")
        self._url = url
        self._timeout = timeout
        self._session = self._new_session()
        self._anonymous = False
        self._size: int | None = None
        #: what became of the credentials, for the message if the server refuses
        self._remarks: list[str] = []

    def size(self) -> int:
        if not self._part(0, 1):
            return 0
        if self._size is None:
            return self._size_by_probing()
        return self._size

    def read(self, start: int, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:  # a server may send less than was asked for
            part = self._part(start + len(data), count - len(data))
            if not part:
                break
            data += part
        return bytes(data)

    def beginning(self, count: int) -> bytes:
        with self._reply({}) as reply:
            if reply.status_code != 200:
                raise self._failure(reply)
            return _body(reply, count)

    def close(self) -> None:
        self._session.close()

    def _part(self, start: int, count: int) -> bytes:
        """At most `count` bytes from one request, and none beyond the end of the file."""
        with self._reply({"Range": f"bytes={start}-{start + count - 1}"}) as reply:
            if reply.status_code == 200:
                length = reply.headers.get("Content-Length")
                if length == "0" or (start == 0 and length == str(count)):
                    self._note_size(int(length))
                    return _body(reply, count)
                raise PermissionError("the server does not serve byte ranges, so download the file first")
            if reply.status_code not in (206, 416):
                raise self._failure(reply)
            stated = _CONTENT_RANGE.fullmatch(reply.headers.get("Content-Range", "").strip())
            if stated and stated["size"] != "*":
                self._note_size(int(stated["size"]))
            if reply.status_code == 416:
                return b""
            if not stated or not stated["first"]:
                raise OSError("the server sent a part of the file without a valid Content-Range")
            if int(stated["first"]) != start:
                raise OSError(f"the server sent the bytes from {stated['first']} on, not from {start}")
            return _body(reply, min(count, int(stated["last"]) + 1 - start))

    def _note_size(self, size: int) -> None:
        if self._size not in (None, size):
            raise PermissionError("the file changed on the server while it was being read")
        self._size = size

    def _size_by_probing(self) -> int:
        """For a server that answers `Content-Range: bytes 0-0/*`."""
        with self._reply({}, "HEAD") as reply:
            if reply.status_code == 200 and reply.headers.get("Content-Length", "").isdecimal():
                return int(reply.headers["Content-Length"]) or self._size_by_bisection()
        return self._size_by_bisection()

    def _size_by_bisection(self) -> int:
        inside, beyond = 0, _BEYOND_ANY_FILE
        while self._size is None and beyond - inside > 1:
            middle = (inside + beyond) // 2
            if self._part(middle, 1):
                inside = middle
            else:
                beyond = middle
        return self._size or beyond

    @contextlib.contextmanager
    def _reply(self, headers: dict[str, str], method: str = "GET") -> Iterator[Any]:
        """The errors of requests quote the URL, so they are put in other words."""
        unrelated = sys.exception()
        try:
            with self._send(method, {**headers, "Accept-Encoding": "identity"}) as reply:
                yield reply
        except self._requests.Timeout:
            raise TimeoutError(f"timed out after {self._timeout:g} s") from None
        except self._requests.exceptions.SSLError as error:
            hint = "see X509_CERT_DIR and X509_USER_PROXY"
            raise OSError("; ".join([str(_first_cause(error, unrelated)), *self._remarks, hint])) from None
        except ValueError:
            raise PermissionError("not a valid URL. In a password, write / ? # and @ as %2F %3F %23 and %40") from None
        except self._requests.RequestException as error:
            raise OSError(str(_first_cause(error, unrelated))) from None

    def _send(self, method: str, headers: dict[str, str]) -> Any:
        options = {"headers": headers, "timeout": self._timeout, "stream": True}
        credentials = {}
        if not self._anonymous:
            credentials = self._credentials()
        if not credentials:
            return self._session.request(method, self._url, **options)
        try:
            reply = self._session.request(method, self._url, **options, **credentials)
        except self._requests.exceptions.SSLError:
            public = self._public_reply(method, options)
            if public is None:
                raise
            return public
        if reply.status_code in _REFUSALS and method == "GET":
            reply.close()
            return self._public_reply(method, options) or reply
        return reply

    def _public_reply(self, method: str, options: dict[str, Any]) -> Any:
        """Servers of public files and of signed URLs may refuse credentials that are meant for others."""
        self._session.close()
        self._session = self._new_session()
        with contextlib.suppress(self._requests.RequestException):
            reply = self._session.request(method, self._url, **options)
            if reply.ok:
                self._anonymous = True
                return reply
            reply.close()
        return None

    def _credentials(self) -> dict[str, Any]:
        """Arguments for requests, which drops the token on a redirect to another host or port, or to plain http."""
        credentials: dict[str, Any] = {}
        self._remarks = []
        address = urlsplit(self._url)
        try:
            token = None
            if address.username is None:
                token = bearer_token()
            if token and self._is_private():
                credentials["auth"] = _BearerAuth(token)
                self._remarks.append("the bearer token was sent to the host of this URL, and may have expired")
            elif token:
                self._remarks.append("the bearer token is not sent over plain http, so use https")
        except UnusableCredentialError as error:
            self._remarks.append(str(error))
        try:
            certificate = None
            if address.scheme == "https":
                certificate = client_certificate()
            if certificate:
                credentials["cert"] = certificate
                self._remarks.append("the client certificate was offered")
        except UnusableCredentialError as error:
            self._remarks.append(str(error))
        return credentials

    def _is_private(self) -> bool:
        """Whether nobody on the way can read a request."""
        address = urlsplit(self._url)
        if address.scheme == "https":
            return True
        if self._requests.utils.select_proxy(self._url, self._requests.utils.get_environ_proxies(self._url)):
            return False
        try:
            return ipaddress.ip_address(address.hostname or "").is_loopback
        except ValueError:
            return address.hostname == "localhost"

    def _new_session(self) -> Any:
        session = self._requests.Session()
        folder = os.environ.get("X509_CERT_DIR", "")
        if os.path.isdir(folder):
            adapter = session.get_adapter("https://")
            usual_setup = adapter.cert_verify

            # verify=folder would replace the usual authorities, where the grid's are to be added to them.
            def setup(pool: Any, *arguments: Any) -> None:
                usual_setup(pool, *arguments)
                pool.ca_cert_dir = pool.ca_cert_dir or folder

            adapter.cert_verify = setup
        return session

    def _failure(self, reply: Any) -> OSError:
        message = f"HTTP {reply.status_code} {reply.reason}"
        if reply.status_code in (401, 403):
            remarks = self._remarks or ["if it needs credentials, set BEARER_TOKEN or X509_USER_PROXY"]
            return PermissionError("; ".join([message, *remarks]))
        if reply.status_code == 404:
            return FileNotFoundError(message)
        return BusyServerError(message, _seconds_to_wait(reply.headers))


class _BearerAuth:
    def __init__(self, token: str) -> None:
        self._token = token

    def __call__(self, request: Any) -> Any:
        request.headers["Authorization"] = f"Bearer {self._token}"
        return request


def _body(reply: Any, count: int) -> bytes:
    data = bytearray()
    for block in reply.iter_content(1 << 18):
        data += block
        if len(data) > count:
            return bytes(data[: max(count, 0)])
    if reply.raw.length_remaining:  # older versions of urllib3 do not check
        raise OSError("the server broke off its reply")
    return bytes(data)


def _first_cause(error: BaseException, unrelated: BaseException | None) -> BaseException:
    """`unrelated` was being handled before the request, and so ends the chain."""
    cause = error.__cause__ or error.__context__
    if cause is None or cause is unrelated:
        return error
    return _first_cause(cause, unrelated)


def _seconds_to_wait(headers: Any) -> float:
    """Retry-After is a number of seconds, or a date by the server's clock."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text):
        return float(text)
    until = _timestamp(text)
    if until is None:
        return 0.0
    return until - (_timestamp(headers.get("Date", "")) or time.time())


def _timestamp(date: str) -> float | None:
    try:
        parts = email.utils.parsedate_tz(date)
        if not parts:
            return None
        return email.utils.mktime_tz(parts)
    except (ValueError, OverflowError):
        return None
