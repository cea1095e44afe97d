"""The checks that run around every declared analysis, on what it is given and what it used."""

import re
from collections.abc import Container, Mapping
from typing import Any

from nwbfi.core import drop_log
from nwbfi.core.checks import counts, stimuli, units
from nwbfi.core.checks.registry import findings_in, report
from nwbfi.core.checks.wording import named
from nwbfi.core.columns import names_of
from nwbfi.core.responses import Responses, are_counts, history_of
from nwbfi.core.result import Result

# These use a stimulus only to group trials.
_AS_LABELS = {"choice_probability", "noise_correlations", "psth", "shared_variance", "raster"}
_AS_LABELS |= {"decode_stimulus", "eye_controls", "latency", "preference_map", "local_clustering"}
# These give no meaning to zero, or to the sign of a stimulus.
_AS_VALUES = {"tuning_curves", "tuning_fits", "fisher_curves", "tuning_widths", "receptive_fields"}
_MISSING = re.compile(r"no value in |.* is missing")


def _inputs(data: Any) -> list[Responses]:
    several = data if isinstance(data, list | tuple) else [data]
    return [one for one in several if isinstance(one, Responses)]


def skipped_for(data: Any) -> list[str]:
    """Return the checks that were turned off when an analysis's responses were made."""
    return [name for one in _inputs(data) for name in one.parameters.get("skip_checks", ())]


def _checked(responses: Responses, kind: str, options: Mapping[str, Any]) -> Responses:
    stimulus, period = options.get("stimulus"), options.get("period")
    if kind == "receptive_fields" and "x" in options:  # a flash's place is its stimulus
        stimulus = [options["x"], options["y"]]
    if len(responses.units) and are_counts(responses):
        _check_counts(responses)
    if history_of(responses)[0] is None:
        queries = [step.get("units", "") for step in responses.parameters.get("select", [])]
        units.check_noise_labels(responses.units, " ".join(queries))
    if "where" in options or not isinstance(stimulus, str | list | tuple):
        return responses  # one that selects its own trials checks its stimulus afterwards
    asked = options.get("between")
    for name in names_of(stimulus):
        responses = stimuli.checked_stimulus(
            responses,
            name,
            as_scale=kind not in _AS_LABELS,
            pairs=kind not in _AS_LABELS | _AS_VALUES or kind == "choice_probability",
            period=period if isinstance(period, int | float) and period > 0 else None,
            asked=list(asked) if isinstance(asked, list | tuple) else (),
        )
    return responses


def _check_counts(responses: Responses) -> None:
    said = {finding.check for finding in findings_in(responses.notes)}
    totals = responses.whole_window().values[:, :, 0]
    timed = "window" in responses.parameters and "series_path" not in responses.source
    if not said & {"dropout", "partly_held", "outside_recording"}:
        counts.check_silent_trials(totals, responses.trials, timed)
    if not said & {"repeated_trials", "overlapping_windows"}:
        counts.check_repeated_rows(totals, responses.trials.index)


def before(kind: str, data: Any, options: Mapping[str, Any], built_in: bool) -> Any:
    """Check an analysis's data, and return them with the checks' corrections."""
    if not built_in:  # what a lab's own options mean is not known
        options = {}
    if isinstance(data, Responses):
        return _checked(data, kind, options)
    if isinstance(data, list | tuple) and len(_inputs(data)) == len(data):
        return [_checked(one, kind, options) for one in data]
    return data


def after(data: Any, result: Result, read: Container[str]) -> None:
    """Check what an analysis turned out to use, and count the trials that lacked a value."""
    for responses in _inputs(data):
        if "array_x" in read or {"array_x", "distance"} & result.quantities.keys():
            units.check_positions(responses.units)
    log = result.provenance.drop_log
    missing = log[(log["what"] == "trial") & log["reason"].str.match(_MISSING)] if len(log) else log
    if len(missing):
        reasons = [f"{reason} ({n})" for _, n, reason in drop_log.counts_by_reason(missing)]
        report(
            "missing_values",
            f"Left out for a missing value: {named('trial', missing['id'])}; {', '.join(reasons)}.",
        )
