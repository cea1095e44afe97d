"""What neurometric analyses share: two stimuli per strength, growing windows, and behaviour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nwbfi.analysis.behavior.psychometric import Curve, fit_curve
from nwbfi.analysis.behavior.trials import outcomes, rising_choices, stimulus_values, trials_of
from nwbfi.core.checks.stimuli import check_not_logarithms
from nwbfi.core.columns import Array
from nwbfi.core.errors import InputError, listing
from nwbfi.core.responses import Responses, labelled
from nwbfi.core.result import Quantity

WINDOW_QUANTITIES = {
    "n_bins": Quantity("", "Time bins in the window, counted from the first"),
    "window_start": Quantity("s", "Start of the window, from time zero"),
    "window_stop": Quantity("s", "End of the window, from time zero"),
}


@dataclass(frozen=True)
class Strengths:
    """Each strength c, and whether +c is told from -c (discrimination) or from 0 (detection)."""

    stimulus: str
    values: Array
    signed: bool

    @classmethod
    def of(cls, responses: Responses, stimulus: str) -> "Strengths":
        """Find the strengths whose two stimuli were both shown."""
        shown = np.unique(stimulus_values(labelled(responses, stimulus), stimulus))
        signed = bool(shown[0] < 0)
        values = shown[(shown > 0) & np.isin(-shown * signed, shown)]
        if not values.size:
            raise InputError(
                f"{stimulus!r} must be signed, with pairs -c and +c, or a strength that includes "
                f"0 for blank trials; it holds {listing(shown.tolist())}. Add a trial column that "
                "is zero where the stimulus is ambiguous."
            )
        return cls(stimulus, values, signed)

    def masks(self, responses: Responses) -> list[tuple[Array, Array]]:
        """Return the trials of the reference and of the test stimulus at each strength."""
        x = stimulus_values(responses, self.stimulus)
        return [(x == -c * self.signed, x == c) for c in self.values]

    def keep_compared(
        self, responses: Responses, reason: str = "is in no compared pair"
    ) -> Responses:
        """Drop the trials that belong to no strength."""
        responses = labelled(responses, self.stimulus)
        compared = np.any(self.masks(responses), axis=(0, 1))
        return responses.drop_trials(~compared, f"{self.stimulus} {reason}")

    def describe(self) -> str:
        """Say what is told from what."""
        return f"{self.stimulus} = +c against {'-c' if self.signed else '0'}"


def growing_windows(responses: Responses) -> tuple[pd.DataFrame, Array]:
    """Name the windows from the first bin to each bin, and return the mean rates in them."""
    values, edges = responses.values, responses.bin_edges
    n_bins = np.arange(1, values.shape[2] + 1)
    lengths = np.ones((1, 1, len(n_bins)))
    if responses.durations is not None:
        lengths = responses.durations[:, None, :]
    totals = values if responses.value_unit == "spikes" else values * lengths
    windows = pd.DataFrame({"n_bins": n_bins})
    if edges is not None:
        windows = windows.assign(window_start=edges[0], window_stop=edges[1:])
    return windows, totals.cumsum(axis=2) / lengths.cumsum(axis=2)


def correct_trials(
    responses: Responses,
    stimulus: str,
    choice: str | None,
    correct: str | None,
    between: Sequence[object] | None,
) -> tuple[Array, Array]:
    """Return the strength of each trial that has a right answer, and whether it was given."""
    trials = trials_of(responses, None, stimulus, str(correct or choice))
    if correct is not None:
        x, hit = stimulus_values(trials, stimulus), outcomes(trials, correct)
        check_not_logarithms(stimulus, x, hit)
    else:
        trials, is_b, _ = rising_choices(trials, stimulus, str(choice), between)
        x = stimulus_values(trials, stimulus)
        if x.min() >= 0:
            raise InputError(
                f"{stimulus!r} is not signed, so {choice!r} does not say which trials were right. "
                "Name a column of 1 for correct and 0 for an error with --correct."
            )
        hit = is_b == (x > 0)
    return np.abs(x[x != 0]), hit[x != 0]


def accuracy_curve(
    x: Array, hit: Array, model: str, lapses: bool, n_bootstrap: int, rng: np.random.Generator
) -> Curve:
    """Fit the subject's accuracy against strength, as the neurons' is fitted."""
    options = {"model": model, "lapses": lapses, "n_bootstrap": n_bootstrap, "rng": rng}
    return fit_curve(x, hit, "the behaviour", accuracy=True, **options)  # type: ignore[arg-type]
