"""The schema's files, readable without pynwb."""

from functools import cache
from pathlib import Path
from typing import Any

import yaml

NAME = "ndx-nwbfi"
SPEC_FOLDER = Path(__file__).parent / "spec"


@cache
def document(part: str) -> dict[str, Any]:
    """Return the parsed 'namespace' or 'extensions' file."""
    return yaml.safe_load((SPEC_FOLDER / f"{NAME}.{part}.yaml").read_text(encoding="utf-8"))


def version() -> str:
    """Return the version of the schema."""
    return document("namespace")["namespaces"][0]["version"]
