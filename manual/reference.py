"""The reference pages, made from the declarations, the commands and the docstrings."""

import inspect
from functools import cache
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

import nwbfi
from nwbfi.cli.app import build
from nwbfi.core import catalogue
from nwbfi.core.references import REFERENCES
from nwbfi.steps.step import selector_of

NOTICE = "<!-- Written by `python -m tests.interface`. -->"

GROUPS = {
    "Reading, converting and storing": ("sources", "nwb", "conversion", "formats", "repeating"),
    "Containers, declarations and errors": ("core",),
    "Rasters, tuning and receptive fields": (
        "analysis.timing",
        "analysis.tuning",
        "analysis.receptive_fields",
    ),
    "Information and the population": ("analysis.information", "analysis.population"),
    "Choices and behaviour": ("analysis.choice", "analysis.behavior", "analysis.study"),
    "Shapes": ("analysis.shape",),
    "Voxels and maps": ("analysis.maps",),
    "Simulations": ("simulation",),
    "Other libraries": ("bridges",),
    "Figures, reports and many files": ("figures", "report", "recipes", "inspection"),
}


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


def write_docstrings(folder: Path) -> None:
    """Give each public name a page of the site, and make the Python reference lead to them."""
    (folder / "python").mkdir()
    index = python_page()
    for name in nwbfi.__all__:
        value = getattr(nwbfi, name)
        lines = [f"# {name}", ""]
        if (declared := getattr(value, "declaration", None)) and declared.command:
            link = f"[`nwbfi {declared.command}`](../commands.md#nwbfi-{declared.command})"
            lines += [f"Command: {link}. Stored as `{declared.stored_as}`.", ""]
        directive = "autoclass" if inspect.isclass(value) else "autofunction"
        members = ["   :members:"] if inspect.isclass(value) else []
        lines += ["```{eval-rst}", f".. {directive}:: nwbfi.{name}", *members, "```", ""]
        (folder / "python" / f"{name}.md").write_text("\n".join(lines), encoding="utf-8")
        index = index.replace(f"**`{name}`**", f"[**`{name}`**](python/{name}.md)")
    index += "\n```{toctree}\n:hidden:\n:glob:\n\npython/*\n```\n"
    (folder / "python.md").write_text(index, encoding="utf-8")
