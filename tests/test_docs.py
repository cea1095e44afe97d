"""The examples in the README, the docs and the tutorials are run as a reader would run them.

With ``NWBFI_KEEP_PAGES`` set to a folder, their outputs are kept there for ``python -m manual``.
"""

import os
import re
from pathlib import Path

import pytest

from manual import examples
from manual.pages import BLOCK, all_pages, markdown_of, name_of

each_page = pytest.mark.parametrize("page", all_pages(), ids=name_of)


@each_page
def test_examples_run(page, tmp_path, request):
    data = request.getfixturevalue("data") if examples.needs_data(page) else None
    kept = examples.run_page(page, Path(os.environ.get("NWBFI_KEEP_PAGES", tmp_path)), data)
    languages = {found[1] for found in BLOCK.finditer(markdown_of(page)) if not found[2]}
    if page.suffix == ".py" or ("sh" in languages and "\nnwbfi " in markdown_of(page)):
        assert ":class: output" in kept.read_text(encoding="utf-8")


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", BLOCK.sub("", markdown_of(page)))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    ("block", "complaint"),
    [
        ("```sh skip\nnwbfi fisher a.nwb --stimuls x\n```", "no option --stimuls"),
        ("```sh\nnwbfi inspect missing.nwb\n```", "exits with status 2"),
        ("```python\nimport nwbfi\nnwbfi.fisher\n```", "fisher"),
    ],
)
def test_an_example_that_fails_is_noticed(block, complaint, tmp_path, monkeypatch):
    monkeypatch.setattr("manual.pages.ROOT", tmp_path)
    (page := tmp_path / "page.md").write_text(block, encoding="utf-8")
    with pytest.raises(Exception, match=complaint):
        examples.run_page(page, tmp_path / "kept")
