"""Test the number of classes."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import pandas as pd

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import Table, check_count
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, warn
from rankjax.inference.classes import MAX_CLASSES
from rankjax.preference.engine import fit_all
from rankjax.preference.families.base import Family
from rankjax.preference.families.table import mixable
from rankjax.preference.fitting.options import (
    FitOptions,
    SearchOptions,
    Specification,
    Varying,
)
from rankjax.preference.fitting.replicas import MAX_DRAWS, Tasks
from rankjax.preference.populations.classes import LatentClasses
from rankjax.preference.predictors.item_designs import ItemFormula
from rankjax.preference.results.class_number import ClassTest, NullSamples, tail_share
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute

if TYPE_CHECKING:
    from rankjax.survey import Design


@recorded
def test_classes(
    data: Rankings | Comparisons,
    formula: str | None = None,
    classes: int = 2,
    *,
    draws: int = 199,
    model: str | Family | None = None,
    likelihood: str = "auto",
    varying: Varying = None,
    membership: str | None = None,
    careless: bool = False,
    seed: int = 0,
    starts: int | None = None,
    reference: Hashable | None = None,
    design: "Design | None" = None,
    item_covariates: Table = None,
    item_formula: ItemFormula = None,
    attribute_formula: str | None = None,
    order_effect: bool = False,
    match_formula: str | None = None,
    ridge: float = 0.0,
    device: Device = None,
    precision: Precision = None,
) -> ClassTest:
    """Test ``classes`` against one fewer, by a parametric bootstrap of the likelihood ratio.

    The other arguments are those of ``fit_mixture``, which gives the same two fits for the same
    seed. The simulated respondents are independent, so ``design`` is refused.

    Args:
        data: Rankings, or comparisons that name their respondents. Weights must be frequencies.
        formula: Covariates whose effects all classes share, unless they are ``varying``.
        classes: The larger number of classes. A small p-value says that one fewer is too few.
        draws: The samples to simulate. The least p-value is 1 / (draws + 1).
        starts: The starting points for each sample. By default the two fits get the full search,
            and the statistics behind the p-value a few starts each.

    Example:
        >>> import rankjax as rj
        >>> test = rj.test_classes(rj.datasets.simulated_survey(), classes=2, draws=19)
    """
    check_count("classes", classes, 2, MAX_CLASSES)
    check_count("draws", draws, 1, MAX_DRAWS)
    if design is not None or (
        isinstance(data, Rankings | Comparisons) and (data.weights % 1).any()
    ):
        raise DataError(
            "The test simulates independent respondents who count once each, which a survey design "
            "or fractional weights deny. Test the number of classes without them, then pass them "
            "to fit_mixture."
        )
    specification = Specification(
        formula,
        reference,
        None,
        item_covariates,
        item_formula,
        ridge,
        order_effect,
        match_formula,
        membership,
        attribute_formula=attribute_formula,
    )
    population = LatentClasses(
        (classes - 1, classes), varying, SearchOptions(seed, starts), careless
    )
    family, options = mixable(model, data, likelihood), FitOptions()
    with compute(device, precision) as runtime:
        (smaller, cautions), (larger, _) = fit_all(
            runtime, data, family, specification, population, options
        )
        if larger.likelihood != "exact":
            raise DataError(
                "A likelihood-ratio test needs the exact likelihood, which is out of reach for "
                "these items and covariates. Use select_classes, which states the error of BIC."
            )
        statistic = 2 * (larger._solution.optimum.value - smaller._solution.optimum.value)
        single = population.one_class(runtime, smaller._study, options)[1]
        samples = NullSamples(runtime, smaller, single, Tasks.of(smaller._study).copies(1), seed)
        matched, simulated = samples.statistics(draws, starts)
    for caution in cautions:  # a surplus class is expected to be odd, so the larger fit only notes
        warn(caution)
    notes = smaller.notes
    if tail_share(statistic, simulated) <= 0.05 < tail_share(matched, simulated):
        message = (
            f"The full search finds a likelihood ratio of {statistic:,.1f}, but the short one "
            f"behind the p-value only {matched:,.1f}. Pass starts=50 or more to settle it."
        )
        notes += (warn(message),)
    return ClassTest(
        statistic=statistic,
        simulated=pd.Series(simulated, name="statistic").rename_axis("draw"),
        matched=matched,
        smaller=smaller,
        larger=larger,
        notes=notes,
    )


# pytest would take the function for a test in any module that imports it by name.
test_classes.__test__ = False  # type: ignore[attr-defined]
