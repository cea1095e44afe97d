"""Build the site: run each page's examples, add the reference, and call Sphinx."""

import argparse
import os
import re
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from sphinx.cmd.build import build_main

from manual import reference
from manual.examples import run_page
from manual.pages import ROOT, all_pages, name_of

_LINK = re.compile(r"\]\((?!http|#)([^)#]+)")


def contents(readme: str) -> str:
    """Make the site's menu from the README, where each heading under Documentation lists pages."""
    menus = []
    for part in readme.partition("\n## Documentation\n")[2].split("\n### ")[1:]:
        caption = part.partition("\n")[0]
        entries = dict.fromkeys(_LINK.findall(part))
        names = [str(Path(entry).with_suffix("").as_posix()) for entry in entries]
        menus += ["```{toctree}", ":hidden:", f":caption: {caption}", "", *names, "```", ""]
    return "\n".join(menus)


def assemble(source: Path) -> None:
    """Complete the pages in `source`: the menu, the reference, and the files that they link to."""
    pages = {page.resolve() for page in all_pages()}
    for page in all_pages():
        copy = source / f"{name_of(page)}.md"
        text = copy.read_text(encoding="utf-8")
        for link in set(_LINK.findall(text)):
            linked = (page.parent / link).resolve()
            if linked in pages:
                there = source / f"{name_of(linked)}.md"
                relative = Path(os.path.relpath(there, copy.parent)).as_posix()
                text = text.replace(f"]({link}", f"]({relative}")
            elif linked.is_file():
                target = source / linked.relative_to(ROOT)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(linked, target)
        if name_of(page) == "index":
            text += f"\n{contents(text)}"
        copy.write_text(text, encoding="utf-8")
    reference.write_docstrings(source / "docs")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m manual", description=__doc__)
    parser.add_argument("--pages", type=Path, help="pages that the tests have run and kept")
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "site")
    asked = parser.parse_args()
    source = ROOT / "build" / "site-source"
    shutil.rmtree(source, ignore_errors=True)
    if asked.pages:
        shutil.copytree(asked.pages, source)
    data = Path(os.environ.get("NWBFI_TEST_DATA", ROOT.parent / "shared" / "data"))
    to_run = [page for page in all_pages() if not (source / f"{name_of(page)}.md").exists()]
    with ProcessPoolExecutor() as workers:
        run = partial(run_page, target=source, data=data.resolve() if data.is_dir() else None)
        list(workers.map(run, to_run))
    assemble(source)
    settings = ["-c", str(Path(__file__).parent), "-d", str(source / ".doctrees")]
    status = build_main(["-q", "-W", "-E", *settings, str(source), str(asked.output)])
    for report in source.rglob("*.html"):
        shutil.copyfile(report, asked.output / report.relative_to(source))
    print(f"The site is at {asked.output / 'index.html'}")
    return status


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "Agg"
    sys.exit(main())
