"""Tells paths, URLs and objects inside files apart, and names a URL without its secrets.

The packages inside read text and ROOT files, on disk or on servers, and write outputs safely.
"""

import hashlib
import os
import re
from typing import Any

#: the text that replaces the user and password of a URL, and its query
BLANK = "***"

_KNOWN_ENDINGS = r"(?:root(?:\.\d+)?|ya?ml|json|csv|tsv|txt|dat|tab)(?:\.gz)?"
# A URL that was taken for a path has lost a slash, and urllib3 quotes a path and query after "url: ".
_URL_START = re.compile(r"((?<=\w\w)(?<!file)://|(?<![\w.])(?:https?|x?roots?):/(?!/)|\burl: (?=/))", re.IGNORECASE)
_HOST = r"(?:[\w.~%-]+|\[[\w:.%]+\])(?::\d*)?"
_END_OF_HOST = r"(?:[/?#]|[.,;:'\")\]}]*(?:\s|$))"
_NO_USER = re.compile(rf"/|{_HOST}{_END_OF_HOST}")
# A password may hold any character, @ and / too. So an @ before a dotted name or a port is the better guess.
_USER_GUESSES = (
    re.compile(r"[^?\n]*?@(?=[\w-]+(?:(?:\.[\w-]+)+(?::\d+)?|:\d+)/)"),
    re.compile(rf".*?@(?={_HOST}{_END_OF_HOST})"),
    re.compile(r"\S*@"),
)
_QUERY = re.compile(
    r"""
    (?P<path>
        [^\s?\#]* (?: (?<=\.zip) \# [^\s?=]* )? (?=\?)
        | [^?\n]*? (?=[?\#][\w.%-]+=)  # with a space in it, only before ?name=
    )
    (?P<mark> [?\#] )
    (?P<query> (?: \S | (?<=Bearer)[ ] | [ ](?=[\w .-]*&[\w.-]+=) )+ )
    """,
    re.VERBOSE,
)
_PUNCTUATION = ".,;:'\")]}>"
_BLANKED_QUERY = re.compile(r"\*\*\*(?:[0-9a-f]{8})?(?::[^&=]*)?")
_PASSWORD_PARAMETER = re.compile(r"(?<![^&;])[\w.-]*(?:pass|pw|secret)[\w.-]*=[^&]*", re.IGNORECASE)


def is_url(name: str) -> bool:
    """Return whether the name starts with a scheme such as https://."""
    return re.match(r"[A-Za-z][\w+]+://", name) is not None


def split_object(name: str, endings: str = r"root(?:\.\d+)?") -> tuple[str, str | None]:
    """Return the path and the object of `file.root:object`. The object is None if the name gives none.

    A colon elsewhere, or in the name of an existing file, is part of the path.

    >>> split_object("root://host:1094//run:7.root:dir/events")
    ('root://host:1094//run:7.root', 'dir/events')
    >>> split_object("https://host/a.root?until=12:30&key=abc")
    ('https://host/a.root?until=12:30&key=abc', None)
    """
    pattern = rf"(.*\.(?:{endings})(?:\?[^:]*)?):(.+)"
    if is_url(name) and "?" in name:
        pattern = rf"(.*\.(?:{endings})(?:\?.*)?):([^:&=?]+)"
    match = re.fullmatch(pattern, name, re.IGNORECASE)
    if match and not re.search(rf"\.(?:{endings})$", match[2], re.IGNORECASE) and not os.path.exists(name):
        return match[1], match[2]
    return name, None


def split_member(location: str) -> tuple[str, str | None]:
    """Return the archive and the member of `archive.zip#member.root`. The member is None for any other file.

    >>> split_member("https://host/a.zip#b.root?key=abc"), split_member("https://host/a.zip?key=abc#b.root")
    (('https://host/a.zip?key=abc', 'b.root'), ('https://host/a.zip?key=abc', 'b.root'))
    """
    pattern = r"(.*\.zip(?:\?[^#]*)?)#([^?]+)(.*)" if is_url(location) else r"(.*\.zip)#(.+)()"
    match = re.fullmatch(pattern, location, re.IGNORECASE)
    if match and not os.path.exists(location):
        return match[1] + match[3], match[2]
    return location, None


def split_entries(line: str) -> tuple[str, int | None]:
    """Return the name and the number of a line `file entries`. The number is None if the line gives none."""
    match = re.fullmatch(r"(.*\S)\s+([0-9]+)", line)
    return (match[1], int(match[2])) if match else (line, None)


def without_secrets(text: str) -> str:
    """Return the text with the user, password and query of each URL in it blanked.

    A short digest replaces the query, which may be all that tells two files apart. A second call changes nothing.

    >>> without_secrets("cannot read https://me:hunter2@host/a.root?token=abc:events.")
    'cannot read https://***@host/a.root?***769b6563:events.'
    """
    parts = _URL_START.split(text)
    cleaned = parts[0]
    rest = parts[1:]
    while rest:
        start, address, *rest = rest
        # A URL inside a query is part of that query.
        while rest and re.search(r"\?\S*$", address):
            address += rest.pop(0) + rest.pop(0)
        cleaned += start + _without_query(_without_user(address))
    return cleaned


def values_without_secrets(value: Any) -> Any:
    """Return a copy of JSON-like data with `without_secrets` applied to each string in it, keys too."""
    if isinstance(value, dict):
        return {values_without_secrets(key): values_without_secrets(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [values_without_secrets(item) for item in value]
    if isinstance(value, str):
        return without_secrets(value)
    return value


def without_query_digests(text: str) -> str:
    """Return a text from `without_secrets` without its digests, so that a renewed token leaves it the same."""
    return re.sub(r"(?<=[?#]\*\*\*)[0-9a-f]{8}", "", text)


def _without_user(address: str) -> str:
    """Blank the user and password. `address` is all that follows the scheme, and may go on beyond the URL."""
    if address.startswith(f"{BLANK}@") or "@" not in address:
        return address
    if _NO_USER.match(address) and not re.match(r"[^/?#\s:]*:[^/?#\n]*@[\w.:-]+/", address):
        return address
    for guess in _USER_GUESSES:
        user = guess.match(address)
        if user:
            return f"{BLANK}@{address[user.end() :]}"
    return address


def _without_query(address: str) -> str:
    match = _QUERY.match(address)
    if not match:
        return address
    query = match["query"].rstrip(_PUNCTUATION)
    if not query or _BLANKED_QUERY.fullmatch(query):
        return address
    object_name = split_object(f"any://{match['path']}?{query}", _KNOWN_ENDINGS)[1]
    if object_name:
        query = query.removesuffix(f":{object_name}")
    after = address[match.start("query") + len(query) :]
    return f"{match['path']}{match['mark']}{BLANK}{_query_digest(query)}{after}"


def _query_digest(query: str) -> str:
    # A password, unlike a token, could be found from its digest by trying.
    without_passwords = _PASSWORD_PARAMETER.sub("", query)
    return hashlib.blake2b(without_passwords.encode(errors="backslashreplace"), digest_size=4).hexdigest()
