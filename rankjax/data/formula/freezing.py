"""Write into an expression whatever it learns from the data, so that it predicts as it was fitted.

``center(x)`` becomes ``scale(x, center=41.5, scale=1.0)``, and ``x / x.max()`` ``x / 90.0``.
"""

import ast
import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.formula import transforms
from rankjax.data.formula.expressions import (
    Columns,
    aliases_in,
    dotted_name,
    evaluate_as_python,
    is_listed,
    is_plainly_row_wise,
    syntax_tree,
)
from rankjax.data.formula.integers import as_float, with_float_arithmetic

MAX_REPEATED_ROWS = 20_000_000
"""The most rows that weights may stand for, where a term such as a rank needs each of them."""

LEARNERS: dict[str, tuple[str, Callable[..., transforms.Options]]] = {
    "center": ("scale", transforms.learn_center),
    "scale": ("scale", transforms.learn_scale),
    "standardize": ("scale", transforms.learn_standardize),
    "poly": ("poly", transforms.learn_poly),
    "bs": ("bs", transforms.learn_bs),
    "cr": ("cr", functools.partial(transforms.learn_cubic, "cr")),
    "cs": ("cr", functools.partial(transforms.learn_cubic, "cr")),
    "cc": ("cc", functools.partial(transforms.learn_cubic, "cc")),
}
"""For each transform that learns, the function that applies it and the one that learns."""

_SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": lambda x, counts: counts @ x / counts.sum(),
    "average": lambda x, counts: counts @ x / counts.sum(),
    "sum": lambda x, counts: counts @ x,
    "len": lambda x, counts: counts.sum(),
    "count": lambda x, counts: counts.sum(),
    "min": lambda x, counts: x.min(),
    "max": lambda x, counts: x.max(),
    "ptp": lambda x, counts: np.ptp(x),
    "var": lambda x, counts, *, ddof: transforms.variance(x, counts, ddof),
    "std": lambda x, counts, *, ddof: np.sqrt(transforms.variance(x, counts, ddof)),
    "median": lambda x, counts: transforms.quantile(x, counts, 0.5),
    "quantile": lambda x, counts, q=0.5: transforms.quantile(x, counts, q),
    "percentile": lambda x, counts, q: transforms.quantile(x, counts, np.divide(q, 100)),
}


@dataclass(frozen=True, eq=False)
class CountedRows:
    """The distinct covariate rows of a fit.

    Attributes:
        counts: How many rows each stands for: zero or more, and not always a whole number.
        copies: The same in whole numbers, for functions that cannot take a weight.
    """

    columns: Columns
    counts: np.ndarray
    copies: np.ndarray

    def evaluate(self, node: ast.expr, rows: np.ndarray | None = None) -> Any:
        """Evaluate an expression on all distinct rows, or on some in a given order."""
        columns = self.columns
        if rows is not None:
            columns = {
                name: columns[name].take(rows).reset_index(drop=True) for name in aliases_in(node)
            }
        return evaluate_as_python(ast.unparse(node), columns)

    def is_row_wise(self, node: ast.expr) -> bool:
        """Tell whether an expression gives a row the same value whatever the other rows are."""
        if is_plainly_row_wise(node):
            return True
        everything, whole = np.arange(len(self.counts)), as_array(self.evaluate(node))
        if whole.shape[:1] != everything.shape:
            return False
        singles = np.unique(np.linspace(0, len(whole) - 1, 5).astype(int))[:, None]
        trials = [*singles, np.repeat(everything[::-2], 2), everything[: len(whole) // 2 + 1]]
        try:
            return all(_same(as_array(self.evaluate(node, at)), whole[at]) for at in trials)
        except Exception:  # it may call anything, and it worked on the whole column
            return False

    def column(self, node: ast.expr) -> Any:
        """Return an expression's value in each distinct row, as if every copy were there."""
        if self.is_row_wise(node):
            return self.evaluate(node)
        values = self._on_copies(node, self.copies)
        if not self.copies.all():  # rows without weight need a value, but must not change others
            counted, values = values, self._on_copies(node, np.maximum(self.copies, 1))
            values[self.copies > 0] = counted
        return values

    def summary(self, node: ast.expr) -> Any:
        """Return a value of the whole column, such as its mode, as if every copy were there."""
        rows = _repeated(self.copies)
        value = self.evaluate(node, rows)
        if not _same(as_array(self.evaluate(node, rows[_shuffle(len(rows))])), as_array(value)):
            raise _order_error(node)
        return value

    def _on_copies(self, node: ast.expr, copies: np.ndarray) -> np.ndarray:
        rows = _repeated(copies)
        values, order = as_array(self.evaluate(node, rows)), _shuffle(len(rows))
        if values.shape[:1] != rows.shape:
            raise ValueError(f"{ast.unparse(node)} does not have one value a row")
        if not _same(as_array(self.evaluate(node, rows[order])), values[order]):
            raise _order_error(node)
        return values[np.cumsum(copies)[copies > 0] - 1]


def freeze(node: ast.expr, rows: CountedRows) -> ast.expr:
    """Return the expression with numbers in place of all that it reads from whole columns."""
    if isinstance(node, ast.Name | ast.Constant):
        return node
    return _Freezer(rows).visit(node)


def literal(value: object) -> ast.expr:
    """Write a value as an expression that gives it back to the last bit."""
    if isinstance(value, pd.Series):
        parts = [literal(value.tolist()), literal(value.index.tolist())]
        return ast.Call(syntax_tree("labelled"), parts, [])
    if isinstance(value, np.ndarray) and value.ndim:
        return ast.Call(syntax_tree("np.array"), [literal(value.tolist())], [])
    if isinstance(value, list | tuple | range):
        return ast.List([literal(each) for each in value], ast.Load())
    plain = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if not isinstance(plain, int | float | str | None):
        raise TypeError(f"{type(value).__name__} is not a number")
    text = repr(plain)
    return syntax_tree(text if isinstance(plain, str) else _with_numpy_names(text))


def call_with(function: str, data: ast.expr, options: transforms.Options) -> ast.Call:
    """Write the call of a transform with its constants."""
    keywords = [ast.keyword(name, literal(value)) for name, value in options.items()]
    return ast.Call(ast.Name(function, ast.Load()), [data], keywords)


def as_array(values: object) -> np.ndarray:
    """Return whatever an expression gave as an array with a row for each row."""
    if isinstance(values, dict):
        return np.column_stack(list(values.values()))
    return values.to_numpy() if isinstance(values, pd.DataFrame) else np.asarray(values)


class _Freezer(ast.NodeTransformer):
    def __init__(self, rows: CountedRows) -> None:
        self.rows = rows

    def visit(self, node: ast.AST) -> Any:
        if isinstance(
            node, ast.Lambda | ast.ListComp | ast.SetComp | ast.GeneratorExp | ast.DictComp
        ):
            return node  # their parts have no value on their own
        node = self.generic_visit(node)
        if isinstance(node, ast.Call):
            if dotted_name(node.func) in LEARNERS:
                return self._learnt(node)
            # Options that the weighted summaries lack leave the call to the general case below.
            with contextlib.suppress(TypeError, KeyError):
                return literal(self._weighted_summary(node))
        if isinstance(node, ast.Call | ast.UnaryOp | ast.BinOp):
            node = with_float_arithmetic(node, self.rows.evaluate)
        if isinstance(node, ast.Call | ast.Attribute | ast.Subscript | ast.BinOp):
            return self._constant(node) or node
        return node

    def _arguments(self, node: ast.Call, skip: int) -> tuple[list[Any], transforms.Options]:
        values = [self.rows.evaluate(argument) for argument in node.args[skip:]]
        return values, {str(each.arg): self.rows.evaluate(each.value) for each in node.keywords}

    def _learnt(self, node: ast.Call) -> ast.Call:
        function, learn = LEARNERS[dotted_name(node.func)]
        if not node.args:
            raise ValueError(f"{dotted_name(node.func)}() takes its column first, without a name")
        data = as_float(node.args[0], self.rows.evaluate)
        values, options = self._arguments(node, skip=1)
        if function == "poly":
            options |= dict(zip(("degree", "raw"), values, strict=False))
            values = []
            if options.pop("raw", False):
                return call_with("powers", data, options)
        x = as_array(self.rows.column(data)).astype(float)
        # A value that is not finite is reported afterwards, with its row.
        counted = (self.rows.counts > 0) & np.isfinite(x).reshape(len(x), -1).all(axis=1)
        learnt = learn(x[counted], self.rows.counts[counted], *values, **options)
        if learnt.get("extrapolation") == "raise":
            outside = (x < learnt["lower_bound"]) | (x > learnt["upper_bound"])
            if outside.any() and not outside[counted].any():
                learnt["extrapolation"] = "extend"  # to the rows without weight
        return call_with(function, data, learnt)

    def _weighted_summary(self, node: ast.Call) -> Any:
        name = dotted_name(node.func)
        is_method = isinstance(node.func, ast.Attribute) and not name.startswith("np.")
        name = node.func.attr if isinstance(node.func, ast.Attribute) else name
        summarise = _SUMMARIES[name.removeprefix("nan")]
        if isinstance(node.func, ast.Attribute) and is_method:
            data = node.func.value
        elif len(node.args) == 1 or (node.args and name.endswith(("quantile", "percentile"))):
            data = node.args[0]
        else:
            raise TypeError
        column, counts = self._counted_column(data)
        values, options = self._arguments(node, skip=not is_method)
        is_series = isinstance(column, pd.Series)
        if name.endswith(("std", "var")):
            options.setdefault("ddof", int(is_method and is_series))
        x, used = np.asarray(column), counts > 0
        if x.dtype.kind not in "fiub" or x.shape != counts.shape:
            raise TypeError
        if np.isnan(x[used]).any():
            if name == "len" or not (name.startswith("nan") or (is_series and is_method)):
                raise TypeError
            used &= ~np.isnan(x)
        summary = summarise(x[used].astype(float), counts[used], *values, **options)
        if np.ndim(summary) and is_method:
            return pd.Series(summary, [*values, *options.values()][0])
        whole = name in ("len", "count") or (x.dtype.kind != "f" and name in ("min", "max", "ptp"))
        return int(summary) if whole and summary % 1 == 0 else summary

    def _counted_column(self, data: ast.expr) -> tuple[Any, np.ndarray]:
        """Return a column, or a selection such as ``x[sex == 'f']``, with its rows' counts."""
        if aliases_in(data) and self.rows.is_row_wise(data):
            return self.rows.evaluate(data), self.rows.counts
        if isinstance(data, ast.Subscript) and aliases_in(data.slice):
            chosen = np.asarray(self._counted_column(data.slice)[0])
            column, counts = self._counted_column(data.value)
            if chosen.dtype == bool and chosen.shape == counts.shape:
                return column[chosen], counts[chosen]
        raise TypeError

    def _constant(self, node: ast.expr) -> ast.expr | None:
        """Return the value of a part that does not vary by row, if it can be written down."""
        if not aliases_in(node):
            if is_listed(ast.unparse(node)) or isinstance(node, ast.Attribute):
                return None
            with contextlib.suppress(TypeError):
                return literal(self.rows.evaluate(node))
        elif not is_plainly_row_wise(node) and np.isscalar(self.rows.evaluate(node)):
            return literal(self.rows.summary(node))
        return None


def _with_numpy_names(number: str) -> str:
    return number.replace("inf", "np.inf").replace("nan", "np.nan")


def _repeated(copies: np.ndarray) -> np.ndarray:
    if copies.sum() > max(MAX_REPEATED_ROWS, len(copies)):
        raise ValueError(
            f"a term reads its whole column, and the weights stand for {copies.sum():,} rows, past "
            f"the limit of {MAX_REPEATED_ROWS:,}. Use center() or scale(), or add it as a column"
        )
    return np.repeat(np.arange(len(copies)), copies)


def _shuffle(count: int) -> np.ndarray:
    """Return an order that moves every row, and is the same each time."""
    cycle = np.random.default_rng(0).permutation(count)
    order = np.empty(count, dtype=np.int64)
    order[cycle] = np.roll(cycle, 1)
    return order


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    if one.shape != other.shape:
        return False
    if one.dtype.kind == other.dtype.kind == "f":
        noise = 1e-12 * np.abs(other[np.isfinite(other)]).max(initial=0)
        return np.allclose(one, other, rtol=1e-9, atol=noise, equal_nan=True)
    return bool(((one == other) | (pd.isna(one) & pd.isna(other))).all())


def _order_error(node: ast.expr) -> ValueError:
    return ValueError(
        f"{ast.unparse(node)} depends on the order of the rows, which a fit does not keep. Add it "
        "to the data as a column, or use center() or scale()"
    )
