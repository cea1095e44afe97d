"""The maps of several subjects or days, joined into one result of the same kind."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from nwbfi.analysis.several import provenance_of_several
from nwbfi.core.errors import InputError, plural
from nwbfi.core.responses import Responses
from nwbfi.core.result import Provenance, Quantity, Result
from nwbfi.numerics.moments import ratio
from nwbfi.numerics.resampling import permutation_p

RECORDING = {"recording": Quantity("", "Position of the recording among those given, from 0")}


def each(
    responses: Responses | Sequence[Responses], analyse: Callable[[Responses, int], Result]
) -> list[Result]:
    """Analyse one recording or several, each with its position, which an error then names."""
    given = [responses] if isinstance(responses, Responses) else list(responses)
    if not given:
        raise InputError("Give at least one recording.")
    results = []
    for index, one in enumerate(given):
        try:
            results.append(analyse(one, index))
        except InputError as error:
            raise (
                error if len(given) == 1 else InputError(f"Recording {index}: {error}")
            ) from None
    return results


def stacked(results: Sequence[Result], table: str | None = None) -> pd.DataFrame:
    """Stack the main tables, or the named ones, after a column that says whose each row is."""
    parts = [
        one.table if table is None else one.tables[table].drop(columns="recording", errors="ignore")
        for one in results
    ]
    joined = pd.concat(parts, keys=range(len(parts)), names=["recording", "row"])
    return joined.reset_index("recording").reset_index(drop=True)


def provenance(results: Sequence[Result]) -> Provenance:
    """List the recordings of some results, whose warnings have been given."""
    made = [one.provenance for one in results]
    listed = [{"source": one.source, **one.parameters} for one in made]
    return provenance_of_several(listed, [one.drop_log for one in made], [])


def clustering(results: Sequence[Result]) -> Result:
    """Add the recordings' counts of neighbours, N, and their expectations, E."""
    first, rows, cells = results[0], stacked(results), stacked(results, "matrix")
    keys = ["center", "neighbor"]
    if any(not one.tables["matrix"][keys].equals(first.tables["matrix"][keys]) for one in results):
        raise InputError(
            "The recordings have different stimuli. Keep the shared ones with --where."
        )
    cells["shuffled"] *= cells["expected"]
    sums = cells.groupby(keys, sort=False)[["count", "expected", "shuffled"]].sum().reset_index()
    matrix = sums.assign(
        probability=sums["count"] / sums.groupby("center")["count"].transform("sum"),
        relative=ratio(sums["count"].to_numpy(), sums["expected"].to_numpy()),
        shuffled=ratio(sums["shuffled"].to_numpy(), sums["expected"].to_numpy()),
    )
    weights = cells.query("center == neighbor").groupby("recording")["expected"].sum().to_numpy()
    index = np.average(rows["clustering_index"], weights=weights)
    nulls = {
        name: np.average([one.arrays[name] for one in results], axis=0, weights=weights)
        for name in ("null_positions", "null_labels")
    }
    p_positions, p_labels = (float(permutation_p(index, null)) for null in nulls.values())
    row = {
        **{name: rows[name].sum() for name in ("n_units", "n_pairs", "n_folds")},
        "clustering_index": index,
        "p_value": max(p_positions, p_labels),
        "p_positions": p_positions,
        "p_labels": p_labels,
        "diagonal": matrix.query("center == neighbor")["relative"].mean(),
    }
    return Result(
        first.kind,
        pd.DataFrame([row]),
        {**first.quantities, **RECORDING},
        tables={"matrix": matrix, "recordings": rows},
        arrays=nulls,
        summary=(
            f"Over {plural(len(results), 'recording')}, neighbours share a preference {index:.3g} "
            f"times as often as by chance (p = {row['p_value']:.2g}, for these recordings and not "
            f"for subjects at large); each has {rows['clustering_index'].min():.3g} to "
            f"{rows['clustering_index'].max():.3g}."
        ),
        method=f"{first.method} Counts and their expectations were added over the recordings.",
        provenance=provenance(results),
    )
