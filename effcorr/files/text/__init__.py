"""Reads text files in the encodings and line endings that editors and spreadsheets produce."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from effcorr.errors import BadFileError, ConfigError, reason
from effcorr.files import is_url, without_secrets
from effcorr.files.remote import download
from effcorr.files.remote.link import Network

MAX_TEXT_BYTES = 256 << 20
_GZIP_START = b"\x1f\x8b"

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: `decode` turns each byte that is not valid UTF-8 into one of these characters.
UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(source: Path | str, network: Network | None = None, *, keep_returns: bool = False) -> str:
    """Return the text of a file or URL, which may be gzipped, as `decode` gives it."""
    name = without_secrets(str(source))
    try:
        with _open(source, network) as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except BadFileError as error:
        raise ConfigError(str(error)) from error
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise ConfigError(f"cannot read {name}: {reason(error)}.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise ConfigError(f"{name} is above the limit of {MAX_TEXT_BYTES >> 20} MB for a text file.")
    return decode(data, name, keep_returns)


def _open(source: Path | str, network: Network | None) -> io.BufferedIOBase:
    if isinstance(source, Path) or not is_url(source):
        if Path(source).suffix == ".gz":
            return gzip.open(source)
        return open(source, "rb")
    data = download(source, network, MAX_TEXT_BYTES)
    # Look at the content and not the name, since some servers unpack a .gz file on the way.
    if data.startswith(_GZIP_START):
        return gzip.open(io.BytesIO(data))
    return io.BytesIO(data)


def decode(data: bytes, name: str, keep_returns: bool = False) -> str:
    """Return the text with plain newlines. The first bytes tell the encoding, and `name` is for messages.

    With `keep_returns`, carriage returns stay if the first line ends without one, since a cell may hold them.
    """
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 3:  # In UTF-16 without a mark, every second byte of ASCII text is 0.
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
    text = text.replace("\ufeff", "").rstrip("\x1a")  # These are the byte order mark and DOS's end of file.
    if keep_returns and re.match(r"[^\r\n]*\n", text):
        return text
    return text.replace("\r\n", "\n").replace("\r", "\n")


def listed_lines(text: str) -> list[tuple[int, str]]:
    """Return the number and the text of each line of a list, without blank lines and # comments."""
    stripped = (re.sub(r"(^|\s)#.*", "", line).strip() for line in text.split("\n"))
    return [(number, line) for number, line in enumerate(stripped, 1) if line]


def printable(text: str) -> str:
    """Return the text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
