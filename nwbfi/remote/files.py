"""From an address to the remote files that it names, and from one of those to its contents."""

import hashlib
import re
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote, urljoin, urlsplit

import requests
from dandischema.digests.dandietag import DandiETag

from nwbfi.core.errors import FileError, InputError, plural
from nwbfi.core.progress import progress
from nwbfi.core.threads import in_parallel
from nwbfi.nwb import opening, reader
from nwbfi.nwb.transaction import creating
from nwbfi.remote import archive
from nwbfi.remote.addresses import canonical, without_secrets
from nwbfi.remote.cache import Shelf
from nwbfi.remote.ranges import AT_ONCE, HEAD, PIECE
from nwbfi.remote.streaming import Link, Stream, lasting_revision, revision_of, whole_size
from nwbfi.remote.transport import Connections
from nwbfi.remote.zarr_entries import Entries, url_within
from nwbfi.remote.zarr_folder import Folder

_MOST_REDIRECTS = 10
_ZARR = re.compile(r".*(\.zarr|/zarr/[0-9a-f-]{36})/?", re.IGNORECASE)
_SIGNING = re.compile(
    r"x-(amz|goog)-.*|signature|expires|policy|key-pair-id|awsaccesskeyid|sig|s[et]", re.IGNORECASE
)


def _unsigned(url: str) -> str:
    """Drop the parts of a query that a renewed signature changes, and keep those that may name."""
    query = parse_qsl(urlsplit(url).query, keep_blank_values=True)
    return f"{without_secrets(url)} {[pair for pair in query if not _SIGNING.fullmatch(pair[0])]}"


def _hops(url: str, n_bytes: int = 1) -> Iterator[tuple[str, requests.Response | None, bytes]]:
    """Yield each address that a URL redirects to, and last the answer with its first bytes."""
    headers, first, connections = {"Range": f"bytes=0-{n_bytes - 1}"}, url, Connections()
    for _ in range(_MOST_REDIRECTS):
        answer, body = connections.get(url, headers, lambda one: one.status_code == 206, False)
        if not answer.is_redirect:
            sent = answer.headers.get("Content-Range", "")
            yield url, answer, body if sent.startswith(f"bytes 0-{len(body) - 1}/") else b""
            return
        yield (url := urljoin(url, answer.headers["Location"])), None, b""
    raise FileError(f"{without_secrets(first)} redirects in a circle.")


def _is_new(url: str) -> bool:
    """Return whether the cache has no note of a URL, and leave one."""
    shelf = Shelf(f"seen {_unsigned(url)}")
    if is_new := shelf.get("seen") is None:
        shelf.put("seen", b"")
    return is_new


@dataclass(frozen=True)
class WebFile:
    """A file at a plain URL."""

    url: str = field(repr=False)  # as the user gave it, perhaps signed
    size: int
    revision: str  # the server's ETag, or else its time of change; empty if it gives neither
    lasting: bool = False  # whether every change to the file changes the revision
    target: str = field(default="", repr=False)  # where the URL's redirects end
    is_zarr: bool = False
    head: bytes = field(default=b"", repr=False)  # the first bytes, if they came with the size

    @property
    def location(self) -> str:
        """The URL, less anything that may be secret."""
        return without_secrets(self.url)

    @property
    def parts(self) -> tuple[str, ...]:
        """The host, then the path."""
        return tuple(map(unquote, filter(None, self.location.split("/")[2:])))

    @property
    def path(self) -> str:
        """The file's name."""
        return self.parts[-1]

    @property
    def stamp(self) -> str:
        """What changes when the file does; empty if there is no telling."""
        return self.revision and f"{self.size} {self.revision}"

    def identity(self) -> dict[str, Any]:
        """Return what identifies the file in a result's provenance."""
        return {"location": self.location, "size": self.size, "revision": self.revision}

    def link(self) -> tuple[Link, dict[str, Any]]:
        """Return the way to the file's bytes, and its identity."""
        if self.is_zarr:
            raise InputError(
                f"{self.location} is a Zarr store, which nwbfi streams but does not copy. Use -o."
            )
        version = f"{_unsigned(self.target)} {self.stamp}" if self.lasting else ""

        def resolve() -> str:
            return list(_hops(self.url))[-1][0]

        link = Link(self.location, resolve, self.size, version, self.revision, self.target)
        link.head = self.head
        return link, self.identity()

    def entries(self) -> tuple[Entries, dict[str, Any]]:
        """Return the files of a Zarr store, and its identity."""
        ways: list[Callable[[str], str]] = [partial(url_within, self.url)]
        return Entries(self.location, ways, None), {"location": self.location}


RemoteFile = archive.Asset | WebFile


def find(address: str, to_read: bool = False) -> list[RemoteFile]:
    """List the files that an identifier or a URL names, of whatever type."""
    address = canonical(address)
    if archive.knows(address):
        return list(archive.assets(address))
    if not re.match(r"https?://[^/]", address, re.IGNORECASE):
        raise InputError(
            f"{without_secrets(address)} is not an address that nwbfi reads. Give an http(s) URL, "
            "or a dandiset by its six digits, as in DANDI:000006."
        )
    if _ZARR.fullmatch(without_secrets(address)):
        return [WebFile(address, 0, "", is_zarr=True)]
    # The request for the size may as well bring the start of a file that cannot be in the cache.
    for hop in _hops(address, HEAD if to_read and _is_new(address) else 1):
        url, answer, head = hop
        if answer is None and archive.knows(canonical(url)):
            return list(archive.assets(canonical(url)))
    assert answer is not None
    size = whole_size(answer, without_secrets(address))
    lasting = bool(lasting_revision(answer))
    return [WebFile(address, size, revision_of(answer), lasting, url, head=head)]


def recordings(files: list[RemoteFile]) -> list[RemoteFile]:
    """Keep the NWB files. A file that stands alone is taken whatever its name."""
    if len(files) == 1:
        return files
    return [file for file in files if file.path.lower().endswith((".nwb", ".nwb.zarr"))]


def one(source: str | RemoteFile, to_read: bool = False) -> RemoteFile:
    """Return the single recording that an address names."""
    if not isinstance(source, str):
        return source
    found = recordings(find(source, to_read))
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(f"{without_secrets(source)} holds no NWB file.")
    raise InputError(
        f"{without_secrets(source)} holds {plural(len(found), 'NWB file')}. Name one, such as "
        f"{found[0].location}, list them with nwbfi inspect, or analyse all with nwbfi run."
    )


def locate(source: str | RemoteFile) -> tuple[reader.Opener, dict[str, Any]]:
    """Return how to open a remote file, and how to name it in a result's provenance."""
    file = one(source, to_read=True)
    if file.is_zarr:
        entries, identity = file.entries()
        return Folder(entries).opened, identity
    link, identity = file.link()
    return Stream(link).opened, identity


def copy_path(file: RemoteFile, target: Path) -> Path:
    """Return where a file's copy goes: at `target`, or in it if that is a folder."""
    name = re.sub(r"[\\/:\x00-\x1f]|^\.", "_", file.path.rpartition("/")[2])
    return target / name if target.is_dir() else target


def has_copy(file: RemoteFile, path: Path) -> bool:
    """Return whether a path holds this recording, and refuse a path that holds anything else."""
    if not path.exists():
        if not path.parent.is_dir():
            raise FileError(f"There is no folder {path.parent}. Create it, or choose another path.")
        if (free := shutil.disk_usage(path.parent).free) < file.size:
            raise FileError(
                f"{file.location} takes {file.size / 1e9:.3g} GB, and {path.parent} has "
                f"{free / 1e9:.3g} GB free. Use -o, which stores the result alone."
            )
        return False
    with opening.open_local(path) as here, locate(file)[0]() as there:
        if reader.identity(here) != reader.identity(there):
            raise FileError(
                f"{path} already exists and is not a copy of {file.location}, so it is not "
                "overwritten. Choose another name."
            )
    return True


def download(file: RemoteFile, path: Path) -> None:
    """Copy a file. It appears only when whole, and with the digest that its archive gives."""
    (link, stated), summed = file.link(), hashlib.sha256()
    starts = range(0, file.size, PIECE)

    def fetch(start: int) -> bytes:
        return link.read(start, min(start + PIECE, file.size))

    with creating(path) as scratch, progress(f"Downloading {path.name}", len(starts)) as advance:
        with scratch.open("wb") as copy:
            # The first alone, as a server that ignores ranges answers with the whole file.
            for piece in chain(map(fetch, starts[:1]), in_parallel(fetch, starts[1:], AT_ONCE)):
                copy.write(piece)
                summed.update(piece)
                advance(1)
        if "sha256" in stated:
            intact = stated["sha256"] == summed.hexdigest()
        else:  # the archive works out the SHA-256 some time after an upload
            intact = (
                "digest" not in stated or stated["digest"] == DandiETag.from_file(scratch).as_str()
            )
        if not intact:
            raise FileError(
                f"The download of {file.location} does not have the digest that the archive "
                "gives, so it was not kept. Try again."
            )
