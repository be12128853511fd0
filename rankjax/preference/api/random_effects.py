"""Each respondent's own utilities, for any family."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table
from rankjax.data.rankings import Rankings
from rankjax.inference.optimisers import Stopping
from rankjax.preference.engine import fit_one
from rankjax.preference.families.base import Family
from rankjax.preference.families.table import mixable
from rankjax.preference.fitting.options import FitOptions, Specification
from rankjax.preference.populations.normal.population import Normal
from rankjax.preference.predictors.item_designs import ItemFormula
from rankjax.preference.results.random_effects import PairRandomEffects, RankingRandomEffects
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision

if TYPE_CHECKING:
    from rankjax.survey import Design


@recorded
def fit_random_effects(
    data: Rankings | Comparisons,
    formula: str | None = None,
    model: str | Family | None = None,
    covariance: str | int = "full",
    *,
    draws: int | None = None,
    seed: int = 0,
    prior: float | None = None,
    reference: Hashable | None = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    order_effect: bool = False,
    match_formula: str | None = None,
    ridge: float = 0.0,
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> RankingRandomEffects | PairRandomEffects:
    """Give each respondent utilities of their own, which are normal around the formula's means.

    The likelihood is integrated by draws that follow each respondent's posterior. Other arguments
    are those of ``fit_pattern`` and ``fit_bradley_terry``.

    Args:
        data: Rankings, or comparisons that name their respondents. Several answers a respondent
            tell far more of the covariance than one.
        formula: The covariates that shift the mean of each item's utility.
        model: A family or its name, as for ``fit_model``.
        covariance: ``"full"``; ``"diagonal"``, for an independent effect on each item; or the
            number of factors to add to such effects.
        draws: Draws a respondent, rounded up to a multiple of four. By default 128 to 4,096: more
            for small data, and more again while they are too few.
        seed: The same seed gives the same result.
        prior: The weight, in respondents, of a prior that keeps the covariance from being
            singular; by default a quarter of the number of items. Zero gives plain maximum
            likelihood, which may not exist.
        errors: ``"hessian"``, ``"sandwich"`` or ``"cr2"``. The default is the Hessian for a full
            covariance, and the sandwich for a simpler one where respondents are named.
        max_iterations: The most steps on the simulated likelihood; by default 60.
        tolerance: The squared length of a step, in standard errors, below which the fit ends; by
            default 0.04.

    Example:
        >>> import rankjax as rj
        >>> data = rj.Rankings.from_best_worst(rj.datasets.simulated_tasks())
        >>> fit = rj.fit_random_effects(data, "age")
        >>> utilities, shares = fit.utilities, fit.first_choice_shares()
    """
    specification = Specification(
        formula,
        reference,
        item_covariates=item_covariates,
        item_formula=item_formula,
        ridge=ridge,
        order_effect=order_effect,
        match_formula=match_formula,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    population, family = Normal(covariance, prior, draws, seed), mixable(model, data)
    return fit_one(data, family, specification, population, options, device, precision)
