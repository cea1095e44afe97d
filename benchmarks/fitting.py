"""Tuning fits against scipy on real neurons, and the calibration of their intervals and tests."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import nwbfi
from benchmarks.measuring import DATA, Measure
from nwbfi.core.progress import hidden

# Manning et al.'s bounds of baseline, amplitude, mu, sigma, frequency and phase.
LOWER = np.array([0, 0, -1.75, 1e-3, 0.25, -2 * np.pi])
UPPER = np.array([500, 500, 1.75, 5, 4.5, 2 * np.pi])
N_STARTS, N_COMPARED = 200, 8

LINE, CIRCLE = np.linspace(-2, 2, 21), np.arange(0, 360, 22.5)
MAGNITUDES = np.geomspace(1, 100, 12)
TRUTHS = {
    "gaussian": (LINE, {"mu": 0.4, "sigma": 0.5}),
    "gabor": (LINE, {"baseline": 35, "mu": 0.2, "sigma": 0.7, "frequency": 0.6, "phase": 1}),
    "log_gaussian": (MAGNITUDES, {"mu": 8, "sigma": 1.2}),
    "naka_rushton": (MAGNITUDES, {"c50": 15, "exponent": 2}),
    "von_mises": (CIRCLE, {"mu": 100, "kappa": 3}),
    "von_mises_orientation": (CIRCLE, {"mu": 100, "kappa": 2}),
    "von_mises_direction": (CIRCLE, {"amplitude_opposite": 12, "mu": 100, "kappa": 4}),
}


def run(folder: Path) -> Iterator[Measure]:
    data = DATA / "disparity"
    with warnings.catch_warnings(), hidden():
        warnings.simplefilter("ignore", nwbfi.NwbfiWarning)
        if data.is_dir():
            yield from refit(data)
        yield from tuning_coverage()
        yield from field_calibration()


def refit(data: Path) -> Iterator[Measure]:
    neurons = pd.read_csv(data / "neurons.csv").set_index("neuron_id").query("in_paper")
    shown = dict(list(pd.read_csv(data / "tuning.csv").groupby("neuron_id")))
    recordings = [
        nwbfi.Responses(shown[name][["mean_rate_hz"]], shown[name], [name], value_unit="spikes")
        for name in neurons.index
    ]
    start = time.process_time()
    options = {"model": "gabor", "objective": "manning2024", "n_folds": 0}
    fits = nwbfi.tuning_fits(recordings, "disparity_deg", **options)
    ours = (time.process_time() - start) / len(neurons)
    ratios = fits.table.set_index("unit_id")["mse"] / neurons["fit_mse"]
    yield Measure(
        "Gabor refits of 1,007 neurons within 1% of the authors' error, or below it",
        100 * (ratios <= 1.01).mean(),
        "%",
        at_least=97,
        detail=f"{(ratios < 0.99).sum()} are over 1% below; the worst is {ratios.max():.4f} times",
    )
    rng, start = np.random.default_rng(0), time.process_time()
    for name in rng.choice(neurons.index, N_COMPARED, replace=False):
        random_starts(rng, shown[name]["disparity_deg"], shown[name]["mean_rate_hz"])
    theirs = (time.process_time() - start) / N_COMPARED
    yield Measure(
        f"That refit against {N_STARTS} random starts of scipy's least_squares, per neuron",
        theirs / ours,
        "times faster",
        at_least=100,
        detail=(
            f"{1000 * ours:.1f} ms against {theirs:.2f} s of CPU (scipy on {N_COMPARED} neurons)"
        ),
    )


def random_starts(rng: np.random.Generator, disparity: pd.Series, rate: pd.Series) -> float:
    """Fit one neuron with scipy. It is given the analytic Jacobian and spared the floor."""
    halves = np.arange(2 * len(rate) - 1) / 2
    d, y = (np.interp(halves, np.arange(len(rate)), values) for values in (disparity, rate))

    def residuals(p: np.ndarray) -> np.ndarray:
        z = (d - p[2]) / p[3]
        return p[0] + p[1] * np.exp(-(z**2) / 2) * np.cos(2 * np.pi * p[4] * p[3] * z + p[5]) - y

    def jacobian(p: np.ndarray) -> np.ndarray:
        z, omega = (d - p[2]) / p[3], 2 * np.pi * p[4]
        wave = np.exp(-(z**2) / 2 + 1j * (omega * p[3] * z + p[5]))
        shift, turn = p[1] * wave.real * z / p[3], -p[1] * wave.imag
        columns = [shift - omega * turn, shift * z, 2 * np.pi * p[3] * z * turn, turn]
        return np.column_stack([np.ones(len(d)), wave.real, *columns])

    highest = np.minimum(UPPER, np.r_[y.max(), y.max(), UPPER[2:]])
    return min(
        optimize.least_squares(residuals, start, jacobian, (LOWER, UPPER), ftol=1e-7).cost
        for start in rng.uniform(LOWER, highest, (N_STARTS, 6))
    )


def coverage(what: str, table: pd.DataFrame, truth: dict | pd.DataFrame) -> Measure:
    shares = {
        name: ((table[f"{name}_low"] <= value) & (value <= table[f"{name}_high"])).mean() * 100
        for name, value in truth.items()
    }
    detail = f"{len(table)} units: " + ", ".join(f"{n} {share:.0f}" for n, share in shares.items())
    mean = float(np.mean(list(shares.values())))
    return Measure(f"95% intervals that cover the truth: {what}", mean, "%", 92, 98, detail)


def tuning_coverage() -> Iterator[Measure]:
    for seed, (model, (x, own)) in enumerate(TRUTHS.items()):
        truth, shown = {"baseline": 5, "amplitude": 30} | own, np.tile(x, 10)
        known = nwbfi.tuning_from_parameters(
            pd.DataFrame([truth]), "x", model=model, stimulus_range=(x[0], x[-1])
        )
        rates = nwbfi.evaluate_tuning(known, shown).T
        counts = np.random.default_rng(seed).poisson(rates, (len(shown), 150))
        responses = nwbfi.Responses(counts, {"x": shown}, durations=1)
        fits = nwbfi.tuning_fits(responses, "x", model=model, n_folds=0, n_bootstrap=300)
        yield coverage(model, fits.table, truth)


def field_calibration() -> Iterator[Measure]:
    mapping = nwbfi.simulate_mapping(192)
    flashes = mapping.session.responses(window=(0, 0.2), bin_size=0.02)
    options = {"n_permutations": 200, "n_bootstrap": 400}
    movie = {"extent": (0, 11, -10, -1), "subframes": 2}
    truth = mapping.units.dropna()[["center_x", "center_y", "sigma_major", "sigma_minor", "angle"]]
    for name, fields in [
        ("flashes", nwbfi.receptive_fields(flashes, "x", "y", **options)),
        ("noise", nwbfi.reverse_correlation(mapping.session, "noise", **movie, **options)),
    ]:
        table = fields.table.set_index("unit_id").loc[truth.index]
        nearest = table["angle"] + (truth["angle"] - table["angle"] + 90) % 180 - 90
        yield coverage(f"fields from {name}", table, truth.assign(angle=nearest))

    rng, (frames, times, _) = np.random.default_rng(0), mapping.session.series["noise"]
    trains = [np.sort(rng.uniform(0, times[1000], 5000)) for _ in range(600)]
    blind = nwbfi.Session.from_spikes(trains, mapping.session.trials[:600])
    flashes, short = blind.responses(window=(0, 0.2), bin_size=0.05), (frames[:1000], times[:1000])
    for name, fields in [
        ("flashes", nwbfi.receptive_fields(flashes, "x", "y", n_permutations=199)),
        ("noise", nwbfi.reverse_correlation(blind, short, n_permutations=199)),
    ]:
        found = 100 * (fields.table["p_value"] <= 0.05).mean()
        yield Measure(
            f"Units with no field that reach p <= 0.05: {name}", found, "%", 3, 7, "of 600"
        )
