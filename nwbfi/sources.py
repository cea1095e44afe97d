"""The entry points that take any kind of source, and hand it to the code for that kind."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from nwbfi.core.arguments import check_argument, checked
from nwbfi.core.columns import names_of
from nwbfi.core.errors import InputError, require
from nwbfi.core.outside import without_outside
from nwbfi.core.paths import on_disk
from nwbfi.core.result import Result
from nwbfi.core.session import Session, reading_trials, store_of
from nwbfi.core.session_views import Trials, with_trials
from nwbfi.nwb import containers, freshness, opening, reader, results_file
from nwbfi.nwb import results as stored
from nwbfi.nwb.appending import PathLike, Results, by_name
from nwbfi.remote.addresses import is_remote


def remote_files() -> ModuleType:
    """Import `nwbfi.remote.files`, or say which extra it needs."""
    require("dandi", "dandi")
    from nwbfi.remote import files

    return files


def _is_remote(source: Any) -> bool:
    """Tell an address, or a file that was found at one, from any other source."""
    return is_remote(source) or type(source).__module__.startswith("nwbfi.remote.")


def _locate(source: Any) -> tuple[reader.Opener, dict[str, Any]]:
    """Return how to open a source, and how to name it in a result's provenance."""
    if _is_remote(source):
        return remote_files().locate(source)
    if isinstance(source, str | os.PathLike):
        path = Path(on_disk(source)).expanduser().absolute()
        return partial(opening.open_local, path), {"location": str(path)}
    if any(kind.__name__ == "NWBFile" for kind in type(source).__mro__):  # or an extension of it
        return partial(nullcontext, containers.tree_of(source)), {
            "location": containers.location_of(source)
        }
    raise InputError(f"Expected a path, a URL or a pynwb.NWBFile; got a {type(source).__name__}.")


@checked
def read(
    source: Any,
    *,
    units_table: str | Sequence[str] | None = None,
    series: str | None = None,
    trials: Trials | None = None,
    trials_key: str | None = None,
) -> Session:
    """Open a recording. Tables and spike times are read when they are first needed.

    Parameters
    ----------
    source : str, Path or pynwb.NWBFile
        An NWB file, an NWB Zarr store, or a file that is open in pynwb. Or a URL or a DANDI
        identifier that names one file, of which only the parts that are needed are fetched.
    units_table : str or sequence of str, optional
        Path or name of the units table, where there are several; a list, or ``"all"``, joins them.
        Default: ``/units``, or the only one.
    series, trials, trials_key : optional
        As in `Session.responses`, for the whole session: its `units` are then the series' ROIs or
        channels, and its `trials` have the outside table's columns.

    Returns
    -------
    Session

    Raises
    ------
    FileError
        If the source cannot be read, saying why.

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> path = tempfile.mkdtemp() + "/simulated.nwb"
    >>> nwbfi.write_session(path, nwbfi.simulate_recording(4, 70).session)
    >>> session = nwbfi.read(path)
    >>> len(session.units), len(session.trials)
    (4, 70)
    """
    store = reader.NwbStore(*_locate(source), ",".join(names_of(units_table)) or None, series)
    return with_trials(reading_trials(Session(store), _read_trials), trials, trials_key)


def _read_trials(path: PathLike) -> pd.DataFrame:
    from nwbfi.formats.own_trials import read_own_trials

    return read_own_trials(path)


def _check_remote(source: Any) -> None:
    if not _is_remote(source):
        raise InputError(f"{source} is not a URL or a DANDI identifier, such as DANDI:000006.")


@checked
def list_files(source: str) -> pd.DataFrame:
    """List the files of a dandiset, or of a folder or a pattern in one, without opening them.

    Parameters
    ----------
    source : str
        A DANDI identifier or URL, such as ``"DANDI:000006"``.

    Returns
    -------
    DataFrame
        A row per file: its ``path``, its ``size`` in bytes, and the ``location`` that `read` takes.

    Examples
    --------
    >>> import functools, http.server, tempfile, threading, nwbfi
    >>> folder = tempfile.mkdtemp()  # a server on this computer stands in for an archive
    >>> nwbfi.write_session(folder + "/a.nwb", nwbfi.simulate_recording(4, 70).session)
    >>> files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    >>> server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), files)
    >>> threading.Thread(target=server.serve_forever, daemon=True).start()
    >>> url = f"http://127.0.0.1:{server.server_port}/a.nwb"
    >>> nwbfi.list_files(url)["path"].tolist()
    ['a.nwb']
    >>> server.shutdown()
    """
    _check_remote(source)
    rows = [(file.path, file.size, file.location) for file in remote_files().find(source)]
    return pd.DataFrame(rows, columns=["path", "size", "location"])


@checked
def download(source: str, path: PathLike = ".") -> Path:
    """Copy a remote file, checking it against the digest that its archive gives.

    The copy appears only when it is complete. Nothing is overwritten: a copy of the same recording
    that is already there is kept as it is, with any results that were appended to it.

    Parameters
    ----------
    source : str
        A URL or a DANDI identifier that names one file.
    path : str or Path
        The copy, or an existing folder to put it in.

    Returns
    -------
    Path
        The copy, which results of `source` can be appended to.

    Examples
    --------
    >>> import functools, http.server, tempfile, threading, nwbfi
    >>> folder = tempfile.mkdtemp()  # a server on this computer stands in for an archive
    >>> nwbfi.write_session(folder + "/a.nwb", nwbfi.simulate_recording(4, 70).session)
    >>> files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    >>> server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), files)
    >>> threading.Thread(target=server.serve_forever, daemon=True).start()
    >>> url = f"http://127.0.0.1:{server.server_port}/a.nwb"
    >>> copy = nwbfi.download(url, tempfile.mkdtemp())
    >>> copy.name, len(nwbfi.read(copy).units)
    ('a.nwb', 4)
    >>> server.shutdown()
    """
    _check_remote(source)
    files = remote_files()
    file = files.one(source)
    copy = files.copy_path(file, Path(path).expanduser())
    if not files.has_copy(file, copy):
        files.download(file, copy)
    return copy


@contextmanager
def _root_of(source: Any) -> Iterator[Any]:
    if not (isinstance(source, str | os.PathLike) or _is_remote(source)):
        raise InputError(
            f"Results are loaded from a file by its path; got a {type(source).__name__}."
        )
    opener, identity = _locate(source)
    with opener() as root:
        reader.check_is_nwb(root, identity["location"])
        yield root


def load_results(source: PathLike, names: str | Sequence[str] | None = None) -> dict[str, Result]:
    """Load the results stored in a file. Each equals the one that was stored.

    Parameters
    ----------
    source : str or Path
    names : str or sequence of str, optional
        Load only these.

    Returns
    -------
    dict of name to Result

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> path = tempfile.mkdtemp() + "/simulated.nwb"
    >>> nwbfi.write_session(path, nwbfi.simulate_recording(4, 70).session)
    >>> curves = nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal")
    >>> nwbfi.append(path, curves)
    >>> nwbfi.load_results(path)["tuning_curves"] == curves
    True
    """
    with _root_of(source) as root:
        return stored.load(root, None if names is None else names_of(names))


def list_results(source: PathLike) -> pd.DataFrame:
    """List the results stored in a file, without loading them.

    Parameters
    ----------
    source : str or Path

    Returns
    -------
    DataFrame
        A row per result: ``name``, ``kind``, its NWB ``type`` and its ``summary``.

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> path = tempfile.mkdtemp() + "/simulated.nwb"
    >>> nwbfi.write_session(path, nwbfi.simulate_recording(4, 70).session)
    >>> curves = nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal")
    >>> nwbfi.append(path, curves, name="first")
    >>> nwbfi.list_results(path)[["name", "kind"]]
        name           kind
    0  first  tuning_curves
    """
    with _root_of(source) as root:
        return stored.catalogue(root)


def save(
    path: PathLike,
    results: Results,
    *,
    name: str | None = None,
    replace: bool = False,
    session: Session | None = None,
) -> None:
    """Store results in a self-contained NWB file of their own, leaving their source untouched.

    The file carries the source's subject, units and trials, but no spike times. It appears only
    when complete. An existing results file of the same source is added to; no other file is ever
    written over. A result that its recording no longer gives is refused, as in `append`.

    Parameters
    ----------
    path : str or Path
    results : Result, list of Result, or dict of name to Result
    name : str, optional
        The name of a single result. Default: its ``kind``.
    replace : bool
        Replace results of the same names in an existing results file.
    session : Session, optional
        The results' source. Default: it is read again from where the provenance says.

    Examples
    --------
    >>> import tempfile, nwbfi
    >>> path = tempfile.mkdtemp() + "/simulated.nwb"
    >>> nwbfi.write_session(path, nwbfi.simulate_recording(4, 70).session)
    >>> curves = nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal")
    >>> nwbfi.save(apart := tempfile.mkdtemp() + "/results.nwb", curves)
    >>> list(nwbfi.load_results(apart)), list(nwbfi.load_results(path))
    (['tuning_curves'], [])
    """
    with saving(path, by_name(results, name), session, replace):
        pass


def saving(
    path: PathLike, named: Mapping[str, Result], session: Session | None, replace: bool
) -> AbstractContextManager[None]:
    """Prepare what `save` does. It is committed if the block ends well."""
    check_argument("path", PathLike, path)
    check_argument("session", Session | None, session)
    sources = [result.provenance.source for result in named.values()]
    recorded = [source for source in sources if "identifier" in source]
    recorded.sort(key=lambda source: "series_path" in source)  # spikes' session leads to any series
    if session is None and recorded:
        try:
            session = read(recorded[0]["location"], **reader.choices_of(recorded[0]))
        except OSError as error:
            raise InputError(
                f"The results' source cannot be read again; pass it as session=. {error}"
            ) from None
    store = session and without_outside(store_of(session))
    # An archive's file is known by its own digest, and is not streamed a second time.
    nearby = isinstance(store, reader.NwbStore) and not is_remote(store.source["location"])
    freshness.check_current(named, store.opener if nearby else None)  # type: ignore[union-attr]
    return results_file.saving(Path(on_disk(path)).expanduser(), named, session, replace)
