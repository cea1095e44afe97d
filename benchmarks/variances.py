"""Whether Fisher information is unbiased and its variances honest, by simulation."""

import numpy as np
import pandas as pd

import nwbfi
from benchmarks.measuring import Measure

MEASURES = ["i_real", "i_shuffle", "i_redundancy"]


def monte_carlo(n_units, t1, t2, sizes=(1,), draws=1500, **options):
    """Return estimates from many draws of correlated Gaussian units, and their true values."""
    rng = np.random.default_rng(n_units + t1)
    slope, loading = rng.normal(0.05, 0.12, n_units), rng.uniform(0.2, 0.6, n_units)
    covariance = np.eye(n_units) + np.outer(loading, loading) + 0.3 * np.outer(slope, slope)
    stimulus = np.concatenate([np.repeat([-c, c], [t1, t2]) for c in sizes])
    root, trials = np.linalg.cholesky(covariance).T, pd.DataFrame({"s": stimulus})
    rows = []
    for _ in range(draws // 100):  # each time bin is an independent draw
        values = rng.normal(size=(100, len(stimulus), n_units)) @ root + np.outer(stimulus, slope)
        responses = nwbfi.Responses(values.transpose(1, 2, 0), trials)
        rows.append(nwbfi.fisher_information(responses, "s", n_permutations=0, **options).table)
    real, shuffle = (
        slope @ np.linalg.solve(covariance, slope),
        np.sum(slope**2 / np.diag(covariance)),
    )
    return pd.concat(rows), dict(zip(MEASURES, [real, shuffle, shuffle - real], strict=True))


def run(folder):
    levels = (0.25, 0.5, 0.75, 1)
    sizes = [(17, 100, 80), (55, 100, 80), (55, 45, 40)]
    cases = [(size, chosen, {}) for chosen in [(0.5,), levels] for size in sizes]
    cases += [((55, 45, 40), levels, {"variance": "liu2026"})]
    cases += [((60, 100, 80), (0.5,), {"subsample": n, "n_subsets": 200}) for n in (2, 8, 25, 45)]
    for size, chosen, options in cases:
        table, truth = monte_carlo(*size, chosen, draws=3000, **options)
        ratios = np.array([table[f"{name}_var"].mean() / table[name].var() for name in MEASURES])
        detail = "reported over true variance " + ", ".join(f"{r:.2f}" for r in ratios)
        if "subsample" not in options:
            biases = [(table[name].mean() - truth[name]) / table[name].std() for name in MEASURES]
            detail += "; bias in SD " + ", ".join(f"{bias:.2f}" for bias in biases)
        what = (
            f"N, T1, T2 = {size}, {len(chosen)} levels {options or ''}: worst error of a variance"
        )
        worst = 100 * np.nanmax(np.abs(ratios - 1))
        yield Measure(what, worst, "%", at_most=None if options else 15, detail=detail)
