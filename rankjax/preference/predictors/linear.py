"""Which parameter means what: respondent covariates crossed with items or item covariates."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from rankjax.data.answers.profiles import AttributeTerms
from rankjax.data.formula import Encoding, FixedFormula, encode, in_basis, stable_basis
from rankjax.data.frames import Table, as_frame, refuse_tracers, unknown_name
from rankjax.errors import DataError, listing, quote
from rankjax.inference.model import Packing
from rankjax.preference.families.coding import start_values
from rankjax.preference.predictors.base import OWN_NAMES, Linear
from rankjax.runtime.padding import padded

MAX_PARAMETERS = 1_000_000

ItemFormula = str | Mapping[str, str] | None


@dataclass(frozen=True, eq=False)
class Predictor:
    """The parameters of a preference model and their labels.

    Attributes:
        unit: Log worth for each unit of a parameter: 2 for the pattern model's λ, else 1.
        columns: For each item parameter, its column of the formula.
        basis: With item covariates, item parameters × items; else None.
        item_mixing: Where ``basis`` holds item covariates made orthogonal, the user's item
            parameters × these.
        match: The covariates that favour the first item of a pair.
        attributes: The terms whose values differ between the items of an answer.
        extra: The starts of the family's further parameters.
        extras: The labels of all parameters that follow the item parameters.
    """

    items: tuple[Any, ...]
    encoding: Encoding
    unit: float
    reference: int | None
    columns: np.ndarray
    item_labels: tuple[Any, ...]
    basis: np.ndarray | None
    ridge: float
    match: Encoding = field(default_factory=lambda: Encoding("1"))
    order_effect: bool = False
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)
    extras: tuple[tuple[str, Any], ...] = ()
    item_mixing: np.ndarray | None = None
    attributes: AttributeTerms | None = None

    def with_further(
        self,
        match: Encoding,
        order_effect: bool,
        attributes: AttributeTerms | None,
        starts: Mapping[str, Any],
    ) -> Self:
        """Add the terms for the first item and for attributes, and the family's parameters."""
        if taken := [name for name in starts if name in OWN_NAMES]:
            raise DataError(f"The parameter name {listing(taken)} is taken. Choose another.")
        labels: list[tuple[str, Any]] = [("order", "")] * order_effect
        labels += [("match", name) for name in match.columns if name != "Intercept"]
        if attributes is not None:
            if attributes.fixed and "Intercept" in self.free_terms:
                raise DataError(
                    f"The attribute term {listing(attributes.fixed)} has one value for each item, "
                    "so it cannot be told from the items' own worths. Drop it, or give it as "
                    "item_covariates=, which take the place of those."
                )
            labels += [("attribute", name) for name in attributes.names]
        extra = start_values(starts)
        for name, start in starts.items():
            places = (", ".join(map(str, at)) for at in np.ndindex(extra[name].shape))
            labels += [(name, each) for each in (start if isinstance(start, Mapping) else places)]
        further = {"match": match, "order_effect": order_effect, "extra": extra}
        return replace(self, **further, attributes=attributes, extras=tuple(labels))  # type: ignore[arg-type]

    @property
    def packing(self) -> Packing:
        """The named parameters, in the order of ``labels``."""
        attribute = 0 if self.attributes is None else len(self.attributes.kept)
        lead = len(self.extras) - attribute - sum(start.size for start in self.extra.values())
        sizes = {"coefficients": len(self.columns), "lead": lead, "attribute": attribute}
        own = [(name, (size,)) for name, size in sizes.items() if size]
        return Packing((*own, *((name, start.shape) for name, start in self.extra.items())))

    @property
    def size(self) -> int:
        """The number of parameters."""
        return len(self.columns) + len(self.extras)

    @property
    def labels(self) -> list[tuple[str, Any]]:
        """Each parameter's term and item."""
        names = (self.encoding.columns[at] for at in self.columns)
        return [*zip(names, self.item_labels, strict=True), *self.extras]

    @property
    def axes(self) -> dict[str, tuple[pd.Index, ...]]:
        """The labels along the axes of the named parameters, in the order of ``labels``."""

        def index(labels: Sequence[Any], name: str | None) -> pd.Index:
            return pd.Index(labels, name=name, tupleize_cols=False)

        own, count = self.labels[: len(self.columns)], len(self.items) - 1
        table = index(self.encoding.columns, "term"), index(self.item_labels[:count], "item")
        listed = (pd.MultiIndex.from_tuples(own, names=["term", "item"]),)
        axes = {"coefficients": table if self.basis is None else listed}
        for name in dict.fromkeys(name for name, _ in self.extras):
            labels = [label for term, label in self.extras if term == name]
            shape = (
                self.extra[name].shape if name in self.extra else (len(labels),) * (name != "order")
            )
            axes[name] = (
                (index(labels, None),) if len(shape) == 1 else tuple(map(pd.RangeIndex, shape))
            )
        return axes

    @property
    def terms(self) -> dict[str, list[int]]:
        """The parameters of each term of the formula, and of the attribute formula."""
        terms = {
            term: np.flatnonzero(np.isin(self.columns, at)).tolist()
            for term, at in self.encoding.terms.items()
        }
        for term, at in ({} if self.attributes is None else self.attributes.terms).items():
            terms[f"attribute:{term}"] = self.packing.places["attribute"][at].tolist()
        return terms

    @property
    def free_terms(self) -> list[str]:
        """The terms whose effect on each item is not restricted by item covariates."""
        full = np.bincount(self.columns) == len(self.items) - 1
        return [term for term, at in self.encoding.terms.items() if full[list(at)].all()]

    @property
    def slots(self) -> np.ndarray:
        """Without item covariates, each column's and item's parameter, or one past the last."""
        slots = np.arange(len(self.columns), dtype=np.int32).reshape(-1, len(self.items) - 1)
        return np.insert(slots, self.reference or 0, slots.size, axis=1)

    def linear(self, x: np.ndarray) -> Linear:
        """Return the arrays for a model with covariate sets ``x``."""
        x = padded(x, least=1)
        ridge = np.float64(self.ridge * self.unit**2) if self.ridge else None
        if self.basis is None:
            return Linear(x, self.slots, None, ridge)
        spread = np.eye(x.shape[1])[self.columns][:, :, None] * self.basis[:, None, :]
        return Linear(x, None, spread, ridge)

    def lead_terms(self, matrix: np.ndarray) -> np.ndarray:
        """Return the columns that add to the first item's utility, from those of ``match``."""
        kept = [at for at, name in enumerate(self.match.columns) if name != "Intercept"]
        return np.c_[np.ones((len(matrix), int(self.order_effect))), matrix[:, kept]]

    def scale(self, largest: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return one over what multiplies each parameter, given the ``largest`` of each column."""
        own = largest["coefficients"][self.columns]
        if self.basis is not None:
            own = own * np.abs(self.basis).max(axis=1)
        sizes = {**dict.fromkeys(self.extra, 1), **largest, "coefficients": own}
        return 1 / self.packing.pack(sizes)

    def coefficients(self, vector: np.ndarray) -> np.ndarray:
        """Return columns × items, in log worth."""
        if self.basis is None:
            return self.unit * np.append(vector[: len(self.columns)], 0)[self.slots]
        placed = np.eye(len(self.encoding.columns))[self.columns]
        return self.unit * (placed.T * vector[: len(self.columns)]) @ self.basis

    def jacobian(self) -> Any:
        """Return the sparse derivative of the flattened ``coefficients`` by the parameters."""
        from scipy import sparse

        items = len(self.items)
        if self.basis is None:
            places = np.flatnonzero(self.slots.ravel() < len(self.columns))
            parameters, slopes = np.arange(len(places)), np.ones(len(places))
        else:
            parameters, own = np.nonzero(self.basis)
            places, slopes = self.columns[parameters] * items + own, self.basis[parameters, own]
        shape = len(self.encoding.columns) * items, self.size
        return sparse.csr_array((self.unit * slopes, (places, parameters)), shape=shape)


class _ItemDesign(NamedTuple):
    names: tuple[Any, ...]
    rows: np.ndarray  # parameters × items
    mixing: np.ndarray | None  # the user's parameters × these, where they differ


def build_predictor(
    items: Sequence[Any],
    encoding: Encoding,
    *,
    unit: float,
    reference: Hashable | None,
    item_covariates: Table | None,
    item_formula: ItemFormula,
    ridge: float,
) -> Predictor:
    """Check the options that every preference model shares, and lay out its parameters."""
    refuse_tracers(ridge)
    if not (isinstance(ridge, numbers.Real) and 0 <= ridge < np.inf):
        raise DataError(f"ridge must be a number, zero or more, not {quote(ridge)}.")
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
    common = {"items": tuple(items), "encoding": encoding, "unit": unit, "ridge": float(ridge)}
    if item_covariates is None:
        if item_formula is not None:
            raise DataError("item_formula needs item_covariates: a table with one row an item.")
        columns = np.repeat(np.arange(width), len(others))
        layout = {"reference": at, "columns": columns, "item_labels": others * width, "basis": None}
        return Predictor(**common, **layout)

    table = _item_table(item_covariates, items)
    formulas = _formulas_by_term(item_formula, table, encoding)
    if reference is not None and None not in formulas.values():
        raise DataError("With item covariates for every term there is no reference item. Omit it.")
    free = _ItemDesign(others, np.delete(np.eye(len(items)), at, axis=0), None)
    designs = {text: _item_design(text, table) if text else free for text in set(formulas.values())}
    by_column = sorted((c, term) for term, at in encoding.terms.items() for c in at)
    parts = [designs[formulas[term]] for _, term in by_column]
    return Predictor(
        **common,
        reference=at if None in formulas.values() else None,
        columns=np.repeat(np.arange(width), [len(part.names) for part in parts]),
        item_labels=tuple(name for part in parts for name in part.names),
        basis=np.vstack([part.rows for part in parts]),
        item_mixing=_item_mixing(parts),
    )


def _item_table(item_covariates: Table, items: list[Any]) -> pd.DataFrame:
    table = as_frame(item_covariates, "item_covariates")
    if "item" in table.columns:
        table = table.set_index("item")
    absent = [item for item in items if item not in table.index]
    if absent or not table.index.is_unique:
        likelihood = f"has no row for {listing(absent)}" if absent else "lists an item twice"
        raise DataError(
            f"item_covariates {likelihood}. Give one row an item, with the items' names in its "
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
