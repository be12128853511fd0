"""Fit one preference model to all respondents."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table, check_choice
from rankjax.data.observations import Observations
from rankjax.data.rankings import Rankings
from rankjax.inference.optimisers import Stopping
from rankjax.preference.engine import fit_one
from rankjax.preference.families.base import Family
from rankjax.preference.families.best_worst import METHODS
from rankjax.preference.families.paired_pattern import PairedPattern
from rankjax.preference.families.table import choose_family
from rankjax.preference.fitting.options import FitOptions, Specification, Strata
from rankjax.preference.populations.pooled import Pooled
from rankjax.preference.predictors.item_designs import ItemFormula
from rankjax.preference.results.pairs import PairFit
from rankjax.preference.results.rankings import RankingFit
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision

if TYPE_CHECKING:
    from rankjax.survey import Design


@recorded
def fit_pattern(
    data: Rankings,
    formula: str | None = None,
    *,
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    ridge: float = 0.0,
    dependence: bool | str = False,
    likelihood: str = "auto",
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> RankingFit:
    """Fit the Bradley–Terry pattern model of Francis, Dittrich and Hatzinger (2010).

    A ranking's probability is proportional to ``exp(Σ λ_j s_j)``, where ``s_j`` is the number
    of items that item j beats less the number that it loses to. Its worth is proportional to
    ``exp(2 λ_j)``. It takes top-k answers, subsets, ties and ratings too.

    Args:
        data: The rankings, of at most 150 items each.
        formula: The respondent covariates that shift each λ, such as ``"age + sex"``.
        reference: The item whose λ is zero; by default the last.
        strata: Further columns that split the table behind ``deviance``. Give every model the
            same ones to make their deviances comparable. They do not change the estimates.
        design: A survey design on the same rows, which gives the weights and standard errors.
        item_covariates: A table with one row an item, named in its index or a column ``item``.
            Each λ is then a linear function of these columns.
        item_formula: The terms of that function, by default all columns; every term of
            ``formula`` interacts with them. A mapping such as ``{"age": "price"}`` applies to
            the terms it names and leaves the others with one parameter an item.
        attribute_formula: Terms in the data's attributes, which differ between the items of an
            answer, such as ``"own + price"``. Each has one coefficient for all items, under
            ``params["attribute"]``. They may interact with covariates and with the item.
        ridge: The precision of a normal prior on each term's centred log worths, which keeps
            the estimates finite.
        dependence: For ratings, terms for the pairs that share an item, as ``fit_paired_pattern``
            has them. ``likelihood`` is then as for that function.
        likelihood: ``"exact"``; ``"swap"``, a consistent estimator that needs no normaliser and
            has no AIC or BIC; or ``"approximate"``, which has them with a stated error. ``"auto"``
            is exact where that is within reach and else ``"swap"``; ``fit.likelihood`` says which.
        errors: ``"hessian"``, ``"sandwich"`` or ``"cr2"``, which corrects the sandwich or a
            design's covariance for few clusters. The default is the sandwich, clustered by
            respondent, if the data name respondents.
        max_iterations: By default 100 for Newton's method, or 10,000 for L-BFGS on large problems.
        tolerance: The relative gain in log-likelihood below which one last step is taken.
        device: See ``rankjax.using``.
        precision: See ``rankjax.using``.

    Example:
        >>> import rankjax as rj
        >>> fit = rj.fit_pattern(rj.datasets.simulated_survey(), "age + sex")
        >>> worths = fit.worths({"age": "55+", "sex": "female"})
    """
    specification = Specification(
        formula,
        reference,
        strata,
        item_covariates,
        item_formula,
        ridge,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    family = choose_family(PairedPattern(dependence) if dependence else "pattern", data, likelihood)
    return fit_family(data, family, specification, options, device, precision)


@recorded
def fit_plackett_luce(
    data: Rankings,
    formula: str | None = None,
    *,
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    ridge: float = 0.0,
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> RankingFit:
    """Fit the Plackett–Luce model: items are picked in turn, in proportion to their worths.

    It takes complete, top-k and subset rankings of any length, and reports log worths. Ties of
    unknown order are summed over their orders. Real ties are picked as blocks, with a parameter
    ``("tie", k)`` for each size k that occurs, as in R's ``PlackettLuce``. The log-likelihood, AIC
    and BIC can be compared with ``fit_pattern``'s on the same data, whose arguments it takes.
    """
    specification = Specification(
        formula,
        reference,
        strata,
        item_covariates,
        item_formula,
        ridge,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    return fit_family(data, "plackett_luce", specification, options, device, precision)


@recorded
def fit_best_worst(
    data: Rankings,
    formula: str | None = None,
    *,
    method: str = "sequential",
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    ridge: float = 0.0,
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> RankingFit:
    """Fit a best–worst (MaxDiff) model, which reports log worths.

    Other arguments are those of ``fit_pattern``.

    Args:
        data: The answers, from ``Rankings.from_best_worst``.
        formula: The respondent covariates that shift each item's log worth.
        method: ``"sequential"`` picks the best by its worth, and then the worst of the rest by
            its inverse worth. ``"joint"`` picks the pair at once, by the ratio of its worths.
            ``"marginal"`` takes both as independent picks from all items shown. That leaves some
            probability on one item being both, so it is a pseudo-likelihood, without AIC or BIC.

    Example:
        >>> import rankjax as rj
        >>> data = rj.Rankings.from_best_worst(rj.datasets.simulated_tasks())
        >>> shares = rj.fit_best_worst(data).worths()
    """
    check_choice("method", method, METHODS)
    specification = Specification(
        formula,
        reference,
        strata,
        item_covariates,
        item_formula,
        ridge,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    return fit_family(data, method, specification, options, device, precision)


@recorded
def fit_bradley_terry(
    data: Comparisons,
    formula: str | None = None,
    *,
    order_effect: bool = False,
    match_formula: str | None = None,
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    ridge: float = 0.0,
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> PairFit:
    """Fit the Bradley–Terry model: the odds that one item beats another are their worths' ratio.

    It reports log worths. If some answers are undecided, a tie parameter γ makes the odds of
    first : undecided : second ``exp(d) : exp(γ) : exp(-d)``, with d half the difference in log
    worth. Other arguments are those of ``fit_pattern``.

    Args:
        data: The comparisons.
        formula: Covariates of the respondent or the match that shift each item's log worth.
        order_effect: Whether to estimate the first item's advantage, such as playing at home.
        match_formula: Covariates that add to the first item's log odds, whichever item it is.
    """
    specification = Specification(
        formula,
        reference,
        strata,
        item_covariates,
        item_formula,
        ridge,
        order_effect,
        match_formula,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    return fit_family(data, "bradley_terry", specification, options, device, precision)


@recorded
def fit_model(
    data: Rankings | Comparisons,
    formula: str | None = None,
    *,
    model: str | Family | None = None,
    order_effect: bool = False,
    match_formula: str | None = None,
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    ridge: float = 0.0,
    likelihood: str = "auto",
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> RankingFit | PairFit:
    """Fit any family to rankings or comparisons.

    Other arguments are those of ``fit_pattern`` and ``fit_bradley_terry``.

    Args:
        data: Rankings or comparisons.
        formula: The respondent covariates that shift each item's utility.
        model: An instance of your own ``Family``, or the name of a built-in one: ``"pattern"``
            (the default for rankings), ``"plackett_luce"``, ``"bradley_terry"``, or a
            ``method`` of ``fit_best_worst``. ``"best_worst"`` is the sequential one, and the
            default for such answers.
    """
    specification = Specification(
        formula,
        reference,
        strata,
        item_covariates,
        item_formula,
        ridge,
        order_effect,
        match_formula,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    family = choose_family(model, data, likelihood)
    return fit_family(data, family, specification, options, device, precision)


def fit_family(
    data: Observations,
    model: str | Family | None,
    specification: Specification,
    options: FitOptions,
    device: Device = None,
    precision: Precision = None,
) -> Any:
    """Fit one family to all respondents. The kind of result follows the kind of answers."""
    return fit_one(
        data, choose_family(model, data), specification, Pooled(), options, device, precision
    )
