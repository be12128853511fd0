"""Latent classes, or mass points, for any family."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table, check_count
from rankjax.data.observations import Observations
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, warn
from rankjax.inference.classes import MAX_CLASSES
from rankjax.inference.model import PSEUDO
from rankjax.inference.optimisers import Optimum, Stopping
from rankjax.inference.runtime import Device, Precision, Runtime, compute
from rankjax.preference.families.base import Family
from rankjax.preference.families.table import choose_family
from rankjax.preference.fitting.careless import with_careless
from rankjax.preference.fitting.classes import fit_classes
from rankjax.preference.fitting.mixed_study import by_cell, by_respondent, varying_marks
from rankjax.preference.fitting.options import (
    FitOptions,
    MixtureOptions,
    SearchOptions,
    Specification,
    Strata,
    Varying,
)
from rankjax.preference.fitting.study import build_study
from rankjax.preference.results.kinds import result_kinds
from rankjax.preference.results.mixtures import PairMixture, RankingMixture
from rankjax.preference.results.path import ClassPath
from rankjax.preference.structures.predictor import ItemFormula
from rankjax.recipes import recorded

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
        >>> errors = mix.standard_errors("em")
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
    mixture = MixtureOptions(mixing, varying, SearchOptions(seed, starts, method), careless)
    family = mixable(model, data, likelihood)
    with compute(device, precision) as runtime:
        ((fit, cautions),), _ = fit_mixtures(
            runtime, data, family, specification, options, mixture, [classes]
        )
    for caution in cautions:
        warn(caution)
    return fit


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
            "of classes without design=, then pass the design to fit_mixture."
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
    mixture = MixtureOptions(mixing, varying, SearchOptions(seed, starts, method), careless)
    family = mixable(model, data, likelihood)
    with compute(device, precision) as runtime:
        fits, _ = fit_mixtures(runtime, data, family, specification, options, mixture, classes)
    best, cautions = min(fits, key=lambda pair: pair[0].bic)
    for caution in cautions:  # the other fits keep theirs as notes
        warn(caution)
    flagged = tuple(fit.classes for fit, own in fits if own or not fit.converged)
    return ClassPath(best=best, _fits={fit.classes: fit for fit, _ in fits}, _flagged=flagged)


def mixable(model: str | Family | None, data: Observations, likelihood: str = "auto") -> Family:
    """Return the family that ``model=`` names, such that it gives probabilities."""
    family = choose_family(model, data, likelihood)
    if likelihood in PSEUDO:
        raise DataError(
            f"Classes are weighed by the probability of each answer, which {likelihood=} does "
            "not give. Use likelihood='approximate', or omit it."
        )
    if (proper := family._as_probability()).title != family.title:
        warn(
            f"The {family.title.lower()} gives no true probabilities, and would find differences "
            f"between identical people. The {proper.title.lower()}, which is its normalised form, "
            "is fitted in its place. Name that one."
        )
    return proper


def fit_mixtures(
    runtime: Runtime,
    data: Observations,
    family: Family,
    specification: Specification,
    options: FitOptions,
    mixture: MixtureOptions,
    classes: Iterable[int],
) -> tuple[list[tuple[Any, list[str]]], Optimum]:
    """Return each count's result with the cautions not yet warned of, and the one-class fit."""
    counts = sorted({check_count("classes", count) for count in classes})
    check_count("classes", max(counts, default=1), 1, MAX_CLASSES)  # the number that was typed
    if not counts:
        raise DataError("classes is empty. List the numbers of classes to fit, as in range(1, 5).")
    marks = partial(varying_marks, varying=mixture.varying)
    study = build_study(
        runtime, data, family, specification, options.design, by_respondent=True, varying=marks
    )
    if mixture.mixing == "cell":
        component, single, saturated = by_cell(runtime, study, mixture.varying, counts[-1], options)
    else:
        component, single, saturated = by_respondent(runtime, study, mixture.varying, counts[-1])
    if mixture.careless:
        component, single = with_careless(runtime, study, component, single)
    pooled = component.respondents.clusters is None
    fits, found = [], fit_classes(runtime, component, single, counts, mixture.search, options)
    for count, (fields, cautions) in zip(counts, found, strict=True):
        fit = result_kinds(study.answers).mixture(
            **fields,
            deviance=2 * (saturated - fields["loglik"]),
            _study=study,
            _table_shape=study.answers.table_shape if pooled else None,
            _title=f"{study.title} with {count} class{'es' * (count > 1)} of {mixture.mixing}s"
            + " and a careless one" * mixture.careless,
        )
        fits.append((fit, cautions))
    return fits, single
