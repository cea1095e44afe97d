"""What is asked of a combination."""

from collections.abc import Sequence
from dataclasses import dataclass

from nwbfi.numerics.nested import Level


@dataclass(frozen=True)
class Request:
    """The options of `combine_results`."""

    by: list[str]
    analyses: list[str]
    measures: list[str]
    units: str | None
    weights: Level
    compare: Sequence[tuple[str, str]]
    against: str | None
    chance: float | None
    allow_different: bool
    confidence: float
