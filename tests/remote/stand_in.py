"""A stand-in for a DANDI archive on loopback: an API, and an object store on another port."""

import gc
import hashlib
import json
import re
import threading
import time
import uuid
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

_TIME = "2024-01-01T00:00:00Z"
_PAGE = 2


class Seen(NamedTuple):
    server: str
    path: str
    authorization: str | None
    n_bytes: int


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *args):
        pass

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def do_HEAD(self):  # links are signed for GET
        self.send_response(403)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def do_GET(self):
        archive, role = self.server.archive, self.server.role
        url = urlsplit(self.path)
        try:
            fault = archive.faults[role].pop(0)
        except IndexError:
            fault = None
        if archive.latency:
            time.sleep(archive.latency)
        if isinstance(fault, int):
            status, headers, body = fault, archive.fault_headers, b"fault"
        else:
            answer = archive.answer if role == "api" else archive.send
            status, headers, body = answer(url.path, dict(parse_qsl(url.query)), self.headers)
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        archive.seen.append(Seen(role, self.path, self.headers["Authorization"], len(body)))
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "drop" else body)
        self.close_connection = fault == "drop"


class Server(ThreadingHTTPServer):
    request_queue_size = 64


def _etag(file):
    return f'"{file.stat().st_mtime_ns}"'


class Archive:
    """Serves dandiset 000006. `faults` lists what the next requests get: a status, or "drop"."""

    key = "f00dfacef00dfacef00dface"

    def __init__(self):
        self.assets, self.seen, self.redirects = {}, [], {}
        self.faults, self.fault_headers = {"api": [], "store": []}, {}
        self.published, self.embargoed, self.ranges = None, False, True
        self.latency, self.zarr_page = 0.0, 1000
        self.signature = "secret-signature-0"
        # h5py holds its lock while it waits for a server, whose thread must not then collect an
        # h5py object, which needs that lock.
        gc.disable()
        self.servers = [self._start("api"), self._start("store")]
        self.root, self.store = (f"http://127.0.0.1:{s.server_port}" for s in self.servers)
        self.api = f"{self.root}/api"
        self.draft = f"{self.api}/dandisets/000006/versions/draft"
        self.key_variable = f"{self.root.removeprefix('http://')}_API_KEY"

    def _start(self, role):
        server = Server(("127.0.0.1", 0), Handler)
        server.archive, server.role = self, role
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return server

    def stop(self):
        for server in self.servers:
            server.shutdown()
            server.server_close()
        gc.enable()

    def add(self, path, file, zarr=False):
        """Serve a file in place of any other at that path, and return its address."""
        size, identifier = Path(file).stat().st_size, str(uuid.uuid4())
        contents = (
            Path(file).read_bytes() if size < 64 * 2**20 and not zarr else b""
        )  # a single part
        digest = {
            "dandi:dandi-etag": f"{hashlib.md5(hashlib.md5(contents).digest()).hexdigest()}-1",
            "dandi:sha2-256": hashlib.sha256(contents).hexdigest(),
        }
        if zarr:
            digest = {"dandi:dandi-zarr-checksum": f"{uuid.uuid4().hex}-1--{size}"}
        row = {"asset_id": identifier, "path": path, "size": size, "blob": None, "zarr": None}
        row |= {"zarr" if zarr else "blob": identifier, "created": _TIME, "modified": _TIME}
        self.assets[path] = {"row": row, "file": Path(file), "digest": digest}
        return f"{self.draft}/assets/?path={path}"

    def id_of(self, path):
        return self.assets[path]["row"]["asset_id"]

    def signed(self, path):
        return f"{self.store}/blobs/{self.id_of(path)}?X-Amz-Signature={self.signature}"

    def expire(self):
        self.signature += "0"

    def fetched(self):
        """Return the size of each answer of the store."""
        return [seen.n_bytes for seen in self.seen if seen.server == "store"]

    def _by_id(self, identifier):
        return next((a for a in self.assets.values() if a["row"]["asset_id"] == identifier), None)

    def _version(self, name):
        counts = {"asset_count": len(self.assets), "size": 0, "status": "Valid"}
        return {"version": name, "name": "Stand-in", "created": _TIME, "modified": _TIME, **counts}

    def _page(self, path, query):
        paths = sorted(
            p for p in self.assets if p.lower().startswith(query.get("path", "").lower())
        )
        paths = [query["path"]] if query.get("path") in paths else paths
        pattern = re.escape(query.get("glob", "*")).replace(r"\*", ".*")
        paths = [p for p in paths if re.fullmatch(pattern, p, re.IGNORECASE)]
        page = int(query.get("page", 1))
        following = f"{self.root}{path}?{urlencode({**query, 'page': page + 1})}"
        return {
            "count": len(paths) if page == 1 else None,
            "next": following if page * _PAGE < len(paths) else None,
            "results": [self.assets[p]["row"] for p in paths[(page - 1) * _PAGE : page * _PAGE]],
        }

    def _zarr_files(self, identifier, query):
        prefix, folder = query.get("prefix", ""), self._by_id(identifier)["file"]
        if query.get("download"):
            url = f"{self.store}/zarr/{identifier}/{quote(prefix)}?X-Amz-Signature={self.signature}"
            return 302, {"Location": url}, b""
        files = {f.relative_to(folder).as_posix(): f for f in folder.rglob("*") if f.is_file()}
        keys = sorted(k for k in files if k.startswith(prefix) and k > query.get("after", ""))
        rows = [
            {"Key": key, "ETag": _etag(files[key]).strip('"'), "Size": files[key].stat().st_size}
            for key in keys[: self.zarr_page]
        ]
        return 200, {}, {"next": "more" if len(keys) > len(rows) else None, "results": rows}

    def answer(self, path, query, headers):
        absent = 404, {}, {"detail": "Not found."}
        if path in self.redirects:
            return 302, {"Location": self.redirects[path]}, b""
        if path == "/api/info/":
            about = {"version": "1.0.0", "cli-minimal-version": "0.60.0", "cli-bad-versions": []}
            return 200, {}, {**about, "services": {"api": {"url": self.api}}}
        if not path.startswith("/api/"):
            return absent
        if self.embargoed and headers["Authorization"] != f"token {self.key}":
            return 401, {}, {"detail": "Authentication credentials were not provided."}
        if path == "/api/dandisets/000006/":
            about = {"identifier": "000006", "created": _TIME, "modified": _TIME}
            about |= {"contact_person": "", "draft_version": self._version("draft")}
            about["embargo_status"] = "EMBARGOED" if self.embargoed else "OPEN"
            about["most_recent_published_version"] = self.published and self._version(
                self.published
            )
            return 200, {}, about
        if found := re.fullmatch(r"/api/zarr/([\w-]+)/files/", path):
            return self._zarr_files(found[1], query)
        version = rf"/api/dandisets/000006/versions/(?:draft|{self.published})"
        if re.fullmatch(f"{version}/assets/", path):
            return 200, {}, self._page(path, query)
        found = re.fullmatch(rf"(?:{version}|/api)/assets/([\w-]+)/(info|download)/", path)
        if not (asset := found and self._by_id(found[1])):
            return absent
        if found[2] == "info":
            kind = "zarr" if asset["row"]["zarr"] else "blobs"
            urls = [f"{self.api}/assets/{found[1]}/download/", f"{self.store}/{kind}/{found[1]}/"]
            metadata = {"digest": asset["digest"], "contentUrl": urls}
            return 200, {}, {**asset["row"], "metadata": metadata}
        if asset["row"]["zarr"]:
            return 400, {}, {"detail": "Unable to provide download link for zarr assets."}
        return 302, {"Location": self.signed(asset["row"]["path"])}, b""

    def send(self, path, query, headers):
        _, kind, identifier, key = f"{path}/".split("/", 3) if path.count("/") > 1 else [""] * 4
        public = kind == "zarr" and not self.embargoed
        if not public and query.get("X-Amz-Signature") != self.signature:
            return 403, {}, b"<Error>Request has expired</Error>"
        asset = self._by_id(identifier)
        if asset is None or not (stored := asset["file"] / unquote(key)).is_file():
            return 404, {}, b"<Error>NoSuchKey</Error>"
        about = {"ETag": _etag(stored)}
        if not (self.ranges and headers["Range"]):
            return 200, about, stored.read_bytes()
        start, last = map(int, re.findall(r"\d+", headers["Range"]))
        with stored.open("rb") as file:
            file.seek(start)
            body = file.read(last + 1 - start)
        about["Content-Range"] = f"bytes {start}-{start + len(body) - 1}/{stored.stat().st_size}"
        return 206, about, body
