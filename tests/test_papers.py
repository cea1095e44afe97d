"""Every row on the five papers' pages quotes a command of that page, which test_docs runs."""

import re
from pathlib import Path

import pytest

PAGES = sorted(Path(__file__).parents[1].glob("docs/papers/*[0-9].md"))
CHECKS = ("Authors' data", "Real data", "Simulation", "Diagram")


def rows_of(text):
    tables = re.findall(r"^\| Figure \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    lines = [line for table in tables for line in table.splitlines()]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_row_has_a_command_that_is_run(page):
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"^```(\w[^\n]*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert [marks for marks, _ in blocks if "skip" in marks] == []
    run, rows = "\n".join(block for _, block in blocks), rows_of(text)
    assert len(PAGES) == 5
    assert len(rows) >= 10
    for figure, _, command, _, checked in rows:
        quoted = re.findall(r"`([^`]+)`", command)
        assert checked.startswith(CHECKS), figure
        assert quoted or checked == "Diagram", figure
        assert [part for part in quoted if part not in run] == [], figure
