"""The options that the behavioural steps share."""

from typing import Annotated, Literal

from nwbfi.batch.options import Help
from nwbfi.core.errors import InputError, listing

Strength = Annotated[
    str, Help("Trial column: a signed stimulus, or a strength with 0 for blanks.", "COL")
]
AnyChoice = Annotated[str | None, Help("Trial column that holds the choice.", "COL")]
Correct = Annotated[str | None, Help("Trial column of 1 for correct and 0 for an error.", "COL")]
Choices = Annotated[tuple[str, str] | None, Help("The two choices, B for higher stimuli.", "A B")]
Curve = Annotated[Literal["gaussian", "logistic", "weibull"], Help("The curve to fit.")]
Lapses = Annotated[bool, Help("Fit the subject's lapse rates.")]
Criterion = Annotated[
    float | None, Help("Proportion at threshold. Default: 0.816 for weibull, or else 0.75.", "P")
]


def named_numbers(option: str, words: list[str] | None) -> dict[str, float]:
    """Read words of the form NAME=NUMBER."""
    try:
        return {name: float(value) for name, value in (word.rsplit("=", 1) for word in words or [])}
    except ValueError:
        raise InputError(f"{option} takes NAME=NUMBER; got {listing(words or [])}.") from None
