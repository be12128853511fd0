"""Turn the formulaic objects in an encoding of release 0.1.0 into plain data."""

import ast
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.formula.encoding import Encoding, FactorProduct, FormulaFactor
from rankjax.data.formula.expressions import dotted_name, is_listed, syntax_tree
from rankjax.data.formula.factors import contrast_coding, split_categorical
from rankjax.data.formula.freezing import LEARNERS, CountedRows, call_with
from rankjax.data.formula.parsing import alias, restore_names

_BS_OPTIONS = ("df", "knots", "degree", "include_intercept", "lower_bound", "upper_bound")
_CUBIC_OPTIONS = ("df", "knots", "lower_bound", "upper_bound", "constraints")


def encoding_from_spec(state: Mapping[str, Any]) -> Encoding:
    """Build an encoding from the attributes of a pickled one."""
    fields = {name: value for name, value in state.items() if name != "_spec"}
    spec = state["_spec"]
    if spec is None:
        return Encoding(**fields)
    factors: dict[str, FormulaFactor] = {}
    products = []
    for scoped in (each for term in spec.structure for each in term.scoped_terms):
        used = [(each.factor.expr, each.reduced) for each in scoped.factors]
        for text, _ in used:
            factors[text] = _factor(text, spec, state["variables"], state["levels"])
        positions = tuple(list(factors).index(text) for text, _ in used)
        codings = tuple(
            _coding(factors[text], spec.encoder_state[text][1], less) for text, less in used
        )
        products.append(FactorProduct(positions, codings, float(scoped.scale)))
    kinds = dict.fromkeys(state["levels"], "category")
    plain: dict[str, Any] = {
        "kinds": kinds,
        "factors": tuple(factors.values()),
        "products": tuple(products),
    }
    return Encoding(**fields, **plain).allow_python()  # a pickle runs code in any case


def _factor(
    text: str, spec: Any, variables: tuple[Hashable, ...], levels: Mapping[Hashable, pd.Index]
) -> FormulaFactor:
    label, (node, options) = restore_names(text, variables), split_categorical(text)
    for position, name in enumerate(variables):
        if dotted_name(node) == alias(position):
            return FormulaFactor(label, alias(position), levels.get(name))
    found = spec.encoder_state[text][1].get("categories")
    if found is None and options is not None:  # hashed() kept none
        found = range(ast.literal_eval(options["levels"].args[0]))  # type: ignore[attr-defined]
    node = _WithConstants(spec.transform_state).visit(node)
    categories = None if found is None else pd.Index(found)
    whole_column = _reads_whole_column(node, variables, levels)
    return FormulaFactor(label, ast.unparse(node), categories, whole_column)


def _reads_whole_column(
    node: ast.expr, variables: tuple[Hashable, ...], levels: Mapping[Hashable, pd.Index]
) -> bool:
    """Try an expression on made-up rows: that release kept no summary such as ``x.mean()``."""
    if is_listed(ast.unparse(node)):
        return False
    rows = np.arange(12)
    columns = {
        alias(at): pd.Series(levels[name][rows % len(levels[name])], dtype="category")
        if name in levels
        else pd.Series(1.0 + at + rows**2)
        for at, name in enumerate(variables)
    }
    try:
        with np.errstate(all="ignore"):
            return not CountedRows(columns, np.ones(12), np.ones(12, int)).is_row_wise(node)
    except Exception:  # it may call anything, and the fit must open all the same
        return True


def _coding(factor: FormulaFactor, state: Mapping[str, Any], reduced: bool) -> np.ndarray | None:
    if factor.levels is None:
        if not reduced:
            return None
        call: Any = syntax_tree(factor.expression)  # only a B-spline with an intercept is reduced
        given = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        return np.eye(len(given["knots"]) + given["degree"] + 1)[:, 1:]
    contrasts = getattr(state.get("contrasts"), "contrasts", None)
    order = [_unshielded(level) for level in state.get("categories", factor.levels)]
    return contrast_coding(factor.label, factor.levels, contrasts, order, reduced)[0]


def _unshielded(level: Any) -> Any:
    return level.removeprefix("\u2063") if isinstance(level, str) else level


class _WithConstants(ast.NodeTransformer):
    """Write each transform's state into its call."""

    def __init__(self, states: Mapping[str, Any]) -> None:
        self.states = states

    def visit_Call(self, node: ast.Call) -> ast.expr:
        name, state = dotted_name(node.func), self.states.get(ast.unparse(node), {})
        self.generic_visit(node)
        if name == "exp10":  # formulaic's was the tenth power
            return ast.BinOp(node.args[0], ast.Pow(), ast.Constant(10))
        if name not in LEARNERS:
            return node
        function, data = LEARNERS[name][0], node.args[0]
        options: dict[str, Any]
        if function == "scale":
            parts = [state] if "center" in state else list(state.values())
            options = {
                key: np.squeeze([none if part[key] is None else part[key] for part in parts])
                for key, none in (("center", 0.0), ("scale", 1.0))
            }
        elif function == "poly" and not state:
            return call_with("powers", data, {"degree": _option(node, ("degree",), 1)})
        elif function == "poly":
            options = {
                "shifts": [value for _, value in sorted(state["alpha"].items())],
                "squares": [value for _, value in sorted(state["norms2"].items())],
            }
        else:
            options = _spline_options(node, state, function)
        return call_with(function, data, options)


def _spline_options(node: ast.Call, state: Mapping[str, Any], function: str) -> dict[str, Any]:
    bounds = {key: state[key] for key in ("lower_bound", "upper_bound")}
    if function != "bs":
        return bounds | {
            "knots": state["knots"][1:-1],
            "constraints": state["constraints"],
            "extrapolation": _option(node, (*_CUBIC_OPTIONS, "extrapolation"), "extend"),
        }
    degree = _option(node, _BS_OPTIONS[:3], 3)
    return bounds | {
        "knots": state["knots"][degree + 1 : -degree - 1],
        "degree": degree,
        "include_intercept": _option(node, _BS_OPTIONS[:4], False),
        "extrapolation": _option(node, (*_BS_OPTIONS, "extrapolation"), "raise"),
    }


def _option(node: ast.Call, names: tuple[str, ...], default: Any) -> Any:
    """Return the argument for the last of a call's options, given by position or by name."""
    given = dict(zip(names, node.args[1:], strict=False))
    given |= {str(each.arg): each.value for each in node.keywords}
    return ast.literal_eval(given[names[-1]]) if names[-1] in given else default
