"""A file's tables and series, each read when it is first asked for."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.core.usage import note_use


def _matches(name: object, paths: Sequence[str]) -> list[str]:
    name = name.strip("/") if isinstance(name, str) else name
    return [str(name)] if name in paths else [path for path in paths if path.endswith(f"/{name}")]


def shortest_name(path: str, paths: Collection[str]) -> str:
    """Return a path's last part if that means no other, and else the whole."""
    name = path.rpartition("/")[2]
    return name if _matches(name, list(paths)) == [path] else path


def path_named(what: str, name: str, paths: Sequence[str], unlisted: Sequence[str] = ()) -> str:
    """Return the one path that is, or ends in, a name. `unlisted` ones are known only whole."""
    matches = [name] if name in unlisted else _matches(name, paths)
    if len(matches) > 1:
        raise InputError(f"{name!r} could mean {listing(matches)}. Give the whole path.")
    if not matches:
        raise unknown(
            what, name, paths if "/" in str(name) else [shortest_name(p, paths) for p in paths]
        )
    return matches[0]


class OnDemand(Mapping[str, Any]):
    """Things in a file, by path or by an unambiguous name. `source` identifies the file."""

    def __init__(
        self,
        what: str,
        names: list[str],
        read: Callable[[str], Any],
        source: Mapping[str, Any],
        unlisted: Sequence[str] = (),
    ) -> None:
        self._what, self._names, self._read = what, names, read
        self.source, self._unlisted = source, unlisted
        self.loaded: dict[str, Any] = {}

    def __contains__(self, name: object) -> bool:
        return len(_matches(name, self._names)) == 1

    def get(self, name: str, default: Any = None) -> Any:
        return self.__getitem__(name) if name in self else default

    def __getitem__(self, name: str) -> Any:
        path = path_named(self._what, name, self._names, self._unlisted)
        note_use(path)
        if path not in self.loaded:
            self.loaded[path] = self._read(path)
        return self.loaded[path]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<{self._what}: {listing(self._names, 40)}>"
