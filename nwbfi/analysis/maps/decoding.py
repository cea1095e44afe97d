"""How well the stimulus can be read from a pattern of voxels, on runs the decoder never saw."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nwbfi.analysis.maps.runs import in_runs, usable
from nwbfi.core.columns import Array, levels
from nwbfi.core.common_set import common_set
from nwbfi.core.declaration import declare
from nwbfi.core.errors import InputError, listing, plural, require
from nwbfi.core.limits import check_count, check_size
from nwbfi.core.progress import progress
from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity, Result, provenance_of
from nwbfi.core.tidy import tidy
from nwbfi.numerics.moments import group_sums, ratio
from nwbfi.numerics.resampling import generator, permutation_p

_QUANTITIES = {
    "n_classes": Quantity("", "Number of classes told apart"),
    "accuracy": Quantity("", "Share of held-out patterns decoded correctly, averaged over classes"),
    "accuracy_se": Quantity("", "Standard error of the accuracy, over runs"),
    "chance": Quantity("", "One over the number of classes"),
    "shuffled_accuracy": Quantity("", "Mean accuracy with labels shuffled within runs"),
    "p_value": Quantity("", "p-value of the accuracy against those shuffles"),
    "run": Quantity("", "The run left out"),
    "shown": Quantity("", "The class that was shown"),
    "decoded": Quantity("", "The class that was decoded"),
    "share": Quantity("", "Share of the shown class's patterns"),
    "null": Quantity("", "Accuracy after each shuffle"),
}


@declare(command="decode", cites=["goncalves2015"], measures=["accuracy"], time_course=False)
def decode_stimulus(
    responses: Responses,
    stimulus: str,
    *,
    run: str | None = None,
    between: Sequence[object] | None = None,
    by_sign: bool = False,
    n_voxels: int = 500,
    select: Literal["responsive", "tuned"] = "responsive",
    n_permutations: int = 100,
    seed: int = 0,
) -> Result:
    """Decode the stimulus with a linear support vector machine, leaving out one run at a time.

    Voxels are chosen and z-scored on the training runs alone. Each class has one machine against
    the rest (C = 1, classes weighted equally), and the largest output wins. ``accuracy`` is the
    mean over classes of the share decoded correctly, so chance is 1 / classes at any class sizes.

    Parameters
    ----------
    responses : Responses
    stimulus : str
        Trial column. Each of its values is a class, unless `between` or `by_sign` is given.
    run : str, optional
        As in `preference_map`.
    between : pair of values, optional
        Decode only these two.
    by_sign : bool
        Decode negative against positive values, such as near against far. Zero is left out.
    n_voxels : int
        The most voxels to use.
    select : {"responsive", "tuned"}
        Rank voxels by the t of their mean response against zero (rest), or by their F across
        classes.
    n_permutations : int
        Shuffles of the labels within runs, each decoded afresh; 0 for no test.
    seed : int

    Returns
    -------
    Result
        ``table`` has one row: ``accuracy``, ``accuracy_se``, ``chance``, ``shuffled_accuracy`` and
        ``p_value``. ``tables["runs"]`` has each run's accuracy, and ``tables["confusion"]`` the
        ``share`` of each ``shown`` class that was ``decoded`` as each.

    Examples
    --------
    >>> import nwbfi
    >>> voxels = nwbfi.simulate_columns((12, 12, 1))
    >>> decoded = nwbfi.decode_stimulus(voxels, "disparity", n_permutations=0)
    >>> decoded.table[["accuracy", "chance"]].round(2)
       accuracy  chance
    0      0.81    0.17
    """
    check_count("n_voxels", n_voxels, least=1, most=10**9)
    used, run = usable(responses, stimulus, run)
    found = in_runs(common_set(_two_way(used, stimulus, between, by_sign)), stimulus, run)
    used, runs = found.responses, found.runs.codes
    names, shown = found.conditions.values, found.conditions.codes
    if by_sign:
        names, shown = np.array(["negative", "positive"]), (names > 0).astype(int)[shown]
    size, n_runs = len(names), found.shape[0]
    if rare := [names[c] for c in range(size) if len(np.unique(runs[shown == c])) < 2]:
        raise InputError(
            f"Decoding needs each class in two runs or more, but {listing(rare)} is in fewer. Add "
            "runs, or leave that value out."
        )
    check_size("Average the trials first.", 10**8, trials=len(runs), patterns=len(runs))

    rng = generator(seed)
    labels = np.tile(shown, (1 + n_permutations, 1))
    for code in range(n_runs):
        labels[1:, runs == code] = rng.permuted(labels[1:, runs == code], axis=1)
    patterns, decoded = used.rates[:, :, 0], np.empty_like(labels)
    with progress("Decoding", n_runs) as advance:
        for test in (runs == code for code in range(n_runs)):
            decoded[:, test] = _fold(patterns, labels, test, size, n_voxels, select)
            advance(1)

    scores = np.array([_accuracy(*pair) for pair in zip(labels, decoded, strict=True)])
    by_run = np.array([_accuracy(shown[runs == r], decoded[0, runs == r]) for r in range(n_runs)])
    row = {
        "n_classes": size,
        "n_units": min(n_voxels, patterns.shape[1]),
        "accuracy": scores[0],
        "accuracy_se": by_run.std(ddof=1) / np.sqrt(n_runs),
        "chance": 1 / size,
    }
    summary = f"{size}-way accuracy {scores[0]:.3f} (chance {1 / size:.3f}"
    if n_permutations:
        row["shuffled_accuracy"] = scores[1:].mean()
        row["p_value"] = float(permutation_p(scores[0], scores[1:]))
        summary += f", shuffled {row['shuffled_accuracy']:.3f}, p = {row['p_value']:.2g}"
    confusion = np.bincount(shown * size + decoded[0], minlength=size**2).reshape(size, size)
    axes = [pd.Index(names, name="shown"), pd.Index(names, name="decoded")]
    return Result(
        "decode_stimulus",
        pd.DataFrame([row]),
        _QUANTITIES,
        tables={
            "runs": pd.DataFrame({"run": found.runs.values, "accuracy": by_run}),
            "confusion": tidy(axes, {"share": confusion / confusion.sum(axis=1, keepdims=True)}),
        },
        arrays={"null": scores[1:]},
        summary=f"{summary}), over {plural(n_runs, 'run')}.",
        method=(
            f"{stimulus} was decoded by linear support vector machines (Chang and Lin 2011), one"
            f" class against the rest, leaving out one run at a time. The {row['n_units']} most"
            f" {select} voxels were chosen and z-scored on the training runs (after Goncalves et"
            " al. 2015)."
        ),
        provenance=provenance_of(used, run=run),
    )


def _two_way(
    responses: Responses, stimulus: str, between: Sequence[object] | None, by_sign: bool
) -> Responses:
    """Keep the trials that a two-way decoding compares."""
    found = levels(responses.trials, stimulus)
    if between is not None and by_sign:
        raise InputError("Give between or by_sign, not both.")
    if between is not None:
        others = ~np.isin(found.codes, found.find_pair(between))
        return responses.drop_trials(others, f"{stimulus} is not one of {listing(between)}")
    if not by_sign:
        return responses
    if not (found.numeric and found.values[0] < 0 < found.values[-1]):
        raise InputError(
            f"by_sign needs negative and positive numbers in {stimulus!r}, which holds "
            f"{listing(found.values)}. Name two values with between instead."
        )
    return responses.drop_trials(found.values[found.codes] == 0, f"{stimulus} has no sign")


def _fold(
    patterns: Array, labels: Array, test: Array, size: int, n_voxels: int, select: str
) -> Array:
    """Decode the test patterns under each row of labels, learning from the others alone."""
    mean, sd = patterns[~test].mean(axis=0), patterns[~test].std(axis=0)
    sd[np.ptp(patterns[~test], axis=0) == 0] = np.inf  # a constant voxel gets no weight
    train, held = (patterns[~test] - mean) / sd, (patterns[test] - mean) / sd
    decoded, kernels = [], None
    for known in labels[:, ~test]:
        if kernels is None or (select == "tuned" and n_voxels < len(mean)):
            merit = np.where(np.isinf(sd), -np.inf, mean / sd)
            if select == "tuned":  # of z-scores, the variance between classes ranks as F does
                merit = (group_sums(train, known, size) ** 2).T @ (1 / np.bincount(known))
            best = np.argsort(-merit, kind="stable")[:n_voxels]
            kernels = train[:, best] @ train[:, best].T, held[:, best] @ train[:, best].T
        decoded.append(_classify(*kernels, known, size))
    return np.array(decoded)


def _classify(train: Array, held: Array, known: Array, size: int) -> Array:
    """Return the class of each held-out pattern, given dot products with the training ones."""
    sklearn, svm = require("sklearn", "fmri"), require("sklearn.svm", "fmri")
    outputs = []
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        for code in range(size) if size > 2 else [1]:
            ours = known == code
            weight = np.where(ours, 0.5 / ours.mean(), 0.5 / (1 - ours.mean()))
            machine = svm.SVC(kernel="precomputed").fit(train, ours, sample_weight=weight)
            outputs.append(held[:, machine.support_] @ machine.dual_coef_[0] + machine.intercept_)
    return np.argmax(outputs, axis=0) if size > 2 else (outputs[0] > 0).astype(int)


def _accuracy(shown: Array, decoded: Array) -> float:
    return float(np.nanmean(ratio(np.bincount(shown, shown == decoded), np.bincount(shown))))
