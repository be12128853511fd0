"""A formula's text to its variables and terms. Nothing here evaluates any part of it."""

import ast
import functools
import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.frames import unknown_name
from rankjax.errors import DataError, quote

ALIAS = re.compile(r"_rj(\d+)_")
_SIMPLE_TERM = re.compile(r"_rj\d+_|(np\.)?[A-Za-z]\w*\(_rj\d+_\)", re.ASCII)
_NAMED_VALUES = {"np", "contr", "Treatment", "Poly", "Sum", "Helmert", "Diff"}
_NAMED_VALUES |= {"log", "log2", "log10", "exp", "exp2", "exp10", "abs"}
_NAMED_VALUES |= {"float", "int", "bool", "str"}


class Term(NamedTuple):
    """A product of Python expressions in the variables' aliases, times a number."""

    text: str
    expressions: tuple[str, ...]
    scale: float = 1.0


INTERCEPT = Term("1", ())


def alias(position: int) -> str:
    """Return the name that stands for a formula's variable in its expressions."""
    return f"_rj{position}_"


def restore_names(text: str, variables: tuple[Hashable, ...]) -> str:
    """Put the variables' names in place of their aliases."""
    return ALIAS.sub(lambda match: str(variables[int(match[1])]), text)


def formula_variables(formula: str | None, frame: pd.DataFrame) -> list[Hashable]:
    """Return the frame's columns that a formula uses; any other name is an error."""
    return list(parse(right_side(formula), frame.columns)[0])


def split_outcome(formula: str, frame: pd.DataFrame) -> tuple[Hashable, str]:
    """Split ``"outcome ~ terms"`` into the outcome's column and the terms."""
    if isinstance(formula, str):
        for tilde in re.finditer("~", formula):
            left = formula[: tilde.start()].strip()
            for name in frame.columns:
                if left in (str(name), f"`{name}`"):
                    return name, formula[tilde.end() :].strip()
        if _has_outcome(formula.strip().removeprefix("~")):
            raise unknown_name(formula.split("~")[0].strip(), frame.columns)
    raise DataError(f"The formula {quote(formula)} has no outcome. Write 'outcome ~ x + z'.")


def right_side(formula: str | None) -> str:
    """Return the text of a formula without an outcome; none at all is the intercept."""
    if formula is None:
        return "1"
    if not isinstance(formula, str):
        raise DataError(f"A formula is text such as 'age + sex', not {type(formula).__name__}.")
    return formula.strip().removeprefix("~").strip() or "1"


def parse(formula: str, columns: pd.Index) -> tuple[tuple[Hashable, ...], tuple[Term, ...]]:
    """Return the columns that a formula uses, and its terms."""
    text, variables = _alias_columns(formula, columns)
    with formula_errors(formula, variables):
        terms, unknown = _parse_aliased(text)
    if unknown:
        raise unknown_name(min(unknown), columns)
    return variables, terms


@contextmanager
def formula_errors(formula: str, variables: tuple[Hashable, ...]) -> Iterator[None]:
    """Turn whatever a formula's functions raise into an error that names the formula."""
    try:
        with np.errstate(all="ignore"):  # a transform's NaN is reported afterwards, with its row
            yield
    except (MemoryError, DataError):
        raise
    except Exception as error:  # a formula can call any function, so any error can come back
        reason = restore_names((str(error) or type(error).__name__).splitlines()[0], variables)
        raise DataError(
            f"The formula {formula!r} cannot be evaluated: {reason.rstrip('.')}. "
            "Write terms such as 'age + sex', 'age * sex' or 'log(income)'."
        ) from None


@functools.lru_cache(maxsize=64)
def _parse_aliased(text: str) -> tuple[tuple[Term, ...], frozenset[str]]:
    # A plain sum needs no parser, and so saves the import of formulaic and SciPy.
    parts = dict.fromkeys(part.strip() for part in text.split("+"))
    parts.pop("1", None)
    if all(_SIMPLE_TERM.fullmatch(part) for part in parts):
        return (INTERCEPT, *(Term(part, (part,)) for part in parts)), frozenset()

    import formulaic

    parsed = formulaic.Formula(text)
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ValueError("it has several parts")
    terms, unknown = [], set()
    for term in parsed:
        expressions, scale = [], 1.0
        for factor in term.factors:
            if factor.eval_method.value == "literal":
                scale *= float(factor.expr)
            elif factor.eval_method.value == "lookup" and not ALIAS.fullmatch(factor.expr):
                unknown.add(factor.expr)
            else:
                expressions.append(factor.expr)
                unknown |= _unknown_names(factor.expr)
        terms.append(Term(str(term), tuple(expressions), scale))
    return tuple(terms), frozenset(unknown)


def _unknown_names(expression: str) -> set[str]:
    """Return the names that an expression reads as data, but that are no columns."""
    nodes = list(ast.walk(ast.parse(expression.strip(), mode="eval")))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in called]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return {node.id for node in names if not ALIAS.fullmatch(node.id)} - bound - _NAMED_VALUES


def _has_outcome(formula: str) -> bool:
    """Whether a tilde stands outside all brackets. Inside them it negates."""
    bare = re.sub(r""""[^"]*"|'[^']*'""", "", formula)
    before = (bare[: tilde.start()] for tilde in re.finditer("~", bare))
    return any(sum(map(text.count, "([{")) <= sum(map(text.count, ")]}")) for text in before)


def _alias_columns(formula: str, columns: pd.Index) -> tuple[str, tuple[Hashable, ...]]:
    """Swap column names for plain aliases, so that no name is ever parsed as code."""
    by_text = {str(name): name for name in columns if str(name) and str(name) in formula}
    bare = sorted((text for text in by_text if re.search(r"[^\W\d]", text)), key=len, reverse=True)
    names = "|".join(map(re.escape, bare)) or "(?!)"
    ticked = "".join(re.escape(text) + "|" for text in bare if "`" in text)
    # Tried first, so that a name which starts with a backtick is not taken for a quoted one.
    name = rf"(?<![\w.])({names})(?!\w|\(|\s*=[^=]|(?:(?<=\bnp)|(?<=\bcontr))\.)"
    token = rf"""{name}|`({ticked}[^`]*)`|"[^"]*"|'[^']*'"""
    used: list[Hashable] = []

    def swap(match: re.Match[str]) -> str:
        text = match[1] if match[1] is not None else match[2]
        if text is None:
            return match[0]
        if text not in by_text:
            raise unknown_name(text, columns)
        if by_text[text] not in used:
            used.append(by_text[text])
        return alias(used.index(by_text[text]))

    aliased = re.sub(token, swap, formula)
    if _has_outcome(aliased):
        raise DataError(f"The formula {formula!r} takes no outcome here. Give only the terms.")
    return aliased, tuple(used)
