"""What each protocol provides for reading one remote file."""

from typing import Protocol


class Connection(Protocol):
    """Each method raises OSError: PermissionError or FileNotFoundError if trying again is of no use."""

    def size(self) -> int:
        """The length of the file in bytes."""

    def read(self, start: int, count: int) -> bytes:
        """`count` bytes from `start` on."""

    def beginning(self, count: int) -> bytes:
        """The first `count` bytes, or all of a shorter file. Needs neither byte ranges nor the size."""

    def close(self) -> None:
        """Let go of the server."""


class BusyServerError(OSError):
    """The server has asked for a pause before the next request."""

    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds
