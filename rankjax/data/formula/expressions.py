"""Evaluate a formula's expressions: any from a list of harmless operations, and Python on request.

A saved fit holds its expressions as text, and anyone can write a file. So ``evaluate`` walks the
syntax tree itself, and can reach nothing but the operators, functions and methods listed here.
"""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.formula import transforms
from rankjax.data.formula.parsing import ALIAS

Columns = Mapping[str, pd.Series]
"""Each variable's values, under its alias."""

_ROW_WISE_NUMPY = """
    abs absolute fabs sign sqrt cbrt square power float_power reciprocal negative
    exp exp2 expm1 log log2 log10 log1p logaddexp add subtract multiply divide true_divide
    floor_divide mod remainder floor ceil trunc rint round around clip minimum maximum fmin fmax
    sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh hypot
    radians degrees deg2rad rad2deg heaviside isfinite isnan nan_to_num where
    logical_and logical_or logical_not logical_xor equal not_equal less less_equal greater
    greater_equal
""".split()  # noqa: SIM905
_OTHER_NUMPY = "array asarray column_stack digitize interp isin searchsorted select".split()  # noqa: SIM905

_ROW_WISE: dict[str, Callable[..., Any]] = {
    **{f"np.{name}": getattr(np, name) for name in _ROW_WISE_NUMPY},
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "exp", "exp2")},
    **{name: transforms.spline(name) for name in ("bs", "cr", "cc")},
    "exp10": lambda x: np.power(10.0, x),
    "I": lambda x: x,
    "as_float": lambda x: x * 1.0,
    "as_integer": transforms.as_integer,
    "abs": abs,
    "round": round,
    "scale": transforms.scale,
    "poly": transforms.poly,
    "powers": transforms.powers,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_ROW_WISE,
    **{f"np.{name}": getattr(np, name) for name in _OTHER_NUMPY},
    "labelled": lambda values, labels: pd.Series(values, labels),
}
_METHODS = set(
    """
    abs add sub mul div truediv floordiv mod pow eq ne lt le gt ge between clip round where mask
    isin map replace fillna astype to_numpy str.lower str.upper str.strip str.len str.startswith
    str.endswith str.contains str.slice
    """.split()  # noqa: SIM905
)
_ATTRIBUTES = {"values", "cat.codes"}
_CONSTANTS = {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf, "np.nan": np.nan}
_TYPES = {"float": float, "int": int, "bool": bool, "str": str}
_VALUES: dict[str, Any] = _CONSTANTS | _TYPES
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    # Whole numbers have no largest value, so their powers could take for ever.
    ast.Pow: lambda base, power: (float(base) if isinstance(base, int) else base) ** power,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

Step = Callable[[Columns], Any]


class UnlistedOperation(Exception):
    """An expression needs more than the listed operations."""


def syntax_tree(expression: str) -> ast.expr:
    """Parse one expression."""
    return ast.parse(expression.strip(), mode="eval").body


def aliases_in(node: ast.AST) -> list[str]:
    """List the variables that an expression reads."""
    names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    return sorted(filter(ALIAS.fullmatch, names))


def dotted_name(node: ast.AST) -> str:
    """Return a name such as ``np.log``, or nothing for any other kind of expression."""
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return f"{node.value.id}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def is_listed(expression: str) -> bool:
    """Tell whether ``evaluate`` can run an expression."""
    return _program(expression) is not None


def is_plainly_row_wise(node: ast.AST) -> bool:
    """Tell from its form alone that an expression reads only its own row."""
    if not aliases_in(node) or isinstance(node, ast.Name):
        return True
    if isinstance(node, ast.Call):
        parts = [*node.args, *(keyword.value for keyword in node.keywords)]
        if dotted_name(node.func) in _ROW_WISE:
            return all(map(is_plainly_row_wise, parts))
        if dotted_name(node.func) in ("np.digitize", "np.interp", "np.isin") and node.args:
            column, *parts = parts
        elif isinstance(node.func, ast.Attribute) and node.func.attr in _METHODS:
            column = node.func.value
        else:
            return False
        return (
            bool(aliases_in(column))
            and is_plainly_row_wise(column)
            and not any(map(aliases_in, parts))
        )
    arithmetic = isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS
    simple = arithmetic or isinstance(node, ast.UnaryOp | ast.Compare)
    return simple and all(map(is_plainly_row_wise, ast.iter_child_nodes(node)))


def evaluate(expression: str, columns: Columns) -> Any:
    """Evaluate an expression from anywhere, or raise ``UnlistedOperation``."""
    program = _program(expression)
    if program is None:
        raise UnlistedOperation(expression)
    return program(columns)


def evaluate_as_python(expression: str, columns: Columns) -> Any:
    """Evaluate an expression that the user wrote, and never one from a file."""
    if is_listed(expression):
        return evaluate(expression, columns)
    from formulaic.transforms import TRANSFORMS

    return eval(expression.strip(), {**TRANSFORMS, **_FUNCTIONS, **columns})


@functools.lru_cache(maxsize=256)
def _program(expression: str) -> Step | None:
    try:
        return _step(syntax_tree(expression))
    except UnlistedOperation:
        return None


def _step(node: ast.expr | None) -> Step:
    """Turn a node into a function of the columns."""
    match node:
        case ast.Constant(value=value) if isinstance(value, int | float | str | None):
            return lambda _: value
        case ast.Name(id=name) if ALIAS.fullmatch(name):
            return lambda columns: columns[name]
        case ast.Name() | ast.Attribute() if dotted_name(node) in _VALUES:
            return lambda _: _VALUES[dotted_name(node)]
        case ast.Attribute():
            return _member(node, _ATTRIBUTES)
        case ast.List(elts=parts):
            return _applied(lambda *values: list(values), parts)
        case ast.Tuple(elts=parts):
            return _applied(lambda *values: values, parts)
        case ast.Dict(keys=keys, values=parts):
            pairs = [(_step(key), _step(part)) for key, part in zip(keys, parts, strict=True)]
            return lambda columns: {key(columns): part(columns) for key, part in pairs}
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
            return _applied(_OPERATORS[type(sign)], [operand])
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
            type(sign) in _OPERATORS
        ):
            return _applied(_OPERATORS[type(sign)], [left, right])
        case ast.Subscript(value=whole, slice=index):
            return _applied(operator.getitem, [whole, index])
        case ast.Slice(lower, upper, step):
            return _applied(slice, [part or ast.Constant(None) for part in (lower, upper, step)])
        case ast.Call():
            return _call(node)
    raise UnlistedOperation


def _applied(function: Callable[..., Any], nodes: list[ast.expr]) -> Step:
    steps = [_step(node) for node in nodes]
    return lambda columns: function(*(step(columns) for step in steps))


def _member(node: ast.expr, allowed: set[str]) -> Step:
    """Look up an allowed attribute, of a column and of nothing else."""
    path: list[str] = []
    while isinstance(node, ast.Attribute) and ".".join(path) not in allowed:
        path, node = [node.attr, *path], node.value
    if ".".join(path) not in allowed:
        raise UnlistedOperation

    def member(owner: object) -> Any:
        if not isinstance(
            owner, pd.Series | pd.DataFrame | pd.Categorical | np.ndarray | np.number
        ):
            raise TypeError(f"{path[0]} applies only to a column")
        return functools.reduce(getattr, path, owner)

    return _applied(member, [node])


def _call(node: ast.Call) -> Step:
    listed = _FUNCTIONS.get(dotted_name(node.func))
    function = _member(node.func, _METHODS) if listed is None else lambda _: listed
    steps = [_step(argument) for argument in node.args]
    options = {keyword.arg or "_": _step(keyword.value) for keyword in node.keywords}
    if any(name.startswith("_") or name in ("out", "inplace") for name in options):
        raise UnlistedOperation
    return lambda columns: function(columns)(
        *(step(columns) for step in steps),
        **{name: option(columns) for name, option in options.items()},
    )
