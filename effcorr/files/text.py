"""Text files in the encodings and line endings that editors and spreadsheets produce."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from effcorr.errors import ConfigError, reason

MAX_TEXT_BYTES = 256 << 20

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(path: Path) -> str:
    """The file's text with plain newlines. Bytes that are not UTF-8 are kept, and match UNDECODED."""
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise ConfigError(f"cannot read {path}: {reason(error)}.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise ConfigError(f"{path} is above the limit of {MAX_TEXT_BYTES >> 20} MB for a text file.")
    return decode(data, str(path))


def decode(data: bytes, name: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 3:
        if data[1] == data[3] == 0 and data[0]:
            encoding = "utf-16-le"
        elif data[0] == data[2] == 0 and data[1]:
            encoding = "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeError as error:
        raise ConfigError(f"{name} starts as {encoding} text but is not: {reason(error)}.") from error
    if "\0" in text:
        kind = "a ROOT file" if data.startswith(b"root") else "a binary file"
        raise ConfigError(f"{name} is {kind}, where a text file is expected.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def listed_lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines of a list, without blank lines and # comments."""
    stripped = (re.sub(r"(^|\s)#.*", "", line).strip() for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(stripped, 1) if line]


def printable(text: str) -> str:
    """A user's text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
