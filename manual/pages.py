"""The pages of the manual, as Markdown: the README, the changelog, the docs, and the tutorials."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
"""A fenced block: its language, its marks, and its text."""

_CELL = re.compile(r"^# %%(.*)\n", re.MULTILINE)


def all_pages() -> list[Path]:
    docs, tutorials = ROOT.glob("docs/**/*.md"), ROOT.glob("tutorials/*.py")
    return [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(docs), *sorted(tutorials)]


def name_of(page: Path) -> str:
    """Return a page's place in the site, such as ``docs/tuning``."""
    return page.relative_to(ROOT).with_suffix("").as_posix().replace("README", "index")


def markdown_of(page: Path) -> str:
    """Read a page. A tutorial is a script whose cells alternate between text and code."""
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".md":
        return text
    _, *cells = _CELL.split(text)
    parts = []
    for mark, cell in zip(cells[::2], cells[1::2], strict=True):
        if "[markdown]" in mark:
            parts.append(re.sub(r"^# ?", "", cell.strip(), flags=re.MULTILINE))
        else:
            parts.append(f"```python\n{cell.strip()}\n```")
    return "\n\n".join(parts) + "\n"
