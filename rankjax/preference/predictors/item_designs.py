"""Lay out the linear predictor's parameters, from the options that every model shares."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.formula import Encoding, FixedFormula, encode, in_basis, stable_basis
from rankjax.data.frames import Table, as_frame, unknown_name
from rankjax.errors import DataError, listing, quote
from rankjax.preference.predictors.linear import LabelledLinear

MAX_PARAMETERS = 1_000_000

ItemFormula = str | Mapping[str, str] | None


class _ItemDesign(NamedTuple):
    names: tuple[Hashable, ...]
    rows: np.ndarray  # parameters × items
    mixing: np.ndarray | None  # the user's parameters × these, where they differ


def labelled_linear(
    items: Sequence[Hashable],
    encoding: Encoding,
    *,
    unit: float,
    reference: Hashable | None,
    item_covariates: Table | None,
    item_formula: ItemFormula,
) -> LabelledLinear:
    """Give each term of the formula a parameter for each item, or for each item covariate."""
    items, width = list(items), len(encoding.columns)
    if width * len(items) > MAX_PARAMETERS:
        raise DataError(
            f"{width} terms for each of {len(items):,} items are past the limit of "
            f"{MAX_PARAMETERS:,} parameters. Use fewer terms."
        )
    if reference is not None and reference not in items:
        raise unknown_name(reference, items, "item")
    at = len(items) - 1 if reference is None else items.index(reference)
    others = tuple(items[:at] + items[at + 1 :])
    labelled = partial(LabelledLinear, items=tuple(items), encoding=encoding, unit=unit)
    if item_covariates is None:
        if item_formula is not None:
            raise DataError("item_formula needs item_covariates: a table with one row an item.")
        columns = np.repeat(np.arange(width), len(others))
        return labelled(reference=at, columns=columns, item_labels=others * width, basis=None)

    table = _item_table(item_covariates, items)
    formulas = _formulas_by_term(item_formula, table, encoding)
    if reference is not None and None not in formulas.values():
        raise DataError("With item covariates for every term there is no reference item. Omit it.")
    free = _ItemDesign(others, np.delete(np.eye(len(items)), at, axis=0), None)
    designs = {text: _item_design(text, table) if text else free for text in set(formulas.values())}
    by_column = sorted((c, term) for term, at in encoding.terms.items() for c in at)
    parts = [designs[formulas[term]] for _, term in by_column]
    return labelled(
        reference=at if None in formulas.values() else None,
        columns=np.repeat(np.arange(width), [len(part.names) for part in parts]),
        item_labels=tuple(name for part in parts for name in part.names),
        basis=np.vstack([part.rows for part in parts]),
        item_mixing=_item_mixing(parts),
    )


def _item_table(item_covariates: Table, items: list[Hashable]) -> pd.DataFrame:
    table = as_frame(item_covariates, "item_covariates")
    if "item" in table.columns:
        table = table.set_index("item")
    absent = [item for item in items if item not in table.index]
    if absent or not table.index.is_unique:
        fault = f"has no row for {listing(absent)}" if absent else "lists an item twice"
        raise DataError(
            f"item_covariates {fault}. Give one row an item, with the items' names in its "
            "index or in a column 'item'."
        )
    return table.loc[items]


def _formulas_by_term(
    item_formula: ItemFormula, table: pd.DataFrame, encoding: Encoding
) -> dict[str, str | None]:
    """Give each term its item formula; None leaves it with one parameter an item."""
    given = list(item_formula.values()) if isinstance(item_formula, Mapping) else [item_formula]
    if item_formula is not None and not (
        given and all(isinstance(text, str) and text.strip() for text in given)
    ):
        raise DataError(
            f"item_formula is text such as 'price + size', or a mapping from terms to such text, "
            f"not {quote(item_formula)}."
        )
    if isinstance(item_formula, Mapping):
        for term in item_formula:
            if term not in encoding.terms:
                raise unknown_name(term, encoding.terms, "term")
        return {term: item_formula.get(term) for term in encoding.terms}
    everything = " + ".join(f"`{name}`" for name in table.columns)
    return dict.fromkeys(encoding.terms, item_formula or everything or "1")


def _item_design(formula: str, table: pd.DataFrame) -> _ItemDesign:
    encoded = encode(formula, table)
    kept = [at for at, name in enumerate(encoded.encoding.columns) if name != "Intercept"]
    if not kept:
        raise DataError(f"The item formula {formula!r} has no terms. Name an item covariate.")
    names = tuple(encoded.encoding.columns[at] for at in kept)
    # Only differences between items matter, so a constant has no effect.
    matrix = np.c_[np.ones(len(table)), encoded.matrix[encoded.sets][:, kept]]
    mixing = stable_basis(matrix, ("a constant", *names))
    if isinstance(formula, FixedFormula):  # an earlier fit's optimum is in the formula's own terms
        mixing = None
    rows = in_basis(matrix, mixing)[:, 1:]
    return _ItemDesign(
        names, (rows - rows.mean(axis=0)).T, None if mixing is None else mixing[1:, 1:]
    )


def _item_mixing(parts: list[_ItemDesign]) -> np.ndarray | None:
    if all(part.mixing is None for part in parts):
        return None
    from scipy.linalg import block_diag

    return block_diag(*(np.eye(len(rows)) if own is None else own for _, rows, own in parts))
