"""Sends requests for one URL, with the user's token and certificate, and straight to where it has redirected.

The credentials are looked for where the grid's tools look for them.
"""

import contextlib
import email.utils
import functools
import ipaddress
import os
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from effcorr.errors import import_extra, reason
from effcorr.files.remote.connection import BusyServerError, Redirect, ServerNotes

_REFUSALS = (400, 401, 403, 404)
#: After so many useless redirects, the server is taken to hand out addresses that work only once.
_MAX_USELESS_REDIRECTS = 3


class WebClient:
    """A session of the requests library for one URL. Only one thread may use it at a time."""

    def __init__(self, url: str, timeout: float, notes: ServerNotes) -> None:
        self._requests = import_extra("requests", "http")
        self._url = url
        self._timeout = timeout
        self._notes = notes
        self._session = self._new_session()
        self._anonymous = False
        #: what became of the credentials, for the message if the server refuses
        self._remarks: list[str] = []

    def close(self) -> None:
        """Disconnect from the server."""
        self._session.close()

    @contextlib.contextmanager
    def reply(self, headers: dict[str, str], method: str = "GET") -> Iterator[Any]:
        """Send a request and yield the reply. The errors of requests quote the URL, so they become plain OSErrors."""
        unrelated = sys.exception()
        try:
            with self._send(method, {**headers, "Accept-Encoding": "identity"}) as reply:
                self._note_etag(reply)
                try:
                    yield reply
                except OSError:
                    self._notes.redirect = None  # the first URL may lead to a server that works
                    raise
        except self._requests.Timeout:
            raise TimeoutError(f"timed out after {self._timeout:g} s") from None
        except self._requests.exceptions.SSLError as error:
            hint = "see X509_CERT_DIR and X509_USER_PROXY"
            raise OSError("; ".join([str(_first_cause(error, unrelated)), *self._remarks, hint])) from None
        except ValueError:
            raise PermissionError("not a valid URL. In a password, write / ? # and @ as %2F %3F %23 and %40") from None
        except self._requests.RequestException as error:
            raise OSError(str(_first_cause(error, unrelated))) from None

    def _note_etag(self, reply: Any) -> None:
        """Refuse a part of another version of the file. Mirrors have different ETags, so each host has its own."""
        etag = reply.headers.get("ETag", "").removeprefix("W/")
        host = urlsplit(reply.url).netloc.rpartition("@")[2]
        if etag and reply.status_code == 206 and self._notes.etags.setdefault(host, etag) != etag:
            raise PermissionError("the file changed on the server while it was being read (it has another ETag)")

    def _send(self, method: str, headers: dict[str, str]) -> Any:
        options = {"headers": headers, "timeout": self._timeout, "stream": True}
        credentials = {} if self._anonymous else self._credentials()
        reply = self._reply_from_target(method, options, credentials.get("cert"))
        if reply is not None:
            return reply
        reply = self._reply_from_origin(method, options, credentials)
        if reply.history and reply.status_code == 206 and self._notes.useless_redirects < _MAX_USELESS_REDIRECTS:
            self._notes.redirect = Redirect(reply.url, reply.request.headers.get("Authorization"))
        return reply

    def _reply_from_target(self, method: str, options: dict[str, Any], certificate: Any) -> Any:
        """Return the reply from the target of the last redirect, or None unless that still serves the file."""
        target = self._notes.redirect
        if target is None:
            return None
        accepted = [206]
        if "," in options["headers"].get("Range", ""):
            accepted.append(200)  # this only means that it takes one range at a time
        auth = functools.partial(_authorize, target.authorization)
        with contextlib.suppress(self._requests.RequestException):
            reply = self._session.request(
                method, target.url, **options, auth=auth, cert=certificate, allow_redirects=False
            )
            if reply.status_code in accepted:
                target.has_served = True
                return reply
            reply.close()
        if self._notes.redirect is target:
            self._notes.redirect = None
            self._notes.useless_redirects += not target.has_served
        return None

    def _reply_from_origin(self, method: str, options: dict[str, Any], credentials: dict[str, Any]) -> Any:
        """Return the reply from the URL itself. If it refuses the credentials, try once without them."""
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
        """Return the reply to a request without credentials, or None if that fails too.

        Servers of public files and of signed URLs may refuse credentials that are meant for others.
        """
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
        """Return the token and the certificate as keyword arguments for requests.

        That library drops the token on a redirect to another host or port, or to plain http.
        """
        credentials: dict[str, Any] = {}
        self._remarks = []
        address = urlsplit(self._url)
        try:
            token = _bearer_token() if address.username is None else None
            if token and self._is_confidential():
                credentials["auth"] = functools.partial(_authorize, f"Bearer {token}")
                self._remarks.append("the bearer token was sent to the host of this URL, and may have expired")
            elif token:
                self._remarks.append("the bearer token is not sent over plain http, so use https")
        except _UnusableCredentialError as error:
            self._remarks.append(str(error))
        try:
            certificate = _client_certificate() if address.scheme == "https" else None
            if certificate:
                credentials["cert"] = certificate
                self._remarks.append("the client certificate was offered")
        except _UnusableCredentialError as error:
            self._remarks.append(str(error))
        return credentials

    def _is_confidential(self) -> bool:
        """Return whether a request is encrypted or stays on this machine, so that it may carry a token."""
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

    def failure(self, reply: Any) -> OSError:
        """Return the error to raise for a reply with an unwanted status."""
        message = f"HTTP {reply.status_code} {reply.reason}"
        if reply.status_code in (401, 403):
            remarks = self._remarks or ["if it needs credentials, set BEARER_TOKEN or X509_USER_PROXY"]
            return PermissionError("; ".join([message, *remarks]))
        if reply.status_code in (404, 410):
            return FileNotFoundError(message)
        return BusyServerError(message, _seconds_to_wait(reply.headers))


def _authorize(header: str | None, request: Any) -> Any:
    """Set this Authorization header, if any. As `auth`, this keeps requests from looking for one in ~/.netrc."""
    if header:
        request.headers["Authorization"] = header
    return request


def _first_cause(error: BaseException, unrelated: BaseException | None) -> BaseException:
    """Return the exception that began the chain. `unrelated` was being handled before the request, and is ignored."""
    cause = error.__cause__ or error.__context__
    if cause is None or cause is unrelated:
        return error
    return _first_cause(cause, unrelated)


def _seconds_to_wait(headers: Any) -> float:
    """Return the pause that Retry-After asks for. It is a number of seconds, or a date by the server's clock."""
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
        return email.utils.mktime_tz(parts) if parts else None
    except (ValueError, OverflowError):
        return None


class _UnusableCredentialError(Exception):
    """A credential is named but cannot be used. That matters only if the server then refuses."""


def _bearer_token() -> str | None:
    """Return the token by WLCG's rules of discovery. It is read anew each time, since an agent may renew it."""
    token = os.environ.get("BEARER_TOKEN", "").strip()
    origin = "BEARER_TOKEN"
    if not token and os.environ.get("BEARER_TOKEN_FILE"):
        origin = "BEARER_TOKEN_FILE"
        token = _read_credential(os.environ[origin], origin)
    if not token and hasattr(os, "geteuid"):
        origin = os.path.join(os.environ.get("XDG_RUNTIME_DIR") or "/tmp", f"bt_u{os.geteuid()}")
        if os.path.isfile(origin) and os.stat(origin).st_uid == os.geteuid():
            token = _read_credential(origin, origin)
    if token and not re.fullmatch(r"[!-~]+", token):
        raise _UnusableCredentialError(f"{origin} holds spaces or other characters that no token has")
    return token or None


def _client_certificate() -> tuple[str, str] | None:
    """Return the paths of the certificate and of its key, or None if the user has set none."""
    if os.environ.get("X509_USER_PROXY"):
        variables = ["X509_USER_PROXY", "X509_USER_PROXY"]
    elif os.environ.get("X509_USER_CERT"):
        variables = ["X509_USER_CERT", "X509_USER_KEY" if os.environ.get("X509_USER_KEY") else "X509_USER_CERT"]
    else:
        return None
    for variable in variables:
        if re.search(r"BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED", _read_credential(os.environ[variable], variable)):
            raise _UnusableCredentialError(f"{variable} needs a pass phrase, so make a proxy and set X509_USER_PROXY")
    return os.environ[variables[0]], os.environ[variables[1]]


def _read_credential(path: str, origin: str) -> str:
    try:
        return Path(path).read_text(encoding="ascii", errors="replace").strip()
    except OSError as error:
        raise _UnusableCredentialError(f"{origin} cannot be read: {reason(error)}") from error
