import numpy as np
import pytest

import nwbfi


def preferences(**options):
    units = nwbfi.simulate_columns((96, 96, 1), n_runs=1, **options).units
    return units["true_preferred"].to_numpy().reshape(96, 96)


def test_columns_have_the_period_asked_for():
    found = preferences(column_width=3, voxel_size=0.5)
    power, axis = np.abs(np.fft.fft2(found - found.mean())) ** 2, np.fft.fftfreq(96, 0.5)
    strongest = np.hypot(axis[:, None], axis).ravel()[np.argsort(power.ravel())[-40:]]
    assert 1 / strongest.mean() == pytest.approx(6, rel=0.07)


def test_a_shift_moves_the_map_and_a_day_does_not():
    np.testing.assert_array_equal(preferences(shift=(2, 0, 0), day=1)[2:], preferences()[:-2])


def test_noise_has_the_size_and_smoothness_asked_for():
    noise = nwbfi.simulate_columns(column_width=None, noise_fwhm=4).values.reshape(-1, 40, 40) - 1
    assert noise.std() == pytest.approx(0.5, rel=0.01)
    assert (noise[:, 2:] * noise[:, :-2]).mean() / noise.var() == pytest.approx(2**-0.5, abs=0.03)
