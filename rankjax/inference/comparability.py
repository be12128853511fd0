"""What a fit's log-likelihood may enter, and what it is a likelihood of."""

import math
from collections.abc import Hashable
from typing import Literal, NamedTuple

from rankjax.inference.model import PSEUDO

NestedTest = Literal["likelihood ratio", "Wald"]

_NESTED_TESTS: dict[str, NestedTest] = {"exact": "likelihood ratio", "marginal": "Wald"}


class Comparability(NamedTuple):
    """All that AIC, BIC, ``anova`` and ``compare_fits`` ask before they use a log-likelihood.

    Attributes:
        criteria: Whether it gives an AIC, a BIC and a deviance.
        test: How ``anova`` tests it against a smaller model; None if it cannot.
        outcome: The totals of an outcome that the fit made for itself, such as assigned classes.
        classes: The number of latent classes, not counting a ``careless`` one.
        table: The covariates that split a table of cells; None if the fit is of respondents.
        study: A preference fit's coded answers and terms. Other likelihoods may be of anything.
    """

    criteria: bool
    test: NestedTest | None
    n_obs: int
    total_weight: float
    design_df: float
    outcome: tuple[float, ...]
    classes: int = 1
    careless: bool = False
    table: frozenset[Hashable] | None = None
    study: object = None

    def same_outcome(self, other: "Comparability") -> bool:
        """Whether the outcomes have the same totals, but for rounding."""
        ours, theirs = self.outcome, other.outcome
        return len(ours) == len(theirs) and all(map(math.isclose, ours, theirs))


def uses_of(kind: str, under_design: bool) -> tuple[bool, NestedTest | None]:
    """Decide ``criteria`` and ``test``. A design can correct a test, but no criterion."""
    return kind not in PSEUDO and not under_design, _NESTED_TESTS.get(kind)
