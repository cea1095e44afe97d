"""What a step is given: a session, the options that choose its responses, and a seed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from nwbfi.core.responses import Responses
from nwbfi.core.result import Result
from nwbfi.core.session import Session
from nwbfi.core.session_views import with_series, with_trials
from nwbfi.steps.options import ResponseOptions


def trials_file(pattern: Path | str, location: str) -> Path:
    """Fill in a recording's ``{folder}`` and ``{stem}``, so that each has its own trial table."""
    stem = PurePosixPath(location.replace("\\", "/")).stem
    return Path(
        str(pattern).replace("{stem}", stem).replace("{folder}", str(Path(location).parent))
    )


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

    def _trials_file(self) -> Path | None:
        location = self.session.source.get("location", "")
        return self.options.trials and trials_file(self.options.trials, location)

    def of_series(self) -> Session:
        """Return the session, with the channels of the chosen series as its units."""
        return with_series(self.session, self.options.series)

    def of_trials(self) -> Session:
        """Return the session, with the outside trials."""
        options = self.options
        return with_trials(self.session, self._trials_file(), options.trials_key, options.table)

    def responses(self) -> Responses:
        """Return the responses that the options describe."""
        if self.options not in self.counted:
            given = asdict(self.options)
            del given["units_table"]  # chosen when the session was read
            given["trials"] = self._trials_file()
            given["bin_size"] = given.pop("bin")
            given["skip_checks"] = given.pop("skip_check")
            self.counted[self.options] = self.session.responses(**given)
        return self.counted[self.options]
