import os
import shutil
import socket
import uuid
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import nwbfi
from nwbfi.cli.app import main
from nwbfi.core import catalogue

os.environ.setdefault("MPLBACKEND", "Agg")
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # tests run side by side
    os.environ.setdefault(variable, "1")
threadpool_limits(1)

settings.register_profile("quick", max_examples=50, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]


OPTIONAL = {"dandi", "distributed", "ndx_rate_maps", "psignifit", "statsmodels", "xarray"}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Skip a test that needs an optional package which is absent. In CI it fails instead."""
    try:
        return (yield)
    except Exception as error:
        cause = error
        while cause is not None and not isinstance(cause, ModuleNotFoundError):
            cause = cause.__cause__ or cause.__context__
        package = (cause.name or "").partition(".")[0] if cause else None
        if package in OPTIONAL and not os.environ.get("NWBFI_REQUIRE_TEST_DATA"):
            pytest.skip(f"{package} is not installed.")
        raise


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        assert host in (None, "127.0.0.1", "::1", "localhost"), f"a test tried to reach {host}"
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path_factory):
    """An empty folder for what is streamed, in place of the user's own."""
    folder = tmp_path_factory.getbasetemp() / f"cache-{uuid.uuid4().hex}"
    monkeypatch.setenv("NWBFI_CACHE", str(folder))
    monkeypatch.delenv("NWBFI_CACHE_GB", raising=False)
    return folder


@pytest.fixture(autouse=True)
def own_analyses_are_forgotten():
    """Keep an analysis that one test declares from showing up as a command in the next."""
    before = set(catalogue._declared)
    yield
    for name in set(catalogue._declared) - before:
        if not catalogue._declared[name].built_in:
            del catalogue._declared[name]


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    folder = Path(os.environ.get("NWBFI_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        stop = pytest.fail if os.environ.get("NWBFI_REQUIRE_TEST_DATA") else pytest.skip
        stop("The real recordings are absent: point NWBFI_TEST_DATA at them.")
    return folder.resolve()


@pytest.fixture
def alm(data, tmp_path):
    """A writable copy of a real file of DANDI 000006."""
    name = "sub-anm372904_ses-20170619.nwb"
    return Path(shutil.copyfile(data / "nwb" / name, tmp_path / name))


@pytest.fixture(scope="session")
def simulated():
    return nwbfi.simulate_recording(12, 420, seed=1)


@pytest.fixture(scope="session")
def _recording(simulated, tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "simulated.nwb"
    nwbfi.write_session(path, simulated.session)
    return path


@pytest.fixture
def recording(_recording, tmp_path):
    """A writable NWB file of the `simulated` session."""
    return Path(shutil.copyfile(_recording, tmp_path / "simulated.nwb"))


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run the program in this process. Any traceback fails the test."""

    def run(*words):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(word) for word in words])
        return Outcome(stopped.value.code or 0, *capsys.readouterr())

    return run
