"""Clustering at full size, and how often the tests of maps are fooled."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.measuring import DATA, Measure, seconds
from nwbfi.core.progress import hidden


def run(folder: Path) -> Iterator[Measure]:
    with hidden():
        for part in (_speed, _haxby, _false_clustering, _repeatability, _slopes):
            yield from part()


def _speed() -> Iterator[Measure]:
    responses = nwbfi.simulate_columns((50, 50, 40), n_runs=9)
    start = time.process_time()
    taken = seconds(lambda: nwbfi.local_clustering(responses, "disparity"), repeats=1)
    detail = f"200 shuffles of each kind; {time.process_time() - start:.1f} s of one core"
    yield Measure("Clustering, 100,000 voxels, 36 folds", taken, "s", at_most=30, detail=detail)


def _haxby() -> Iterator[Measure]:
    data = DATA / "haxby"
    if data.is_dir():
        files = sorted(data.glob("*1slice*")), sorted(data.glob("*.tsv")), data / "mask.nii.gz"
        row = nwbfi.decode_stimulus(nwbfi.read_bold(*files), "trial_type").table.iloc[0]
        detail = f"{row['shuffled_accuracy']:.3f} with shuffled labels"
        yield Measure("Haxby, eight-way accuracy", row["accuracy"], "", at_least=0.6, detail=detail)


def _share(p: pd.Series) -> float:
    return 100 * float((p <= 0.05).mean())


def _false_clustering() -> Iterator[Measure]:
    for name, tuning in [("smooth noise", 0.0), ("smooth noise and scattered tuning", 0.5)]:
        tables = []
        for seed in range(400):
            noise = nwbfi.simulate_columns((20, 20, 1), column_width=None, noise_fwhm=4, seed=seed)
            scattered = np.tile(np.random.default_rng(seed).normal(size=(6, 400, 1)), (8, 1, 1))
            both = nwbfi.Responses(noise.values + tuning * scattered, noise.trials, noise.units)
            tables += [
                nwbfi.local_clustering(both, "disparity", n_permutations=39, seed=seed).table
            ]
        found = pd.concat(tables)
        yield Measure(
            f"Clustering found in {name}, 400 simulations",
            _share(found["p_value"]),
            "%",
            at_most=7.5,  # a true 5% stays below this 99 times in 100
            detail=(
                f"shuffled positions alone {_share(found['p_positions']):.1f}%, resampled cells"
                f" {_share(found['p_cells']):.1f}%"
            ),
        )


def _map(**options: object) -> nwbfi.Result:
    return nwbfi.preference_map(nwbfi.simulate_columns((30, 30, 1), **options), "disparity")


def _repeatability() -> Iterator[Measure]:
    errors = []
    for seed in range(20):
        shift = [*np.random.default_rng(seed).uniform(-2, 2, 2), 0]
        maps = _map(seed=seed), _map(seed=seed, day=1, shift=shift)
        found = nwbfi.map_repeatability(*maps, n_permutations=1, n_bootstrap=0).arrays["shift"]
        errors.append(np.linalg.norm(found - shift))
    detail = f"median {np.median(errors):.2f} mm"
    yield Measure("Largest error in 20 known shifts", max(errors), "mm", at_most=0.5, detail=detail)
    table = pd.concat(
        nwbfi.map_repeatability(
            _map(seed=seed), _map(seed=1000 + seed), n_permutations=20, n_bootstrap=0, seed=seed
        ).table
        for seed in range(150)
    )
    for aligned, rows in table.groupby("aligned"):
        yield Measure(
            f"Unrelated maps called repeatable, {'aligned' if aligned else 'as given'}, 150 pairs",
            100 * rows["repeatable"].mean(),
            "%",
            at_most=9.5,  # likewise
            detail=f"permuted voxels {_share(rows['information_p_permuted']):.0f}%",
        )


def _slopes() -> Iterator[Measure]:
    x = np.array([-15, -9, -3, 3, 9, 15])
    preferred, trials = np.repeat(x, 100), {"d": np.tile(x, 8), "run": np.repeat(range(8), 6)}
    for slope in (0, 0.2):
        profiles = np.exp(-0.5 * ((x[:, None] - preferred) / (5 + slope * abs(preferred))) ** 2)
        trends = []
        for seed in range(10):
            values = np.random.default_rng(seed).normal(np.tile(profiles, (8, 1)), 0.3)
            trends.append(nwbfi.tuning_widths(nwbfi.Responses(values, trials), "d").tables["trend"])
        for model, rows in pd.concat(trends).groupby("model"):
            yield Measure(
                f"Error of the mean {model} slope, planted {slope}",
                abs(rows["slope"].mean() - slope),
                "",
                at_most=0.05,
                detail=(
                    f"{rows['slope'].mean():.3f}, SD {rows['slope'].std():.3f};"
                    f" p < 0.05 in {(rows['p_value'] < 0.05).sum()} of 10"
                ),
            )
