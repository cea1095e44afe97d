"""The table of a cluster test, which every time course shares."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from nwbfi.core.responses import Responses
from nwbfi.core.result import Quantity
from nwbfi.numerics.multiple import Cluster

CLUSTER_QUANTITIES = {
    "first_bin": Quantity("", "First time bin of the cluster"),
    "last_bin": Quantity("", "Last time bin of the cluster"),
    "cluster_start": Quantity("s", "Start of the cluster; not a tested onset"),
    "cluster_stop": Quantity("s", "End of the cluster"),
    "cluster_mass": Quantity("", "Sum over the cluster's bins of z against the shuffles"),
    "cluster_p": Quantity("", "Chance of so large a cluster anywhere in the time course"),
}


def cluster_table(
    responses: Responses, found: Iterable[tuple[Mapping[str, Any], list[Cluster]]]
) -> pd.DataFrame:
    """List the clusters of some time courses, each of which is named by a few columns."""
    courses, edges = list(found), responses.bin_edges
    rows = [(*names.values(), *cluster) for names, runs in courses for cluster in runs]
    labels = dict(courses[0][0]) if courses else {}
    # An example row gives the columns their types even if there is no cluster.
    columns = [*labels, "first_bin", "last_bin", "cluster_mass", "cluster_p"]
    table = pd.DataFrame([(*labels.values(), 0, 0, 0.0, 0.0), *rows], columns=columns).iloc[1:]
    if edges is not None:
        table.insert(len(labels) + 2, "cluster_start", edges[table["first_bin"].to_numpy()])
        table.insert(len(labels) + 3, "cluster_stop", edges[table["last_bin"].to_numpy() + 1])
    return table


def cluster_summary(table: pd.DataFrame, what: str) -> str:
    """Say where a time course passes its test."""
    passed = table[table["cluster_p"] <= 0.05].to_dict("records")
    spans = [
        f"{row['cluster_start']:g} to {row['cluster_stop']:g} s (p = {row['cluster_p']:.2g})"
        if "cluster_start" in row
        else f"bins {row['first_bin']} to {row['last_bin']} (p = {row['cluster_p']:.2g})"
        for row in passed[:4]
    ]
    more = f" and {len(passed) - 4} more" if len(passed) > 4 else ""
    return f"Cluster test of {what}: {', '.join(spans) or 'no cluster has p <= 0.05'}{more}."
