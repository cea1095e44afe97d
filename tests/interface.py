"""The public interface, read from the code.

``python -m tests.interface`` rewrites the index of analyses and the reference pages,
 adds new names to the frozen list, and
freezes a file of the current schema version if there is none.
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
from typing import Literal, get_args, get_origin

import typer

import ndx_nwbfi
import nwbfi
from ndx_nwbfi import schema
from nwbfi.cli.app import build
from nwbfi.core import catalogue
from nwbfi.core.references import REFERENCES
from nwbfi.core.store import Counts
from nwbfi.steps.step import selector_of

TESTS = Path(__file__).parent
FROZEN = TESTS / "frozen"
NOTICE = "<!-- Written by `python -m tests.interface`. -->"

GROUPS = {
    "Reading, converting and storing": ("sources", "nwb", "conversion", "formats", "repeating"),
    "Containers, declarations and errors": ("core",),
    "Tuning and receptive fields": ("analysis.tuning", "analysis.receptive_fields"),
    "Information": ("analysis.information",),
    "Choices and behaviour": ("analysis.choice", "analysis.behavior", "analysis.study"),
    "Shapes": ("analysis.shape",),
    "Voxels and maps": ("analysis.maps",),
    "Simulations": ("simulation",),
    "Figures, reports and many files": ("figures", "report", "recipes"),
}


@cache
def every_kind():
    """A tiny simulated result of each kind, by kind."""
    modules = sorted(found.name for found in pkgutil.iter_modules([str(TESTS / "kinds")]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nwbfi.NwbfiWarning)
        made = [runpy.run_path(str(TESTS / f"kinds/{name}.py"))["results"]() for name in modules]
    return {result.kind: result for results in made for result in results}


def callables():
    """Every public function, class and method, by name."""
    found = {}
    for name in sorted(nwbfi.__all__, key=str.lower):
        found[name] = value = getattr(nwbfi, name)
        for method in vars(value) if inspect.isclass(value) else ():
            if not method.startswith("_") and callable(getattr(value, method)):
                found[f"{name}.{method}"] = getattr(value, method)
    # A TuningModel's methods are called by the fitter, and a Session comes from read.
    return {name: value for name, value in found.items() if not name.startswith("TuningModel.")}


def parameters(value):
    if value is nwbfi.Session or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    declared = inspect.signature(value).parameters.values()
    return [p.replace(annotation=p.empty) for p in declared if p.name != "self"]


program = cache(build)


def commands():
    return dict(sorted(typer.main.get_command(program()).commands.items()))


def promises():
    """What a program may rely on: for each name, things that must stay true of it."""
    found = {"ndx_nwbfi": set(ndx_nwbfi.__all__)}
    for name, value in callables().items():
        declared = parameters(value)
        own = {str(p) if p.kind == p.KEYWORD_ONLY else f"{k}: {p}" for k, p in enumerate(declared)}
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
            lzma.compress(Path("frozen.nwb").read_bytes())
        )
    write_frozen(
        f"schema-{version}.txt", {name: fingerprints(one) for name, one in results.items()}
    )


def python_page():
    lines = ["# Python reference", "", NOTICE, ""]
    lines += [
        "These names of `nwbfi` are the whole public interface. `help(nwbfi.NAME)` gives each one's"
    ]
    lines += ["formula, parameters, shapes and units."]
    for title, modules in GROUPS.items():
        lines += ["", f"## {title}", ""]
        for name, value in callables().items():
            if value.__module__.removeprefix("nwbfi.").startswith(modules):
                shown = (
                    inspect.Signature(parameters(value))
                    if parameters(value) or not inspect.isclass(value)
                    else ""
                )
                lines += [
                    f"- **`{name}`**"
                    + (f"`{shown}`" if shown else "")
                    + f"<br>{inspect.getdoc(value).splitlines()[0]}"
                ]
    return "\n".join(lines) + "\n"


def _values(name, option):
    """Return what an option takes: its choices, its placeholder, or nothing for a switch."""
    declared = next(found for found in program().registered_commands if found.name == name)
    kind = get_args(declared.callback.__annotations__[option.name])[0]
    choices = [
        word
        for one in [kind, *get_args(kind)]
        if get_origin(one) is Literal
        for word in get_args(one)
    ]
    return "" if kind is bool else option.metavar or ", ".join(choices) or "VALUE"


def _rows(name, options):
    rows = ["", "| Option | Meaning |", "|---|---|"]
    for option in options:
        flags = [*option.opts, *option.secondary_opts] if option.opts[0].startswith("-") else []
        default = (
            ""
            if option.default in (None, [], ()) or isinstance(option.default, bool)
            else f" Default: `{option.default}`."
        )
        usage = f"{', '.join(flags)} {_values(name, option)}".strip()
        meaning = (option.help or "").replace("|", "\\|")
        ending = " Required." if option.required and flags else default
        rows.append(f"| `{usage}` | {meaning}{ending} |")
    return rows


def command_page():
    lines = ["# Command reference", "", NOTICE, ""]
    lines += [
        "Progress and warnings go to stderr. A mistake exits with status 2 and a message that names"
        " the fix. Repeated `--where` and `--units` all apply; an option that is not repeatable is"
        " refused if it is given twice; and one that has no effect gets a warning."
    ]
    panels = ("Responses", "Output")
    for panel in panels:
        lines += [
            "",
            f"## {panel} options",
            *_rows(
                "fisher", [p for p in commands()["fisher"].params if p.rich_help_panel == panel]
            ),
        ]
    for name, command in commands().items():
        shared = [
            panel for panel in panels if any(p.rich_help_panel == panel for p in command.params)
        ]
        also = f" Takes the {' and '.join(shared)} options." if shared else ""
        lines += ["", f"## nwbfi {name}", "", " ".join(command.help.split()) + also]
        lines += _rows(name, [p for p in command.params if p.rich_help_panel not in panels])
    return "\n".join(lines) + "\n"


def index():
    """What `nwbfi --help` knows of the analyses without loading them."""
    declared = [getattr(getattr(nwbfi, name), "declaration", None) for name in nwbfi.__all__]
    lines = [
        f"{json.dumps(one.name)}: {json.dumps(catalogue.entry_of(one))}"
        for one in sorted(filter(None, declared), key=lambda one: one.name)
    ]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def analyses_page():
    lines = ["# Analyses", "", NOTICE, ""]
    lines += ["| Function | Command | Stored as | Measures | Methods of |", "|---|---|---|---|---|"]
    for one in catalogue.everything():
        if not one.built_in:
            continue
        chosen = f" --{selector_of(one).replace('_', '-')}" if one.when else ""
        cells = [
            f"`{one.name}`<br>{one.summary}",
            f"`{one.command}{chosen}`" if one.command else "",
            f"`{one.stored_as}`",
            ", ".join(f"`{measure}`" for measure in one.measures),
            ", ".join(f"{key[:-4].title()} {key[-4:]}" for key in one.cites),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    lines += ["", "## References", "", *(f"- {one}" for one in sorted(REFERENCES))]
    return "\n".join(lines) + "\n"


PAGES = {
    catalogue.INDEX: index,
    TESTS.parent / "docs/analyses.md": analyses_page,
    TESTS.parent / "docs/python.md": python_page,
    TESTS.parent / "docs/commands.md": command_page,
}

if __name__ == "__main__":
    FROZEN.mkdir(exist_ok=True)
    for path, page in PAGES.items():
        path.write_text(page(), encoding="utf-8")
        catalogue._index.cache_clear()
    write_frozen("interface.txt", promises())
    if not (FROZEN / f"schema-{schema.version()}.nwb.xz").exists():
        freeze_file(schema.version())
