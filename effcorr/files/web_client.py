"""Sends requests for one URL, with the user's token and certificate, and straight to where it has redirected."""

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
from effcorr.files.connection import BusyServerError, Redirect, ServerNotes
from effcorr.files.credentials import UnusableCredentialError, bearer_token, client_certificate

_REFUSALS = (400, 401, 403, 404)
#: after so many, the server is taken to hand out addresses that work only once
_MOST_USELESS_REDIRECTS = 3


class WebClient:
    """For one thread at a time."""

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
        """Let go of the server."""
        self._session.close()

    @contextlib.contextmanager
    def reply(self, headers: dict[str, str], method: str = "GET") -> Iterator[Any]:
        """The errors of requests quote the URL, so they are put in other words."""
        unrelated = sys.exception()
        try:
            with self._send(method, {**headers, "Accept-Encoding": "identity"}) as reply:
                try:
                    yield reply
                except OSError:
                    self._notes.redirect = None  # the first URL may know a sounder server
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

    def _send(self, method: str, headers: dict[str, str]) -> Any:
        options = {"headers": headers, "timeout": self._timeout, "stream": True}
        credentials = {}
        if not self._anonymous:
            credentials = self._credentials()
        reply = self._reply_from_target(method, options, credentials.get("cert"))
        if reply is not None:
            return reply
        reply = self._reply_from_origin(method, options, credentials)
        if reply.history and reply.status_code == 206 and self._notes.useless_redirects < _MOST_USELESS_REDIRECTS:
            self._notes.redirect = Redirect(reply.url, reply.request.headers.get("Authorization"))
        return reply

    def _reply_from_target(self, method: str, options: dict[str, Any], certificate: Any) -> Any:
        """None unless the target of the last redirect still serves the file."""
        target = self._notes.redirect
        if target is None:
            return None
        accepted = [206]
        if "," in options["headers"].get("Range", ""):
            accepted.append(200)  # says only that it takes one range at a time
        auth = _Authorization(target.authorization)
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
                credentials["auth"] = _Authorization(f"Bearer {token}")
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

    def failure(self, reply: Any) -> OSError:
        """The error for a reply with an unwanted status."""
        message = f"HTTP {reply.status_code} {reply.reason}"
        if reply.status_code in (401, 403):
            remarks = self._remarks or ["if it needs credentials, set BEARER_TOKEN or X509_USER_PROXY"]
            return PermissionError("; ".join([message, *remarks]))
        if reply.status_code == 404:
            return FileNotFoundError(message)
        return BusyServerError(message, _seconds_to_wait(reply.headers))


class _Authorization:
    """Sets this header or none, and keeps requests from looking for another."""

    def __init__(self, header: str | None) -> None:
        self._header = header

    def __call__(self, request: Any) -> Any:
        if self._header:
            request.headers["Authorization"] = self._header
        return request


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
