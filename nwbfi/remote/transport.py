"""HTTP with bounded retries, one-line errors, and no secret in an error or a log."""

import logging
import os
import re
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from urllib.parse import urlsplit

import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from nwbfi.core.errors import FileError
from nwbfi.remote.addresses import without_secrets

WAITS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
"""Seconds before each further attempt at a request."""

TIMEOUT = (10.0, 60.0)
"""Seconds to connect, and of silence after that."""

_OFFLINE_ATTEMPTS = 3  # with a host that has never answered
_LONGEST_WAIT = 120.0  # seconds that a server may ask for
_BUSY = (429, 500, 502, 503, 504)
_ours: ContextVar[bool] = ContextVar("in_our_request", default=False)


def _hide_queries(record: logging.LogRecord) -> bool:
    if _ours.get():
        record.msg, record.args = re.sub(r"\?\S+", "?...", record.getMessage()), ()
    return True


for _name in ("urllib3.connectionpool", "urllib3.connection"):  # these log whole URLs
    logging.getLogger(_name).addFilter(_hide_queries)


def host_of(url: str) -> str:
    """Return a URL's host and port."""
    return without_secrets(url).partition("://")[2].partition("/")[0]


def _asked_wait(response: requests.Response) -> float:
    try:
        return Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    except InvalidHeader:
        return 0.0


class Transport(requests.Session):
    """Repeats a request that may yet succeed, and raises FileError when none does."""

    def __init__(self, reached: set[str] | None = None) -> None:
        super().__init__()
        self._reached = set() if reached is None else reached

    def _attempt(self, method: str, url: str, options: dict[str, Any]) -> requests.Response | str:
        """Return the response, or what went wrong. The library's own errors quote the URL."""
        token = _ours.set(True)
        try:
            response = super().request(method, url, **{"timeout": TIMEOUT, **options})
        except requests.exceptions.SSLError:
            return "gave no secure connection; check its certificate and your proxy"
        except ValueError:
            raise FileError(f"{without_secrets(url)} is not a valid HTTP address.") from None
        except requests.RequestException:
            return "could not be reached, or broke off; check the address and your connection"
        finally:
            _ours.reset(token)
        self._reached.add(host_of(url))
        return response

    def request(self, method: str, url: str, **options: Any) -> requests.Response:  # type: ignore[override]
        host = host_of(url)
        for attempt, wait in enumerate([*WAITS, None], 1):
            answer, asked = self._attempt(method, url, options), 0.0
            if not isinstance(answer, str):
                if answer.status_code not in _BUSY:
                    return answer
                answer.close()
                asked = _asked_wait(answer)
                later = f"in {asked:,.0f} s" if asked > _LONGEST_WAIT else "later"
                answer = f"answered {answer.status_code}; it is busy or down, so try again {later}"
            offline = host not in self._reached and attempt == _OFFLINE_ATTEMPTS
            if wait is None or offline or asked > _LONGEST_WAIT:
                break
            time.sleep(max(wait, asked))
        raise FileError(f"{host} {answer}.")


class ApiTransport(Transport):
    """Sends the user's key once an archive's API asks for it, and to nothing but that API."""

    def __init__(self, api: str, key_variable: str) -> None:
        super().__init__()
        self._api, self._variable, self._asked = f"{api.rstrip('/')}/", key_variable, False

    def _is_api(self, url: str) -> bool:
        return url.startswith(self._api) and ".." not in urlsplit(url).path.split("/")

    def _key(self) -> str:
        key = os.environ.get(self._variable, "").strip()
        if not re.fullmatch(r"[!-~]+", key):
            raise FileError(
                f"{host_of(self._api)} wants a key, as the data is embargoed. Put the API key from "
                f"your profile there in the environment variable {self._variable}."
            )
        return key

    def _sign(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers["Authorization"] = f"token {self._key()}"
        return request

    def should_strip_auth(self, old_url: str, new_url: str) -> bool:
        return not self._is_api(new_url)

    def request(self, method: str, url: str, **options: Any) -> requests.Response:  # type: ignore[override]
        signed = self._asked and self._is_api(url)
        response = super().request(method, url, auth=self._sign if signed else None, **options)
        if response.status_code == 401 and self._is_api(url) and not signed:
            self._key()
            self._asked = True
            return self.request(method, url, **options)
        if response.status_code in (401, 403):
            whose = f"the key in {self._variable}" if signed else "the request"
            raise FileError(
                f"{host_of(url)} refused {whose} ({response.status_code}). Embargoed data takes a "
                "current key of one of the dandiset's owners."
            )
        return response


class Connections:
    """Connections that any thread may fetch through, with no lock and no key. They stay open."""

    def __init__(self) -> None:
        self._idle: list[Transport] = []
        self._reached: set[str] = set()
        weakref.finalize(self, _close_all, self._idle)

    def get(
        self,
        url: str,
        headers: Mapping[str, str],
        is_wanted: Callable[[requests.Response], bool] = lambda response: True,
        follow: bool = True,
    ) -> tuple[requests.Response, bytes]:
        """Return an answer and its body, which is left unread if it is not wanted."""
        body = b""

        def take(response: requests.Response, **_: Any) -> None:
            nonlocal body  # read within the attempt, so that one which breaks off is repeated
            if not response.is_redirect:
                body = b"".join(response.iter_content(2**24)) if is_wanted(response) else b""
                response.close()

        try:
            transport = self._idle.pop()
        except IndexError:
            transport = Transport(self._reached)
        try:
            headers = {"Accept-Encoding": "identity", **headers}
            response = transport.get(
                url, headers=headers, stream=True, hooks={"response": take}, allow_redirects=follow
            )
        finally:
            self._idle.append(transport)
        return response, body


def _close_all(transports: list[Transport]) -> None:
    for transport in transports:
        transport.close()


class _FetchError(Exception):
    """Is of no class that a reader takes for an unreadable column or a missing dataset."""


class Failures:
    """Carries a failed fetch, or Ctrl-C, out through readers that might take it for absent data."""

    def __init__(self) -> None:
        self._first: BaseException | None = None

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Surround a fetch. After one has failed, no other begins."""
        if self._first is not None:
            raise _FetchError(str(self._first))
        try:
            yield
        except (FileError, KeyboardInterrupt) as error:
            self._first = self._first or error
            if isinstance(error, KeyboardInterrupt):
                raise
            raise _FetchError(str(error)) from None

    @contextmanager
    def raised(self) -> Iterator[None]:
        """Surround the reading, and raise the first failure in place of whatever came of it."""
        self._first = None
        try:
            yield
        except Exception:
            if self._first is None:
                raise
        if self._first is not None:
            raise self._first from None
