"""A predictor with its items and formula, and the labels of all of a model's parameters."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import numpy as np
import pandas as pd

from rankjax.data.answers.profiles import AttributeTerms
from rankjax.data.formula import Encoding
from rankjax.errors import DataError, listing
from rankjax.inference.basis import DiagonalBlocks, along_diagonal
from rankjax.inference.model import Packing, Parameters
from rankjax.preference.families.coding import start_values
from rankjax.preference.predictors.base import OWN_NAMES, Inputs, Predictor, Sites, utilities

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Label = tuple[str, Hashable]
Axes = dict[str, tuple[pd.Index, ...]]


class Linearised(NamedTuple):
    """Log worths ``x @ values`` at some rows, and the derivative of the flattened ``values``."""

    x: np.ndarray
    values: np.ndarray
    jacobian: "csr_array"


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelledPredictor(ABC):
    """The predictor's own parameters come first, and the programs know them as "coefficients".

    The defaults take the predictor as a function of which nothing more is known.

    Attributes:
        unit: Log worth for each unit of utility: 2 for the pattern model's λ, else 1.
        match: The covariates that favour the first item of a pair.
        attributes: The terms whose values differ between the items of an answer.
        extra: The starts of the family's further parameters.
        extras: The labels of all parameters that follow the predictor's own.
    """

    items: tuple[Hashable, ...]
    encoding: Encoding
    unit: float
    match: Encoding = field(default_factory=lambda: Encoding("1"))
    order_effect: bool = False
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)
    extras: tuple[Label, ...] = ()
    attributes: AttributeTerms | None = None

    @property
    @abstractmethod
    def function(self) -> Predictor:
        """The predictor as programs take it."""

    @property
    @abstractmethod
    def own_start(self) -> np.ndarray:
        """The starting values of the predictor's own parameters."""

    @abstractmethod
    def own_labels(self) -> list[Label]:
        """Return their terms and items."""

    @abstractmethod
    def own_axes(self) -> Axes:
        """Return their names, with the labels along their axes."""

    @abstractmethod
    def own_terms(self) -> dict[str, list[int]]:
        """Return their places, term by term."""

    def with_further(
        self,
        match: Encoding,
        order_effect: bool,
        attributes: AttributeTerms | None,
        starts: Parameters,
    ) -> Self:
        """Add the terms for the first item and for attributes, and the family's parameters."""
        if taken := [name for name in starts if name in self._taken_names]:
            raise DataError(f"The parameter name {listing(taken)} is taken. Choose another.")
        labels: list[Label] = [("order", "")] * order_effect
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
            own = start if isinstance(start, Mapping) else entry_names(extra[name].shape)
            labels += [(name, each) for each in own]
        terms = replace(self, match=match, order_effect=order_effect, attributes=attributes)
        return replace(terms, extra=extra, extras=tuple(labels))

    @property
    def count(self) -> int:
        """The number of the predictor's own parameters."""
        return len(self.own_start)

    @property
    def size(self) -> int:
        """The number of all parameters."""
        return self.count + len(self.extras)

    @property
    def packing(self) -> Packing:
        """The named parameters, in the order of ``labels``."""
        attribute = 0 if self.attributes is None else len(self.attributes.kept)
        lead = len(self.extras) - attribute - sum(start.size for start in self.extra.values())
        sizes = {"coefficients": self.count, "lead": lead, "attribute": attribute}
        own = [(name, (size,)) for name, size in sizes.items() if size]
        return Packing((*own, *((name, start.shape) for name, start in self.extra.items())))

    @property
    def start(self) -> np.ndarray:
        """The vector from which a fit starts."""
        return self.packing.pack({"coefficients": self.own_start, **self.extra})

    @property
    def labels(self) -> list[Label]:
        """Each parameter's term and item."""
        return [*self.own_labels(), *self.extras]

    @property
    def axes(self) -> Axes:
        """The labels along the axes of the named parameters, in the order of ``labels``."""
        axes = self.own_axes()
        for name in dict.fromkeys(name for name, _ in self.extras):
            labels = [label for term, label in self.extras if term == name]
            shape = (
                self.extra[name].shape if name in self.extra else (len(labels),) * (name != "order")
            )
            axes[name] = (
                (as_index(labels, None),) if len(shape) == 1 else tuple(map(pd.RangeIndex, shape))
            )
        return axes

    @property
    def terms(self) -> dict[str, list[int]]:
        """The parameters of each term of the predictor, and of the attribute formula."""
        terms = self.own_terms()
        for term, at in ({} if self.attributes is None else self.attributes.terms).items():
            terms[f"attribute:{term}"] = self.packing.places["attribute"][at].tolist()
        return terms

    def lead_terms(self, matrix: np.ndarray) -> np.ndarray:
        """Return the columns that add to the first item's utility, from those of ``match``."""
        kept = [at for at, name in enumerate(self.match.columns) if name != "Intercept"]
        return np.c_[np.ones((len(matrix), int(self.order_effect))), matrix[:, kept]]

    def scale(self, largest: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return one over what multiplies each parameter, given the ``largest`` of each column."""
        own = {"coefficients": self._multipliers(largest["coefficients"])}
        return 1 / self.packing.pack({**dict.fromkeys(self.extra, 1), **largest, **own})

    def log_worths(
        self, vector: np.ndarray, x: np.ndarray, sites: Sites | None = None
    ) -> np.ndarray:
        """Return ``sites`` × their items; by default the rows of ``x`` × all items."""
        params = self.packing.unpack(vector)
        with jax.enable_x64():
            if sites is None:
                return self.unit * np.asarray(self.function._at_rows(params, x))
            return self.unit * np.asarray(utilities(params, Inputs(x, self.function, None), sites))

    def blocks(self) -> DiagonalBlocks:
        """Return the map from the fitted parameters to those reported; nothing if it is none."""
        match, own = self.match, self._own_block()
        mixing = None if self.attributes is None else self.attributes.basis
        if own is None and mixing is None and not match.rebased:
            return []
        from scipy import sparse

        further = np.eye(len(self.extras))
        kept = [at for at, name in enumerate(match.columns) if name != "Intercept"]
        places = np.arange(len(kept)) + self.order_effect
        further[np.ix_(places, places)] = match.working_basis[np.ix_(kept, kept)]
        if self.order_effect and match.columns[0] == "Intercept":
            further[0, places] = match.working_basis[0, kept]
        if mixing is not None:
            places = self.packing.places["attribute"] - self.count
            further[np.ix_(places, places)] = mixing
        first = sparse.eye_array(self.count, format="csr") if own is None else own
        return [along_diagonal([first, further])]

    # What follows is known better of the linear predictor.

    @property
    def rows_at_once(self) -> int | None:
        """How many rows ``linearised`` should be given, if not all."""
        return max(1, 256 // len(self.items))

    def linearised(self, vector: np.ndarray, x: np.ndarray) -> Linearised:
        """Return the log worths at some rows, as the delta method needs them."""
        from scipy import sparse

        def at_rows(at: jax.Array) -> jax.Array:
            return self.function._at_rows(self.packing.unpack(at), x).ravel()

        with jax.enable_x64():
            jacobian = sparse.csr_array(self.unit * np.asarray(jax.jacfwd(at_rows)(vector)))
        return Linearised(np.eye(len(x)), self.log_worths(vector, x), jacobian)

    def largest_gap(self, vector: np.ndarray, x: np.ndarray) -> float:
        """Return a bound on the distance between two log worths at any row of ``x``."""
        return float(np.ptp(self.log_worths(vector, x), axis=1).max())

    def shifting(self, constant: np.ndarray) -> np.ndarray:
        """Mark the parameters that only add the same to the utilities of some rows.

        ``constant`` marks the formula's columns that do not differ between those rows.
        """
        return np.zeros(self.size, dtype=bool)

    def shifts(self, marked: np.ndarray) -> np.ndarray:
        """Return columns × items × the ``shifting`` parameters: what they add to the utilities."""
        return np.zeros((len(self.encoding.columns), len(self.items), 0))

    def contains(self, smaller: "LabelledPredictor", x: np.ndarray, own_x: np.ndarray) -> bool:
        """Whether it is known to give all worths at ``own_x`` that ``smaller`` gives at ``x``."""
        return False

    def freer_columns(self, varying: np.ndarray) -> np.ndarray | None:
        """Mark, for each column, those that may be added to it without changing the model."""
        return None

    @property
    def covariate_effects(self) -> np.ndarray:
        """The places of the parameters that are known to belong to no intercept."""
        return np.zeros(0, dtype=int)

    @property
    def free_terms(self) -> list[str]:
        """The terms of the formula whose effect on each item is a parameter."""
        return []

    def facts(self) -> dict[str, str]:
        """Return what a summary says of the predictor, beside its formula."""
        return {}

    @property
    def origin(self) -> str:
        """What a summary adds to the name of the scale."""
        return ""

    @property
    def _taken_names(self) -> tuple[str, ...]:
        return (*OWN_NAMES, *self.own_axes())

    def _multipliers(self, largest: np.ndarray) -> np.ndarray:
        return np.ones(self.count)

    def _own_block(self) -> "csr_array | np.ndarray | None":
        return None


def entry_names(shape: tuple[int, ...]) -> list[str]:
    """Name the entries of an array by their positions."""
    return [", ".join(map(str, at)) for at in np.ndindex(shape)]


def as_index(labels: Sequence[Hashable], name: str | None) -> pd.Index:
    """Return an index of labels, which may be tuples."""
    return pd.Index(labels, name=name, tupleize_cols=False)
