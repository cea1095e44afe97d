"""Figures for a paper: the units asked for, editable text, a width, a style, and clear legends."""

import io

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import nwbfi
from nwbfi.figures import dispatch, legends
from nwbfi.figures.any_unit import per_unit
from tests.interface import every_kind


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def responses():
    rng, side = np.random.default_rng(0), np.tile([0, 1], 40)
    units = pd.DataFrame({"label": ["ch7", "ch9", "1"]})
    values = rng.poisson(6 + 4 * side[:, None], (80, 3))
    return nwbfi.Responses(
        values, {"side": side, "size": np.repeat([1, 2], 40)}, units, durations=2
    )


@pytest.fixture(scope="module")
def tuning(responses):
    return nwbfi.tuning_curves(responses, ["size", "side"])


def words_in(figure):
    return " ".join(text.get_text() for text in figure.findobj(mpl.text.Text))


def test_every_result_draws_the_unit_asked_for_or_refuses(monkeypatch):
    monkeypatch.setattr(legends, "clear_of_data", lambda axes: None)
    refused = set()
    for kind, result in every_kind().items():
        unit = (result.provenance.unit_ids or [0])[-1]
        try:
            figure = dispatch.render(result, unit_ids=[unit])
        except nwbfi.InputError:
            refused.add(kind)
            assert per_unit(result) is None or kind == "local_clustering", kind
        else:
            named = [
                text.get_text() for ax in figure.axes[:1] for text in ax.findobj(mpl.text.Text)
            ]
            assert any(text == str(unit) or f"Unit {unit}" in text for text in named), kind
            assert "examples" not in words_in(figure)
    assert {"fisher_information", "psychometric_function"} <= refused


def test_units_are_named_and_found_by_label(tuning):
    titles = [ax.get_title() for ax in nwbfi.plot(tuning, unit_ids=["ch9", 0, 2]).axes]
    assert [title.split(",")[0] for title in titles] == ["Unit ch9", "Unit ch7", "Unit 1 (id 2)"]
    with pytest.raises(nwbfi.InputError, match="empty"):
        nwbfi.plot(tuning, unit_ids=[])


def test_a_units_choice_probability_is_drawn_as_its_responses_by_choice(responses):
    result = nwbfi.choice_probability(responses, "side", n_permutations=0, n_bootstrap=0)
    (ax,) = nwbfi.plot(result, unit_ids=[1]).axes
    for side, drawn in enumerate(patch for patch in ax.patches if not patch.get_fill()):
        counts, edges, _ = drawn.get_data()
        rates = responses.rates[side::2, 1, 0]
        assert counts.tolist() == np.histogram(rates, edges)[0].tolist()
        assert counts.sum() == 40
    assert (side, ax.get_xlabel()) == (1, "Response (spikes/s)")


def test_neighbouring_pairs_are_drawn_as_their_mean_and_printed_apart():
    rng, stimulus = np.random.default_rng(0), np.repeat(np.arange(5.0), 40)
    values = rng.poisson(6 + stimulus[:, None] * np.linspace(0, 1, 8))
    result = nwbfi.fisher_information(
        nwbfi.Responses(values, {"s": stimulus}), "s", subsample=[3, 8], n_subsets=5
    )
    drawn = nwbfi.plot(result).axes[0].lines[0].get_ydata()
    assert np.allclose(drawn, result.table.groupby("n_units").i_real.mean())
    headers = [line.split() for line in repr(result).splitlines() if "stimulus_a" in line]
    assert all({"n_units", "stimulus_a", "stimulus_b"} <= set(header) for header in headers)
    for name in ("i_real", "i_shuffle", "i_redundancy"):
        assert any({name, f"{name}_low", f"{name}_high"} <= set(header) for header in headers)


def test_a_picked_example_says_so_even_on_her_own_axes(tuning):
    assert "examples are those with the lowest" in words_in(nwbfi.plot(tuning))
    _, (first, second) = plt.subplots(1, 2)
    nwbfi.plot(tuning, ax=first)
    nwbfi.plot(tuning, ax=second, unit_ids=[0])
    assert ("picked" in first.get_title(), "picked" in second.get_title()) == (True, False)


def test_text_stays_text_at_the_width_asked_for(tuning, recording, cli, tmp_path):
    figure = nwbfi.plot(tuning, unit_ids=[0], width="8.9cm")
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    figure.savefig(svg := io.StringIO(), format="svg")
    assert b"/Type3" not in pdf.getvalue()
    assert b"/FontFile2" in pdf.getvalue()
    assert ">size</text>" in svg.getvalue()
    assert figure.get_figwidth() == pytest.approx(89 / 25.4)
    assert mpl.rcParams["pdf.fonttype"] == 3
    words = ["tuning", recording, "--stimulus", "signal", "--units", "unit_id < 3", "--plot"]
    assert cli(*words, tmp_path / "a.svg", "--plot-width", "single").code == 0
    assert 'width="240.94' in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert "millimetres" in cli(*words, tmp_path / "b.svg", "--plot-width", 3.5).err


def test_her_style_wins_and_her_own_marks_stay(tuning):
    hers = {"axes.prop_cycle": mpl.cycler(color=["#111111", "#aa0000"]), "font.size": 15}
    with mpl.rc_context(hers | {"axes.titlesize": 21}):
        ax = nwbfi.plot(tuning, unit_ids=[0]).axes[0]
        assert (ax.title.get_size(), ax.xaxis.label.get_size()) == (21, 15)
        assert [to_hex(line.get_color()) for line in ax.lines] == ["#111111", "#aa0000"]
        figure, axes = plt.subplots(1, 2)
        (own,) = axes[0].plot([1, 2], color="#0072B2")
        assert nwbfi.plot(tuning, ax=axes, unit_ids=[0, 1]) is figure
    assert own.get_color() == "#0072B2"
    assert (len(figure.axes), axes[1].get_title()[:8]) == (2, "Unit ch9")


def ink_under_legends(figure):
    """Count the coloured pixels that are left in each legend's box when the legend is hidden."""
    figure.canvas.draw()
    figure.set_layout_engine("none")
    found = [ax.get_legend() for ax in figure.axes if ax.get_legend()]
    boxes = [legend.get_window_extent().extents.astype(int) for legend in found]
    for legend in found:
        legend.set_visible(False)
    figure.canvas.draw()
    image = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    return [int((np.ptp(image[y0:y1, x0:x1], axis=2) > 25).sum()) for x0, y0, x1, y1 in boxes]


@pytest.mark.parametrize("width", [None, "double"])
@pytest.mark.parametrize("kind", ["fisher_information", "efficient_coding", "choice_probability"])
def test_no_legend_lies_on_data(kind, width):
    assert set(ink_under_legends(nwbfi.plot(every_kind()[kind], width=width))) == {0}


@pytest.mark.parametrize("filled", ["points", "image"])
def test_a_legend_leaves_a_panel_that_is_full(filled):
    figure, ax = plt.subplots(layout="constrained")
    ax.plot(*np.random.default_rng(0).uniform(0, 1, (2, 3000)), ".", label="All over")
    if filled == "image":
        ax.imshow(np.eye(2), extent=(0, 1, 0, 1))
    ax.legend()
    legends.clear_of_data([ax])
    assert ink_under_legends(figure) == [0]


@pytest.mark.parametrize("shape", [(40, 20, 1), (20, 1, 20), (1, 14, 24)])
def test_a_single_slice_fills_its_panel(shape):
    i, j, k = np.indices(shape).reshape(3, -1)
    values = np.random.default_rng(0).normal(size=(8, len(i)))
    trials = {"kind": ["scrambled", "house"] * 4, "run": np.repeat(range(4), 2)}
    responses = nwbfi.Responses(values, trials, pd.DataFrame({"i": i, "j": j, "k": k}))
    figure = nwbfi.plot(nwbfi.preference_map(responses, "kind"))
    figure.canvas.draw()
    box = figure.axes[0].images[0].get_window_extent()
    assert figure.axes[0].images[0].get_array().size == len(i)
    assert max(box.width / figure.bbox.width, box.height / figure.bbox.height) > 2 / 3 / 2
