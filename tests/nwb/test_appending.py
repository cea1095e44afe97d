import contextlib
import errno
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pynwb
import pytest

import nwbfi
from ndx_nwbfi import schema
from nwbfi.nwb import locking

REAL = {
    "sub-anm372904_ses-20170619.nwb": "trials",
    "sub-anm372907_ses-20170613.nwb": "trials",
    "sub-anm369962_ses-20170316.nwb": "trials",
    "sub-Jenkins_ses-small_desc-test_ecephys.nwb": "trials",
    "sub-4_ses-4_ecephys+image.nwb": "recognition_table",
    "A8604-211122.nwb": "epochs",
}


def contents(path):
    """Every object's attributes, type and values, with references as the paths they lead to."""
    with h5py.File(path) as file:

        def plain(value):
            if isinstance(value, h5py.Reference):
                return file[value].name
            if isinstance(value, np.ndarray | np.void) and value.dtype.kind in "OV":
                return plain(value.tolist())
            if isinstance(value, list | tuple):
                return [plain(item) for item in value]
            return value.tobytes() if isinstance(value, np.ndarray | np.generic) else value

        found = {}

        def visit(name, node):
            data = (
                (str(node.dtype), node.shape, plain(node[()]))
                if isinstance(node, h5py.Dataset)
                else None
            )
            found[name] = ({key: plain(value) for key, value in node.attrs.items()}, data)

        visit("/", file)
        file.visititems(visit)
    return found


def complaints(path):
    try:
        return {str(error) for error in pynwb.validate(path=path)}
    except KeyError as error:  # the validator cannot load the schema that MatNWB cached
        return {str(error)}


@pytest.fixture
def result(recording):
    return nwbfi.tuning_curves(nwbfi.read(recording).responses(), "signal")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", REAL)
def test_appending_to_a_real_file_only_adds(data, tmp_path, name):
    path = shutil.copyfile(data / "nwb" / name, tmp_path / name)
    before, known = contents(path), complaints(path)
    session = nwbfi.read(path)
    result = nwbfi.psth(session.responses(table=REAL[name], window=(0, 0.6), bin_size=0.2))
    nwbfi.append(path, result)
    after = contents(path)
    assert {key: after[key] for key in before} == before
    assert all(
        key.startswith(("processing", "specifications/ndx-nwbfi"))
        for key in after.keys() - before.keys()
    )
    assert complaints(path) == known
    with pynwb.NWBHDF5IO(path) as io:
        stored = io.read().processing["nwbfi"]["psth"]
        assert stored["mean_rate"][:].tolist() == result.table.mean_rate.tolist()
        assert (
            stored["unit"].table.id[:][stored["unit"].data[:]].tolist()
            == result.table.unit_id.tolist()
        )


def test_permissions_and_hard_links_survive(recording, result):
    recording.chmod(0o640)
    mode = recording.stat().st_mode  # Windows keeps only part of it
    (hard := recording.with_name("hard.nwb")).hardlink_to(recording)
    nwbfi.append(recording, result)
    assert recording.stat().st_mode == mode
    assert nwbfi.load_results(hard) == {"tuning_curves": result}


def test_an_append_goes_through_a_symbolic_link(recording, result):
    with contextlib.suppress(OSError):
        recording.with_name("soft.nwb").symlink_to(recording)
    if not (soft := recording.with_name("soft.nwb")).is_symlink():
        pytest.skip("Symbolic links cannot be made here.")
    nwbfi.append(soft, result)
    assert soft.is_symlink()
    assert nwbfi.load_results(recording) == {"tuning_curves": result}


def test_replacing_and_removing_touch_nothing_else(recording, result):
    nwbfi.append(recording, result, name="kept")
    before = contents(recording)
    nwbfi.append(recording, result)
    nwbfi.append(recording, result, replace=True)
    nwbfi.remove_results(recording, "tuning_curves")
    assert contents(recording) == before


def refused(path, results, message, **options):
    before = path.read_bytes()
    with pytest.raises(nwbfi.NwbfiError, match=message):
        nwbfi.append(path, results, **options)
    assert path.read_bytes() == before


def test_one_taken_name_stops_all_the_results(recording, result):
    nwbfi.append(recording, result)
    refused(recording, {"new": result, "tuning_curves": result}, "already stored.*--replace")


def test_what_is_not_ours_is_never_replaced_or_removed(recording, result):
    nwbfi.append(recording, result)
    with h5py.File(recording, "r+") as file:
        file["processing/nwbfi/hers"] = [1, 2]
    refused(recording, result, "never replaced", name="hers", replace=True)
    with pytest.raises(nwbfi.InputError, match="no stored result 'hers'"):
        nwbfi.remove_results(recording, ["tuning_curves", "hers"])
    assert "tuning_curves" in nwbfi.load_results(recording)


def test_a_read_only_file_is_refused(recording, result):
    recording.chmod(0o444)
    refused(recording, result, "read-only.*-o")


def test_a_result_of_another_recording_is_refused(recording, result, simulated):
    nwbfi.write_session(other := recording.with_name("other.nwb"), simulated.session)
    refused(other, result, "does not hold the same units")


def test_a_newer_schema_is_read_but_not_written(recording, result):
    nwbfi.append(recording, result)
    with h5py.File(recording, "r+") as file:
        file.move(f"specifications/ndx-nwbfi/{schema.version()}", "specifications/ndx-nwbfi/99.0.0")
        file["processing/nwbfi/tuning_curves"].attrs["schema_version"] = "99.0.0"
    refused(recording, result, f"99.0.0.*{schema.version()}", name="other")
    with pytest.warns(nwbfi.NwbfiWarning, match="Upgrade"):
        assert nwbfi.load_results(recording)["tuning_curves"] == result


def test_a_file_open_here_is_refused_but_a_session_never_blocks(recording, result):
    session = nwbfi.read(recording)
    with pynwb.NWBHDF5IO(recording):
        refused(recording, result, "open in this Python session")
    counts = session.responses().values
    nwbfi.append(recording, result)
    assert np.array_equal(session.responses().values, counts)


def test_a_file_open_elsewhere_is_refused(recording, result, monkeypatch):
    monkeypatch.setattr(locking, "WAIT", 0.1)
    hold = "import h5py, sys; file = h5py.File(sys.argv[1]); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold, recording], stdin=-1, stdout=-1) as holder:
        holder.stdout.readline()
        refused(recording, result, "open in another program")
        holder.communicate(b"\n")


def test_a_file_that_windows_says_is_locked_is_waited_for(recording, monkeypatch):
    locked = OSError(0, "unable to lock file, errno = 0, Win32 GetLastError() = 33")
    answers = [locked, locked]
    really_open = h5py.File.__init__

    def open_later(*arguments, **options):
        if answers:
            raise answers.pop()
        really_open(*arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", open_later)
    assert len(nwbfi.read(recording).units) == 12
    answers.append(locked)
    monkeypatch.setattr(locking, "WAIT", -1)
    with pytest.raises(nwbfi.FileError, match="open in another program"):
        nwbfi.read(recording)


def test_without_locks_nothing_is_written_unless_asked(recording, result, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("msvcrt.locking" if sys.platform == "win32" else "fcntl.flock", no_locks)
    refused(recording, result, "no file locks")
    monkeypatch.setenv("HDF5_USE_FILE_LOCKING", "FALSE")
    with pytest.warns(nwbfi.NwbfiWarning, match="without a lock"):
        nwbfi.append(recording, result)


WRITER = """
import sys, nwbfi
path, name = sys.argv[1:]
result = nwbfi.tuning_curves(nwbfi.read(path).responses(), "signal")
print(flush=True); input()
for k in range(3):
    nwbfi.append(path, result, name=f"{name}{k}")
"""


def test_two_writers_at_once_both_land(recording, result):
    writers = [
        subprocess.Popen(
            [sys.executable, "-c", WRITER, recording, name], stdin=-1, stdout=-1, bufsize=0
        )
        for name in "ab"
    ]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.write(b"\n")
    for writer in writers:
        writer.communicate()
    assert nwbfi.load_results(recording) == {
        f"{name}{k}": result for name in "ab" for k in range(3)
    }


def test_a_file_without_a_cached_schema_stays_readable(tmp_path, simulated):
    from nwbfi.nwb.skeleton import new_nwbfile

    with pynwb.NWBHDF5IO(path := tmp_path / "bare.nwb", "w") as io:
        io.write(new_nwbfile(simulated.session.metadata), cache_spec=False)
    known = complaints(path)
    nwbfi.append(path, nwbfi.tuning_curves(simulated.session.responses(), "signal"))
    with pynwb.NWBHDF5IO(path) as io:
        assert len(io.read().processing["nwbfi"]["tuning_curves"]) == 12 * 7
    assert complaints(path) == known
