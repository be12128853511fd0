"""Fit a user's own likelihood on the same engine as the built-in models."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax.typing import ArrayLike

from rankjax.data.answers.respondents import Respondents
from rankjax.data.frames import Weights, as_names, check_count, unknown_name
from rankjax.errors import DataError, quote, warn
from rankjax.inference.classes import MAX_CLASSES
from rankjax.inference.derivatives import row_logliks
from rankjax.inference.jax_model import PyTree
from rankjax.inference.model import Likelihood
from rankjax.inference.optimisers import Stopping, by_newton, optimise
from rankjax.inference.row_model import row_model
from rankjax.preference.fitting import custom
from rankjax.preference.fitting.classes import check_classes, fit_classes
from rankjax.preference.fitting.custom_rows import custom_likelihood, start_tree
from rankjax.preference.fitting.options import FitOptions, SearchOptions
from rankjax.preference.results.custom import CustomFit, CustomMixture
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, Runtime, compute

if TYPE_CHECKING:
    from optax import GradientTransformation

    from rankjax.survey import Design


@recorded
def fit_custom(
    loglik: Callable[[PyTree, PyTree], ArrayLike],
    init: PyTree,
    rows: PyTree,
    *,
    weights: Weights = None,
    design: "Design | None" = None,
    classes: int = 1,
    varying: str | Iterable[str] | None = None,
    membership: str | None = None,
    seed: int = 0,
    starts: int | None = None,
    method: str = "search",
    optimizer: "GradientTransformation | None" = None,
    errors: str | None = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> CustomFit | CustomMixture:
    """Maximise the weighted sum of ``loglik(params, row)`` over the rows.

    Other arguments are those of ``fit_pattern`` and ``fit_mixture``.

    Args:
        loglik: A JAX function of the parameters and one row that returns one number. Fits
            whose functions compute the same share a compilation.
        init: The starting values: a number, an array or a pytree of them, all unconstrained.
        rows: An array or a pytree of arrays with one leading entry a row; or a table, whose
            rows arrive as dicts of its numeric columns.
        weights: One number a row, or a column of the table.
        classes: More than one fits a mixture, and ``loglik`` must then be a full log density.
        varying: The keys of ``init`` that differ between classes; by default all.
        membership: A formula on the table's columns for the log odds of each class.
        optimizer: Any optax optimiser for the one-class fit; it sees the mean loss and the
            pytree. By default Newton's method, or ``optax.lbfgs`` for large problems.

    Example:
        >>> import jax.numpy as jnp, numpy as np, rankjax as rj
        >>> def poisson(params, count):
        ...     return count * params["log_rate"] - jnp.exp(params["log_rate"])
        >>> fit = rj.fit_custom(poisson, {"log_rate": 0.0}, np.array([2, 0, 3, 1]))
        >>> rate = fit.transform(lambda params: jnp.exp(params["log_rate"]))
    """
    options = FitOptions(design, errors, Stopping(tolerance, max_iterations))
    searching, stopping = SearchOptions(seed, starts, method), options.stopping
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise DataError("optimizer must be an optax optimiser, such as optax.adam(0.05).")
    mixed = check_count("classes", classes, 1, MAX_CLASSES) > 1
    if not mixed and (varying, membership, starts, seed, method) != (None, None, None, 0, "search"):
        raise DataError(
            "seed, varying, membership, starts and method need classes= of two or more."
        )
    model = row_model(loglik, init := start_tree(init))
    start = np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(init)])
    _, keys, terms = custom.names_of(model)
    chosen = [str(name) for name in as_names(varying)]
    for name in chosen:
        if name not in terms:
            raise unknown_name(name, terms, "parameter")
    if varying is not None and not chosen:
        raise DataError("varying is empty, so the classes would not differ. Name a key of init.")
    with compute(device, precision) as runtime:
        likelihood, sample, respondents, encoded = custom_likelihood(
            runtime, model, rows, weights, design, membership
        )
        _check_start(runtime, likelihood, start, respondents)
        optimum = optimise(runtime, likelihood, start, stopping, optimizer=optimizer)
        options = replace(options, sample=sample)
        if not mixed:
            return CustomFit(**custom.one_class_fields(runtime, likelihood, optimum, options))
        component = custom.component_of(
            likelihood, sample, respondents, np.isin(keys, chosen or keys)
        )
        component = replace(component, membership=encoded)
        check_classes(component, classes)
        if optimum.information is None:
            optimum = by_newton(runtime, likelihood, optimum.vector, stopping)
        ((fields, cautions),) = fit_classes(
            runtime, component, optimum, [classes], searching, options
        )
    for caution in cautions:
        warn(caution)
    return CustomMixture(**fields, _title=f"Custom model with {classes} classes", _options=options)


def _check_start(
    runtime: Runtime, likelihood: Likelihood, start: np.ndarray, respondents: Respondents
) -> None:
    cells, index = respondents.cells, respondents.index
    values = runtime.run(row_logliks, start, likelihood.placed(runtime)[0], model=likelihood.model)
    bad = ~np.isfinite(values[: len(likelihood.weights)])
    if bad.any():
        own = np.flatnonzero(bad[cells] & (cells >= 0))
        where = f"{len(own):,} rows, first in row {quote(index[own[0]])}" if len(own) else "rows"
        raise DataError(
            f"At init, loglik is {values[bad.argmax()]} in {where}. Drop or fill rows with missing "
            "values, or start where every row is possible."
        )
