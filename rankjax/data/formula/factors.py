"""Learn one factor of a formula from the fitted rows: its expression, values and contrasts."""

import ast
import inspect
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.formula.encoding import FormulaFactor, Inputs, as_numbers
from rankjax.data.formula.expressions import dotted_name, is_listed, syntax_tree
from rankjax.data.formula.freezing import CountedRows, freeze
from rankjax.data.grouping import group_matrix, level_codes
from rankjax.errors import DataError, listing, quote, warn


@dataclass(frozen=True, eq=False)
class LearntFactor:
    """A factor with what only the fit needs.

    Attributes:
        values: Codes, or rows × columns of numbers.
        fields: The names of a numeric factor's columns; None if it is a single column.
        spans_intercept: Whether its columns add up to a constant, so that one may have to go.
        contrasts: What the user gave ``C()``, if anything.
        order: The levels that the user gave ``C()``, if any.
    """

    factor: FormulaFactor
    values: np.ndarray
    fields: tuple[Hashable, ...] | None = None
    spans_intercept: bool = False
    contrasts: Any = None
    order: list[Any] | None = None

    @property
    def width(self) -> int:
        """The number of its columns beside an intercept."""
        levels = self.factor.levels
        return max(
            1, (self.values.shape[1] if levels is None else len(levels)) - self.spans_intercept
        )

    def coding(self, reduced: bool) -> tuple[np.ndarray | None, list[str]]:
        """Return its coding matrix, without one column if ``reduced``, and the columns' names."""
        label, levels = self.factor.label, self.factor.levels
        if levels is not None:
            return contrast_coding(label, levels, self.contrasts, self.order, reduced)
        if self.fields is None:
            return None, [label]
        names = [f"{label}[{field}]" for field in self.fields]
        return (np.eye(len(names))[:, 1:], names[1:]) if reduced else (None, names)


def contrast_coding(
    label: str, levels: pd.Index, contrasts: Any, order: list[Any] | None, reduced: bool
) -> tuple[np.ndarray, list[str]]:
    """Return a factor's coding matrix, a row for each of ``levels``, and its columns' names."""
    named = list(levels) if order is None else order
    if contrasts is None or (reduced and len(named) == 1):
        matrix, fields = np.eye(len(named))[:, int(reduced) :], named[int(reduced) :]
        form = "{name}[T.{field}]" if reduced else "{name}[{field}]"
    else:
        from formulaic.transforms.contrasts import Contrasts, CustomContrasts

        contrasts = contrasts() if inspect.isclass(contrasts) else contrasts
        contrasts = contrasts if isinstance(contrasts, Contrasts) else CustomContrasts(contrasts)
        table = contrasts.get_coding_matrix(named, reduced_rank=reduced)
        matrix = np.array(table, dtype=float)
        fields = contrasts.get_coding_column_names(named, reduced_rank=reduced)
        form = contrasts.get_factor_format(named, reduced_rank=reduced)
    if order is not None:
        rows = [order.index(level) if level in order else -1 for level in levels]
        matrix = np.vstack([matrix, np.zeros(matrix.shape[1])])[rows]
    return matrix, [form.format(name=label, field=field) for field in fields]


def split_categorical(expression: str) -> tuple[ast.expr, dict[str, ast.expr] | None]:
    """Return what stands inside ``C()`` and that call's options, or the expression and None."""
    node = syntax_tree(expression)
    while isinstance(node, ast.Call) and dotted_name(node.func) == "I" and len(node.args) == 1:
        node = node.args[0]
    if not (isinstance(node, ast.Call) and node.args and dotted_name(node.func) in ("C", "hashed")):
        return node, None
    options = {str(keyword.arg): keyword.value for keyword in node.keywords}
    if dotted_name(node.func) == "C":
        return node.args[0], options | dict(zip(["contrasts"], node.args[1:], strict=False))
    options |= dict(zip(["levels", "contrasts"], node.args[1:], strict=False))
    options["levels"] = syntax_tree(f"range({ast.unparse(options['levels'])})")
    options.setdefault("spans_intercept", ast.Constant(False))
    return ast.Call(syntax_tree("np.array"), [node], []), options


def learn_factor(expression: str, label: str, inputs: Inputs, rows: CountedRows) -> LearntFactor:
    """Evaluate one factor on the fitted rows."""
    if expression in inputs.numbers:
        return LearntFactor(FormulaFactor(label, expression), inputs.numbers[expression][:, None])
    node, options = split_categorical(expression)
    name = dotted_name(node)
    if name in inputs.codes and (options is not None or name not in inputs.numbers):
        factor = FormulaFactor(label, name, inputs.levels[name])
        return _categorical(factor, inputs.codes[name], options or {}, rows)

    node = freeze(node, rows)
    factor = FormulaFactor(label, ast.unparse(node), whole_column=not rows.is_row_wise(node))
    result = rows.column(node)
    if options is not None or _holds_labels(result):
        values, levels = level_codes(pd.Series(result))
        if (values < 0).any():
            raise DataError(
                f"The term {quote(label)} is missing in row "
                f"{quote(inputs.index[values.argmin()])}. Give every value a level."
            )
        factor = factor._replace(levels=levels)
    else:
        values = as_numbers(result, len(inputs.index))
    if factor.whole_column or not is_listed(factor.expression):
        seen = inputs.read_by(factor.expression)
        first = group_matrix(seen)[1]
        factor = factor._replace(seen=seen[first], seen_values=values[first])
    if factor.levels is not None:
        return _categorical(factor, values, options or {}, rows)
    fields = _fields(node, result)
    is_spline = isinstance(node, ast.Call) and dotted_name(node.func) == "bs"
    return LearntFactor(factor, values, fields, is_spline and 0 in (fields or ()))


def _categorical(
    factor: FormulaFactor, codes: np.ndarray, options: dict[str, ast.expr], rows: CountedRows
) -> LearntFactor:
    given = {name: rows.evaluate(node) for name, node in options.items()}
    contrasts, order = given.pop("contrasts", None), given.pop("levels", None)
    spans_intercept = bool(given.pop("spans_intercept", True))
    if given:
        raise ValueError(f"C() has no option {listing(given)}")
    if order is not None and factor.levels is not None:
        order = list(order)
        if unlisted := [level for level in factor.levels if level not in order]:
            warn(
                f"The levels given in {quote(factor.label)} lack {listing(unlisted)}, so those "
                "rows are zero in all its columns. List every level, or drop the rows."
            )
    return LearntFactor(factor, codes, None, spans_intercept, contrasts, order)


def _holds_labels(result: Any) -> bool:
    if isinstance(result, np.ndarray) and result.dtype.kind == "O":
        return result.ndim == 1 and any(isinstance(value, str) for value in result)
    return hasattr(result, "dtype") and result.dtype.kind in "OU"


def _fields(node: ast.expr, result: Any) -> tuple[Hashable, ...] | None:
    if isinstance(result, pd.DataFrame | dict):
        return tuple(result)
    if np.ndim(result) == 1:
        return None
    start = int(isinstance(node, ast.Call) and dotted_name(node.func) == "poly")
    return tuple(range(start, start + np.shape(result)[1]))
