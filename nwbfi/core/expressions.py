"""Queries and sums over a table's columns, in the language of `nwbfi.core.language`."""

from collections.abc import Sequence

import pandas as pd

from nwbfi.core.columns import Array, levels, numeric_column, operand, stored_name
from nwbfi.core.errors import InputError, listing
from nwbfi.core.language import evaluate, parse
from nwbfi.core.query_kinds import check_kinds


def matching(table: pd.DataFrame, query: str, what: str) -> Array:
    """Return which rows match a pandas query, refusing a query that matches none."""
    tree, names = parse(query)
    columns = {}
    for alias, name in names.items():
        if stored_name(table, name) is None and table.isin([name]).any(axis=None):
            raise InputError(f"{name} is a value, not a {what} column. Put it in quotes: {name!r}.")
        columns[alias] = operand(table, name, what)
    check_kinds(tree, names, columns)
    keep = evaluate(query, tree, columns)
    if isinstance(keep, pd.Series) and pd.api.types.infer_dtype(keep) == "boolean":
        keep = keep.astype("boolean")  # pandas 2 leaves gaps where text was missing
    if not (isinstance(keep, pd.Series) and pd.api.types.is_bool_dtype(keep)):
        raise InputError(
            f"The query {query!r} is not true or false for each {what}. "
            f'Write a comparison, such as "{what}_id in [1, 2, 3]".'
        )
    mask = keep.to_numpy(dtype=bool, na_value=False)
    if not mask.any():
        held = [f"{n!r} has {listing(levels(table, n, what).values, 8)}" for n in names.values()]
        raise InputError(f"No {what} matches {query!r}: {'; '.join(held)}.")
    return mask


def all_of(queries: Sequence[str]) -> str:
    """Join queries into one that a row matches if it matches each."""
    for query in queries:
        parse(query)  # on its own, so that its brackets cannot pair with another's
    return queries[0] if len(queries) == 1 else " and ".join(f"({query})" for query in queries)


def unmet(query: str) -> str:
    """Return the reason that is logged for rows that a query leaves out."""
    return f"not ({query})"


def times(table: pd.DataFrame, expression: str, option: str = "align") -> Array:
    """Evaluate a column, or arithmetic on columns, to one time per trial."""
    if stored_name(table, expression) is not None:
        return numeric_column(table, expression)
    tree, names = parse(expression)
    if not names:
        raise InputError(
            f"{option} must name a trial column, such as start_time; got {expression!r}."
        )
    columns = {alias: numeric_column(table, name) for alias, name in names.items()}
    values = evaluate(expression, tree, columns)
    if not (isinstance(values, pd.Series) and pd.api.types.is_float_dtype(values)):
        raise InputError(f"{option} must be a time for each trial, and {expression!r} is not.")
    return values.to_numpy(dtype=float)
