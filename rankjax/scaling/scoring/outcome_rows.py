"""A table and a formula, reduced to distinct rows of category and predictors."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rankjax.data.far_values import without_weightless_strays
from rankjax.data.formula import Encoding, encode, formula_variables, split_outcome
from rankjax.data.grouping import group_rows, level_codes
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, Message, listing, quote, warn

MAX_CATEGORIES = 100
"""The most categories that an outcome may have."""

FEW_ROWS = 5
"""Fewer rows than this make a standard error that is likely too small."""

_PROBED_ROWS = 4_096


@dataclass(frozen=True, eq=False)
class OutcomeRows:
    """The merged rows of a fit. Row ``i`` of the table is ``groups[i]``, or -1 if dropped."""

    encoding: Encoding
    categories: pd.Index
    matrix: np.ndarray
    """The design matrix, in the encoding's working basis. Its first column is the intercept."""
    codes: np.ndarray
    weights: np.ndarray
    index: pd.Index
    groups: np.ndarray
    sizes: np.ndarray
    """Each category's sample size: its sum of weights, or under a design its rows."""
    notes: tuple[str, ...]
    level_codes: tuple[np.ndarray, ...] = ()
    """For each factor of the encoding, each row's level."""

    def levels_without(self, weights: np.ndarray) -> Iterator[str]:
        """Name the categories and levels that some row of ``weights`` (R, rows) leaves empty."""
        named = [(self.categories.name, self.categories), *self.encoding.levels.items()]
        for (name, levels), codes in zip(named, (self.codes, *self.level_codes), strict=True):
            empty = np.zeros(len(levels), dtype=bool)
            for row in weights:
                empty |= np.bincount(codes, row, len(levels)) <= 0
            if empty.any():
                yield f"{listing(levels[empty])} of {quote(name)}"

    @property
    def size(self) -> float:
        """The sample size behind degrees of freedom."""
        return float(self.sizes.sum())

    @property
    def shares(self) -> np.ndarray:
        """Each category's share of the weight."""
        return np.bincount(self.codes, self.weights) / self.weights.sum()

    @property
    def residual_df(self) -> float:
        """The degrees of freedom of a regression on known scores."""
        return self.size - self.matrix.shape[1]


def read_outcome_rows(
    frame: pd.DataFrame, formula: str, rows: UsedRows, *, repeats: bool
) -> tuple[OutcomeRows, UsedRows]:
    """Encode the complete rows. With ``repeats``, a weight of 2 counts as two rows."""
    outcome, terms = split_outcome(formula, frame)
    variables = formula_variables(terms, frame)
    if outcome in variables:
        raise DataError(f"{quote(outcome)} is both the outcome and a predictor. Drop the term.")
    rows = rows.complete(frame, [outcome, *variables])
    try:
        return _encoded(frame, formula, outcome, terms, rows.counted(), repeats)
    except DataError:
        others = without_weightless_strays(rows, frame, variables)
        if others is rows:
            raise
    # A level that only rows of weight zero have must not be the cause of a refusal.
    return _encoded(frame, formula, outcome, terms, others.counted(), repeats)


def _encoded(
    frame: pd.DataFrame, formula: str, outcome: Hashable, terms: str, rows: UsedRows, repeats: bool
) -> tuple[OutcomeRows, UsedRows]:
    variables = formula_variables(terms, frame)
    kept, weights = rows.take(frame[[outcome, *variables]]), rows.take(rows.weights)
    notes = list(rows.notes)
    codes, categories = _categories(kept[outcome], outcome, weights, notes)
    table = kept if variables else rows.take(frame)
    merge = _rows_repeat(kept)
    covariates = encode(terms, table, weights=weights, sampled=not repeats, merge=merge).rebased()
    columns = covariates.encoding.columns
    if covariates.encoding.terms.get("Intercept") != (0,):
        raise DataError("The scores have no natural zero, so the formula must keep its intercept.")
    if len(columns) == 1:
        raise DataError(f"The formula {formula!r} has no predictor. Write 'outcome ~ x + z'.")

    sizes = np.bincount(codes, weights if repeats else weights > 0)
    size, needed = sizes.sum(), len(columns) + len(categories) - 1
    shortage = f"{len(categories)} categories and {len(columns)} coefficients need {needed} rows"
    if max(size, np.count_nonzero(weights)) < needed:
        raise DataError(f"{shortage}, and there are {size:g}. Merge categories or drop terms.")
    if size < needed:
        raise DataError(
            f"{shortage}, but the weights, which count repeats of a row, sum to {size:g}. "
            "Pass sampling weights through " + Message("design=.", "--weights.")
        )
    matrix, sets, groups = covariates.matrix, covariates.sets, rows.spread(covariates.sets, -1)
    factors = {
        name: levels.get_indexer(covariates.table[name])
        for name, levels in covariates.encoding.levels.items()
    }
    for name, own in factors.items():
        rare = np.bincount(own[sets], weights if repeats else weights > 0) < FEW_ROWS
        if rare.any():
            notes.append(
                f"Level {listing(covariates.encoding.levels[name][rare])} of {quote(name)} has "
                f"fewer than {FEW_ROWS} rows, so its standard error is likely too small."
            )
    if merge:
        merged = rows.merge([(covariates.sets, len(matrix)), (codes, len(categories))])
        groups, first, weights = merged.groups, merged.first, merged.weights
        sets, codes = sets[first], codes[first]
        matrix = matrix[sets]
    sample = OutcomeRows(
        encoding=covariates.encoding,
        categories=categories,
        matrix=matrix,
        codes=codes,
        weights=weights,
        index=frame.index,
        groups=groups,
        sizes=sizes,
        notes=(*notes, *covariates.notes),
        level_codes=tuple(own[sets].astype(np.int16) for own in factors.values()),
    )
    return sample, rows


def _rows_repeat(frame: pd.DataFrame) -> bool:
    """Tell from a sample whether merging equal rows could repay the sort that it takes."""
    if len(frame) < 8 * _PROBED_ROWS:
        return True
    probe = frame.iloc[:: len(frame) // _PROBED_ROWS]
    return len(group_rows(probe, list(probe.columns))[1]) < 0.99 * len(probe)


def _categories(
    column: pd.Series, outcome: Hashable, weights: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, pd.Index]:
    codes, levels = level_codes(column)
    used = np.bincount(codes, minlength=len(levels)) > 0
    categories = levels[used].rename(outcome)
    if len(categories) < 2:
        raise DataError(
            f"The outcome {quote(outcome)} has a single category, {listing(categories)}, in the "
            "rows used. Scoring needs at least two."
        )
    if len(categories) > MAX_CATEGORIES:
        raise DataError(
            f"The outcome {quote(outcome)} has {len(categories):,} categories, past the limit of "
            f"{MAX_CATEGORIES}. Merge them, or use ordinary regression if it is a quantity."
        )
    codes = (np.cumsum(used, dtype=np.int32) - 1)[codes]
    weightless = np.bincount(codes, weights) == 0
    if weightless.any():
        raise DataError(
            f"Every row in category {listing(categories[weightless])} of {quote(outcome)} has "
            "weight zero, so it has no score. Merge it with another, or make it missing."
        )
    if not used.all():
        notes.append(
            warn(
                f"Category {listing(levels[~used])} of {quote(outcome)} has no complete rows and "
                "was left out."
            )
        )
    return codes, categories
