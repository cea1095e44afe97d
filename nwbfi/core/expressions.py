"""Queries and sums over a table's columns.

pandas evaluates them, but pandas would run any Python it is given, and queries also come from
recipe files. So each expression is first checked to hold only columns, values and arithmetic.
"""

import ast
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nwbfi.core.columns import Array, column, levels, numeric_column, without_rounding_error
from nwbfi.core.errors import InputError, listing
from nwbfi.core.query_kinds import check_kinds
from nwbfi.core.query_limits import check_cost, check_length

_FUNCTIONS = {"abs", "sqrt", "exp", "log", "log10", "sin", "cos", "floor", "ceil"}
_METHODS = {
    *("isna", "notna", "isnull", "notnull", "isin", "between", "abs", "round"),
    *("min", "max", "mean", "median", "std", "quantile"),
    *("str", "contains", "startswith", "endswith", "lower", "upper"),
}
_NODES = (
    *(ast.Expression, ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword),
    *(ast.Name, ast.Attribute, ast.Constant, ast.List, ast.Tuple, ast.Load),
    *(ast.boolop, ast.unaryop, ast.cmpop, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Mod),
    *(ast.FloorDiv, ast.Pow),
)
_QUOTED_OR_SPECIAL = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|[&|]""")


def parse(expression: str) -> tuple[ast.Expression, dict[str, str]]:
    """Check an expression, and return its tree and the column that each of its names means."""
    check_length(expression)
    quoted: dict[str, str] = {}

    def rewrite(match: re.Match[str]) -> str:
        text = match.group()
        if text[0] == "`":
            quoted[alias := f"quoted_column_{len(quoted)}"] = text[1:-1]
            return alias
        return {"&": " and ", "|": " or "}.get(text, text)  # as in pandas, these bind loosely

    try:
        tree = ast.parse(_QUOTED_OR_SPECIAL.sub(rewrite, expression).strip(), mode="eval")
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"{expression!r} is not a valid expression. Compare with ==, quote text, and put "
            "names with spaces in backticks: \"`is good` == 1 and response == 'correct'\"."
        ) from None
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = {}
    for node in ast.walk(tree):
        if not _allowed(node, id(node) in called):
            raise InputError(
                f"{expression!r} holds something other than columns, values, comparisons, "
                f"arithmetic and these functions: {', '.join(sorted(_FUNCTIONS | _METHODS))}."
            )
        if isinstance(node, ast.Name) and id(node) not in called:
            names[node.id] = quoted.get(node.id, node.id)
    check_cost(expression, tree)
    return tree, names


def _allowed(node: ast.AST, called: bool) -> bool:
    if isinstance(node, ast.Attribute):
        return node.attr in _METHODS
    if called:
        return isinstance(node, ast.Name) and node.id in _FUNCTIONS
    return isinstance(node, _NODES)


def _evaluate(expression: str, tree: ast.Expression, columns: dict[str, Any]) -> Any:
    try:
        return pd.DataFrame(columns).eval(ast.unparse(tree), engine="python")
    except Exception as error:  # pandas raises many kinds, all of them about the expression
        raise InputError(
            f"{expression!r} cannot be evaluated ({error}). Check that text is compared with "
            "quoted text and numbers with numbers."
        ) from None


def matching(table: pd.DataFrame, query: str, what: str) -> Array:
    """Return which rows match a pandas query, refusing a query that matches none."""
    tree, names = parse(query)
    columns = {}
    for alias, name in names.items():
        if name not in table and name != table.index.name and table.isin([name]).any(axis=None):
            raise InputError(f"{name} is a value, not a {what} column. Put it in quotes: {name!r}.")
        values = column(table, name, what).reset_index(drop=True)
        if pd.api.types.is_float_dtype(values):
            values = pd.Series(without_rounding_error(values.to_numpy(float, na_value=np.nan)))
        columns[alias] = values
    check_kinds(tree, names, columns)
    keep = _evaluate(query, tree, columns)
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


def times(table: pd.DataFrame, expression: str) -> Array:
    """Evaluate a column, or arithmetic on columns, to one time per trial."""
    if expression in table.columns:
        return numeric_column(table, expression)
    tree, names = parse(expression)
    if not names:
        raise InputError(f"align must name a trial column, such as start_time; got {expression!r}.")
    columns = {alias: numeric_column(table, name) for alias, name in names.items()}
    values = _evaluate(expression, tree, columns)
    if not (isinstance(values, pd.Series) and pd.api.types.is_float_dtype(values)):
        raise InputError(f"align must be a time for each trial, and {expression!r} is not.")
    return values.to_numpy(dtype=float)
