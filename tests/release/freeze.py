"""Store what the first release computes and writes. Run it with that release on the path:

git archive 0be10c7 | tar -x -C RELEASE
PYTHONPATH=RELEASE:RELEASE/extensions python tests/release/freeze.py
"""

import json
import lzma
import sys
import tarfile
import tempfile
import warnings
from contextlib import chdir
from pathlib import Path

import cases

import nwbfi
from ndx_nwbfi import schema

HERE = Path(__file__).parent.resolve()


def kept(table):
    rows = table.iloc[cases.sampled_rows(len(table))]
    columns = {
        name: [float(f"{v:.9g}") if isinstance(v, float) else v for v in values.tolist()]
        for name, values in rows.items()
    }
    return {"length": len(table), "columns": columns}


def freeze_tables():
    stored = {}
    for group in cases.GROUPS:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            tables = cases.tables_of(group())
        stored[group.__name__] = {name: kept(table) for name, table in tables.items()}
    (HERE / "tables.json.xz").write_bytes(lzma.compress(json.dumps(stored).encode()))


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def freeze_files():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        session = nwbfi.simulate_recording(3, 70).session
        near_trials = [session.spike_times(unit)[::4].round(3) for unit in session.units.index]
        session = nwbfi.Session.from_spikes(near_trials, session.trials, session.units)
        nwbfi.write_session("a.nwb", session, cases.METADATA)
        nwbfi.run_recipe(cases.RECIPE, "a.nwb", "out", append=True)
        Path("modified.txt").write_text(str(Path("a.nwb").stat().st_mtime_ns))
        with tarfile.open(HERE / "files.tar.xz", "w:xz") as archive:
            archive.add(".", filter=_anonymous)


if __name__ == "__main__":
    if schema.version() != "1.0.0" or "verify" in nwbfi.__all__:
        sys.exit(__doc__)
    warnings.simplefilter("ignore")
    freeze_tables()
    freeze_files()
