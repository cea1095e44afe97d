"""Shape models on the standard set of Pasupathy and Connor (2001), with simulated responses."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import nwbfi
from benchmarks.measuring import DATA, Measure
from nwbfi.analysis.shape import boundary, curvature, stimuli
from nwbfi.analysis.shape.shapes import outline_of
from nwbfi.core.columns import Array

N_SITES, N_FOLDS, N_STARTS, N_SAMPLED = 96, 5, 100, 64
EXPOSURE = 2.5  # s of each stimulus in a simulation: 5 trials of 0.5 s


def standard_set(data: Path) -> tuple[nwbfi.Shapes, pd.DataFrame]:
    """Return the 366 distinct stimuli, and the tuning of 109 V4 neurons in the model's terms."""
    shapes = nwbfi.read_shapes(data / "shapes" / "outlines.npz")
    first = np.unique(unrotated(shapes).distinct(), return_index=True)[1]
    fits = pd.read_csv(data / "shapes" / "apc_fits_109.csv")
    neurons = {
        "preferred_angle": np.degrees(fits["mu_angpos_rad"]) % 360,
        "preferred_curvature": fits["mu_curvature"],
        "angle_width": np.degrees(fits["sd_angpos_rad"]),
        "curvature_width": np.sqrt(2) * fits["sd_curvature"],
    }
    return nwbfi.Shapes({n: shapes[n] for n in first}), pd.DataFrame(neurons)


def unrotated(shapes: nwbfi.Shapes) -> stimuli.Stimuli:
    return stimuli.rotated(shapes, pd.DataFrame({"shape": shapes.names, "rotation": 0.0}))


def plain_apc(parameters: Array, angle: Array, bend: Array) -> Array:
    """The model as its equation reads, for features of shape (features, stimuli)."""
    offset, gain, mu_a, mu_c, log_kappa, log_sigma = parameters
    angular = (np.cos(angle - mu_a) - 1) / np.exp(log_kappa)
    return offset + gain * np.exp((angular - ((bend - mu_c) / np.exp(log_sigma)) ** 2).max(axis=0))


def feature_agreement(data: Path) -> tuple[float, float]:
    """Correlate published curvatures with the profile at their angles, and the nearest features."""
    shapes = nwbfi.read_shapes(data / "shapes" / "outlines.npz")
    published = pd.read_csv(data / "shapes" / "apc_features.csv")
    correlations = []
    for measure in (boundary.profile, boundary.features):
        ours = []
        for name, rows in published.groupby("stim"):
            found = measure(outline_of(shapes, str(name)))
            nearest = np.cos(found.angle - rows[["angpos_rad"]].to_numpy()).argmax(axis=1)
            ours += list(found.curvature[nearest])
        correlations.append(float(np.corrcoef(ours, published["curvature"])[0, 1]))
    return correlations[0], correlations[1]


def recovery(shapes: nwbfi.Shapes, neurons: pd.DataFrame, fitted: pd.DataFrame, rates: Array):
    """Return each fit's error over that of the truth, its misses, and whether it is identifiable.

    A neuron is identifiable if, at its true parameters, the Cramer-Rao SDs of its preferred angle
    and curvature are below a third of the 10 degrees and 0.1 that count as recovered.
    """
    features = unrotated(shapes).padded_features()
    mu_a, mu_c, width, sigma = neurons.to_numpy().T
    nonlinear = np.radians(mu_a), mu_c, 2 * np.log(np.radians(width)), np.log(sigma)
    truth = np.column_stack(np.broadcast_arrays(5.0, 40.0, *nonlinear))
    expected = np.array([plain_apc(row, *features) for row in truth])
    error = (1 - fitted["apc_train_ve"].to_numpy()) * rates.var(axis=1)
    slopes = np.stack(np.broadcast_arrays(*curvature.Model(*features)(truth)[1]), axis=1)
    information = (slopes * EXPOSURE / expected[:, None]) @ slopes.swapaxes(1, 2)
    sd = np.sqrt(np.diagonal(np.linalg.inv(information + 1e-9 * np.eye(6)), axis1=1, axis2=2))
    return pd.DataFrame(
        {
            "error_ratio": error / ((rates - expected) ** 2).mean(axis=1),
            "angle_miss": abs((fitted["preferred_angle"] - mu_a + 180) % 360 - 180),
            "curvature_miss": abs(fitted["preferred_curvature"] - mu_c),
            "identifiable": (np.degrees(sd[:, 2]) < 10 / 3) & (sd[:, 3] < 0.1 / 3),
        }
    )


def _analysed(shapes: nwbfi.Shapes, neurons: object, **options: object):
    simulated = nwbfi.simulate_shape_recording(shapes, neurons, rotations=[0], **options)
    responses, points = simulated.session.responses(), shapes.to_table()
    start = time.process_time()
    result = nwbfi.shape_selectivity(responses, "shape", points, n_folds=N_FOLDS)
    return result, time.process_time() - start


def _scipy_error(rng: np.random.Generator, rates: Array, angle: Array, bend: Array) -> float:
    """Fit one training set from random starts, within the same bounds."""
    lower, upper = curvature.bounds(rates[None])
    low = [rates.min(), 0.2 * np.ptp(rates), 0, -1, np.log(0.02), np.log(0.05)]
    high = [rates.mean(), np.ptp(rates), 2 * np.pi, 1, np.log(4), np.log(1.5)]
    return 2 * min(
        least_squares(lambda p: plain_apc(p, angle, bend) - rates, x, bounds=(lower, upper[0])).cost
        for x in rng.uniform(low, high, (N_STARTS, 6))
    )


def _against_scipy(shapes: nwbfi.Shapes, result: nwbfi.Result, took: float) -> Iterator[Measure]:
    rng, (angle, bend) = np.random.default_rng(0), unrotated(shapes).padded_features()
    rates = result.arrays["observed"][rng.choice(N_SITES, N_SAMPLED, replace=False)]
    training = result.tables["stimuli"]["fold"].to_numpy() != rng.integers(
        N_FOLDS, size=(N_SAMPLED, 1)
    )
    ours = curvature.Model(angle, bend).fit(np.where(training, rates, np.nan)).cost
    start = time.process_time()
    theirs = [
        _scipy_error(rng, y[seen], angle[:, seen], bend[:, seen])
        for y, seen in zip(rates, training, strict=True)
    ]
    loop = (time.process_time() - start) / N_SAMPLED * N_SITES * N_FOLDS
    detail = f"{loop:.0f} s for the APC folds alone, from {N_SAMPLED} of {N_SITES * N_FOLDS} fits"
    yield Measure("Speed against a 100-start scipy loop", loop / took, "x", 30, detail=detail)
    excess = 100 * (ours / theirs - 1)
    detail = (
        f"{(excess < -1e-3).sum()} fits better and {(excess > 1e-3).sum()} worse, from "
        f"{excess.min():.2g} to {excess.max():.2g}"
    )
    yield Measure("Mean error above the loop's", excess.mean(), "%", at_most=0, detail=detail)


def run(folder: Path) -> Iterator[Measure]:
    if not (DATA / "shapes").is_dir():
        print(f"{DATA / 'shapes'} is absent, so the shape models are not run.", file=sys.stderr)
        return
    along, nearest = feature_agreement(DATA)
    detail = f"{nearest:.3f} for the nearest computed features"
    yield Measure("Curvature against the published, at its angles", along, "r", 0.9, detail=detail)

    shapes, neurons = standard_set(DATA)
    result, _ = _analysed(shapes, neurons)
    found = recovery(shapes, neurons, result.table, result.arrays["observed"])
    close = 100 * (found["error_ratio"] <= 1.01).mean()
    detail = f"worst ratio {found['error_ratio'].max():.4f}"
    yield Measure("109 neurons: error within 1% of the truth's", close, "%", 97, detail=detail)
    known = found[found["identifiable"]]
    hit = 100 * ((known["angle_miss"] < 10) & (known["curvature_miss"] < 0.1)).mean()
    detail = (
        f"{len(known)} identifiable; median miss {known['angle_miss'].median():.2f} deg and "
        f"{known['curvature_miss'].median():.4f}"
    )
    yield Measure("Preference within 10 degrees and 0.1", hit, "%", 95, detail=detail)
    wins = 100 * (result.table["ve_difference"] > 0).mean()
    yield Measure("APC wins on the 109 APC neurons", wins, "%", 90)
    wins = 100 * (_analysed(shapes, 48, model="linear")[0].table["ve_difference"] < 0).mean()
    yield Measure("ICL wins on 48 linear neurons", wins, "%", 90)
    noise = _analysed(shapes, 48, model="untuned")[0].table
    for name in ("apc_ve", "icl_ve"):
        yield Measure(f"Median {name} of 48 untuned neurons", noise[name].median(), "", at_most=0)

    result, took = _analysed(shapes, N_SITES)
    what = f"{N_SITES} sites x {len(shapes)} stimuli, {N_FOLDS} folds of both models"
    detail = "CPU time; APC, linear and untuned sites; with features, final fits and intervals"
    yield Measure(what, took, "s", at_most=20, detail=detail)
    yield from _against_scipy(shapes, result, took)
