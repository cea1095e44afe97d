"""The pooling model's findings in words, and the meaning of its columns."""

from collections.abc import Mapping

import pandas as pd

from nwbfi.analysis.behavior import sigmoids
from nwbfi.analysis.behavior.strengths import WINDOW_QUANTITIES
from nwbfi.analysis.choice.pooling.pool_grid import class_column
from nwbfi.analysis.choice.pooling.pool_inputs import Neurons
from nwbfi.analysis.choice.pooling.pool_trials import Pool
from nwbfi.core.errors import plural
from nwbfi.core.result import Quantity

_CLOSE = 1.0  # points of goodness of fit within which pools count as alike
_POOR = 90.0
_CP_MISS = 0.03  # large for a CP, though it costs only a few points of goodness of fit


def _best(grid: pd.DataFrame) -> pd.Series:
    return grid.loc[grid["goodness_of_fit"].idxmax()]


def summary(grid: pd.DataFrame, pool: Pool, measured: Mapping[str, float]) -> str:
    """Say which pool fits best, and which others fit about as well."""
    classes = pool.neurons.classes
    within = ", ".join(dict.fromkeys(f"{r:g}" for r in pool.correlation.diagonal()))
    settings = (
        f"Pools of {plural(len(pool.neurons.table), 'measured neuron')}, with an assumed "
        f"correlation of {within} and pooling noise {pool.pooling_noise:g}."
    )
    if not measured:
        return f"{settings}\nThere is no behaviour to fit: give --choice, or --threshold and --cp."
    best = _best(grid)
    close = grid[grid["goodness_of_fit"] >= best["goodness_of_fit"] - _CLOSE]
    size = plural(best["n_units"], "neuron")
    if len(classes) > 1:
        parts = [f"{best[class_column('n_units', name, classes)]} {name}" for name in classes]
        size += f" ({', '.join(parts)})"
    window = f", to {best['window_stop']:g} s" if "window_stop" in best else ""
    sizes = " to ".join(dict.fromkeys(f"{n:,}" for n in close["n_units"].agg(["min", "max"])))
    values = [f"{name} {best[name]:.3g} ({value:.3g})" for name, value in measured.items()]
    return (
        f"{settings}\nBest fit, {best['goodness_of_fit']:.1f}%: {size}, {best['weighting']} "
        f"weights{window}.\nSimulated (measured): {', '.join(values)}.\nWithin {_CLOSE:g} point of "
        f"it: pools of {sizes}; "
        f"{', '.join(close['weighting'].unique())}."
    )


def notes(grid: pd.DataFrame, pool: Pool, measured: Mapping[str, float]) -> list[str]:
    """Warn where the best pool is not an answer."""
    if not measured:
        return []
    best, classes, found = _best(grid), pool.neurons.classes, []
    if best["goodness_of_fit"] < _POOR:
        found.append(
            f"No pool fits well (at best {best['goodness_of_fit']:.0f}%). Try other pool sizes, "
            "correlations or pooling noise."
        )
    for name, value in measured.items():
        if name != "threshold" and abs(best[name] - value) > _CP_MISS:
            found.append(
                f"The best pool's {name} is {best[name]:.3f}, far from the measured {value:.3f}. "
                "In large pools CP is set by --correlation: try another."
            )
    if "threshold" in measured and not best["threshold_in_range"]:
        found.append("The best pool's threshold is outside the tested strengths.")
    for name, sizes in zip(classes, pool.sizes, strict=True):
        column = class_column("n_units", name, classes)
        if len(sizes) > 1 and best[column] == sizes[-1]:
            found.append(f"The best {column} is the largest tried; a larger may fit better.")
    return found


def method(pool: Pool, n_repeats: int, model: str, criterion: float) -> str:
    """Describe the simulation for a paper."""
    return (
        "Decisions were simulated by comparing weighted sums of Gaussian spike counts for "
        f"{pool.neurons.strengths.describe()}, in pools sampled with replacement from the measured "
        f"neurons (Shadlen et al. 1996; Jiang et al. 2015). Each of {n_repeats} samples ran "
        f"{pool.n_trials} trials per level. Thresholds are medians of {sigmoids.NAMES[model]} fits "
        f"at {criterion:.1%} correct, and choice probabilities are means at zero stimulus."
    )


def quantities(neurons: Neurons) -> dict[str, Quantity]:
    """Describe every column."""
    stimulus = neurons.strengths.stimulus
    described = WINDOW_QUANTITIES | {
        "weighting": Quantity("", "How the neurons are weighted"),
        "threshold": Quantity(stimulus, "Threshold; of a pool, the median over repeats"),
        "threshold_q1": Quantity(stimulus, "First quartile of the threshold over repeats"),
        "threshold_q3": Quantity(stimulus, "Third quartile of the threshold over repeats"),
        "threshold_in_range": Quantity("", "Whether the strengths bracket it in most repeats"),
        "goodness_of_fit": Quantity("%", "100 less the mean percent error of threshold and CPs"),
        "recording": Quantity("", "Position of the recording among those given, from 0"),
        "source_unit": Quantity("", "Id of the unit in its recording"),
        "cell_class": Quantity("", "Class of the neuron"),
        "preferred": Quantity("", "Sign of the neuron's test stimulus"),
        "amplitude": Quantity("spikes", "Mean count at the strongest stimulus"),
        "d_prime": Quantity("", "d' of the strongest stimulus over its reference"),
        "weight": Quantity("", "Mean weight in the largest pool"),
        "cp": Quantity("", "Mean choice probability at zero stimulus"),
        "measured_cp": Quantity("", "The recorded neuron's own CP, over the whole window"),
        "r_with_d_prime": Quantity("", "Pearson correlation of the quantity with d'"),
        "quantity": Quantity("", "What is described, over the largest pool's neurons and repeats"),
        "mean": Quantity("", "Mean of the quantity"),
        "median": Quantity("", "Median of the quantity"),
        "iqr": Quantity("", "Interquartile range of the quantity"),
        "skewness": Quantity("", "Third central moment over the SD cubed"),
    }
    for name in neurons.classes:
        for prefix, meaning in [
            ("n_units", "Neurons in the pool"),
            ("cp", "Mean choice probability at zero stimulus"),
            ("cp_se", "Standard error of the CP over repeats"),
        ]:
            described[class_column(prefix, name, neurons.classes)] = Quantity("", meaning)
    return described
