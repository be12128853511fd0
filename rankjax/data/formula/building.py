"""Encode a formula on the rows of a fit."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rankjax.data.formula.conditioning import stable_basis
from rankjax.data.formula.encoding import Covariates, Encoding, FactorProduct, Inputs, assemble
from rankjax.data.formula.factors import LearntFactor, learn_factor
from rankjax.data.formula.freezing import CountedRows
from rankjax.data.formula.parsing import (
    INTERCEPT,
    Term,
    alias,
    formula_errors,
    parse,
    restore_names,
    right_side,
)
from rankjax.data.frames import select_columns
from rankjax.data.grouping import group_rows, level_codes
from rankjax.errors import DataError, Message, listing, quote, warn

MAX_COLUMNS = 500
"""The most columns that one formula may expand to."""

Choice = tuple[tuple[str, bool], ...]
"""Some of a term's expressions, each with whether it goes without one of its columns."""


class FixedFormula(str):
    """The text of a formula whose columns an earlier fit has settled."""

    def covariates(self, frame: pd.DataFrame) -> Covariates | None:
        """Return those columns for the rows, or None to have the text encoded anew."""
        raise NotImplementedError


def encode(
    formula: str | None,
    frame: pd.DataFrame,
    *,
    weights: np.ndarray | None = None,
    repeats: np.ndarray | None = None,
    sampled: bool = False,
    intercept: bool = True,
    full_rank: bool = True,
    merge: bool = True,
) -> Covariates:
    """Encode the right side of a formula on rows that have no missing covariate.

    The formula is run as Python, so it must be the user's own and not text from a saved fit.

    Args:
        formula: The terms.
        frame: The covariates.
        weights: Each row's weight. To a transform such as ``center(x)`` a weight of 3 is three
            rows, and a weight of 0 is no row.
        repeats: Where equal rows were merged, how many each one stands for.
        sampled: Whether the weights are a design's. Each row with weight then counts once.
        intercept: False takes the intercept out, as ``- 1`` does.
        full_rank: Whether to drop levels without rows, with a warning, and to refuse columns that
            are collinear among the rows with weight. Only then may the encoding have a basis.
        merge: False makes each row a set of its own, which saves a sort where few rows repeat.
    """
    if isinstance(formula, FixedFormula) and (fixed := formula.covariates(frame)):
        return fixed
    formula = right_side(formula)
    variables, terms = parse(formula, frame.columns)
    terms = tuple(term for term in terms if intercept or term != INTERCEPT)
    if terms == (INTERCEPT,):
        sets = np.zeros(len(frame), dtype=np.int64)
        table = pd.DataFrame(np.empty((1, 0)))
        return Covariates(Encoding(formula), np.ones((1, 1)), sets, table)
    if not terms:
        raise DataError(f"The formula {formula!r} has no terms. Use '1' for no covariates.")

    sets, first = group_rows(frame, variables) if merge else (np.arange(len(frame)), None)
    table = select_columns(frame, variables)
    table = table if first is None else table.take(first)
    distinct = {name: table[name] for name in variables}
    expressions = list(dict.fromkeys(each for term in terms for each in term.expressions))
    levels, notes = _factor_levels(distinct, expressions, drop_unused=full_rank)
    kinds = {name: _kind(distinct[name], formula) for name in levels}
    kinds = {name: "integer" for name in variables if distinct[name].dtype.kind in "iu"} | kinds
    inputs = Inputs(distinct, table.index, levels, kinds)
    rows = CountedRows(inputs, *_counts(sets, weights, repeats, sampled))
    with formula_errors(formula, variables):
        learnt = {
            each: learn_factor(each, restore_names(each, variables), inputs, rows)
            for each in expressions
        }
        _check_width(terms, learnt)
        if weights is not None:
            size = len(frame) if repeats is None else repeats.sum()
            _refuse_identifiers(levels, max(weights.sum(), size))
        products, columns, positions = _lay_out(terms, learnt, variables)
        matrix = assemble(products, [each.values for each in learnt.values()], columns, table.index)
    factors = tuple(each.factor for each in learnt.values())
    encoding = Encoding(
        formula, variables, columns, positions, levels, "", kinds, factors, products
    )
    if full_rank:
        _check_terms_vary(encoding)
        counted = rows.counts > 0
        basis = stable_basis(matrix if counted.all() else matrix[counted], columns)
        if basis is not None:
            worst = (np.diag(basis) * np.linalg.norm(matrix, axis=0)).argmax()
            advice = (
                f"The term {quote(columns[worst])} is nearly collinear with those "
                "before it, as when a covariate lies far from zero. Centre it, as in 'center(x)' "
                "or 'poly(x, 2)', or drop a term."
            )
            encoding = replace(encoding, advice=advice * bool(np.triu(basis, 1).any()), basis=basis)
    table = table.reset_index(drop=True)
    return Covariates(encoding.allow_python(), matrix, sets, table, tuple(notes))


def _counts(
    sets: np.ndarray, weights: np.ndarray | None, repeats: np.ndarray | None, sampled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return how many rows each set stands for, exactly and in whole numbers."""
    if weights is not None:
        repeats = (weights != 0) * (1 if repeats is None else repeats)
    copies = np.bincount(sets, repeats).astype(np.int64)
    if weights is None or sampled:
        return copies.astype(float), copies
    counts = np.bincount(sets, weights)
    if (counts == np.rint(counts)).all() and counts.sum() >= copies.sum():
        return counts, counts.astype(np.int64)
    # Weights that sum to 1 are shares, and would leave a variance no degrees of freedom.
    return counts * max(1, copies.sum() / counts.sum()), copies


def _factor_levels(
    columns: Mapping[Hashable, pd.Series], expressions: Sequence[str], drop_unused: bool
) -> tuple[dict[Hashable, pd.Index], list[str]]:
    levels, notes = {}, []
    for position, (name, column) in enumerate(columns.items()):
        calls = f"C({alias(position)})", f"C({alias(position)},"
        if column.dtype.kind in "fiumM" and not any(each.startswith(calls) for each in expressions):
            continue
        codes, known = level_codes(column)
        used = np.bincount(codes[codes >= 0], minlength=len(known)) > 0
        if drop_unused and not used.all():
            notes.append(
                warn(
                    f"Level {listing(known[~used])} of {quote(name)} is empty (it has no rows) and "
                    "was left out."
                    + Message(" Call .cat.remove_unused_categories() to silence this.", "")
                )
            )
        levels[name] = known[used]
    return levels, notes


def _kind(column: pd.Series, formula: str) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "ordered" if column.dtype.ordered else "category"
    if f"{column.name}.cat." in formula.replace("`", ""):
        return "category"
    if column.dtype.kind in "fiu":
        return "number" if column.dtype.kind == "f" else "integer"
    return "boolean" if pd.api.types.infer_dtype(column) == "boolean" else "label"


def _lay_out(
    terms: Sequence[Term], learnt: Mapping[str, LearntFactor], variables: tuple[Hashable, ...]
) -> tuple[tuple[FactorProduct, ...], tuple[str, ...], dict[str, tuple[int, ...]]]:
    """Return the products that make the columns, the columns' names, and each term's columns."""
    products, positions, order = [], {}, list(learnt)
    columns: list[str] = []
    spanned: set[frozenset[tuple[str, bool]]] = set()
    for term in terms:
        start = len(columns)
        for choice in _merged(_new_choices(term, learnt, spanned)):
            coded = [learnt[each].coding(reduced) for each, reduced in choice]
            factors = tuple(order.index(each) for each, _ in choice)
            products.append(FactorProduct(factors, tuple(each for each, _ in coded), term.scale))
            combinations = itertools.product(*(names for _, names in reversed(coded)))
            columns += [_name(":".join(reversed(each))) for each in combinations]
        name = _name("" if term == INTERCEPT else restore_names(term.text, variables))
        positions[name] = tuple(range(start, len(columns)))
    return tuple(products), tuple(columns), positions


def _name(text: str) -> str:
    # A column of that name must not pass for the constant.
    return "`Intercept`" if text == "Intercept" else text or "Intercept"


def _new_choices(
    term: Term, learnt: Mapping[str, LearntFactor], spanned: set[frozenset[tuple[str, bool]]]
) -> list[Choice]:
    """Split a term into independent parts, and claim those that no earlier term has.

    A full set of dummies is the reduced set and a constant, so ``a:b`` spans 1, a, b and ab.
    """
    ways = [
        [(each, True), None] if learnt[each].spans_intercept else [(each, False)]
        for each in term.expressions
    ]
    choices = [tuple(filter(None, picked)) for picked in itertools.product(*ways)]
    new = [choice for choice in choices if frozenset(choice) not in spanned]
    spanned.update(map(frozenset, new))
    return new


def _merged(choices: list[Choice]) -> list[Choice]:
    """Join each two parts that differ by one reduced factor into one with its full set."""
    kept: list[Choice] = []
    for choice in sorted(choices, key=len):
        for smaller in kept:
            extra = [part for part in choice if part not in smaller]
            if len(choice) == len(smaller) + 1 and len(extra) == 1 and extra[0][1]:
                joined = tuple((each, less and each != extra[0][0]) for each, less in choice)
                kept = _merged([*(other for other in kept if other != smaller), joined])
                break
        else:
            kept.append(choice)
    return kept


def _check_width(terms: Sequence[Term], learnt: Mapping[str, LearntFactor]) -> None:
    widths = [math.prod(learnt[each].width for each in term.expressions) for term in terms]
    if sum(widths) > MAX_COLUMNS:
        expressions = terms[int(np.argmax(widths))].expressions
        widest = ":".join(learnt[each].factor.label for each in expressions)
        raise DataError(
            f"The term {quote(widest)} has {max(widths) + 1:,} levels, which takes the formula "
            f"past the limit of {MAX_COLUMNS} columns. An identifier is not a covariate: drop "
            "it, merge levels, or convert the column to numbers if it is a quantity."
        )


def _refuse_identifiers(levels: Mapping[Hashable, pd.Index], rows: float) -> None:
    for name, known in levels.items():
        if len(known) > max(20, rows / 2):
            raise DataError(
                f"The factor {quote(name)} has {len(known):,} levels in {rows:,.0f} rows. An "
                "identifier is not a covariate: drop it, merge levels, or convert the column to "
                "numbers if it is a quantity."
            )


def _check_terms_vary(encoding: Encoding) -> None:
    constant = [term for term, columns in encoding.terms.items() if not columns]
    if constant:
        raise DataError(
            f"The term {listing(constant)} has only one level in these rows, so it has no effect "
            "to estimate. Drop it from the formula."
        )
