"""Latent classes, or mass points, for any family."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table, check_count
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, Message, warn
from rankjax.inference.classes import MAX_CLASSES
from rankjax.inference.optimisers import Stopping
from rankjax.preference.engine import fit_all, fit_one
from rankjax.preference.families.base import Family
from rankjax.preference.families.table import mixable
from rankjax.preference.fitting.options import (
    FitOptions,
    SearchOptions,
    Specification,
    Strata,
    Varying,
)
from rankjax.preference.populations.cells import latent_classes
from rankjax.preference.predictors.item_designs import ItemFormula
from rankjax.preference.results.mixtures import PairMixture, RankingMixture
from rankjax.preference.results.path import ClassPath
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute

if TYPE_CHECKING:
    from rankjax.survey import Design


@recorded
def fit_mixture(
    data: Rankings | Comparisons,
    formula: str | None = None,
    classes: int = 2,
    *,
    model: str | Family | None = None,
    mixing: str = "respondent",
    varying: Varying = None,
    membership: str | None = None,
    careless: bool = False,
    seed: int = 0,
    starts: int | None = None,
    method: str = "search",
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    order_effect: bool = False,
    match_formula: str | None = None,
    ridge: float = 0.0,
    likelihood: str = "auto",
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> RankingMixture | PairMixture:
    """Fit a mixture of classes that differ in their worths.

    Other arguments are those of ``fit_pattern`` and ``fit_bradley_terry``. ``max_iterations``
    and ``tolerance`` apply to the Newton steps that finish the best start.

    Args:
        data: Rankings, or comparisons that name their respondents.
        formula: Covariates whose effects all classes share, unless they are ``varying``.
        classes: The number of classes, or mass points. One class is the baseline for more: it
            has the same rows, and no search, ``varying`` effects or ``membership`` terms.
        model: A family or its name, as for ``fit_model``.
        mixing: ``"respondent"`` gives each respondent a class. ``"cell"`` gives one to each cell
            of the pattern × covariate table, as the tables of Francis, Dittrich and Hatzinger
            do; ``strata`` then shapes that table, and so the estimates.
        varying: Terms of either formula whose effects differ by class, or True for all of them.
            ``"tie"``, ``"order"``, ``"match"`` and a family's own parameters may be named too.
        membership: A formula for the log odds of belonging to each class.
        careless: Add a class that answers at random, which ``classes`` does not count. Its log
            odds follow ``membership`` too. See ``careless_share`` and ``posterior["careless"]``.
        likelihood: For the pattern model, ``"exact"`` or ``"approximate"``. ``"auto"`` is exact
            where that is within reach; ``fit.likelihood`` says which.
        seed: The same seed gives the same result.
        starts: The starting points for each class count; by default more for more classes and
            fewer for very large data.
        method: ``"search"`` grows the classes one at a time and mixes in random starts, so the
            deviance never rises with ``classes`` (unless there is a ``ridge``). ``"random"`` only
            runs random starts.

    Example:
        >>> import rankjax as rj
        >>> mix = rj.fit_mixture(rj.datasets.simulated_survey(), "age + sex", classes=3)
        >>> se = mix.standard_errors("em")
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
        membership,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    search, family = SearchOptions(seed, starts, method), mixable(model, data, likelihood)
    population = latent_classes([classes], mixing, varying, search, careless)
    return fit_one(data, family, specification, population, options, device, precision)


@recorded
def select_classes(
    data: Rankings | Comparisons,
    formula: str | None = None,
    classes: int | Iterable[int] = range(1, 7),
    *,
    model: str | Family | None = None,
    mixing: str = "respondent",
    varying: Varying = None,
    membership: str | None = None,
    careless: bool = False,
    seed: int = 0,
    starts: int | None = None,
    method: str = "search",
    reference: Hashable | None = None,
    strata: Strata = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    order_effect: bool = False,
    match_formula: str | None = None,
    ridge: float = 0.0,
    likelihood: str = "auto",
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> ClassPath:
    """Fit each number of ``classes`` and compare them by BIC. One number n means 1 to n.

    The arguments are those of ``fit_mixture``, which gives the same fit for the same seed.
    BIC takes the rows as independent, so ``design`` is refused.
    """
    if design is not None:
        raise DataError(
            "BIC takes the rows as independent, which a survey design denies. Choose the number "
            "of classes without design=, then pass "
            + Message("the design to fit_mixture.", "them with that one number as --classes.")
        )
    if not isinstance(classes, Iterable):
        classes = range(1, check_count("classes", classes, 1, MAX_CLASSES) + 1)
    specification = Specification(
        formula,
        reference,
        strata,
        item_covariates,
        item_formula,
        ridge,
        order_effect,
        match_formula,
        membership,
        attribute_formula=attribute_formula,
    )
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    search, family = SearchOptions(seed, starts, method), mixable(model, data, likelihood)
    population = latent_classes(classes, mixing, varying, search, careless)
    with compute(device, precision) as runtime:
        fits = fit_all(runtime, data, family, specification, population, options)
    best, cautions = min(fits, key=lambda pair: pair[0].bic)
    for caution in cautions:  # the other fits keep theirs as notes
        warn(caution)
    flagged = tuple(fit.classes for fit, own in fits if own or not fit.converged)
    return ClassPath(best=best, _fits={fit.classes: fit for fit, _ in fits}, _flagged=flagged)
