"""What each protocol provides for reading one remote file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from effcorr.files.ranges import Range


@dataclass
class Redirect:
    """Where a URL has led."""

    url: str = field(repr=False)
    #: the header that arrived there. Sending just this again takes no token further than the redirect did.
    authorization: str | None = field(repr=False)
    has_served: bool = False


@dataclass
class ServerNotes:
    """What the connections to one file have learnt, and share."""

    size: int | None = None
    #: several ranges in one request, which is assumed until it fails
    serves_vectors: bool = True
    has_served_vector: bool = False
    redirect: Redirect | None = None
    #: how many targets of redirects have refused the very next request
    useless_redirects: int = 0


class Connection(Protocol):
    """Each method raises OSError: PermissionError or FileNotFoundError if trying again is of no use."""

    def size(self) -> int:
        """The length of the file in bytes."""

    def read(self, start: int, count: int) -> bytes:
        """`count` bytes from `start` on."""

    def read_vector(self, ranges: Sequence[Range]) -> list[bytes] | None:
        """All bytes of each of these sorted, separate ranges. None if the server wants them asked for one by one."""

    def beginning(self, count: int) -> bytes:
        """The first `count` bytes, or all of a shorter file. Needs neither byte ranges nor the size."""

    def close(self) -> None:
        """Let go of the server."""


class BusyServerError(OSError):
    """The server has asked for a pause before the next request."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds
