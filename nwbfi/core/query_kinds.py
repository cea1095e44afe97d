"""Text against numbers in a query, which pandas would answer with a quiet 'not equal'."""

import ast
from collections.abc import Mapping
from itertools import pairwise

import pandas as pd

from nwbfi.core.errors import InputError, listing, unknown, warn

_TEXT, _NUMBERS = "text", "numbers"
_EQUALITY = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)
_KEEP_KIND = {"str", "lower", "upper", "min", "max"}
_MOST_LABELS = 3  # that are warned of in one comparison


def _items(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.List | ast.Tuple) else [node]


class _Checker:
    def __init__(self, names: Mapping[str, str], columns: Mapping[str, pd.Series]) -> None:
        self.names, self.columns = names, columns
        self.kinds = {alias: _kind_of(values) for alias, values in columns.items()}

    def kind(self, node: ast.AST) -> str | None:
        """Return whether a part of a query gives text or numbers; None if that is not known."""
        match node:
            case ast.Constant(value=value):
                return None if value is None else _TEXT if isinstance(value, str) else _NUMBERS
            case ast.Name(id=alias):
                return self.kinds.get(alias)
            case ast.BinOp(left=inner) | ast.UnaryOp(operand=inner):
                return self.kind(inner)
            case ast.Attribute(value=inner, attr=name):
                return self.kind(inner) if name in _KEEP_KIND else _NUMBERS
            case ast.Call(func=ast.Attribute() as method):
                return self.kind(method)
        return None if isinstance(node, ast.List | ast.Tuple) else _NUMBERS

    def _described(self, node: ast.expr) -> str:
        if not isinstance(node, ast.Name):
            return f"{ast.unparse(node)} gives {self.kind(node)}"
        held = listing(self.columns[node.id].dropna().unique(), 6)
        return f"{self.names[node.id]!r} holds {self.kind(node)} ({held})"

    def compare(self, left: ast.expr, right: ast.expr, equality: bool) -> None:
        if isinstance(right, ast.Name) and not isinstance(left, ast.Name):
            left, right = right, left
        own = self.kind(left)
        for item in _items(right):
            if own and self.kind(item) not in (None, own):
                raise InputError(
                    f"{self._described(left)} but is compared with {ast.unparse(item)}. Write text "
                    "in quotes and numbers without."
                )
        if equality and own == _TEXT and isinstance(left, ast.Name):
            labels = [str(item.value) for item in _items(right) if isinstance(item, ast.Constant)]
            _check_labels(labels, self.names[left.id], self.columns[left.id])

    def arithmetic(self, node: ast.BinOp) -> None:
        for side in (node.left, node.right):
            if self.kind(side) == _TEXT and not isinstance(node.op, ast.Add):
                raise InputError(f"{self._described(side)}, which takes no arithmetic but +.")


def _kind_of(values: pd.Series) -> str | None:
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.categories.to_series()
    inferred = pd.api.types.infer_dtype(values, skipna=True)
    if inferred == "string":
        return _TEXT
    numeric = inferred in ("integer", "floating", "mixed-integer-float", "boolean")
    return _NUMBERS if numeric else None


def _check_labels(labels: list[str], name: str, values: pd.Series) -> None:
    """Catch a mistyped label, with which != keeps every row. A file may rightly lack a label."""
    held = dict.fromkeys(values.dropna().unique())
    folded = {label.strip().casefold() for label in held}
    absent = [label for label in labels if label not in held]
    for label in absent:
        if label.strip().casefold() in folded:
            raise unknown(f"value of {name!r} that is", label, held)
    for label in absent[:_MOST_LABELS]:
        warn(str(unknown(f"value of {name!r} that is", label, held)))
    if rest := absent[_MOST_LABELS:]:
        warn(f"Nor does {name!r} have the values {listing(rest)}.")


def check_kinds(
    tree: ast.Expression, names: Mapping[str, str], columns: Mapping[str, pd.Series]
) -> None:
    """Refuse to compare numbers with text, however it is written, and warn of unknown labels."""
    checker = _Checker(names, columns)
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left=first, ops=operators, comparators=rest):
                for operator, sides in zip(operators, pairwise([first, *rest]), strict=True):
                    checker.compare(*sides, isinstance(operator, _EQUALITY))
            case ast.Call(func=ast.Attribute(value=column, attr="isin" | "between" as method)):
                bounds = [one.value for one in node.keywords if one.arg != "inclusive"]
                for other in [*node.args[:2], *bounds]:
                    checker.compare(column, other, method == "isin")
            case ast.BinOp():
                checker.arithmetic(node)
