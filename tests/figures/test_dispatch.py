import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

import nwbfi


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("bin_size", [None, 0.5])
def test_every_panel_has_data_and_a_labelled_axis(simulated, bin_size):
    responses = simulated.session.responses(align="stim_on", window=(0, 1), bin_size=bin_size)
    for result in [
        nwbfi.tuning_curves(responses, ["signal", "choice"]),
        nwbfi.fisher_information(responses, "signal", subsample=[3, 9]),
        nwbfi.fisher_information(responses, "signal", pairing="neighbors", variance="liu2026"),
        nwbfi.noise_correlations(responses, "signal"),
        nwbfi.choice_probability(responses, "choice", stimulus="signal"),
        nwbfi.choice_probability(responses, "choice", n_permutations=0, n_bootstrap=0),
        *([nwbfi.psth(responses, "choice")] if bin_size else []),
    ]:
        figure = nwbfi.plot(result)
        assert all(ax.has_data() and ax.get_ylabel() for ax in figure.axes), result.kind


def test_one_unit_is_drawn_on_the_given_axes(simulated):
    result = nwbfi.tuning_curves(simulated.session.responses(table="gratings"), "direction")
    figure, ax = plt.subplots()
    assert nwbfi.plot(result, ax=ax, unit_ids=[7]) is figure
    assert ax.lines[0].get_ydata().tolist() == result.table.query("unit_id == 7").mean_rate.tolist()
    assert "spikes/s" in ax.get_ylabel()
    with pytest.raises(nwbfi.InputError, match="no analysed unit 99"):
        nwbfi.plot(result, unit_ids=[99])


def test_dollar_signs_in_names_stay_text():
    name = r"$\nonsense$"
    responses = nwbfi.Responses(np.arange(6)[:, None], {name: [name, "b"] * 3})
    figure = nwbfi.plot(nwbfi.tuning_curves(responses, name))
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_xlabel() == name
