"""The language of queries and of expressions over columns.

pandas evaluates them, but pandas would run any Python it is given, and queries also come from
recipe files. So each expression is first checked to hold only columns, values and arithmetic.
"""

import ast
import re
from typing import Any

import pandas as pd

from nwbfi.core.errors import InputError
from nwbfi.core.query_limits import check_cost, check_length

_FUNCTIONS = {"abs", "sqrt", "exp", "log", "log10", "sin", "cos", "floor", "ceil"}
_METHODS = {
    *("isna", "notna", "isnull", "notnull", "isin", "between", "abs", "round"),
    *("min", "max", "mean", "median", "std", "quantile"),
    *("str", "contains", "startswith", "endswith", "lower", "upper"),
}
_ABOUT_MISSING = {"isna", "notna", "isnull", "notnull"}
_TESTS = {*_ABOUT_MISSING, "isin", "between", "contains", "startswith", "endswith"}
_NODES = (
    *(ast.Expression, ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword),
    *(ast.Name, ast.Attribute, ast.Constant, ast.List, ast.Tuple, ast.Load),
    *(ast.boolop, ast.unaryop, ast.cmpop, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Mod),
    *(ast.FloorDiv, ast.Pow),
)
_QUOTED_OR_SPECIAL = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|[&|]""")


class _DottedNames(ast.NodeTransformer):
    """Takes ``region.column`` for one name, so that it is never looked up as an attribute."""

    def __init__(self, quoted: dict[str, str]) -> None:
        self.quoted = quoted

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Attribute):
            return self.generic_visit(node)
        node.func.value = self.visit(node.func.value)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        owner = node.value = self.visit(node.value)
        if node.attr in _METHODS or node.attr.startswith("_") or not isinstance(owner, ast.Name):
            return node
        alias = f"quoted_column_{len(self.quoted)}"
        self.quoted[alias] = f"{self.quoted.get(owner.id, owner.id)}.{node.attr}"
        return ast.Name(alias, ast.Load())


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
        tree = _DottedNames(quoted).visit(tree)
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


def evaluate(expression: str, tree: ast.Expression, columns: dict[str, Any]) -> Any:
    """Work out a checked expression, given the values of its names."""
    try:
        return pd.DataFrame(columns).eval(ast.unparse(tree), engine="python")
    except Exception as error:  # pandas raises many kinds, all of them about the expression
        raise InputError(
            f"{expression!r} cannot be evaluated ({error}). Check that text is compared with "
            "quoted text and numbers with numbers."
        ) from None


def derived(expression: str, tree: ast.Expression, columns: dict[str, pd.Series]) -> pd.Series:
    """Work out a new column. It is missing wherever a column that it is made from is."""
    values = evaluate(expression, _TruthAsNumbers(columns).visit(tree), columns)
    if not isinstance(values, pd.Series):
        raise InputError(f"{expression!r} gives one value for all rows, and not one for each.")
    if pd.api.types.is_float_dtype(values):
        values = values.mask(values.abs() == float("inf"))
    nodes = list(ast.walk(tree))
    asked_about = {
        ast.unparse(node.value)
        for node in nodes
        if isinstance(node, ast.Attribute) and node.attr in _ABOUT_MISSING
    }
    # A comparison with a missing value is False, which would put its trial in a group.
    missing = pd.DataFrame({a: c.isna() for a, c in columns.items() if a not in asked_about})
    if not missing.any(axis=None):
        return values
    is_truth = pd.api.types.is_bool_dtype(values)
    return (values.astype("boolean") if is_truth else values).mask(missing.any(axis=1))


class _TruthAsNumbers(ast.NodeTransformer):
    """Makes True count as 1 in arithmetic. For pandas, True + True is True and -True is False."""

    def __init__(self, columns: dict[str, pd.Series]) -> None:
        self.truths = {alias for alias, values in columns.items() if values.dtype.kind == "b"}

    def _number(self, node: ast.expr) -> ast.expr:
        node = self.visit(node)
        is_truth = (
            isinstance(node, ast.Compare | ast.BoolOp)
            or (isinstance(node, ast.Name) and node.id in self.truths)
            or isinstance(getattr(node, "op", None), ast.Not | ast.Invert)
            or getattr(getattr(node, "func", None), "attr", "") in _TESTS
        )
        return ast.BinOp(node, ast.Mult(), ast.Constant(1)) if is_truth else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return ast.BinOp(self._number(node.left), node.op, self._number(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if not isinstance(node.op, ast.USub):
            return self.generic_visit(node)
        return ast.UnaryOp(node.op, self._number(node.operand))
