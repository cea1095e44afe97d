"""Limits on the size of a request, checked before any memory is taken."""

import math
from numbers import Integral

from nwbfi.core.errors import InputError, show

MAX_VALUES = 1_000_000_000
"""Most numbers in one array (8 GB as float64)."""

MAX_ROWS = 50_000_000
"""Most rows in one table of a result."""

MAX_DRAWS = 1_000_000
"""Most permutations, bootstrap draws or unit subsets."""


def check_size(fix: str, limit: int = MAX_VALUES, /, **dimensions: int) -> None:
    """Refuse a request whose dimensions multiply to more than the limit."""
    total = math.prod(int(size) for size in dimensions.values())
    if total > limit:
        shape = " x ".join(f"{size:,} {name}" for name, size in dimensions.items())
        raise InputError(f"{shape} make {total:,} values; the limit is {limit:,}. {fix}")


def check_count(option: str, value: int, least: int = 0, most: int = MAX_DRAWS) -> int:
    """Refuse anything but a whole number in range, and return it as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
        raise InputError(
            f"{option} must be a whole number from {least:,} to {most:,}; got {show(value)}."
        )
    return int(value)


def check_seed(seed: int) -> int:
    """Refuse a seed that a file cannot store."""
    return check_count("seed", seed, most=2**63 - 1)


def check_confidence(confidence: float) -> None:
    """Refuse a confidence level that is not a fraction."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence is a fraction, such as 0.95; got {confidence}.")
