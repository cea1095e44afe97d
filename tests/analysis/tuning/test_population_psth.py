import numpy as np
import pytest

import nwbfi

EDGES = np.arange(-2, 11) / 10


def recording(rng, tuning, feedback, n_trials=240):
    """Twelve units, half with each preference: tuned from 0 to 0.3 s, and fed back from 0.6 s."""
    side = rng.choice([-1, 1], n_trials)
    choice = np.sign(side + 1.5 * rng.normal(size=n_trials))
    early, late = (EDGES[:-1] >= 0) & (EDGES[1:] <= 0.3), EDGES[:-1] >= 0.6
    drive = tuning * np.outer(side, early) + feedback * np.outer(choice, late)
    shared = rng.normal(size=(n_trials, 1, 12)).cumsum(axis=2) / 4
    values = 7 + 2 * (
        np.resize([1, -1], 12)[:, None] * drive[:, None]
        + shared
        + rng.normal(size=(n_trials, 12, 12))
    )
    return nwbfi.Responses(values, {"side": side, "choice": choice}, bin_edges=EDGES)


def test_each_effect_is_found_when_it_happens():
    result = nwbfi.population_psth(recording(np.random.default_rng(0), 1, 0.5), "side", "choice")
    passed = result.tables["clusters"].query("cluster_p < 0.01").set_index("effect")
    assert passed.loc["stimulus", ["cluster_start", "cluster_stop"]].tolist() == [0, 0.3]
    assert passed.loc["choice", ["cluster_start", "cluster_stop"]].tolist() == [0.6, 1]
    table = result.table.set_index(["stimulus", "choice", "bin"]).response
    assert table["preferred", "other", 3] - table["other", "other", 3] == pytest.approx(
        1.9, abs=0.3
    )
    assert table["other", "preferred", 9] - table["other", "other", 9] == pytest.approx(
        0.95, abs=0.3
    )


def test_untuned_units_show_no_preference():
    rng, gaps, passed = np.random.default_rng(1), [], []
    for _ in range(40):
        result = nwbfi.population_psth(
            recording(rng, 0, 0, 80), "side", "choice", n_permutations=59
        )
        means = result.table.groupby("stimulus").response.mean()
        gaps.append(means["preferred"] - means["other"])
        passed.append(result.tables["clusters"].query("cluster_p <= 0.05").effect.nunique())
    assert abs(np.mean(gaps)) < 0.03
    assert np.sum(passed) <= 9  # of 80 tests


def test_it_needs_a_baseline_or_to_be_told_otherwise():
    made = recording(np.random.default_rng(2), 1, 0)
    late = nwbfi.Responses(made.values, made.trials, bin_edges=EDGES + 1)
    with pytest.raises(nwbfi.InputError, match="no baseline"):
        nwbfi.population_psth(late, "side", "choice")
    raw = nwbfi.population_psth(late, "side", "choice", z_score=False, n_permutations=19)
    assert raw.table.response.mean() == pytest.approx(7, abs=0.3)


def test_modulation_is_the_share_of_the_spectrum_at_the_frequency():
    rng, edges = np.random.default_rng(3), np.linspace(0, 3, 61)
    depth = np.repeat(np.arange(5), 4)
    wave = np.sin(2 * np.pi * 10 / 3 * edges[1:])
    counts = rng.poisson(10 + depth[:, None, None] * wave, (20, 6, 60))
    responses = nwbfi.Responses(counts, {"noise": depth}, bin_edges=edges)
    table = nwbfi.periodic_modulation(responses, "noise", 10 / 3, n_best=2).table
    assert table.noise[table.chosen].tolist() == [4, 3]
    power = np.abs(np.fft.fft(counts[-4:].mean(axis=0))[:, 1:]) ** 2
    assert table.modulation[0] == pytest.approx(np.mean(2 * power[:, 9] / power.sum(axis=1)))
    with pytest.raises(nwbfi.InputError, match="below 10 Hz"):
        nwbfi.periodic_modulation(responses, "noise", 12)
