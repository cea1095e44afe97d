import numpy as np
import pytest
from scipy import optimize

import nwbfi
from nwbfi.analysis.behavior.kernel_model import PRIORS, Posterior


@pytest.fixture(scope="module")
def expert():
    return nwbfi.simulate_observer(8000, 6, lapses=(0.04, 0.1), bias=0.4, target=45)


def energy_of(observer):
    data = observer.session.series["orientation_energy"].data
    return data.reshape(len(observer.session.trials), -1, 12)


def test_kernel_and_lapses_are_recovered_from_the_images(expert):
    session, truth = expert
    movie = session.series["movie"]
    energy = movie._replace(data=nwbfi.orientation_energy(movie.data, 0.16, 0.08))
    result = nwbfi.psychophysical_kernel(
        session, energy, "choice", stimulus="signal", target=45, n_bootstrap=30
    )
    row, time = result.table.iloc[0], result.tables["time"]["weight"]
    assert result.tables["orientation"]["weight"] @ truth["orientation"] > 0.97
    assert time.tolist() == pytest.approx(truth["time"], abs=0.08)
    assert row[["lapse_a", "lapse_b"]].tolist() == pytest.approx([0.04, 0.1], abs=0.02)
    assert row["learning_index"] == pytest.approx(truth["learning_index"], rel=0.1)
    for name in ("learning_index", "bias", "lapse_b"):
        assert row[f"{name}_low"] < truth[name] < row[f"{name}_high"]


def test_the_learning_index_starts_at_zero_and_rises():
    found = []
    for learning in (0, 0.25, 0.5, 1):
        observer = nwbfi.simulate_observer(1500, 6, learning=learning, seed=1)
        result = nwbfi.psychophysical_kernel(
            observer.session, energy_of(observer), "choice", n_bootstrap=0
        )
        found.append(result.table["learning_index"].item())
    assert abs(found[0]) < 0.2
    assert (np.diff(found) > 0.5).all()


@pytest.mark.parametrize("guessing", [False, True])
def test_the_mode_is_that_of_the_papers_posterior(expert, guessing):
    energy, is_b = energy_of(expert)[:600], expert.session.trials["choice"].to_numpy()[:600] > 0
    is_b = np.roll(is_b, guessing)

    def cost(values):
        w, f, (bias, low, high) = np.split(values, [12, 18])
        q = low + (1 - low - high) / (1 + np.exp(-bias - np.einsum("tfo,f,o", energy, f, w)))
        bends = np.sum(np.diff(np.r_[w, w[:2]], 2) ** 2), np.sum(np.diff(f, 2) ** 2)
        prior = (0.5 * bends[0] + 6 * f @ f + 60 * bends[1] + 0.15 * bias**2) / 2
        return prior + (low + high) / 0.06 - np.log(np.where(is_b, q, 1 - q) + 1e-300).sum()

    ours = np.hstack(Posterior(energy, is_b, np.ones(600), PRIORS).mode(True)[0])
    theirs = optimize.minimize(
        cost,
        np.r_[expert.truth["orientation"], np.full(6, 0.1), 0, 0.01, 0.01],
        method="SLSQP",
        bounds=[(-1, 1)] * 12 + [(0, 5)] * 6 + [(-5, 5), (0, 0.49), (0, 0.49)],
        constraints={"type": "eq", "fun": lambda values: values[:12] @ values[:12] - 1},
        options={"maxiter": 300},
    )
    assert theirs.success
    assert cost(ours) <= theirs.fun + 1e-3


def test_selection_keeps_energy_with_its_trials(expert):
    trials, energy = expert.session.trials.iloc[:500].copy(), energy_of(expert)[:500].copy()
    trials.loc[3, "choice"], trials.loc[4, "choice"], energy[5, 0, 0] = np.nan, 0, np.nan
    keep = (trials["start_time"] < 600).to_numpy() & ~np.isin(np.arange(500), [3, 4, 5])
    options = {"target": 45, "between": (-1, 1), "n_bootstrap": 0}
    selected = nwbfi.psychophysical_kernel(
        trials, energy, "choice", where="start_time < 600", **options
    )
    by_hand = nwbfi.psychophysical_kernel(trials[keep], energy[keep], "choice", **options)
    assert selected.table.equals(by_hand.table)


def test_mistakes_are_named(expert):
    trials, energy = expert.session.trials.iloc[:300], energy_of(expert)[:300]
    series = expert.session.series["orientation_energy"]
    for given, message in [
        (energy[1:], r"shape \(300 trials"),
        (1e4 * energy, "not z-scored"),
        (expert.session.series["movie"], "--frequency"),
        (series._replace(times=series.times + 1e6), "No frame"),
    ]:
        with pytest.raises(nwbfi.InputError, match=message):
            nwbfi.psychophysical_kernel(trials, given, "choice", n_bootstrap=0)
    with pytest.warns(nwbfi.NwbfiWarning, match="Check --target"):
        nwbfi.psychophysical_kernel(trials, energy, "choice", target=135, n_bootstrap=10)


@pytest.mark.parametrize("degrees", [0, 30, 45, 90, 135])
def test_a_grating_has_its_energy_at_its_orientation(degrees):
    down, right = np.mgrid[:64, :48]
    across = -down * np.cos(np.radians(degrees)) - right * np.sin(np.radians(degrees))
    assert nwbfi.orientation_energy(100 + np.sin(across), 0.16, 0.08).argmax() == degrees // 15


def test_noise_has_the_orientation_and_contrast_asked_for():
    coherence = np.repeat([[0], [0.3], [-0.3], [1]], 100, axis=1)
    images = nwbfi.bandpass_noise(coherence, 0.16, 0.05, target=30, envelope_sd=None)
    assert images.std(axis=(1, 2, 3)) == pytest.approx(1, rel=0.06)
    energy = nwbfi.orientation_energy(images, 0.16, 0.05).mean(axis=1)
    resultant = energy @ np.exp(2j * np.radians(15 * np.arange(12))) / energy.sum(axis=1)
    assert np.degrees(np.angle(resultant[1:])) / 2 % 180 == pytest.approx([30, 120, 30], abs=2)
    # Power goes as the filter squared: I1 / I0 at twice the kappa, 0.629, of a coherence of 0.3.
    assert np.abs(resultant) == pytest.approx([0, 0.53, 0.53, 1], abs=0.03)
    with pytest.raises(nwbfi.InputError, match="percentages"):
        nwbfi.bandpass_noise(15, 0.16, 0.05)
