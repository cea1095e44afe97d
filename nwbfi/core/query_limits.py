"""Limits on a query, so that none costs more than its length suggests."""

import ast
import math
import re

from nwbfi.core.errors import InputError

MOST_CHARACTERS = 50_000
MOST_OPERATIONS = 200
MOST_TEXT = 1000
"""Most characters in one quoted text."""

_LARGEST = 300  # digits of a number that is worked out from constants
_MOST_REPEATS = 3  # of *, + and {m,n} in a pattern
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Attribute)


def _refusal(expression: str, why: str) -> InputError:
    shown = expression if len(expression) <= 80 else f"{expression[:77]}..."
    return InputError(f"The expression {shown!r} is past a limit: {why}.")


def check_length(expression: str) -> None:
    """Refuse an expression that is too long to be worth parsing."""
    if len(expression) > MOST_CHARACTERS:
        raise _refusal(expression, f"it has more than {MOST_CHARACTERS:,} characters")


def _digits(node: ast.AST) -> float:
    """Bound the digits of what Python itself works out. Columns are floats, and cannot grow."""
    if isinstance(node, ast.Constant):
        is_number = isinstance(node.value, int | float) and abs(node.value) < math.inf
        return math.log10(max(abs(node.value), 1)) if is_number else 0  # type: ignore[arg-type]
    if isinstance(node, ast.BinOp):
        left, right = _digits(node.left), _digits(node.right)
        if isinstance(node.op, ast.Pow):
            return math.inf if right > 6 else left * 10**right
        return left + right if isinstance(node.op, ast.Mult) else max(left, right) + 0.31
    return max(map(_digits, ast.iter_child_nodes(node)), default=0)


def _has_text_or_list(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):  # its arguments are not its value
        return _has_text_or_list(node.func)
    if isinstance(node, ast.Compare):
        return False
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str | bytes)
    is_list = isinstance(node, ast.List | ast.Tuple)
    return is_list or any(map(_has_text_or_list, ast.iter_child_nodes(node)))


def _check_pattern(expression: str, call: ast.Call) -> None:
    """Refuse the patterns that can backtrack without end."""
    if any(one.arg == "regex" and getattr(one.value, "value", 1) is False for one in call.keywords):
        return
    given = [*call.args[:1], *(one.value for one in call.keywords if one.arg == "pat")]
    for node in given:
        if not isinstance(node, ast.Constant):
            raise _refusal(expression, "the pattern of contains must be one quoted text")
        bare = re.sub(r"\\.|\[[^\]]*\]", "x", str(node.value))
        repeats = len(re.findall(r"[*+{]", bare))
        choices = len(re.findall(r"(?<!\()\?|\)", bare))
        if re.search(r"\)[*+{]", bare) or repeats > _MOST_REPEATS or choices > 10:
            raise _refusal(
                expression,
                f"a pattern may have {_MOST_REPEATS} repeats and 10 groups or optional parts, and "
                "may not repeat a group. Simplify it, or pass regex=False",
            )


def check_cost(expression: str, tree: ast.Expression) -> None:
    """Refuse an expression whose work or memory is out of proportion to its length."""
    nodes = list(ast.walk(tree))
    # A negative number is written with an operator, and a list may hold many.
    operations = [
        node
        for node in nodes
        if isinstance(node, _OPERATIONS)
        and not (isinstance(node, ast.UnaryOp) and isinstance(node.operand, ast.Constant))
    ]
    joined = sum(len(node.values) for node in nodes if isinstance(node, ast.BoolOp))
    chained = sum(len(node.ops) - 1 for node in nodes if isinstance(node, ast.Compare))
    if max(len(operations) + chained, joined) > MOST_OPERATIONS:
        why = f"it has more than {MOST_OPERATIONS} operations. For many values, write x in [...]"
        raise _refusal(expression, why)
    for node in nodes:
        if isinstance(node, ast.Constant) and len(str(node.value)) > MOST_TEXT:
            raise _refusal(expression, f"a value has more than {MOST_TEXT:,} characters")
        if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Add):
            if _has_text_or_list(node):
                raise _refusal(expression, "text and lists take no arithmetic but +")
            if _digits(node) > _LARGEST:
                raise _refusal(expression, f"it works out a number of over {_LARGEST} digits")
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "contains":
            _check_pattern(expression, node)
