"""Telling paths, URLs and objects inside files apart."""

import os
import re


def is_url(name: str) -> bool:
    return re.match(r"[A-Za-z][\w+]+://", name) is not None


def split_object(name: str, endings: str = r"root(?:\.\d+)?") -> tuple[str, str | None]:
    """Split `file.root:object`. A colon elsewhere, or in the name of an existing file, is part of the path.

    >>> split_object("root://host:1094//run:7.root:dir/events")
    ('root://host:1094//run:7.root', 'dir/events')
    """
    match = re.fullmatch(rf"(.*\.(?:{endings})(?:\?[^:]*)?):(.+)", name, re.IGNORECASE)
    if match and not re.search(rf"\.(?:{endings})$", match[2], re.IGNORECASE) and not os.path.exists(name):
        return match[1], match[2]
    return name, None


def without_secrets(text: str) -> str:
    """The text with the credentials and the query of each URL in it blanked, since tokens travel there.

    >>> without_secrets("https://me:hunter2@host/a.root?token=abc")
    'https://***@host/a.root?***'
    """
    text = re.sub(r"(?<=://)[^/\s]*@", "***@", text)
    return re.sub(r"(://[^\s?]*\?)[^\s\"]*", r"\1***", text)
