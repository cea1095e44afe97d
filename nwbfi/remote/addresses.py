"""Telling an address from a path, and showing one without its secrets. Nothing is contacted."""

import os
import re
from urllib.parse import unquote

_REMOTE = re.compile(
    r"[a-z][\w+-]+://|(dandi|ember|linc)[\w-]*:|(doi:)?10\.\d+/[\w-]*dandi"
    r"|(\w+\.)?dandiarchive\.org/",
    re.IGNORECASE,
)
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
_PAGE = re.compile(
    r"(?P<dandiset>https?://[^/?#]+/(?:#/)?dandiset/\d{6}(?:/(?:draft|\d+\.\d+\.\d+))?)"
    r"(?P<files>/files)?/?(?:\?(?P<query>[^#]*))?(?:#.*)?"
)
# Where "Open with" leads. The viewer itself is never contacted.
_VIEWER = re.compile(
    r"https?://(?:[\w-]+\.)?neurosift\.app/(?:nwb|dandiset/(?P<id>\d{6}))?/?\??(?P<query>[^#]*)"
)


def is_remote(source: object) -> bool:
    """Return whether a source is a URL or a DANDI identifier, and not the name of a local file."""
    return isinstance(source, str) and bool(_REMOTE.match(source)) and not os.path.lexists(source)


def without_secrets(url: str) -> str:
    """Drop a URL's user, password and query, where keys and signatures are."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split(r"[?#]", url)[0])


def canonical(address: str) -> str:
    """Rewrite identifiers, DOIs and old web addresses in a form that takes no look-up."""
    site = r"^(?:https?://)?(?:gui\.|www\.)?((?:sandbox\.)?dandiarchive\.org)/"
    address = re.sub(site, r"https://\1/", address.strip())
    for pattern in _IDENTIFIERS:
        if found := pattern.fullmatch(address):
            version = f"@{found['version'].lower()}" if found["version"] else ""
            path = f"/{found['path']}" if found["path"] else ""
            return f"dandi://{found['instance'].lower()}/{found['id']}{version}{path}"
    return _of_web_page(address)


def _of_web_page(address: str) -> str:
    """Keep of a page's address what names files, and not the state of a search or a viewer."""
    if viewed := _VIEWER.fullmatch(address):
        query = _query(viewed["query"])
        if "url" in query:
            return canonical(query["url"])
        if viewed["id"]:
            return canonical(f"DANDI:{viewed['id']}/{query.get('dandisetVersion', '')}".rstrip("/"))
    if (page := _PAGE.fullmatch(address)) is None:
        return address
    folder = _query(page["query"] or "").get("location", "").strip("/")
    if page["files"] and folder:
        return f"{page['dandiset']}/files?location={folder}/"
    return page["dandiset"]


def _query(text: str) -> dict[str, str]:
    """Decode a query. A + stays one: the names of DANDI's files are full of them."""
    pairs = (part.partition("=") for part in text.split("&"))
    return {name: unquote(value) for name, _, value in pairs}
