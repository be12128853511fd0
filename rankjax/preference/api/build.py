"""A model as JAX functions, before any fit."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table, check_choice
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, listing
from rankjax.inference.jax_model import JaxModel
from rankjax.preference.engine import result_class
from rankjax.preference.families.base import Family
from rankjax.preference.families.table import choose_family, mixable
from rankjax.preference.fitting.options import (
    FitOptions,
    SearchOptions,
    Specification,
    Strata,
    Varying,
)
from rankjax.preference.populations.base import Population
from rankjax.preference.populations.cells import latent_classes
from rankjax.preference.populations.normal.population import Normal
from rankjax.preference.populations.pooled import Pooled
from rankjax.preference.predictors.item_designs import ItemFormula
from rankjax.preference.results.preference import as_jax_model
from rankjax.runtime.computing import Device, Precision, compute, current_choice

if TYPE_CHECKING:
    from rankjax.survey import Design


def build_model(
    data: Rankings | Comparisons,
    formula: str | None = None,
    model: str | Family | None = None,
    *,
    classes: int = 1,
    random: bool = False,
    mixing: str = "respondent",
    varying: Varying = None,
    membership: str | None = None,
    careless: bool = False,
    covariance: str | int = "full",
    prior: float | None = None,
    draws: int | None = None,
    seed: int = 0,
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
    device: Device = None,
    precision: Precision = None,
) -> JaxModel:
    """Return a model as pure JAX functions, with ``params`` from which an optimiser can start.

    Other arguments are those of ``fit_model``, ``fit_mixture`` and ``fit_random_effects``.
    ``errors``, ``device`` and ``precision`` apply to the model's ``result``.

    Args:
        data: Rankings or comparisons.
        formula: The respondent covariates that shift each item's utility.
        model: A family or its name; by default the usual one for the data.
        classes: The number of latent classes. They start around the pooled fit, at distances
            that ``seed`` draws.
        random: Whether each respondent has normal random effects on the items.

    Returns:
        A ``JaxModel``, like that of a fit's ``as_jax()``.

    Example:
        >>> import rankjax as rj
        >>> model = rj.build_model(rj.datasets.simulated_survey(), "sex", model="plackett_luce")
        >>> fit = model.result(model.fit().params)
    """
    check_choice("random", random, (False, True))
    mixed = classes != 1 or careless
    if mixed and random:
        raise DataError("A model has latent classes or random effects, not both. Omit one of them.")
    of_classes = {"mixing": mixing != "respondent", "varying": varying, "membership": membership}
    of_effects = {"covariance": covariance != "full", "prior": prior is not None, "draws": draws}
    _refuse_unused(of_classes, mixed, "classes= of two or more")
    _refuse_unused(of_effects, random, "random=True")
    population: Population = Pooled()
    if mixed:
        population = latent_classes([classes], mixing, varying, SearchOptions(seed), careless)
    elif random:
        population = Normal(covariance, prior, draws, seed)
    family = (mixable if mixed or random else choose_family)(model, data, likelihood)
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
        attribute_formula,
    )
    options = FitOptions(design, errors)
    with compute(device, precision) as runtime:
        study = population.study(runtime, data, family, specification, design)
        start, kind = population.start(runtime, study, options), result_class(study, population)
        return as_jax_model(start, kind, lambda: options, current_choice(), study.title)


def _refuse_unused(given: Mapping[str, object], used: bool, needs: str) -> None:
    if not used and (names := [name for name, value in given.items() if value]):
        raise DataError(f"{listing(names)} would have no effect without {needs}. Pass that too.")
