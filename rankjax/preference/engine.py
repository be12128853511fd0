"""The one way from a caller's choices to a result, for any family and population."""

from typing import Any

from rankjax.data.observations import Observations
from rankjax.errors import warn
from rankjax.preference.families.base import Family
from rankjax.preference.fitting.options import FitOptions, Specification
from rankjax.preference.fitting.study import Study
from rankjax.preference.populations.base import Population
from rankjax.preference.results.kinds import result_kinds
from rankjax.preference.results.preference import PreferenceFit
from rankjax.runtime.computing import Device, Precision, Runtime, compute


def fit_one(
    data: Observations,
    family: Family,
    specification: Specification,
    population: Population,
    options: FitOptions,
    device: Device,
    precision: Precision,
) -> Any:
    """Fit one model, and warn of its cautions. The kind of result follows the kind of answers."""
    with compute(device, precision) as runtime:
        ((fit, cautions),) = fit_all(runtime, data, family, specification, population, options)
    for caution in cautions:
        warn(caution)
    return fit


def fit_all(
    runtime: Runtime,
    data: Observations,
    family: Family,
    specification: Specification,
    population: Population,
    options: FitOptions,
) -> list[tuple[Any, tuple[str, ...]]]:
    """Return a result for each size of the population, with its cautions not yet warned of."""
    study = population.study(runtime, data, family, specification, options.design)
    kind, found = result_class(study, population), population.fit(runtime, study, options)
    return [(kind(**each.fields, _study=study, _options=options), each.cautions) for each in found]


def result_class(study: Study, population: Population) -> type[PreferenceFit]:
    """Return the released class that has the signatures for these answers and this population."""
    return getattr(result_kinds(study.answers), population.result)
