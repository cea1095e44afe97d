"""Telling an address from a path, and showing one without its secrets. Nothing is contacted."""

import os
import re

_REMOTE = re.compile(r"[a-z][\w+-]+://|(dandi|ember|linc)[\w-]*:|(doi:)?10\.\d+/[\w-]*dandi", re.I)
_VERSION = r"(?:/(?P<version>draft|\d+\.\d+\.\d+))?"
_IDENTIFIERS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in [
        r"(?:https?://identifiers\.org/)?(?P<instance>[a-z][\w-]+):(?P<id>\d{6})"
        rf"{_VERSION}(?:/(?P<path>.*))?",
        r"(?:doi:|https?://(?:dx\.)?doi\.org/)?10\.\d+/(?P<instance>[\w-]*dandi[\w-]*)\."
        rf"(?P<id>\d{{6}}){_VERSION}(?P<path>)/?",
    ]
]


def is_remote(source: object) -> bool:
    """Return whether a source is a URL or a DANDI identifier, and not the name of a local file."""
    return isinstance(source, str) and bool(_REMOTE.match(source)) and not os.path.lexists(source)


def without_secrets(url: str) -> str:
    """Drop a URL's user, password and query, where keys and signatures are."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split(r"[?#]", url)[0])


def canonical(address: str) -> str:
    """Rewrite identifiers, DOIs and old web addresses in a form that takes no look-up."""
    address = re.sub(r"^https?://gui\.(dandiarchive\.org)/", r"https://\1/", address.strip())
    for pattern in _IDENTIFIERS:
        if found := pattern.fullmatch(address):
            version = f"@{found['version'].lower()}" if found["version"] else ""
            path = f"/{found['path']}" if found["path"] else ""
            return f"dandi://{found['instance'].lower()}/{found['id']}{version}{path}"
    return re.sub(r"(/files\?location=[^&]*)&page=\d+$", r"\1", address)
