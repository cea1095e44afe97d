import numpy as np
import pandas as pd
import pytest

import nwbfi


@pytest.fixture(scope="module")
def session():
    rng = np.random.default_rng(0)
    start = 10.0 * np.arange(360) + 1

    def steady(rate, until=3600):
        return rng.uniform(0, until, round(rate * until))

    def evoked(n):
        return (start[:n, None] + rng.random((n, 12))).ravel()

    trains = {
        1: np.r_[steady(5), evoked(360)],
        2: steady(0.3),
        3: np.r_[steady(5, 800), evoked(80)],
        4: steady(10),
    }
    trials = pd.DataFrame({"start_time": start, "stop_time": start + 1})
    units = pd.DataFrame(
        {"unit_id": [1, 2, 3, 4], "snr": [4, 2, np.nan, 2.5], "area": list("aabb")}
    )
    return nwbfi.Session.from_spikes({k: np.sort(v) for k, v in trains.items()}, trials, units)


@pytest.mark.parametrize(
    ("options", "kept", "reason"),
    [
        ({}, [1, 2, 3, 4], ""),
        ({"min_rate": 1}, [1, 3, 4], "rate below 1"),
        ({"max_drift": 1}, [1, 2, 4], "drift"),
        ({"baseline": (-0.5, 0), "min_responsive": 0.5}, [1, 3], "responsive"),
        ({"isolation": "single"}, [1, 4], "SNR"),
        ({"isolation": "multi"}, [2], "SNR"),
        ({"units": "area == 'b' and unit_id > 3"}, [4], "area"),
    ],
)
def test_each_criterion_drops_and_logs_its_units(session, options, kept, reason):
    responses = session.responses(window=(0, 1), **options)
    assert responses.units.index.tolist() == kept
    assert sorted([*responses.drop_log.id, *kept]) == [1, 2, 3, 4]
    assert responses.drop_log.reason.str.contains(reason).all()


def test_dropping_every_unit_is_an_error(session):
    with pytest.raises(nwbfi.InputError, match="No unit is left.*rate below 1000"):
        session.responses(min_rate=1000)


def test_responsiveness_needs_both_of_its_options(session):
    with pytest.raises(nwbfi.InputError, match="--baseline"):
        session.responses(window=(0, 1), min_responsive=0.2)
