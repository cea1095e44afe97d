"""Files in a DANDI archive, found with the official client."""

import logging
import os
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import quote, unquote, urljoin
from uuid import UUID

import requests
from dandi import dandiarchive, exceptions
from dandi.consts import DandiInstance, known_instances
from dandi.dandiapi import DandiAPIClient

from nwbfi.core import threads
from nwbfi.core.errors import FileError, InputError, unknown
from nwbfi.remote.addresses import without_secrets
from nwbfi.remote.streaming import Link
from nwbfi.remote.transport import ApiTransport, Transport, host_of
from nwbfi.remote.zarr_entries import Entries, Entry, url_within

GREETING = 30.0
"""Seconds for an archive to say what it is."""

_ID, _VERSION = r"\d{6}", r"(?:draft|\d+\.\d+\.\d+)"
_OF_VERSION = rf"dandisets/{_ID}/versions/{_VERSION}/"
_PATHS = [
    rf"(?:#/)?dandiset/{_ID}(?:/{_VERSION})?(?:/(?:files(?:\?location=.*)?)?)?",
    rf"dandisets/{_ID}(?:/(?:versions(?:/{_VERSION})?/?)?)?",
    rf"(?:{_OF_VERSION})?assets/(?P<asset>[^?/]+)(?:/(?:download/?)?)?",
    rf"{_OF_VERSION}assets/\?(?:path|glob)=[^&]+",
]
_ARCHIVE_URL = re.compile(rf"https?://[^/]+/(?:api/)?(?:{'|'.join(_PATHS)})")

# With no handler, Python would print the client's logged tracebacks beside our one line.
logging.getLogger("dandi").addHandler(logging.NullHandler())


@contextmanager
def _client(instance: DandiInstance) -> Iterator[DandiAPIClient]:
    """Yield a client whose requests go through our transport, and whose errors are ours."""
    os.environ["DANDI_NO_ET"] = "1"  # or it reports to a telemetry server
    host = host_of(instance.api)
    try:
        client = DandiAPIClient(dandi_instance=instance)
        transport = ApiTransport(instance.api, client.api_key_env_var)
        transport.headers["User-Agent"] = client.session.headers["User-Agent"]
        client.session = transport
        with client:
            yield client
    except exceptions.NotFoundError as error:
        said = str(error).partition(". ")[0]
        raise FileError(
            f"{host}: {said}. Check the address; a folder ends in /, and nwbfi inspect lists the "
            "files of a dandiset."
        ) from None
    except requests.HTTPError as error:
        status = getattr(error.response, "status_code", "an error")
        raise FileError(f"{host} answered {status}. Check the address.") from None
    except (ValueError, KeyError, TypeError):
        raise FileError(f"{host} did not answer as a DANDI archive does.") from None


@dataclass(frozen=True)
class Asset:
    """One file of an archive. It holds no secret, and so may be sent to a worker."""

    instance: DandiInstance
    dandiset: str | None  # unknown for an asset that was named by its id alone
    version: str | None
    asset_id: str
    path: str
    size: int
    zarr_id: str | None

    @property
    def location(self) -> str:
        """An address that names this file, and that `nwbfi.read` takes."""
        api, path = self.instance.api.rstrip("/"), quote(self.path, safe="/+")
        if self.dandiset is None:
            return f"{api}/assets/{self.asset_id}/download/"
        if self.instance.name in known_instances:
            return f"dandi://{self.instance.name}/{self.dandiset}@{self.version}/{path}"
        return f"{api}/dandisets/{self.dandiset}/versions/{self.version}/assets/?path={path}"

    @property
    def parts(self) -> tuple[str, ...]:
        """The archive, the dandiset and the version, then the path."""
        above = (self.instance.name, self.dandiset or self.asset_id, self.version)
        return (*filter(None, above), *self.path.split("/"))

    @property
    def is_zarr(self) -> bool:
        """Whether it is a Zarr store."""
        return self.zarr_id is not None

    @property
    def stamp(self) -> str:
        """What changes when the file does: a file gets a new id, and a store a new checksum."""
        if not self.is_zarr:
            return self.asset_id
        checksum = self.identity().get("digest")
        return f"{self.asset_id} {checksum}" if checksum else ""

    def _metadata(self) -> dict[str, Any]:
        with _client(self.instance) as client:
            return dict(client.get_asset(self.asset_id).get_raw_metadata())

    def _identity(self, metadata: dict[str, Any]) -> dict[str, Any]:
        digests = metadata.get("digest", {})
        facts = {
            "location": self.location,
            "instance": self.instance.name,
            "dandiset": self.dandiset,
            "version": self.version,
            "asset_id": self.asset_id,
            "asset_path": self.path,
            "size": self.size,
            "digest": digests.get("dandi:dandi-etag", digests.get("dandi:dandi-zarr-checksum")),
            "sha256": digests.get("dandi:sha2-256"),
        }
        return {name: value for name, value in facts.items() if value is not None}

    def identity(self) -> dict[str, Any]:
        """Return what identifies the file in a result's provenance."""
        return self._identity(self._metadata())

    def _redirect(self, path: str, **query: str) -> str:
        with _client(self.instance) as client:
            options = {"json_resp": False, "allow_redirects": False, "stream": True}
            answer = client.get(path, params=query or None, **options)
            answer.close()
            return urljoin(answer.url, answer.headers["Location"])

    def link(self) -> tuple[Link, dict[str, Any]]:
        """Return the way to the file's bytes, and its identity."""
        if self.is_zarr:
            raise InputError(
                f"{self.location} is a Zarr store, which nwbfi streams but does not copy. Use -o, "
                "or fetch it with 'dandi download'."
            )
        resolve = partial(self._redirect, f"/assets/{self.asset_id}/download/")
        signed = threads.start(resolve)  # while the metadata is on its way
        stated = self.identity()
        version = f"{self.instance.api} {self.asset_id} {self.size} {stated.get('digest')}"
        return Link(self.location, resolve, self.size, version, url=threads.finish(signed)), stated

    def _page(self, prefix: str, after: str) -> tuple[list[Entry], bool] | None:
        query = {name: value for name, value in [("prefix", prefix), ("after", after)] if value}
        with _client(self.instance) as client:
            try:
                page = client.get(f"/zarr/{self.zarr_id}/files/", params=query)
            except exceptions.HTTP404Error:
                return None
            rows = page["results"]
            entries = [Entry(row["Key"], row["ETag"].strip('"'), int(row["Size"])) for row in rows]
            return entries, bool(page["next"])

    def entries(self) -> tuple[Entries, dict[str, Any]]:
        """Return the files of a Zarr store, and its identity."""

        def signed(key: str) -> str:
            return self._redirect(f"/zarr/{self.zarr_id}/files/", prefix=key, download="true")

        metadata = self._metadata()
        # The store's own address spares a request for each file, but is refused under embargo.
        public = [url for url in metadata.get("contentUrl", []) if "/download" not in url]
        ways: list[Callable[[str], str]] = [partial(url_within, url) for url in public[:1]]
        ways.append(signed)
        return Entries(self.location, ways, self._page), self._identity(metadata)


def _is_uuid(text: str) -> bool:
    try:
        UUID(text)
    except ValueError:
        return False
    return True


def knows(address: str) -> bool:
    """Return whether the client can read an address without following redirects."""
    if (found := _ARCHIVE_URL.fullmatch(address)) is None:
        return address.startswith("dandi://")
    return found["asset"] is None or _is_uuid(found["asset"])  # not any site's /assets/session.nwb


def _parse_in_time(address: str) -> dandiarchive.ParsedDandiURL:
    """Parse an address. For that the client asks the server about itself, with no time limit."""
    parsed: Future[dandiarchive.ParsedDandiURL] = Future()

    def parse() -> None:
        try:
            parsed.set_result(dandiarchive.parse_dandi_url(address, glob="*" in address))
        except Exception as error:
            parsed.set_exception(error)

    threading.Thread(target=parse, daemon=True).start()
    return parsed.result(GREETING)


def _parse(address: str, again: bool = True) -> dandiarchive.ParsedDandiURL:
    host, shown = host_of(address), without_secrets(address)
    if address.startswith("dandi://") and host.lower() not in known_instances:
        raise InputError(
            f"{unknown('DANDI instance', host, known_instances)} The instance comes first, as in "
            "dandi://dandi/000006."
        )
    if "@" in address.split("/")[2]:
        raise InputError(f"Leave the user and password out of {shown}: an archive takes a key.")
    try:
        return _parse_in_time(address)
    except TimeoutError:
        raise FileError(f"{shown} could not be reached; check your connection.") from None
    except (exceptions.CliVersionError, ValueError) as error:
        said = " ".join(str(error).split()).rstrip(".")
        raise FileError(f"The dandi client cannot use {shown}: {said}.") from None
    except RuntimeError:  # it asks once, and does not say why that failed
        pass
    with Transport() as transport:
        if again and transport.get(urljoin(shown, "/api/info/")).ok:
            return _parse(address, again=False)
    raise FileError(f"{shown} looks like a DANDI address, but {host} is not a DANDI archive.")


def assets(address: str) -> list[Asset]:
    """List the files that an address names, in the order of their paths."""
    parsed = _parse(address)
    if isinstance(parsed, dandiarchive.MultiAssetURL) and "/assets/?" in address:
        parsed.path = unquote(parsed.path)  # the client would encode a %2B once more
    with _client(parsed.instance) as client:
        files = []
        with suppress(exceptions.NotFoundError, ValueError):
            files = list(parsed.get_assets(client, order="path"))
        # Strictness costs further requests, which only serve to say what is wrong.
        return [
            Asset(
                parsed.instance,
                getattr(found, "dandiset_id", None),
                getattr(found, "version_id", None),
                found.identifier,
                found.path,
                found.size,
                getattr(found, "zarr", None),
            )
            for found in files or parsed.get_assets(client, order="path", strict=True)
        ]
