"""Run a basic-space fit and put the factors of each size in its normal form."""

from dataclasses import dataclass, replace

import jax
import numpy as np

from rankjax.data.grouping import group_matrix
from rankjax.errors import ConvergenceWarning, DataError, quote, warn
from rankjax.kernels._masked_regression import pair_positions
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import close_bucket, pad_rows
from rankjax.scaling.axes import balance, directions
from rankjax.scaling.programs import Decomposition, fit_every_size
from rankjax.scaling.space_setup import MAX_DIMS, SpaceSetup

_FAR = 3.0  # lengths of the scales
_FURTHER_STARTS = 7


@dataclass(frozen=True)
class Factors:
    """A fit of one size: answers ≈ constants + respondents · items′."""

    constants: np.ndarray  # (1, m); transposed, (n, 1)
    respondents: np.ndarray  # (n, s)
    items: np.ndarray  # (m, s)
    singular: np.ndarray  # (s,)
    sse: float
    item_r2: np.ndarray  # (m,)
    raw: Decomposition
    onto_respondents: np.ndarray  # (s, s) from the raw, centred scores to ``respondents``

    def fitted(self) -> np.ndarray:
        """Return the reproduced matrix, (n, m)."""
        return self.constants + self.respondents @ self.items.T


@dataclass(frozen=True)
class NestedFactors:
    """The fits of one dimension and up."""

    sizes: tuple[Factors, ...]
    total: float  # the sum of squares about the grand mean
    signs: np.ndarray  # (dims, ·) from which each dimension started


def solve(runtime: Runtime, setup: SpaceSetup) -> NestedFactors:
    """Fit every size up to the setup's."""
    answers, rule = setup.answers, setup.rule
    order: slice | np.ndarray = slice(None)
    if rule.transposed and rule.method == "converged":
        # Poole's start visits the respondents in turn, so they are put in an order of their own.
        order = np.argsort(group_matrix(np.column_stack([answers.values, answers.weights]))[0])
    values, weights = _put_rows(runtime, answers.values[order], answers.weights[order])
    guesses = None
    if rule.method == "converged":  # with gaps, least squares has local optima
        shape = (_FURTHER_STARTS, MAX_DIMS + 1, len(answers.items))
        guesses = np.random.default_rng(0).normal(size=shape)[:, : setup.dims + 1]
    # A transposed fit is all elementwise loops, which run twice as fast when fully optimised.
    runtime = replace(runtime, quick_compile=not rule.transposed)
    fits, rows, sums, signs = runtime.launch(
        fit_every_size,
        values,
        weights,
        rule.stop,
        guesses,
        dims=setup.dims,
        method=rule.method,
        transposed=rule.transposed,
    )
    del values
    fits, sums, signs = runtime.fetch((fits, sums, signs))
    rows = runtime.fetch_rows(rows, len(answers.weights))
    if isinstance(order, np.ndarray):
        rows = rows[np.argsort(order)]
    sizes = []
    for at in range(setup.dims):
        fit, size = Decomposition(*(part[at] for part in fits)), at + 1
        fit = fit._replace(
            issues=fit.issues[: size + (not rule.transposed)],
            mean=fit.mean[:size],
            scatter=fit.scatter[:size, :size],
        )
        if rule.transposed:
            sizes.append(_transposed(setup, fit, rows[:, at, : size + 1]))
        else:
            sizes.append(_plain(setup, fit, rows[:, at, :size], sums[0][at], sums[1][at], sums))
    if rule.transposed:
        mean = np.nansum(answers.values, axis=1) @ answers.weights / setup.entries
        total = np.nansum((answers.values - mean) ** 2, axis=1) @ answers.weights
    else:
        counts, (means, squares) = sums[0][0, 0], sums[2:]
        total = squares.sum() + counts @ (means - np.average(means, weights=counts)) ** 2
    return NestedFactors(tuple(sizes), float(total), signs)


def cautions(runtime: Runtime, setup: SpaceSetup, nested: NestedFactors) -> tuple[list[str], int]:
    """Warn of unfinished fits and runaway respondents. Returns the notes and the runaways."""
    notes = list(setup.answers.notes)
    if setup.n_constant:
        notes.append(f"{setup.n_constant:,} respondents gave one value throughout, and are kept.")
    stopped = [str(at + 1) for at, size in enumerate(nested.sizes) if not size.raw.converged]
    if stopped:
        message = (
            f"The fit with dims={', '.join(stopped)} had not converged at "
            f"max_iterations={setup.rule.stop[0]}. Raise it, or fit fewer dims."
        )
        notes.append(warn(message, ConvergenceWarning))
    # A respondent has run away if the fit puts them further out than the scales are long.
    last, (low, high) = nested.sizes[-1], setup.limits
    if setup.rule.transposed:
        low, high = np.full_like(low, low.min()), np.full_like(high, high.max())
    reach = np.sqrt(last.respondents**2 @ last.singular / ((high - low) ** 2).sum())
    reach[setup.answers.weights == 0] = 0  # they sway nothing
    runaways = int(sum(runtime.gather(np.count_nonzero(reach > 1))))
    if runaways:
        where = ""
        if reach.max(initial=0) > 1:
            row = setup.answers.index[setup.answers.kept][reach.argmax()]
            where = f" (row {quote(row)} by a factor of {reach.max():,.1f})"
        other = "" if setup.rule.transposed else ", or use method='shrunk'"
        message = (
            f"{runaways:,} runaway respondents lie further from the centre than the scales are "
            f"long{where}: their answers barely fix some dimension, and they sway the axes. "
            f"Raise min_answers or lower dims{other}."
        )
        # The fixed schedule keeps strays close, and then a note is enough.
        far = max(runtime.gather(reach.max(initial=0))) > _FAR
        notes.append(warn(message) if far or setup.rule.method == "converged" else message)
    return notes, runaways


def squared_correlations(
    values: np.ndarray, fitted: np.ndarray, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """Return each column's r² between its answers and their fit; zero if either is constant."""
    present = ~np.isnan(values) * weights
    count = present.sum(axis=0)
    x, y = (part - np.nansum(part * present, axis=0) / count for part in (values, fitted))
    pairs = (x, y), (x, x), (y, y)
    return _r2(*(np.nansum(a * b * present, axis=0) for a, b in pairs))


def _put_rows(runtime: Runtime, *arrays: np.ndarray) -> tuple[jax.Array, ...]:
    if len(runtime.devices) > 1:
        return runtime.put_rows(arrays)
    return runtime.put(tuple(pad_rows(array, close_bucket(len(array))) for array in arrays))


def _r2(product: np.ndarray, squares: np.ndarray, fitted_squares: np.ndarray) -> np.ndarray:
    varies = (squares > 1e-24 * squares.max()) & (fitted_squares > 0)
    return np.divide(product**2, squares * fitted_squares, np.zeros(len(product)), where=varies)


def _balanced(fit: Decomposition, items: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    singular, onto_respondents, onto_items = balance(fit.scatter, items)
    if np.isnan(singular).any():
        size = items.shape[1]
        remedy = f"Use dims={size - 1}." if size > 1 else "Check the columns and the missing codes."
        raise DataError(f"Too many dimensions: nothing is left for dimension {size}. {remedy}")
    return singular, onto_respondents, items @ onto_items


def _plain(
    setup: SpaceSetup,
    fit: Decomposition,
    scores: np.ndarray,
    gram: np.ndarray,
    right: np.ndarray,
    sums: tuple[np.ndarray, ...],
) -> Factors:
    singular, onto_respondents, items = _balanced(fit, fit.issues[1:].T)
    signs = directions(items, setup.left)
    size, (means, squares) = len(fit.issues), sums[2:]
    gram = gram[pair_positions(setup.dims + 1)[:size, :size]]
    centred = np.vstack([fit.issues[0] - means, fit.issues[1:]])
    product = (centred * right[:size]).sum(axis=0)
    fitted_squares = np.einsum("aj,abj,bj->j", centred, gram, centred)
    fitted_sums = (centred * gram[0]).sum(axis=0)
    return Factors(
        constants=(fit.issues[0] + fit.mean @ fit.issues[1:])[None],
        respondents=(scores - fit.mean) @ (onto_respondents * signs),
        items=items * signs,
        singular=singular,
        sse=max(float((squares - 2 * product + fitted_squares).sum()), 0.0),
        item_r2=_r2(product, squares, fitted_squares - fitted_sums**2 / gram[0, 0]),
        raw=fit,
        onto_respondents=onto_respondents * signs,
    )


def _transposed(setup: SpaceSetup, fit: Decomposition, rows: np.ndarray) -> Factors:
    values, weights = setup.answers.values, setup.answers.weights
    middle = fit.issues.mean(axis=1)
    singular, onto_respondents, items = _balanced(fit, fit.issues.T - middle)
    slopes = rows[:, 1:] @ onto_respondents
    lean = weights @ slopes[:, 0] / (weights @ np.abs(slopes[:, 0]))
    signs = directions(items, setup.left, lean)
    constants = (rows[:, 0] + rows[:, 1:] @ middle)[:, None]
    fitted = constants + slopes @ items.T
    return Factors(
        constants=constants,
        respondents=slopes * signs,
        items=items * signs,
        singular=singular,
        sse=float(np.nansum((values - fitted) ** 2, axis=1) @ weights),
        item_r2=squared_correlations(values, fitted, weights[:, None]),
        raw=fit,
        onto_respondents=onto_respondents * signs,
    )
