"""Session: a recording's unit and trial tables, with spike times read on demand."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nwbfi.core import counting, export, selection, taking, windows
from nwbfi.core.arguments import checked
from nwbfi.core.checks import registry
from nwbfi.core.checks.observation import without_tags
from nwbfi.core.columns import Array, names_of
from nwbfi.core.digests import digest
from nwbfi.core.errors import InputError, collecting, listing, plural, unknown
from nwbfi.core.frames import own_copy
from nwbfi.core.in_memory import store_of_spikes
from nwbfi.core.kinds.kind import kind_of
from nwbfi.core.on_demand import OnDemand
from nwbfi.core.origin import MARK, Link, Stored, StoredSeries, Tables, series_digest
from nwbfi.core.outside import choices_in, outside_of
from nwbfi.core.responses import Responses, with_notes, with_origin
from nwbfi.core.session_rows import check_has_units, chosen_trials, chosen_units, table_name
from nwbfi.core.session_views import Trials, with_series, with_trials
from nwbfi.core.store import FRAMES, Series, Store
from nwbfi.core.usage import SPIKES, note_use
from nwbfi.core.window_ends import as_numbers


class Session:
    """One recording. `nwbfi.read` makes one from a file, and `Session.from_spikes` from arrays.

    A session holds no local file open between calls, so it never blocks an append.

    Attributes
    ----------
    units : DataFrame
        A row per unit, indexed by ``unit_id``. Where the file links units to electrodes it also
        has ``array``, ``area``, and the position on the array, ``array_x`` and ``array_y`` (um).
    trials : DataFrame
        The ``trials`` table, or the only interval table, indexed by ``trial_id``. Columns added
        to it, or to `units`, can be used in `responses`; the file does not change.
    intervals : mapping of str to DataFrame
        Every interval table, and every table of events.
    series : mapping of str to (data, times, unit)
        Every time series, such as eye position or a stimulus movie, by path or by name.
    tables : mapping of str to DataFrame
        Other tables in the file, such as shape outlines, by path or by name.
    metadata : dict
        ``session_description``, ``session_start_time``, ``subject`` and more, where stated.
    source : dict
        What identifies the recording in a result's provenance.

    Examples
    --------
    >>> import nwbfi
    >>> list(nwbfi.simulate_recording(4, 70).session.intervals)
    ['trials', 'gratings']
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._read_trials: Callable[[Any], pd.DataFrame] | None = None  # `nwbfi.read` sets it

    @classmethod
    def from_spikes(
        cls,
        spike_times: Mapping[Any, ArrayLike] | Sequence[ArrayLike],
        trials: pd.DataFrame | Mapping[str, pd.DataFrame],
        units: pd.DataFrame | None = None,
        *,
        obs_intervals: Sequence[ArrayLike] | None = None,
    ) -> Self:
        """Make a session in memory.

        Parameters
        ----------
        spike_times : sequence or mapping of array_like
            Each unit's spike times in seconds. A mapping's keys are the unit ids.
        trials : DataFrame, or mapping of name to DataFrame
            Interval tables, with ``start_time`` and ``stop_time`` in seconds.
        units : DataFrame, optional
            A row per unit.
        obs_intervals : sequence of array_like, each of shape (n, 2), optional
            When each unit was observed.

        Returns
        -------
        Session

        Examples
        --------
        >>> import pandas as pd, nwbfi
        >>> trials = pd.DataFrame({"start_time": [0, 2], "stop_time": [1, 3]})
        >>> session = nwbfi.Session.from_spikes({7: [0.1, 0.7, 2.2]}, trials)
        >>> session.units.index.tolist()
        [7]
        """
        return cls(store_of_spikes(spike_times, trials, units, obs_intervals))

    @cached_property
    def units(self) -> pd.DataFrame:
        return own_copy(self._store.units())

    @cached_property
    def intervals(self) -> Mapping[str, pd.DataFrame]:
        def read(name: str) -> pd.DataFrame:
            return own_copy(self._store.interval(name))

        return OnDemand("interval table", self._store.interval_names(), read, self.source)

    @cached_property
    def series(self) -> Mapping[str, Series]:
        def read(path: str) -> Series:
            series = StoredSeries(*self._store.series(path))
            series.origin = Stored(self.source, path, series_digest(series))
            return series

        frames = [path + FRAMES for path in self._store.index_series()]
        return OnDemand("time series", self._store.series_names(), read, self.source, frames)

    @cached_property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        def read(path: str) -> pd.DataFrame:
            table = own_copy(self._store.table(path))
            table.attrs[MARK] = Stored(self.source, path, digest(table))
            return table

        return OnDemand("table", self._store.table_names(), read, self.source)

    @property
    def trials(self) -> pd.DataFrame:
        return self.intervals[table_name(self, None)]

    @property
    def metadata(self) -> dict[str, Any]:
        return dict(self._store.metadata())

    @property
    def source(self) -> dict[str, Any]:
        return dict(self._store.source)

    def spike_times(self, unit_id: Any) -> Array:
        """Return the spike times of `unit_id` in seconds, sorted, shape (spikes,).

        Examples
        --------
        >>> import nwbfi
        >>> nwbfi.Session.from_spikes({7: [0.7, 0.1]}, {}).spike_times(7)
        array([0.1, 0.7])
        """
        ids = self._store.units().index
        if unit_id not in ids:
            raise unknown("unit", unit_id, ids)
        with self._store.opened():
            if self._store.counts() is not None:
                raise InputError("This file holds counts per trial, not spike times.")
            (train,) = self._store.spike_trains([ids.get_loc(unit_id)])
        return np.array(windows.in_order(train)[0])

    @checked
    def responses(
        self,
        *,
        table: str | None = None,
        align: str = "start_time",
        window: Sequence[float | str] | None = None,
        bin_size: float | None = None,
        where: str | None = None,
        units: str | None = None,
        min_rate: float | None = None,
        max_drift: float | None = None,
        baseline: Sequence[float | str] | None = None,
        min_responsive: float | None = None,
        isolation: Literal["single", "multi"] | None = None,
        snr_threshold: float = 2.5,
        series: str | None = None,
        value_unit: str | None = None,
        subtract_baseline: bool = False,
        trials: Trials | None = None,
        trials_key: str | None = None,
        skip_checks: str | Sequence[str] | None = None,
        ignore_invalid: str | Sequence[str] | None = None,
        position_unit: Literal["um", "mm", "m"] | None = None,
    ) -> Responses:
        """Count each unit's spikes on each trial, or take its mean in a sampled series.

        Every trial and unit that is left out goes into the `drop_log` with its reason. The unit
        criteria are those of Liu et al. (2026), and are off unless given.

        Parameters
        ----------
        table : str, optional
            Interval table, or table of events. Default: ``trials``, or the only one.
        align : str
            Time zero: a column, or a sum such as ``"start_time+cue_start_time"``.
        window : (float, float), optional
            Seconds from time zero, half-open [A, B). Default: each trial's start to stop.
            Either end may be a column or an expression, as in ``(0, "stim_off")``.
        bin_size : float, optional
            Split the window into bins of this many seconds.
        where, units : str, optional
            Keep the trials, or the units, that match a pandas query.
        min_rate : float, optional
            Lowest mean rate in the window, spikes/s (the paper: 1).
        max_drift : float, optional
            Highest coefficient of variation of the rate across blocks of about 15 minutes (the
            paper: 1).
        baseline : (float, float), optional
            Window before the stimulus, in seconds from time zero, for `min_responsive` or
            `subtract_baseline`. On its own, it is subtracted from a series that is not counts.
        min_responsive : float, optional
            Lowest fraction of bins (`bin_size`, or about 50 ms) whose rate differs from the
            baseline by Welch's t-test at p < 0.05 (the paper: 0.2).
        isolation : {"single", "multi"}, optional
            Keep units whose waveform SNR is at least, or is below, `snr_threshold`.
        snr_threshold : float
            SNR is the ``snr`` column, or the mean waveform's amplitude over twice its noise SD.
        series : str, optional
            A series whose channels are the units, such as ROIs. Its counts are summed, and any
            other values averaged. Default: the spikes, or the only such series.
        value_unit : str, optional
            What the series holds, where the file does not say: ``"spikes"`` for counts.
        subtract_baseline : bool
            Take each trial's own `baseline` off its response.
        trials : path or DataFrame, optional
            A table from outside the file. With a ``start_time`` and no key, it is the trials.
        trials_key : str, optional
            Join `trials` to the file's by this column, or by two, as in ``"trial_id=number"``.
        skip_checks : str or sequence of str, optional
            Checks to turn off, here and in analyses of these responses. See `list_checks`.
        ignore_invalid : str or sequence of str, optional
            Tags of the rows of ``invalid_times`` that do not apply to these units.
        position_unit : {"um", "mm", "m"}, optional
            Unit of the stored electrode positions. Default: judged by their spacing.

        Returns
        -------
        Responses
            Counts or means, shape (trials, units, bins); NaN where a unit was not observed.

        Examples
        --------
        >>> import pandas as pd, nwbfi
        >>> trials = pd.DataFrame({"start_time": [0, 2], "stop_time": [1, 3]})
        >>> session = nwbfi.Session.from_spikes({7: [0.1, 0.7, 2.2]}, trials)
        >>> session.responses(window=(0, 1), bin_size=0.5).values[:, 0]
        array([[1., 1.],
               [1., 0.]])
        """
        criteria = selection.Criteria(min_rate, max_drift, min_responsive, isolation, snr_threshold)
        window, baseline = as_numbers(window), as_numbers(baseline)
        session = with_trials(with_series(self, series), trials, trials_key, table)
        off = registry.skip_checks(*names_of(skip_checks))
        with session._store.opened(), collecting() as notes, off:
            skipped = registry.skipped()
            if session.units.index.empty and session._store.response_series():
                check_has_units(session)
            kind = kind_of(session._store, value_unit)
            name = table_name(session, table or kind.table)
            taking.check_table(kind, name, align)
            rows, source = chosen_trials(session, name, where)
            chosen = chosen_units(session, units, isolation is not None, position_unit)
            invalid = session.intervals.get("invalid_times") if name != "invalid_times" else None
            when = counting.Window(
                align, window, bin_size, without_tags(invalid, ignore_invalid), chosen
            )
            responses, subtracted = taking.take(
                kind, rows, chosen, when, baseline, criteria, subtract_baseline
            )
        given = {
            "table": name,
            "align": align,
            "window": window,
            "bin_size": bin_size,
            "where": where,
            "units": units,
            "baseline": baseline,
            "subtract_baseline": subtracted or None,
            "value_unit": value_unit,
            "skip_checks": skipped or None,
            "ignore_invalid": ignore_invalid,
            "position_unit": position_unit,
            **criteria.parameters(),
        }
        return session._recorded(responses, "responses", given, source, notes)

    def _recorded(
        self,
        responses: Responses,
        maker: str,
        given: Mapping[str, Any],
        source: dict[str, Any],
        notes: Sequence[str],
    ) -> Responses:
        """Keep with fresh responses all that is known of their making."""
        options = {key: value for key, value in given.items() if value is not None}
        stored, now = session_tables(self, options["table"], units=maker == "responses")
        outside_notes = getattr(self._store, "own_notes", ())
        responses = with_notes(responses, [*self._store.notes, *outside_notes, *notes])
        return with_origin(
            responses._replace(source=source, parameters=options | choices_in(self._store)),
            maker,
            options,
            link=Link(self),
            outside=outside_of(self._store),
            metadata=self.metadata,
            stored=stored,
            in_session={which: own_copy(table) for which, table in now.items()},
        )

    def _describe(self) -> list[str]:
        with self._store.opened():
            lines = [f"Session: {self._store.source.get('location', 'in memory')}"]
            lines.append(f"  {plural(len(self.units), 'unit')}: {listing(self.units.columns)}")
            for name, table in self.intervals.items():
                lines.append(f"  {name}, {plural(len(table), 'row')}: {listing(table.columns)}")
        return lines

    def __repr__(self) -> str:
        return "\n".join(self._describe())

    def _repr_html_(self) -> str:
        return export.as_html(self._describe())


def store_of(session: Session) -> Store:
    """Return what a session reads through."""
    return session._store


def reading_trials(session: Session, read: Callable[[Any], pd.DataFrame]) -> Session:
    """Tell a session how to read the file that ``trials=`` names."""
    session._read_trials = read
    return session


def session_tables(
    session: Session, table: str | None, trials: bool = True, units: bool = True
) -> tuple[Tables, Tables]:
    """Return the trials and units as they are stored, and as they are with a script's edits."""
    stored, now = {}, {}
    if trials:
        name = table_name(session, table)
        stored["trials"], now["trials"] = session._store.interval(name), session.intervals[name]
    if units:
        stored["units"], now["units"] = session._store.units(), session.units
    return stored, now


def session_trials(session: Session, table: str | None, where: str | None) -> Responses:
    """Select a session's trials, as responses with no units. No spike is read."""
    with collecting() as notes:
        rows, source = chosen_trials(session, table, where)
    given = {"table": table_name(session, table), "where": where}
    return session._recorded(counting.trials_alone(rows), "trials", given, source, notes)


def count_in(session: Session, intervals: pd.DataFrame, units: str | None) -> Responses:
    """Count the spikes of the units that match a query, in intervals that are not the file's."""
    store, rows = session._store, counting.Rows(intervals.rename_axis("trial_id"), "trial")
    note_use(SPIKES)
    with store.opened():
        kind = kind_of(store)
        if kind.table is not None:
            raise InputError("This analysis needs spike times; this file holds only counts.")
        chosen = chosen_units(session, units, wants_snr=False)
        invalid = session.intervals.get("invalid_times")
        return kind.take(rows, chosen, counting.Window(invalid=invalid, units=chosen))


def spikes_digest(session: Session, unit_ids: Sequence[Any]) -> str:
    """Fingerprint the spike times of some units."""
    store = session._store
    with store.opened():
        rows = np.flatnonzero(store.units().index.isin(unit_ids)).tolist()
        return kind_of(store).digest(rows)
