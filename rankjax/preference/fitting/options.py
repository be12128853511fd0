"""The caller's choices, as ``fit_pattern`` and its relatives document them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from rankjax.data.answers.sample import Sample
from rankjax.data.formula import formula_variables
from rankjax.data.frames import Table, check_choice, check_count, require_columns
from rankjax.data.observations import Observations
from rankjax.errors import DataError
from rankjax.inference.optimisers import Stopping
from rankjax.preference.predictors.base import Predictor
from rankjax.preference.predictors.item_designs import ItemFormula

if TYPE_CHECKING:
    from rankjax.survey import Design

MAX_STARTS = 100_000

Strata = str | Iterable[Hashable] | None
Varying = bool | str | Iterable[str] | None


@dataclass(frozen=True)
class Specification:
    """What the utilities depend on, and which other columns a row needs."""

    formula: str | None = None
    reference: Hashable | None = None
    strata: Strata = None
    item_covariates: Table = None
    item_formula: ItemFormula = None
    ridge: float = 0.0
    order_effect: bool = False
    match_formula: str | None = None
    membership: str | None = None
    attribute_formula: str | None = None
    predictor: Predictor | None = None  # by default the linear one

    def columns(self, data: Observations) -> list[Hashable]:
        """Return ``variables``, once none of them is found to differ within a row."""
        if data._attributes is None:
            return self.variables(data._frame)
        named = pd.DataFrame(columns=[*data.covariates, *data._attributes.table])
        return data._checked_covariates(self.variables(named))

    def variables(self, frame: pd.DataFrame) -> list[Hashable]:
        """Return every column that a row must have a value in."""
        strata = self.strata
        if isinstance(strata, str) and strata not in frame.columns:
            strata = formula_variables(strata, frame)
        formulas = self.formula, self.match_formula, self.membership
        names = [name for formula in formulas for name in formula_variables(formula, frame)]
        return list(dict.fromkeys([*names, *require_columns(frame, strata)]))


@dataclass(frozen=True)
class FitOptions:
    """Where the weights and the standard errors come from, and when to stop.

    Attributes:
        sampling: Whether the data's own weights are sampling weights. By default their values
            decide, with a warning where they are not plain counts.
        sample: The links from the caller's rows, where no study holds them.
    """

    design: "Design | None" = None
    errors: str | None = None
    stopping: Stopping = Stopping()  # noqa: RUF009 (it is frozen)
    sampling: bool | None = None
    sample: Sample | None = None

    def __post_init__(self) -> None:
        check_choice("errors", self.errors, (None, "hessian", "sandwich", "cr2"))
        if self.errors not in (None, "cr2") and self.design is not None:
            raise DataError("With design=, the standard errors come from the design. Omit errors=.")


@dataclass(frozen=True)
class SearchOptions:
    """How to look for a mixture's best optimum."""

    seed: int = 0
    starts: int | None = None
    method: str = "search"

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        check_choice("method", self.method, ("search", "random"))
        if self.starts is not None:
            check_count("starts", self.starts, 1, MAX_STARTS)
