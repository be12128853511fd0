"""Arithmetic on the integers and Booleans inside a term, which is done in floating point.

In NumPy a power of integers overflows in silence, and ``True + True`` is ``True``. A whole result
is an integer again, so that it can index, and names its levels without decimals.
"""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np

from rankjax.data.formula.expressions import aliases_in, dotted_name, is_listed

Evaluate = Callable[[ast.expr], Any]

_INTEGER_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Pow, ast.FloorDiv, ast.Mod)
_INTEGER_METHODS = {"add", "sub", "mul", "pow", "floordiv", "mod"}
_INTEGER_FUNCTIONS = {"add", "subtract", "multiply", "negative", "power", "square"}
_INTEGER_FUNCTIONS |= {"floor_divide", "mod", "remainder"}
_SELECTIONS = {"abs", "absolute", "sign", "minimum", "maximum", "fmin", "fmax"}


def with_float_arithmetic(node: ast.expr, evaluate: Evaluate) -> ast.expr:
    """Rewrite one operation, whose operands have been rewritten."""
    if not aliases_in(node):
        return node
    match node:
        case ast.UnaryOp(ast.Invert(), operand) if _kind(operand, evaluate) != "b":
            raise ValueError("~ negates only True and False. For 0 and 1, write 'x == 0'")
        case ast.UnaryOp(ast.USub(), operand):
            return _in_floats([operand], lambda one: ast.UnaryOp(ast.USub(), one), evaluate)
        case ast.BinOp(left, sign, right) if isinstance(sign, _INTEGER_OPERATORS):
            return _in_floats([left, right], lambda one, two: ast.BinOp(one, sign, two), evaluate)
        case ast.Call():
            return _call(node, evaluate)
    return node


def as_float(node: ast.expr, evaluate: Evaluate, kinds: str = "iub") -> ast.expr:
    """Convert an operand that holds integers or Booleans."""
    if isinstance(node, ast.List | ast.Tuple):
        return type(node)([as_float(each, evaluate, kinds) for each in node.elts], ast.Load())
    if aliases_in(node) and _kind(node, evaluate) in kinds:
        return _applied("as_float", node)
    return node


def _call(node: ast.Call, evaluate: Evaluate) -> ast.expr:
    def called(*operands: ast.expr) -> ast.Call:
        return ast.Call(node.func, list(operands), node.keywords)

    if isinstance(node.func, ast.Attribute) and aliases_in(node.func):
        method = node.func.attr
        if method not in _INTEGER_METHODS:
            return node
        return _in_floats(
            [node.func.value, *node.args],
            lambda column, *rest: ast.Call(ast.Attribute(column, method), [*rest], node.keywords),
            evaluate,
        )
    name = dotted_name(node.func).removeprefix("np.")
    if name in _INTEGER_FUNCTIONS:
        return _in_floats(node.args, called, evaluate)
    function = getattr(np, name, None)
    if isinstance(function, np.ufunc) and {"d->d", "dd->d"} & {*function.types}:
        chosen = name in _SELECTIONS
        return node if chosen else called(*(as_float(each, evaluate) for each in node.args))
    if is_listed(f"{ast.unparse(node.func)}()"):
        return node
    # Any other function may overflow or truncate, so it gets integers only if it needs them.
    converted = called(*(as_float(each, evaluate, "iu") for each in node.args))
    try:
        evaluate(converted)
    except (TypeError, IndexError, ValueError):
        return node
    return converted


def _in_floats(
    operands: list[ast.expr], build: Callable[..., ast.expr], evaluate: Evaluate
) -> ast.expr:
    whole = [_kind(each, evaluate) in "iub" for each in operands]
    node = build(
        *(
            _applied("as_float", each) if own and aliases_in(each) else each
            for each, own in zip(operands, whole, strict=True)
        )
    )
    integer = _applied("as_integer", node)
    return integer if all(whole) and _kind(integer, evaluate) == "i" else node


def _kind(node: ast.expr, evaluate: Evaluate) -> str:
    if isinstance(node, ast.Starred):
        return "O"
    value = evaluate(node)
    value = np.asarray(value) if isinstance(value, int) else value
    return getattr(getattr(value, "dtype", None), "kind", "O")


def _applied(function: str, operand: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), [operand], [])
