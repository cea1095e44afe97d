import pytest

from tests.remote.stand_in import Archive


@pytest.fixture
def archive(monkeypatch):
    """An empty stand-in, and a client that does not wait between attempts."""
    pytest.importorskip("dandi")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("nwbfi.remote.transport.WAITS", (0.0,) * 6)
    served = Archive()
    yield served
    served.stop()


@pytest.fixture
def as_dandi(archive, monkeypatch):
    """Point the client's main instance at the stand-in, so that real identifiers lead there."""
    from dandi import consts

    instance = consts.DandiInstance("dandi", archive.root, archive.api)
    monkeypatch.setitem(consts.known_instances, "dandi", instance)
    for url in instance.urls():
        monkeypatch.setitem(consts.known_instances_rev, url, "dandi")
    monkeypatch.delenv("DANDI_API_KEY", raising=False)


@pytest.fixture
def real(archive, data):
    """Serve the three real files of dandiset 000006; map their addresses to the local files."""
    files = sorted((data / "nwb").glob("sub-anm*.nwb"))
    return {archive.add(f"{file.name.partition('_')[0]}/{file.name}", file): file for file in files}


@pytest.fixture
def served(archive, recording):
    """The address of the simulated recording, whose path has a + in it."""
    return archive.add("sub-sim/sub-sim_behavior+ecephys.nwb", recording)


@pytest.fixture
def no_cache(monkeypatch):
    monkeypatch.setenv("NWBFI_CACHE_GB", "0")
