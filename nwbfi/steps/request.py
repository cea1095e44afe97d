"""What a step is given: a session, the options that choose its responses, and a seed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from nwbfi.core.responses import Responses
from nwbfi.core.result import Result
from nwbfi.core.session import Session
from nwbfi.steps.options import ResponseOptions


@dataclass(frozen=True)
class Request:
    """The input of one step. Steps that share `counted` count each window's spikes only once."""

    source: Any  # what `nwbfi.read` took
    session: Session
    options: ResponseOptions = field(default_factory=ResponseOptions)
    seed: int = 0
    asked: frozenset[str] = (
        frozenset()
    )  # those of the options and the seed that must have an effect
    counted: dict[ResponseOptions, Responses] = field(default_factory=dict)
    earlier: Mapping[str, Result] = field(default_factory=dict)  # of the same recipe, by name

    def responses(self) -> Responses:
        """Return the responses that the options describe."""
        if self.options not in self.counted:
            given = asdict(self.options)
            del given["units_table"]  # chosen when the session was read
            given["bin_size"] = given.pop("bin")
            self.counted[self.options] = self.session.responses(**given)
        return self.counted[self.options]
