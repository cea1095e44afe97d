"""A file's tables and series, each read when it is first asked for."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from nwbfi.core.errors import InputError, listing, unknown
from nwbfi.core.usage import note_use


class OnDemand(Mapping[str, Any]):
    """Things in a file, by path or by an unambiguous name. `source` identifies the file."""

    def __init__(
        self, what: str, names: list[str], read: Callable[[str], Any], source: Mapping[str, Any]
    ) -> None:
        self._what, self._names, self._read = what, names, read
        self.source = source
        self.loaded: dict[str, Any] = {}

    def _matches(self, name: object) -> list[str]:
        if name in self._names:
            return [str(name)]
        return [path for path in self._names if path.endswith(f"/{name}")]

    def __contains__(self, name: object) -> bool:
        return len(self._matches(name)) == 1

    def get(self, name: str, default: Any = None) -> Any:
        return self.__getitem__(name) if name in self else default

    def __getitem__(self, name: str) -> Any:
        matches = self._matches(name)
        if len(matches) > 1:
            raise InputError(f"{name!r} could mean {listing(matches)}. Give the whole path.")
        if not matches:
            raise unknown(self._what, name, self._names)
        path = matches[0]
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
