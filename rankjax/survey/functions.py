"""Design-based errors for a user's own JAX function of the weights."""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, numeric_column, numeric_matrix
from rankjax.errors import DataError, listing, warn
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.runtime.batching import batches
from rankjax.runtime.computing import Runtime
from rankjax.runtime.tracing import Fingerprinted, fingerprint
from rankjax.survey.averaging import unaveraged, unaveraged_notes, within_domains
from rankjax.survey.domains import domain_degrees, holding, joined
from rankjax.survey.replication import check_table
from rankjax.survey.results import (
    SurveyEstimate,
    check_width,
    simple_random_variance,
    survey_estimate,
)
from rankjax.survey.sums import GroupValues
from rankjax.survey.variance import (
    linearised,
    linearised_covariance,
    replicated,
    room_for_totals,
    unreplicated,
)
from rankjax.survey.weighting import Weighting

_NOT_JAX = (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError)
_PROBES = 8
_ROUGH = 0.2  # the share of its movement that a smooth function's slope may miss


def estimate_function(
    runtime: Runtime,
    weighting: Weighting,
    row_labels: pd.Index,
    fn: Callable[..., Any],
    args: tuple[Any, ...],
    names: Iterable[Hashable] | None,
) -> SurveyEstimate:
    """Evaluate ``fn(weights, *args)``, and differentiate it or map it over the replicates."""
    if not callable(fn):
        raise DataError(f"fn must be a function of the weights, not {type(fn).__name__}.")
    args = runtime.put(jax.tree.map(partial(_as_array, row_labels), args))
    weights, rows = weighting.weights, np.arange(len(weighting.weights))
    try:
        # fn may read data from outside, which a program compiled earlier would not see change.
        statistic = Fingerprinted(fn, fingerprint(partial(_outputs, statistic=fn), weights, args))
        outputs = runtime.run(_outputs, weights, args, statistic=statistic)
    except _NOT_JAX as error:
        raise DataError(
            "fn must be written with jax.numpy, on arrays: NumPy functions, pandas columns and "
            "Python's if cannot take the weights. Pass columns as further arguments."
        ) from error
    estimates = np.concatenate([np.ravel(output) for output in outputs.values()])
    check_width(len(estimates))
    index = _labels(outputs, names, len(estimates))
    _check_finite(estimates[:, None], index, "The value")
    options: dict[str, Any] = {"item_bytes": 64 * len(weights), "statistic": statistic}

    def evaluate(sets: np.ndarray) -> np.ndarray:
        return runtime.map(_vector, sets, args, **options)

    def differentiate() -> np.ndarray:
        remedy = "Return fewer outputs, or use replicates."
        check_table(8 * len(weights) * len(index), "The derivatives of fn", remedy)
        slopes = runtime.map(_slopes, np.eye(len(index)), weights, args, vectorize=True, **options)
        _check_finite(slopes, index, "The derivative")
        return slopes.astype(float, copy=False)

    simple, replicates, slopes, degrees = None, None, None, None
    if weighting.replication is None:
        slopes = differentiate()
    else:
        # Replicates serve functions without a derivative too; those keep the design's df.
        with suppress(ValueError, NotImplementedError):
            slopes = differentiate()
    if slopes is not None:
        weighting = within_domains(weighting, GroupValues(rows, _moved(slopes).T))
    kept = room_for_totals(weighting, len(index))
    if kept is not None and slopes is not None:
        linearised_covariance(
            runtime, unreplicated(weighting), GroupValues(rows, slopes.T), None, kept
        )
    if weighting.replication is None:
        assert slopes is not None
        notes = _roughness_notes(runtime, evaluate, weights, slopes, estimates, index)
        moments = (slopes @ weights, np.einsum("pn,pn,n->p", slopes, slopes, weights))
        simple = simple_random_variance(weighting, *moments)
        covariance = linearised(runtime, weighting, GroupValues(rows, slopes.T))
    else:
        covariance, replicates, failures = replicated(
            runtime, weighting, estimates, rows, len(rows), evaluate
        )
        notes = failures.notes(index)
    bare = unaveraged(weighting, len(index))
    covariance[bare], covariance[:, bare] = np.nan, np.nan
    if slopes is not None:
        degrees, singleton = _degrees_of_domains(weighting, slopes, covariance)
        if singleton.any():
            covariance[singleton], covariance[:, singleton] = np.nan, np.nan
            notes.append(
                f"Output {listing(index[singleton])} of fn rests on one cluster, so it has no "
                "standard error. Merge domains."
            )
    return survey_estimate(
        weighting,
        "Function of the weights",
        pd.Series(estimates, index=index),
        covariance,
        simple=simple,
        totals=kept,
        replicates=replicates,
        n_obs=int(np.count_nonzero(weights)),
        notes=[*map(warn, notes), *unaveraged_notes(index[bare])],
        degrees=degrees,
    )


def _moved(slopes: np.ndarray) -> np.ndarray:
    """An output's domain is the rows that move it."""
    return (slopes != 0) | ~slopes.any(axis=1, keepdims=True)


def _degrees_of_domains(
    weighting: Weighting, slopes: np.ndarray, covariance: np.ndarray
) -> tuple[DegreesOfFreedom | None, np.ndarray]:
    """Return the domains' degrees of freedom, and mark the means within one cluster."""
    moved = _moved(slopes)
    first: dict[bytes, int] = {}
    owners = [first.setdefault(np.packbits(row).tobytes(), at) for at, row in enumerate(moved)]
    distinct, domains = np.unique(owners, return_inverse=True)
    zeros = np.zeros(slopes.shape[1], dtype=np.int64)
    held = joined([holding(weighting, zeros, 1, moved[at]) for at in distinct])
    squares = np.einsum("pn,pn,n->p", slopes, slopes, weighting.weights**2)
    singleton = held.singleton[domains] & (np.diag(covariance) < 1e-6 * squares)
    return domain_degrees(weighting, held, domains, squares * moved.sum(axis=1)), singleton


def _roughness_notes(
    runtime: Runtime,
    evaluate: Callable[[np.ndarray], np.ndarray],
    weights: np.ndarray,
    slopes: np.ndarray,
    estimates: np.ndarray,
    index: pd.Index,
) -> list[str]:
    """Compare the slopes with what fn does when the weights move as in a new sample."""
    generator, actual, linear = np.random.default_rng(0), [], []
    for batch in batches(_PROBES, 2 * len(weights), runtime.floats):
        signs = generator.integers(2, size=(batch.stop - batch.start, len(weights)), dtype=np.int8)
        steps = (signs - 0.5) * weights
        # The difference of opposite steps is free of a smooth function's curvature.
        up, down = np.split(evaluate(np.concatenate([weights + steps, weights - steps])), 2)
        actual.append((up - down) / 2)
        linear.append(steps @ slopes.T)
    moves, predicted = np.concatenate(actual), np.concatenate(linear)
    size, miss = np.linalg.norm(moves, axis=0), np.linalg.norm(moves - predicted, axis=0)
    rounding = 1e3 * np.finfo(runtime.dtype).eps * np.abs(estimates)
    flat = ~slopes.any(axis=1)
    rough = ~(miss <= _ROUGH * size + rounding) & ~flat
    remedy = "Use replicate('bootstrap') or replicate('brr'), or for a quantile, quantile()."
    notes = []
    if flat.any():
        notes.append(
            f"Output {listing(index[flat])} of fn has no slope in the weights, as a step function "
            f"has none, so its standard error is zero. {remedy}"
        )
    if rough.any():
        notes.append(
            f"Output {listing(index[rough])} of fn is not smooth in the weights: its slope does "
            "not predict how it moves from sample to sample, so its linearised standard error "
            f"may be several times too small or too large. {remedy}"
        )
    return notes


def _as_array(row_labels: pd.Index, leaf: object) -> Any:
    if not isinstance(leaf, pd.Series | pd.DataFrame):
        return leaf
    if not leaf.index.equals(row_labels):
        raise DataError(
            "The index of an argument of fn does not match the design's rows. Take it from the "
            "design's table, or pass its .to_numpy()."
        )
    if isinstance(leaf, pd.Series):
        return numeric_column(leaf)
    return numeric_matrix(leaf, list(leaf.columns))


def _labels(
    outputs: Mapping[Hashable, Any], names: Iterable[Hashable] | None, count: int
) -> pd.Index:
    if names is not None:
        labels = as_names(names)
        if len(labels) != count:
            raise DataError(f"fn has {count} outputs but {len(labels)} names. Give one each.")
        return pd.Index(labels)
    if list(outputs) == [""]:
        return pd.RangeIndex(count)
    return pd.Index(
        [
            f"{key}[{', '.join(map(str, at))}]" if at else key
            for key, output in outputs.items()
            for at in np.ndindex(output.shape)
        ]
    )


def _check_finite(values: np.ndarray, index: pd.Index, what: str) -> None:
    bad = ~np.isfinite(values).all(axis=1)
    if bad.any():
        raise DataError(
            f"{what} of output {listing(index[bad])} of fn is not finite. Check its data for "
            "missing values, and fn for a division by zero or a logarithm or root of zero."
        )


def _outputs(weights: jax.Array, args: tuple, *, statistic: Callable[..., Any]) -> Any:
    output = statistic(weights, *args)
    named = output if isinstance(output, Mapping) else {"": output}
    # JAX would sort the keys of a plain dict.
    return OrderedDict((key, jnp.asarray(value, weights.dtype)) for key, value in named.items())


def _vector(weights: jax.Array, args: tuple, *, statistic: Callable[..., Any]) -> jax.Array:
    outputs = _outputs(weights, args, statistic=statistic)
    return jnp.concatenate([output.ravel() for output in outputs.values()])


def _slopes(
    direction: jax.Array, weights: jax.Array, args: tuple, *, statistic: Callable[..., Any]
) -> jax.Array:
    return jax.grad(lambda w: _vector(w, args, statistic=statistic) @ direction)(weights)
