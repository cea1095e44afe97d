"""What a step is given: a session, the options that choose its responses, and a seed."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from nwbfi.batch.options import ResponseOptions

if TYPE_CHECKING:
    from nwbfi.core.responses import Responses
    from nwbfi.core.session import Session


@dataclass(frozen=True)
class Request:
    """The input of one step. Steps that share `counted` count each window's spikes only once."""

    session: "Session"
    options: ResponseOptions = field(default_factory=ResponseOptions)
    seed: int = 0
    counted: "dict[ResponseOptions, Responses]" = field(default_factory=dict)

    def responses(self) -> "Responses":
        """Return the responses that the options describe."""
        if self.options not in self.counted:
            given = asdict(self.options)
            del given["units_table"]  # chosen when the session was read
            given["bin_size"] = given.pop("bin")
            self.counted[self.options] = self.session.responses(**given)
        return self.counted[self.options]

    def trials(self) -> "Responses":
        """Return the selected trials with no units. No spike is read, and the file needs none."""
        from nwbfi.analysis.behavior.trials import session_trials

        return session_trials(self.session, self.options.table, self.options.where)
