"""The examples in the README and docs, and the tutorials, are run as a reader would run them.

Each page runs in a fresh folder that holds the demo's simulated file. Its `python` blocks and the
nwbfi lines of its `sh` blocks run in order, and a block marked title="name" is saved as that file.
A block marked `skip` needs the reader's own data, so only its syntax and options are checked.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import typer

import nwbfi
from nwbfi.cli.app import build

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(scope="session")
def demo_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "simulated.nwb"
    nwbfi.write_session(path, nwbfi.simulate_recording().session)
    return path


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def commands(block):
    lines = [shlex.split(line, comments=True) for line in block.replace("\\\n", " ").splitlines()]
    return [words[1:] for words in lines if words[:1] == ["nwbfi"]]


def check_options(name, *words):
    command = typer.main.get_command(build()).commands[name]
    known = {flag for option in command.params for flag in [*option.opts, *option.secondary_opts]}
    assert {word for word in words if re.match(r"--?[a-z]", word)} <= known | {"--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, demo_file, cli):
    Path("nwbfi-demo").mkdir()
    shutil.copy(demo_file, "nwbfi-demo")
    names = {"__name__": "__main__"}
    for language, marks, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title := re.search(r'title="(.+)"', marks):
            Path(title[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            code = compile(block, str(page), "exec")
            if "skip" not in marks:
                exec(code, names)  # noqa: S102
        elif language == "sh":
            for words in commands(block):
                check_options(*words)
                if "skip" not in marks:
                    outcome = cli(*words)
                    assert outcome.code == 0, (words, outcome.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("tutorials/*.py")), ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_tutorials_run(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
