import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import nwbfi
from nwbfi.numerics.fitting import fit, grid_starts, identifiable
from nwbfi.numerics.folds import held_out

X = np.linspace(-4, 4, 25)
LOWER, UPPER = [-np.inf, 0, -3], [np.inf, 2.5, 3]


def bump(parameters, problems):
    offset, gain, mu = parameters.T[:, :, None]
    shape = np.exp(-((X - mu) ** 2))
    return offset + gain * shape, [1, shape, 2 * gain * shape * (X - mu)]


def starts_for(y, weights=1.0):
    def basis(mu):
        return [1, np.exp(-((X - mu) ** 2))]

    return grid_starts(basis, [np.linspace(-3, 3, 13)], y, weights, lower=LOWER[:2])


@pytest.fixture
def noisy():
    rng = np.random.default_rng(0)
    truth = rng.uniform([-1, 1, -3.3], [1, 3, 3.3], (30, 3))
    return truth, bump(truth, None)[0] + rng.normal(0, 0.1, (30, len(X)))


def test_agrees_with_scipy_inside_and_on_the_bounds(noisy):
    truth, y = noisy
    weights = np.random.default_rng(1).uniform(0.2, 2, y.shape)
    ours = fit(bump, starts_for(y, weights), y, weights, lower=LOWER, upper=UPPER, keep=2)
    for i in range(len(y)):
        theirs = optimize.least_squares(
            lambda p, i=i: np.sqrt(weights[i]) * (bump(p[None], None)[0][0] - y[i]),
            np.clip(truth[i], LOWER, UPPER),
            bounds=(LOWER, UPPER),
            method="dogbox",
        )
        assert ours.cost[i] == pytest.approx(2 * theirs.cost, rel=1e-6)
        assert ours.parameters[i] == pytest.approx(theirs.x, abs=1e-3)
        assert list(ours.on_bound[i]) == list(theirs.active_mask != 0)
    assert ours.converged.all() and ours.on_bound.any()


def test_a_problem_ignores_its_neighbours_and_its_unweighted_points(noisy):
    y, seen = noisy[1], np.arange(len(X)) % 4 > 0
    starts = starts_for(y, seen)
    together = fit(bump, starts, np.where(seen, y, 1e6), seen)
    alone = fit(bump, starts[7:8], np.where(seen, y, np.nan)[7:8])
    assert together.parameters[7] == pytest.approx(alone.parameters[0], rel=1e-10)


def test_the_grid_solves_linear_parameters_exactly_and_starts_in_each_basin():
    y = bump(np.array([[0.5, 2, 1.5]]), None)[0]
    assert starts_for(y)[0, 0] == pytest.approx([0.5, 2, 1.5])
    assert list(starts_for(y + 1.5 * np.exp(-((X + 2) ** 2)))[0, :2, 2]) == [1.5, -2]


def test_deviance_residuals_give_the_binomial_maximum_likelihood():
    import statsmodels.api as sm

    hits = np.random.default_rng(2).binomial(30, special.expit(0.3 + 0.9 * X))

    def deviance(parameters, problems):
        a, b = parameters.T[:, :, None]
        mean = 30 * special.expit(a + b * X)
        total = special.rel_entr(hits, mean) + special.rel_entr(30 - hits, 30 - mean)
        residual = np.sign(mean - hits) * np.sqrt(2 * total)
        return residual, [(mean - hits) / residual, X * (mean - hits) / residual]

    ours = fit(deviance, np.array([[[0.1, 0.1]]]), np.zeros((1, len(X))))
    glm = sm.GLM(np.c_[hits, 30 - hits], sm.add_constant(X), sm.families.Binomial()).fit()
    assert ours.parameters[0] == pytest.approx(glm.params, abs=1e-4)
    assert ours.cost[0] == pytest.approx(glm.deviance)


def test_a_flat_curve_has_no_identifiable_centre_unless_it_is_held(noisy):
    y = np.stack([noisy[1][0], np.ones(len(X))])
    found = fit(bump, starts_for(y), y, lower=[-9, 0, -3], upper=[[9, 9, 3], [9, 0, 3]])
    assert list(identifiable(found.curvature)) == [True, False]
    assert identifiable(found.curvature, [True, True, False]).all()
    assert not found.on_bound[1, 1]


def test_a_start_that_cannot_be_evaluated_never_wins(noisy):
    truth, y = noisy
    starts = np.stack([np.full((2, 3), np.nan), [truth[0], [np.nan] * 3]], axis=1)
    found = fit(bump, starts, y[:2])
    assert found.cost[0] < 1 and found.cost[1] == np.inf
    assert list(found.converged) == [True, False]


@given(st.lists(st.integers(0, 3), min_size=5, max_size=40), st.integers(2, 5))
def test_folds_hold_each_item_out_once_and_evenly(strata, n_folds):
    strata = np.array(strata)
    test = held_out(np.random.default_rng(0), len(strata), n_folds, strata)
    assert (test.sum(axis=0) == 1).all() and np.ptp(test.sum(axis=1)) <= 1
    assert all(np.ptp(test[:, strata == s].sum(axis=1)) <= 1 for s in strata)


def test_more_folds_than_items_are_refused():
    with pytest.raises(nwbfi.InputError, match="only 3"):
        held_out(np.random.default_rng(0), 3, 5)
