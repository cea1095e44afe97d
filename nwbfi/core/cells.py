"""Cells that were recorded one at a time, as one set of responses with gaps."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nwbfi.core.drop_log import Dropped
from nwbfi.core.errors import InputError, listing
from nwbfi.core.limits import check_size
from nwbfi.core.responses import Responses

MOST_VALUES = 100_000_000
"""Most trials x units x bins of all recordings together. Nearly all of them are gaps."""


class Part(NamedTuple):
    """One of several recordings, and the ids of its units among all."""

    name: str
    responses: Responses
    prefix: str

    @property
    def unit_ids(self) -> pd.Index:
        """Its units' own ids, or ``name/id``."""
        own = self.responses.units.index
        return pd.Index([f"{self.prefix}{unit}" for unit in own]) if self.prefix else own

    @property
    def trial_ids(self) -> pd.Index:
        """Its trials' ids, as ``name/id``."""
        return pd.Index([f"{self.name}/{trial}" for trial in self.responses.trials.index])


def parts_of(data: Any) -> list[Part]:
    """Split a list or a dict of Responses; anything else has no parts."""
    if not isinstance(data, list | tuple | dict):
        return []
    given = data if isinstance(data, Mapping) else dict(enumerate(data))
    if not all(isinstance(one, Responses) for one in given.values()):
        return []
    ids = pd.Index([unit for one in given.values() for unit in one.units.index])
    qualified = isinstance(data, Mapping) or not ids.is_unique
    return [Part(str(name), one, f"{name}/" * qualified) for name, one in given.items()]


def parts_behind(responses: Responses) -> tuple[Part, ...]:
    """Return the recordings that `merged` made some responses of; none for any others."""
    return vars(responses).get("_parts", ())


def _check_alike(parts: list[Part]) -> None:
    def form(one: Responses) -> tuple[Any, ...]:
        n_bins, edges = one.values.shape[2], one.bin_edges
        timing = None if n_bins == 1 or edges is None else tuple(edges.round(9))
        return one.rate_unit, n_bins, timing

    first = parts[0]
    if odd := [part.name for part in parts if form(part.responses) != form(first.responses)]:
        raise InputError(
            f"The recordings {listing(odd, 5)} differ from {first.name!r} in their time bins or "
            "their unit of response. Take the responses of all in the same way."
        )


def merged(parts: list[Part]) -> Responses:
    """Give each recording its own trials and units, with NaN wherever they meet another's."""
    _check_alike(parts)
    every = [part.responses for part in parts]
    n_trials, n_units = np.cumsum([(0, 0), *(one.values.shape[:2] for one in every)], axis=0).T
    first, n_bins = every[0], every[0].values.shape[2]
    check_size(
        "Analyse each recording alone, and pool the results with combine_results.",
        MOST_VALUES,
        trials=n_trials[-1],
        units=n_units[-1],
        bins=n_bins,
    )
    values = np.full((n_trials[-1], n_units[-1], n_bins), np.nan)
    for k, one in enumerate(every):
        values[n_trials[k] : n_trials[k + 1], n_units[k] : n_units[k + 1]] = one.values
    trials = pd.concat(part.responses.trials.set_axis(part.trial_ids) for part in parts)
    units = pd.concat(part.responses.units.set_axis(part.unit_ids) for part in parts)
    lengths = [one.durations for one in every if one.durations is not None]
    same_edges = all(np.array_equal(one.bin_edges, first.bin_edges) for one in every)  # type: ignore[arg-type]
    together = Responses(
        values,
        trials,
        units,
        durations=np.concatenate(lengths) if len(lengths) == len(every) else None,
        bin_edges=first.bin_edges if same_edges or n_bins > 1 else None,
        value_unit=first.value_unit,
    )
    origins = {
        part.name: {"source": part.responses.source, "responses": part.responses.parameters}
        for part in parts
    }
    return together._replace(
        _parts=tuple(parts),
        parameters={"recordings": origins},
        notes=tuple(dict.fromkeys(note for one in every for note in one.notes)),
        _dropped=tuple(
            Dropped(entry.what, tuple(f"{part.name}/{one}" for one in entry.ids), entry.reason)
            for part in parts
            for entry in part.responses._dropped
        ),
    )
