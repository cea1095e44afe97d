"""The public interface, read from the code.

``python -m tests.interface`` rewrites the index of analyses and the reference pages, adds new names
to the frozen list, and freezes a file of the current schema version if there is none.
"""

import hashlib
import inspect
import json
import lzma
import pkgutil
import runpy
import tempfile
import warnings
from contextlib import chdir
from functools import cache
from pathlib import Path

import ndx_nwbfi
import nwbfi
from manual import reference
from manual.reference import callables, commands, parameters
from ndx_nwbfi import schema
from nwbfi.core import catalogue
from nwbfi.core.store import Counts

TESTS = Path(__file__).parent
FROZEN = TESTS / "frozen"


@cache
def every_kind():
    """A tiny simulated result of each kind, by kind."""
    modules = sorted(found.name for found in pkgutil.iter_modules([str(TESTS / "kinds")]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nwbfi.NwbfiWarning)
        made = [runpy.run_path(str(TESTS / f"kinds/{name}.py"))["results"]() for name in modules]
    return {result.kind: result for results in made for result in results}


def promises():
    """What a program may rely on: for each name, things that must stay true of it."""
    found = {"ndx_nwbfi": set(ndx_nwbfi.__all__)}
    for name, value in callables().items():
        declared = parameters(value)
        own = {str(p) if p.kind == p.KEYWORD_ONLY else f"{k}: {p}" for k, p in enumerate(declared)}
        # A default that is the running version is frozen as the first release wrote it.
        own = {line.replace(f"version='{nwbfi.__version__}'", "version='0.1.0'") for line in own}
        own.add(f"{sum(p.default is p.empty for p in declared)} required")
        if inspect.isclass(value) and not issubclass(value, Exception) and name != "TuningModel":
            own |= {f".{member}" for member in vars(value) if not member.startswith("_")}
        found[f"nwbfi.{name}"] = own
    for name, command in commands().items():
        flags = {
            flag for p in command.params for flag in [*p.opts, *p.secondary_opts] if "-" in flag
        }
        found[f"nwbfi {name}"] = flags | {f"{sum(p.required for p in command.params)} required"}
    for kind, result in every_kind().items():
        for label, table in {"": result.table, **result.tables}.items():
            found[f"{kind}[{label}]"] = set(table.columns)
        if result.arrays:
            found[f"{kind} arrays"] = set(result.arrays)
    return found


def read_frozen(name):
    path = FROZEN / name
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    entries = {}
    for key, *rest in (line.split(" | ") for line in lines):
        entries.setdefault(key, set()).update(rest)
    return entries


def write_frozen(name, entries):
    """Add a line for whatever is new. No line is ever changed."""
    frozen = read_frozen(name)
    with (FROZEN / name).open("a", encoding="utf-8", newline="\n") as file:
        for key in sorted(entries):
            if (new := entries[key] - frozen.get(key, set())) or key not in frozen:
                file.write(" | ".join([key, *sorted(new)]) + "\n")


def fingerprints(result):
    """Digest each part of a result, so that a stored one can be checked without recomputing it."""
    made = result.provenance
    parts = {
        f"table {label}": table for label, table in {"": result.table, **result.tables}.items()
    }
    parts = {
        label: table.to_dict("list") for label, table in (parts | {"log": made.drop_log}).items()
    }
    parts |= {f"array {label}": values.tolist() for label, values in result.arrays.items()}
    parts["text"] = [
        result.kind,
        result.summary,
        result.method,
        [*map(tuple, result.quantities.values())],
    ]
    parts["provenance"] = [
        made.parameters,
        made.seed,
        made.source,
        made.unit_ids,
        made.trial_ids,
        made.notes,
    ]
    return {
        f"{label} {hashlib.sha256(repr(part).encode()).hexdigest()[:10]}"
        for label, part in parts.items()
    }


def freeze_file(version):
    """Store every kind of result in a small simulated recording, some with references."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        simulated = nwbfi.simulate_recording(4, 140).session
        counts = simulated.responses(align="stim_on", window=(0, 1), bin_size=0.5)
        store = simulated._store
        store.stored_counts = Counts(counts.values, "trials", counts.durations, counts.bin_edges)
        nwbfi.write_session("frozen.nwb", simulated)
        session = nwbfi.read("frozen.nwb")
        session._store.source["location"] = "frozen.nwb"
        linked = runpy.run_path(str(TESTS / "kinds/populations.py"))["results"](
            session, "start_time"
        )
        results = every_kind() | {result.kind: result for result in linked}
        nwbfi.append("frozen.nwb", results)
        (FROZEN / f"schema-{version}.nwb.xz").write_bytes(
            lzma.compress(Path("frozen.nwb").read_bytes(), preset=9 | lzma.PRESET_EXTREME)
        )
    write_frozen(
        f"schema-{version}.txt", {name: fingerprints(one) for name, one in results.items()}
    )


def index():
    """What `nwbfi --help` knows of the analyses without loading them."""
    declared = [getattr(getattr(nwbfi, name), "declaration", None) for name in nwbfi.__all__]
    lines = [
        f"{json.dumps(one.name)}: {json.dumps(catalogue.entry_of(one))}"
        for one in sorted(filter(None, declared), key=lambda one: one.name)
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


PAGES = {
    catalogue.INDEX: index,
    TESTS.parent / "docs/analyses.md": reference.analyses_page,
    TESTS.parent / "docs/python.md": reference.python_page,
    TESTS.parent / "docs/commands.md": reference.command_page,
}

if __name__ == "__main__":
    FROZEN.mkdir(exist_ok=True)
    for path, page in PAGES.items():
        path.write_text(page(), encoding="utf-8")
        catalogue._index.cache_clear()
    write_frozen("interface.txt", promises())
    if not (FROZEN / f"schema-{schema.version()}.nwb.xz").exists():
        freeze_file(schema.version())
