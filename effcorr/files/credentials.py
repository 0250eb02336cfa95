"""Finds the user's bearer token and client certificate, where grid tools look for them."""

import os
import re
from pathlib import Path

from effcorr.errors import reason


class UnusableCredentialError(Exception):
    """A credential is named but cannot be used. That matters only if the server then refuses."""


def bearer_token() -> str | None:
    """The token by WLCG's rules of discovery. It is read anew each time, since an agent may have renewed it."""
    token = os.environ.get("BEARER_TOKEN", "").strip()
    origin = "BEARER_TOKEN"
    if not token and os.environ.get("BEARER_TOKEN_FILE"):
        origin = "BEARER_TOKEN_FILE"
        token = _content(os.environ[origin], origin)
    if not token and hasattr(os, "geteuid"):
        origin = os.path.join(os.environ.get("XDG_RUNTIME_DIR") or "/tmp", f"bt_u{os.geteuid()}")
        if os.path.isfile(origin) and os.stat(origin).st_uid == os.geteuid():
            token = _content(origin, origin)
    if token and not re.fullmatch(r"[!-~]+", token):
        raise UnusableCredentialError(f"{origin} holds spaces or other characters that no token has")
    return token or None


def client_certificate() -> tuple[str, str] | None:
    """The paths of the certificate and of its key."""
    if os.environ.get("X509_USER_PROXY"):
        variables = ["X509_USER_PROXY", "X509_USER_PROXY"]
    elif os.environ.get("X509_USER_CERT"):
        variables = ["X509_USER_CERT", "X509_USER_KEY" if os.environ.get("X509_USER_KEY") else "X509_USER_CERT"]
    else:
        return None
    for variable in variables:
        if re.search(r"BEGIN ENCRYPTED|Proc-Type: 4,ENCRYPTED", _content(os.environ[variable], variable)):
            raise UnusableCredentialError(f"{variable} needs a pass phrase, so make a proxy and set X509_USER_PROXY")
    return os.environ[variables[0]], os.environ[variables[1]]


def _content(path: str, origin: str) -> str:
    try:
        return Path(path).read_text(encoding="ascii", errors="replace").strip()
    except OSError as error:
        raise UnusableCredentialError(f"{origin} cannot be read: {reason(error)}") from error
