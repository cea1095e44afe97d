"""Two names in one option, as commands and recipes spell them."""

from nwbfi.core.errors import InputError


def two_names(text: str) -> tuple[str, str]:
    """Split "task,passive"."""
    first, comma, second = text.partition(",")
    if not comma:
        raise InputError(
            f"--compare takes two names and a comma, such as task,passive; got {text}."
        )
    return first.strip(), second.strip()
