import numpy as np
import pandas as pd
import pytest
from scipy import spatial, stats

import nwbfi
from nwbfi.analysis.information.swap import jensen_shannon

X = np.linspace(-1, 1, 21)


def population(mu, sigma=0.3, baseline=2.0, rate_unit="spikes/s", **more):
    table = pd.DataFrame({"baseline": baseline, "amplitude": 40.0, "mu": mu, "sigma": sigma} | more)
    return nwbfi.tuning_from_parameters(
        table, "x", model="gaussian", stimulus_range=(-3, 3), rate_unit=rate_unit
    )


def information(fits, **options):
    curves = nwbfi.fisher_curves(fits, X, **{"floor_percentile": 0} | options)
    return curves.table["fisher_information"].to_numpy()


def test_an_even_population_has_the_textbook_information():
    fits = population(np.arange(-4, 4, 0.05), baseline=0.0)
    expected = np.sqrt(2 * np.pi) * 20 * 40 * 0.5 / 0.3  # sqrt(2 pi) density peak T / sigma
    assert information(fits, duration=0.5) == pytest.approx(np.full(len(X), expected))


def test_correlations_match_the_full_covariance_and_reach_the_stated_loss():
    fits = population(np.linspace(-1.5, 1.5, 60), var_slope=1.5, var_intercept=3.0)
    curves = nwbfi.fisher_curves(fits, X, noise="fitted", loss=0.4, floor_percentile=0)
    alpha, expected = curves.tables["groups"]["alpha"][0], []
    rates, slopes = (nwbfi.evaluate_tuning(fits, X, derivative=d).T for d in (False, True))
    for rate, slope in zip(rates, slopes, strict=True):
        covariance = alpha * np.outer(slope, slope)
        np.fill_diagonal(covariance, 1.5 * rate + 3)
        expected.append(slope @ np.linalg.solve(covariance, slope))
    assert list(curves.table["fisher_information"]) == pytest.approx(expected)
    assert sum(expected) == pytest.approx(0.6 * (slopes**2 / (1.5 * rates + 3)).sum())
    assert information(fits, noise="fitted", alpha=alpha) == pytest.approx(expected)


def test_intervals_over_units_cover_the_populations_information():
    fits = population(np.random.default_rng(0).uniform(-2, 2, 10_000))
    groups = pd.Series(np.arange(10_000) % 100)
    table = nwbfi.fisher_curves(
        fits, X, by=groups, n_bootstrap=200, confidence=0.8, floor_percentile=0
    ).table
    truth = information(population(np.linspace(-2, 2, 4001)), n_bootstrap=0)[10] * 100 / 4001
    covered = (table["fisher_information_low"] < truth) & (truth < table["fisher_information_high"])
    assert covered.mean() == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize("exponent", [0.5, 2])
def test_a_planted_exponent_is_found(exponent):
    # Narrow curves give information in proportion to their density, here prior ** exponent.
    mu = stats.norm.ppf((np.arange(600) + 0.5) / 600, scale=0.4 / np.sqrt(exponent))
    curves = nwbfi.fisher_curves(population(mu, sigma=0.03), X, n_bootstrap=50)
    row = nwbfi.efficient_coding(curves, stats.norm.pdf(X, scale=0.4)).table.iloc[0]
    assert row["exponent"] == pytest.approx(exponent, rel=0.06)
    assert row["exponent_low"] < exponent < row["exponent_high"] and row["mismatch"] < 0.02


def test_a_prior_is_a_density_weighted_by_where_the_fields_are():
    rng = np.random.default_rng(0)
    samples, values = rng.normal(size=5000), [-1, 0, 2]
    expected = np.histogram(samples, [-1.5, -0.5, 1, 3], density=True)[0]
    assert nwbfi.stimulus_prior(np.r_[samples, np.nan], values) == pytest.approx(expected)
    x, y = np.linspace(-10, 10, 40), np.linspace(-12, 12, 60)
    maps = np.broadcast_to(np.sign(y)[:, None], (3, 60, 40))  # -1 below the horizon, +1 above
    centers = [[3, -2], [-1, 1], [np.nan, np.nan]]
    prior = nwbfi.stimulus_prior(maps, [-1, 1], centers=centers, x=x, y=y, bandwidth=2)
    assert 2 * prior[0] == pytest.approx(stats.norm.cdf([1, -0.5]).mean(), abs=1e-3)
    with pytest.raises(nwbfi.InputError, match="len.y. x len.x."):
        nwbfi.stimulus_prior(maps, [-1, 1], centers=centers, x=y, y=x)


def test_the_swap_finds_the_one_parameter_that_differs():
    rng, spread = np.random.default_rng(0), np.repeat([0.2, 0.7], 150)
    fits = population(rng.normal(0, spread), rng.uniform(0.2, 0.3, 300), spread=spread)
    table = nwbfi.parameter_swap(fits, X, by="spread", between=(0.2, 0.7), n_bootstrap=20).table
    assert table["parameter"][0] == "mu" and table["distance"].idxmin() == 0
    assert 5 * table["divergence"][0] < min(table["divergence"][1], table["shuffled_divergence"][0])
    p, q = rng.random((2, 9))
    assert jensen_shannon(p, q) == pytest.approx(spatial.distance.jensenshannon(p, q) ** 2)


def test_information_that_rests_on_the_floor_earns_a_warning():
    with pytest.warns(nwbfi.NwbfiWarning, match="depends on floor_percentile"):
        curves = nwbfi.fisher_curves(population([-0.1, 0.1]), X, floor_percentile=90)
    assert curves.tables["groups"]["floored_share"][0] > 0.9


def test_a_silent_unit_adds_nothing(simulated):
    gratings = simulated.session.responses(table="gratings")
    values = np.concatenate([gratings.values, 0 * gratings.values[:, :3]], axis=1)
    found = [
        nwbfi.fisher_curves(nwbfi.tuning_fits(r, "direction", model="von_mises"), noise="fitted")
        for r in (gratings, nwbfi.Responses(values, gratings.trials, durations=0.5))
    ]
    assert np.allclose(*(curves.table["fisher_information"] for curves in found))


@pytest.mark.parametrize(
    ("fits", "options", "message"),
    [
        ({"rate_unit": "dF/F"}, {}, "Poisson noise is for spikes"),
        ({"baseline": -5.0}, {}, "no bound"),
        ({}, {"noise": "fitted"}, "var_slope"),
        ({}, {"loss": 0.9}, "at most"),
        ({}, {"alpha": 1.0}, "alpha must be below"),
        ({}, {"loss": 0.1, "alpha": 1e-6}, "not both"),
        ({}, {"duration": 0}, "duration positive"),
    ],
)
def test_impossible_noise_is_refused(fits, options, message):
    with pytest.raises(nwbfi.InputError, match=message):
        information(population([-0.5, 0.5], **fits), **options)


@pytest.mark.parametrize(
    ("prior", "message"),
    [(np.ones(21), "flat"), (X, "not negative"), (X[:5], "21 stimuli"), ({"V1": X}, "no entry")],
)
def test_an_unusable_prior_is_refused(prior, message):
    with pytest.raises(nwbfi.InputError, match=message):
        nwbfi.efficient_coding(nwbfi.fisher_curves(population([0, 1]), X, n_bootstrap=0), prior)


def test_the_command_stores_curves_for_each_array(cli, recording):
    words = ["--table", "gratings", "--stimulus", "direction", "--model", "von_mises"]
    outcome = cli("fisher-curves", recording, *words, "--by", "array", "--min-r2", 0.5, "--append")
    stored = nwbfi.load_results(recording)["fisher_curves"]
    assert outcome.code == 0 and set(stored.table["group"]) == {"array1"}
    assert np.allclose(stored.arrays["unit_information"].sum(0), stored.table["fisher_information"])


@pytest.mark.parametrize(
    ("n_units", "n_bootstrap", "warned"), [(40, 9, 1), (40, 0, 0), (200, 9, 0)]
)
def test_intervals_from_few_units_are_called_narrow(n_units, n_bootstrap, warned):
    fits = population(np.linspace(-2, 2, n_units))
    notes = nwbfi.fisher_curves(fits, X, n_bootstrap=n_bootstrap).provenance.notes
    assert sum("too narrow" in note for note in notes) == warned
