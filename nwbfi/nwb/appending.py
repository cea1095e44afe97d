"""Adding results to an existing NWB file, and removing them, without harm to anything else."""

import json
import os
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import h5py
import pandas as pd

from nwbfi.core.arguments import checked
from nwbfi.core.errors import FileError, InputError, unknown
from nwbfi.core.paths import on_disk
from nwbfi.core.result import Result
from nwbfi.nwb import freshness, opening, reader, results, row_digests, tables, transaction
from nwbfi.nwb.joined_units import joined_ids
from nwbfi.nwb.nodes import Node, find, is_group, neurodata_type, text
from nwbfi.nwb.results import MODULE, Target
from nwbfi.nwb.typed import Writer

Results = Result | Sequence[Result] | Mapping[str, Result]
PathLike = str | os.PathLike[str]

CARRIED = "processing/nwbfi_source"
"""In a results file, the module with copies of the source's tables. See `results_file`."""

ORIGIN = "Copied from: "
"""In the description of such a copy, this precedes the JSON that identifies the original."""


# pynwb takes a group of such a name for an attribute of the module, and cannot open the file.
_RESERVED = ("description", "namespace", "neurodata_type", "object_id")


def check_name(name: str, stored: bool = True) -> None:
    """Refuse a name that NWB cannot hold."""
    if stored and isinstance(name, str) and name in _RESERVED:
        raise InputError(
            f"{name!r} is reserved by pynwb, so it cannot name a result. Choose another."
        )
    if not isinstance(name, str) or not name.strip(". ") or re.search(r"[/:\\\x00-\x1f]", name):
        raise InputError(f"{name!r} cannot name a result. Use some text without slashes or colons.")


def by_name(given: Results, name: str | None) -> dict[str, Result]:
    """Pair each result with the name it is stored under."""
    if isinstance(given, Result):
        given = {given.kind if name is None else name: given}
    elif name is not None:
        raise InputError("name is for a single result. For several, pass a dict of name to result.")
    if not isinstance(given, Iterable):
        given = []
    items = list(given.values() if isinstance(given, Mapping) else given)
    if not items or not all(isinstance(item, Result) for item in items):
        raise InputError("Pass a Result, a list of them, or a dict of name to Result.")
    named = dict(given) if isinstance(given, Mapping) else {item.kind: item for item in items}
    if len(named) < len(items):
        raise InputError(
            "Two results are of the same kind. Name them, as in {'early': a, 'late': b}."
        )
    for label in named:
        check_name(label)
    return named


def _local_file(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Results are appended to a file by its path; got a {type(path).__name__}."
        )
    if re.match(r"[A-Za-z][\w+-]+:", str(path)) and not Path(on_disk(path)).exists():
        raise FileError(
            "A remote file cannot be appended to. Store the result in a new file with -o."
        )
    file = Path(on_disk(path)).expanduser()
    opening.check_exists(file)
    if file.is_dir():
        raise FileError(
            f"{file} is a folder or a Zarr store, which nwbfi only reads. Store the result in a new"
            " file with -o."
        )
    return file


@contextmanager
def _editing(
    path: Path, change: Callable[[Writer], None], verify: Callable[[h5py.File], bool]
) -> Iterator[None]:
    """Change a file in memory and check the outcome there. Commit it if the block ends well."""
    with transaction.editing(path) as overlay:
        try:
            file = h5py.File(overlay, "r+")
        except OSError as error:
            raise opening.explain(path, error) from None
        with file:
            reader.check_is_nwb(file, str(path))
            reader.identity(file)  # the journal vouches for every page that is read
            writer = Writer(file)
            writer.check_schema()
            change(writer)
        with h5py.File(overlay, "r") as file:
            if not verify(file):
                raise FileError(
                    f"The change would not read back as written, so {path} was left as it was."
                )
        yield


def _check_room(root: Node, names: Sequence[str], replace: bool) -> None:
    version = text(root.attrs.get("nwb_version"))
    if re.fullmatch(r"(NWB-)?2\.0(\.0)?b.*", version):
        raise FileError(
            f"This file is in the beta format NWB {version}, which nwbfi only reads. Store the"
            " result in a new file with -o."
        )
    module = find(root, MODULE)
    for parent, name in [(root, "processing"), (find(root, "processing"), "nwbfi")]:
        if name in (parent or ()) and not isinstance(parent.get(name, getlink=True), h5py.HardLink):
            raise FileError(f"/{MODULE} leads through a link, perhaps into another file. Use -o.")
    if module is None:
        return
    if not is_group(module) or neurodata_type(module) != "ProcessingModule":
        raise FileError(f"/{MODULE} exists and is not a processing module. Use -o.")
    for name in names:
        if name in module and not results.is_result(module.get(name)):
            raise FileError(
                f"/{MODULE}/{name} is not an nwbfi result, so it is never replaced. Choose another"
                " --name."
            )
        if name in module and not replace:
            raise FileError(
                f"A result named {name!r} is already stored. Choose another --name, or pass"
                " --replace."
            )


def check_appendable(path: PathLike, names: Sequence[str], replace: bool) -> None:
    """Raise now what `append` would raise about the file and the names, before any long work."""
    file = _local_file(path)
    if not file.stat().st_mode & 0o222 or not os.access(file, os.W_OK):
        raise FileError(
            f"{file} is read-only. Make it writable, or store the result in a new file with -o."
        )
    for name in names:
        check_name(name)
    with opening.open_local(file) as root:
        reader.check_is_nwb(root, str(file))
        Writer(root).check_schema()
        _check_room(root, names, replace)


def carried_sources(root: Node) -> dict[str, dict[str, Any]] | None:
    """In a results file, return the source of each copied table by name; None in any other file."""
    module = find(root, CARRIED)
    if module is None:
        return None
    return {
        name: json.loads(text(table.attrs["description"]).partition(ORIGIN)[2])
        for name, table in module.items()
    }


def carried_name(which: str, source: Mapping[str, Any]) -> str:
    """Return the name, in a results file, of the copy of a source's units or trials."""
    if which == "trials":
        return source["trials_path"].removeprefix("intervals/").replace("/", "_")
    series = source.get("series_path")  # each series may point to other rows of one table
    return "units" if series is None else f"units_of_{series.replace('/', '_')}"


def fingerprint(which: str, source: Mapping[str, Any]) -> dict[str, Any]:
    """Return what identifies a source's units or trials."""
    return {key: source.get(key) for key in ("identifier", "object_id", f"{which}_digest")}


def _targets(root: h5py.File, name: str, source: Mapping[str, Any]) -> dict[str, Target]:
    """Find the tables that a result refers to, refusing a result from another recording."""
    carried, targets = carried_sources(root), {}
    for which in ("units", "trials"):
        if f"{which}_path" not in source:
            continue
        path = (
            source[f"{which}_path"]
            if carried is None
            else f"{CARRIED}/{carried_name(which, source)}"
        )
        groups = {part: find(root, part) for part in row_digests.paths_in(root, path)}
        if any(group is None for group in groups.values()):
            here = None
        elif carried is None:
            here = reader.identity(root) | {f"{which}_digest": row_digests.digest_at(root, path)}
        else:
            here = carried[carried_name(which, source)]
        if here != fingerprint(which, source):
            raise FileError(
                f"The result {name!r} comes from {source['location']}, and this file does not hold "
                f"the same {which}. Append it to that file, or store it in a new one with -o."
            )
        each = joined_ids([tables.row_ids(group, part) for part, group in groups.items()])
        for number, (group, ids) in enumerate(zip(groups.values(), each, strict=True), 1):
            if group.file == root:  # a reference cannot reach through an external link
                key = which if len(groups) == 1 else f"{results.ONE_OF_SEVERAL}{number}"
                targets[key] = Target(group, pd.Index(ids))
    return targets


def _is_linked(root: h5py.File, name: str, source: Mapping[str, Any]) -> bool:
    """Return whether a result's tables lie partly in other files, and if so check them now.

    An external link cannot be followed while the file is being changed in memory.
    """
    joined = [source[key] for key in ("units_path", "trials_path") if key in source]
    groups = [find(root, path) for one in joined for path in row_digests.paths_in(root, one)]
    linked = any(
        group.file != root
        or any(isinstance(group.get(part, getlink=True), h5py.ExternalLink) for part in group)
        for group in groups
        if is_group(group)
    )
    if linked:
        _targets(root, name, source)
    return linked


def storing(
    path: Path,
    named: Mapping[str, Result],
    replace: bool,
    prepare: Callable[[Writer], None] | None = None,
    linked: Container[str] = (),
) -> AbstractContextManager[None]:
    """Write results into a file as one step, after `prepare` has added whatever they need.

    Those named in `linked` are known to belong to it, and get no references to its tables.
    """

    def change(writer: Writer) -> None:
        root = writer.file
        _check_room(root, list(named), replace)
        if prepare is not None:
            prepare(writer)
        targets = {
            name: {} if name in linked else _targets(root, name, result.provenance.source)
            for name, result in named.items()
        }
        writer.cache_schema()
        module = root.get(MODULE)
        if module is None:
            module = writer.group(
                root.require_group("processing"),
                "nwbfi",
                "ProcessingModule",
                description="Results of nwbfi analyses",
            )
        for name, result in named.items():
            if name in module:
                del module[name]
            results.write_result(writer, module, name, result, targets[name])

    return _editing(path, change, lambda file: results.load(file, list(named)) == named)


def appending(
    path: PathLike, named: Mapping[str, Result], replace: bool
) -> AbstractContextManager[None]:
    """Prepare an append of results that are up to date. It is committed if the block ends well."""
    file = _local_file(path)
    freshness.check_current(named, freshness.opener_of(file))
    with opening.open_local(file) as root:
        linked = [
            name for name, one in named.items() if _is_linked(root, name, one.provenance.source)
        ]
    return storing(file, named, replace, linked=linked)


def append(
    path: PathLike, results: Results, *, name: str | None = None, replace: bool = False
) -> None:
    """Store results in an NWB file, at ``/processing/nwbfi/<name>``.

    All of them are stored or none is, whatever interrupts the write, and nothing that the file
    already holds is changed. The responses are first counted again, to make sure that the file
    still gives them.

    Parameters
    ----------
    path : str or Path
        The file that the results were computed from, or a copy of it. Results computed from plain
        arrays go into any file, without references to its units and trials.
    results : Result, list of Result, or dict of name to Result
    name : str, optional
        The name of a single result. Default: its ``kind``.
    replace : bool
        Replace nwbfi results of the same names, instead of refusing.

    Raises
    ------
    FileError
        If the file is read-only, in use, or another recording; if a name is taken; or if the file
        no longer gives the values that a result was computed from.

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> path = tempfile.mkdtemp() + "/simulated.nwb"
    >>> nwbfi.write_session(path, nwbfi.simulate_recording(4, 70).session)
    >>> curves = nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal")
    >>> nwbfi.append(path, curves, name="first")
    >>> list(nwbfi.load_results(path))
    ['first']
    """
    with appending(_local_file(path), by_name(results, name), replace):
        pass


@checked
def remove_results(path: PathLike, names: str | Sequence[str]) -> None:
    """Remove stored results from a file, all at once. Nothing but nwbfi results can be removed.

    Parameters
    ----------
    path : str or Path
    names : str or sequence of str

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> path = tempfile.mkdtemp() + "/simulated.nwb"
    >>> nwbfi.write_session(path, nwbfi.simulate_recording(4, 70).session)
    >>> curves = nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal")
    >>> nwbfi.append(path, {"a": curves, "b": curves})
    >>> nwbfi.remove_results(path, "a")
    >>> list(nwbfi.load_results(path))
    ['b']
    """
    doomed = [names] if isinstance(names, str) else list(dict.fromkeys(names))

    def change(writer: Writer) -> None:
        _check_room(writer.file, [], replace=True)
        for name in doomed:
            if name not in (present := results.stored(writer.file)):
                raise unknown("stored result", name, present)
            del writer.file[MODULE][name]
        if doomed and not len(writer.file[MODULE]):
            del writer.file[MODULE]

    with _editing(
        _local_file(path), change, lambda file: not set(doomed) & set(results.stored(file))
    ):
        pass
