import numpy as np
import pytest

import nwbfi

N_TRIALS = 900


@pytest.fixture(params=["drift", "attention"])
def confounded(request):
    """Independent units that the choice ignores, and a cause that moves both."""
    rng = np.random.default_rng(0)
    signal, attention = rng.choice([-1, 0, 1], N_TRIALS), rng.integers(2, size=N_TRIALS)
    drifts = request.param == "drift"
    cause = np.linspace(-1.2, 1.2, N_TRIALS) if drifts else 1.4 * attention - 0.7
    values = (0.3 * signal + cause)[:, None] + rng.normal(size=(N_TRIALS, 20))
    choice = signal + cause + rng.normal(size=N_TRIALS) > 0
    trials = {"signal": signal, "choice": choice, "attention": attention}
    remedy = {"detrend": True} if drifts else {"within": "attention"}
    return nwbfi.Responses(values, trials), remedy


@pytest.mark.parametrize(
    ("analysis", "options", "column", "truth", "tolerance"),
    [
        (nwbfi.information_scaling, {"n_orderings": 40}, "inverse_limit", 0, 0.1),
        (nwbfi.subspace_information, {"n_splits": 4}, "i_real", 1.7, 0.35),
        (nwbfi.shared_variance, {"n_permutations": 0}, "percent_shared", 0, 1),
        (nwbfi.readout_optimality, {"choice": "choice", "n_bootstrap": 30}, "slope", 0, 0.12),
    ],
)
def test_a_confound_is_named_and_its_remedy_works(
    confounded, analysis, options, column, truth, tolerance
):
    responses, remedy = confounded
    with pytest.warns(nwbfi.NwbfiWarning, match=f"--{next(iter(remedy))}"):
        fooled = analysis(responses, "signal", **options)
    cured = analysis(responses, "signal", **options, **remedy)
    assert abs(fooled.table[column][0] - truth) > 2 * tolerance
    assert cured.table[column][0] == pytest.approx(truth, abs=tolerance)
    assert cured.provenance.notes == ()


def test_a_second_factor_is_held_as_fisher_holds_it(confounded):
    responses, options = confounded[0], {"within": "attention"}
    ours = nwbfi.information_scaling(responses, "signal", n_orderings=20, **options)
    theirs = nwbfi.fisher_information(responses, "signal", **options)
    assert ours.table.i_real[0] == pytest.approx(theirs.table.i_real[0], rel=1e-6)


def test_a_period_closes_the_circle():
    rng = np.random.default_rng(1)
    angle = rng.choice([0, 60, 120], 150)
    responses = nwbfi.Responses(rng.normal(size=(150, 5)), {"angle": angle})
    table = nwbfi.subspace_information(responses, "angle", period=180, n_splits=2).table
    assert table.step.tolist() == [60, 60, 60]


@pytest.mark.filterwarnings("ignore::nwbfi.NwbfiWarning")
@pytest.mark.parametrize("in_time_order", [True, False])
@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        (nwbfi.information_scaling, {"n_orderings": 20}),
        (nwbfi.subspace_information, {"n_splits": 2}),
        (nwbfi.shared_variance, {"n_permutations": 0}),
    ],
)
def test_the_method_claims_detrending_only_if_it_was_done(analysis, options, in_time_order):
    rng = np.random.default_rng(2)
    signal = np.tile([0, 1], 100) if in_time_order else np.repeat([0, 1], 100)
    responses = nwbfi.Responses(signal[:, None] + rng.normal(size=(200, 5)), {"signal": signal})
    result = analysis(responses, "signal", detrend=True, **options)
    assert ("drift over trials was fitted" in result.method) == in_time_order
    assert any("Nothing was detrended" in note for note in result.provenance.notes) != in_time_order
