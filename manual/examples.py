"""Running a page's examples as a reader would, and putting what they show beneath them.

A page runs in a fresh folder that holds the demo's simulated file. Its `python` blocks and the
nwbfi lines of its `sh` blocks run in order, and a block marked title="name" is saved as that file.
A block marked `skip` needs the reader's own data, so only its syntax and options are checked.
A line ``<!-- data: FOLDER PATTERN... -->`` stands for a download: it copies real recordings.
"""

import ast
import io
import re
import shlex
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import typer
from matplotlib.figure import Figure

import nwbfi
from manual.pages import BLOCK, markdown_of, name_of
from nwbfi.cli.app import build, main

_DATA = re.compile(r"^<!-- data: (\S+) (.+) -->$", re.MULTILINE)
_MOST_LINES = 32
_DPI = 110


def needs_data(page: Path) -> bool:
    return bool(_DATA.search(markdown_of(page)))


@cache
def _demo_recording() -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.nwb"
        nwbfi.write_session(path, nwbfi.simulate_recording().session)
        return path.read_bytes()


def _furnish(text: str, data: Path | None) -> None:
    """Put the files that a page's reader has into the working folder."""
    Path("nwbfi-demo").mkdir()
    Path("nwbfi-demo/simulated.nwb").write_bytes(_demo_recording())
    for folder, patterns in _DATA.findall(text):
        Path(folder).mkdir(exist_ok=True)
        for file in (file for pattern in patterns.split() for file in data.glob(pattern)):
            shutil.copyfile(file, Path(folder) / file.name)


@cache
def _flags() -> dict[str, set[str]]:
    commands = typer.main.get_command(build()).commands
    return {
        name: {flag for p in command.params for flag in [*p.opts, *p.secondary_opts]} | {"--help"}
        for name, command in commands.items()
    }


def _run_commands(block: str, only_check: bool) -> None:
    for line in block.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program != "nwbfi":
            continue
        if unknown := {word for word in words if re.match(r"--?[a-z]", word)} - _flags()[words[0]]:
            raise ValueError(f"nwbfi {words[0]} has no option {', '.join(sorted(unknown))}")
        if only_check:
            continue
        try:
            main(words)
        except SystemExit as stopped:
            if stopped.code:
                raise RuntimeError(f"This exits with status {stopped.code}: {line}") from None


def _run_python(block: str, names: dict[str, object], only_check: bool) -> Figure | None:
    """Run a block, and show the value of its last line as a notebook does."""
    statements = ast.parse(block).body
    if only_check:
        return None
    last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
    exec(compile(ast.Module(statements, []), "<page>", "exec"), names)  # noqa: S102
    value = last and eval(compile(ast.Expression(last.value), "<page>", "eval"), names)  # noqa: S307
    if isinstance(value, Figure):
        return value
    if value is not None:
        print(repr(value))
    return None


@contextmanager
def _listening() -> Iterator[io.StringIO]:
    """Gather what a terminal would show, and add it to any error."""

    def show(message: Warning | str, category: type[Warning], *details: object) -> None:
        if issubclass(category, nwbfi.NwbfiWarning):
            print(f"{category.__name__}: {message}")

    shown = io.StringIO()
    try:
        with redirect_stdout(shown), redirect_stderr(shown), warnings.catch_warnings():
            warnings.simplefilter("default", nwbfi.NwbfiWarning)
            warnings.showwarning = show
            yield shown
    except Exception as error:
        error.add_note(shown.getvalue())
        raise


def _as_output(shown: str) -> str:
    lines = shown.replace(f"{Path.cwd()}/", "").rstrip().splitlines()
    if len(lines) > _MOST_LINES:
        lines = [*lines[: _MOST_LINES - 8], "...", *lines[-7:]]
    return "\n".join(["````{code-block} text", ":class: output", "", *lines, "````"]) * bool(lines)


def _viewable() -> dict[Path, int]:
    found = [*Path().glob("*.png"), *Path().glob("*.html"), *Path().glob("*/report.html")]
    return {file: file.stat().st_mtime_ns for file in sorted(found)}


class _Reader:
    """Follows one page, and keeps the figures and reports that it makes beside the site's copy."""

    def __init__(self, kept: Path, only_check: bool) -> None:
        self.kept, self.only_check = kept, only_check
        self.names: dict[str, object] = {"__name__": "__main__"}
        self.n_files = 0

    def _new_file(self, suffix: str) -> Path:
        self.n_files += 1
        return self.kept.with_name(f"{self.kept.stem}-{self.n_files}{suffix}")

    def _keep_figure(self, figure: Figure) -> str:
        figure.savefig(file := self._new_file(".png"), dpi=_DPI)
        return f"![The figure that this example draws]({file.name})"

    def _keep_file(self, made: Path) -> str:
        shutil.copyfile(made, file := self._new_file(made.suffix))
        if made.suffix == ".png":
            return f"![{made.name}, as this example draws it]({file.name})"
        return f'<p><a href="{file.name}">Open this report</a></p>'

    def follow(self, found: re.Match[str]) -> str:
        """Run a block, and return it with whatever it printed and drew."""
        language, marks, block = found.groups()
        if title := re.search(r'title="(.+)"', marks):
            Path(title[1]).write_text(block, encoding="utf-8")
            lexer = "text" if language == "csv" else language
            return f"```{{code-block}} {lexer}\n:caption: {title[1]}\n\n{block}```"
        only_check, before, drawn = self.only_check or "skip" in marks, _viewable(), None
        with _listening() as shown:
            if language == "python":
                drawn = _run_python(block, self.names, only_check)
            elif language == "sh":
                _run_commands(block, only_check)
        figures = dict.fromkeys(filter(None, [*map(plt.figure, plt.get_fignums()), drawn]))
        made = [file for file, time in _viewable().items() if before.get(file) != time]
        parts = [f"```{language}\n{block}```", _as_output(shown.getvalue())]
        parts += [*map(self._keep_figure, figures), *map(self._keep_file, made)]
        plt.close("all")
        return "\n\n".join(filter(None, parts))


def run_page(page: Path, target: Path, data: Path | None = None) -> Path:
    """Write a page, with its outputs, under `target`. One that lacks its real data has none."""
    text = markdown_of(page)
    kept = target.resolve() / f"{name_of(page)}.md"
    kept.parent.mkdir(parents=True, exist_ok=True)
    reader = _Reader(kept, only_check=needs_data(page) and data is None)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, chdir(folder):
        _furnish("" if reader.only_check else text, data)
        kept.write_text(BLOCK.sub(reader.follow, text), encoding="utf-8")
    return kept
