"""The parts of a numpydoc docstring that commands and reference pages show."""

import inspect
import re
from collections.abc import Callable
from typing import Any


def summary(function: Callable[..., Any]) -> str:
    """Return the first paragraph, on one line."""
    return " ".join((inspect.getdoc(function) or "").partition("\n\n")[0].split())


def parameter_texts(function: Callable[..., Any]) -> dict[str, str]:
    """Return the description of each parameter, on one line. It is empty where there is none."""
    section = (inspect.getdoc(function) or "").partition("Parameters\n----------\n")[2]
    section = re.split(r"\n\n\w[\w ]*\n-{3,}", section)[0]
    texts = {}
    for entry in re.split(r"\n(?=\S)", section):
        head, _, body = entry.partition("\n")
        for name in head.partition(":")[0].split(","):
            texts[name.strip()] = " ".join(body.split())
    return texts
