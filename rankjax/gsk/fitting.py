"""Fit a linear model to groups' estimates by weighted least squares."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rankjax.data.formula import formula_variables
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, warn
from rankjax.gsk.contrasts import inflation
from rankjax.gsk.covariance import Pool, free_blocks, free_joint, is_singular, singular_message
from rankjax.gsk.estimates import GroupEstimates
from rankjax.gsk.model import Model, build_model, check_design_size
from rankjax.gsk.profiles import Profiles, check_joint, diagonal_blocks
from rankjax.gsk.ranks import mean_ranks
from rankjax.gsk.result import GSKFit
from rankjax.gsk.state import State
from rankjax.inference.estimate import Estimate
from rankjax.inference.runtime import Device, Precision, Runtime, bucket, compute, pad_rows
from rankjax.kernels.gsk import fit_blocks, fit_profiles

if TYPE_CHECKING:
    from rankjax.survey import Design

_ROWS_AN_ITEM = 2
"""With fewer rows than this for each free item, a group's covariance is too noisy to trust."""

_PADDED_PARAMETERS = 256
"""Above this, padding a model would cost more time than compiling for its own size."""


def fit_gsk(
    data: Estimate | Rankings,
    formula: Any = "1",
    *,
    pool: Pool = False,
    omit: Hashable = None,
    design: "Design | None" = None,
    device: Device = None,
    precision: Precision = None,
) -> GSKFit:
    """Fit a linear model to mean ranks or other functions by weighted least squares.

    This is the method of Grizzle, Starmer and Koch (1969), as Koch, Freeman and Lehnen (1975)
    apply it to rankings: E(S) = Xβ, with the inverse of the covariance of S as weights.

    Args:
        data: The result of ``mean_ranks`` or ``group_functions``; or rankings, which are grouped
            by the formula's variables; or any other estimate, whose parameters are then the
            data. For an earlier ``GSKFit`` see its ``second_stage``.
        formula: Terms in the columns that form the groups, each of which gets an effect on
            each item. Or a design matrix with one row a group (used in the same way), one row
            for each item within each group, or those rows without one item of a fixed sum. A
            DataFrame's columns name the parameters, and its rows are matched by label.
        pool: ``"singular"`` gives the covariance pooled over all groups to the groups whose own
            is singular; ``True`` gives it to every group. Under a survey design, ``True`` takes
            only the weights from it and keeps design-based errors, but has no test of fit.
        omit: The item that a design matrix leaves out; by default the last.
        design: With rankings, a survey design on the same rows.
        device: As for ``rankjax.using``.
        precision: As for ``rankjax.using``.

    Example:
        >>> fit = rj.fit_gsk(rj.datasets.sers1(), "ideology + sex")
        >>> fit.test("sex").df
        6
    """
    with compute(device, precision) as runtime:
        if isinstance(data, Rankings):
            if not isinstance(formula, str):
                raise DataError("A design matrix needs groups. Call mean_ranks(data, by=) first.")
            data = mean_ranks(data, formula_variables(formula, data.covariates), design=design)
        elif design is not None:
            raise DataError("Pass design= to mean_ranks or group_functions; the fit inherits it.")
        if not isinstance(data, Estimate):
            raise DataError(
                f"fit_gsk takes mean ranks, rankings or an estimate, not {type(data).__name__}. "
                "Call mean_ranks or group_functions first."
            )
        if not isinstance(data, GroupEstimates) and (pool or omit is not None):
            raise DataError("pool= and omit= apply only to groups' estimates. Leave them out.")
        if isinstance(data, GSKFit):
            return data.second_stage(formula)
        profiles = data._profiles if isinstance(data, GroupEstimates) else _as_groups(data)
        return _fit(profiles, build_model(formula, profiles, omit), pool, runtime)


def _as_groups(estimate: Estimate) -> Profiles:
    """Treat each parameter as a group with one item, so that formulas can use its labels."""
    index, count = estimate.params.index, len(estimate.params)
    check_joint(count)
    if estimate.design_df < count or is_singular(estimate._cov, Profiles.resolution):
        raise DataError(
            "The estimates' covariance is singular or rests on too few degrees of freedom, so it "
            "cannot weight a fit. Keep those that vary freely with .transform(), and fit them."
        )
    return Profiles(
        quantity="estimate",
        groups=(index.rename("parameter") if index.names == [None] else index).to_frame(False),
        items=("estimate",),
        values=estimate.params.to_numpy()[:, None],
        blocks=diagonal_blocks(estimate._cov, count),
        sizes=np.zeros(count),
        counts=np.zeros(count),
        joint=estimate._cov,
        design_df=estimate.design_df,
        errors="from the estimates' covariance",
    )


def _fit(profiles: Profiles, model: Model, pool: Pool, runtime: Runtime) -> GSKFit:
    blocks, singular, pooled = free_blocks(profiles, pool)
    if len(singular):
        raise DataError(singular_message(profiles, singular))
    (count, items), width = profiles.values.shape, profiles.width
    # Orthonormal columns keep the normal equations well conditioned, also in single precision.
    columns = model.matrix if model.by_item else model.matrix[:, :width].reshape(count * width, -1)
    basis, triangle = np.linalg.qr(columns)
    basis = basis if model.by_item else basis.reshape(count, width, -1)

    joint = None if profiles.joint is None else free_joint(profiles)
    scores, cov, shared = profiles.scores, blocks, np.broadcast_to(np.eye(width), blocks.shape)
    if joint is not None and not pooled:
        _check_invertible(joint, profiles)
        scores, cov, shared = scores.reshape(1, -1), joint[None], shared.reshape(1, -1, width)
        basis = _full_design(basis, width)[None]
    root, whitened = _solve(scores, cov, basis, runtime)
    if not (np.isfinite(root).all() and np.isfinite(whitened).all()):
        raise DataError(
            "The fit broke down: the groups' variances differ too much for this precision. Use "
            "precision='float64', rescale the items, or pass pool=True."
        )

    fitted = (basis @ (root @ whitened).reshape(basis.shape[-1], -1)).reshape(scores.shape)
    residual_q, between_q, total_q = _sums_of_squares(scores, fitted, cov, shared)
    residual_df = count * width - len(whitened)
    notes = [*profiles.notes, *model.notes, *filter(None, [pooled])]
    design_df, scale = profiles.design_df, 1.0
    if joint is not None and pooled:
        factor = _sandwich_factor(_full_design(basis, width) @ root, blocks, joint, design_df)
        root, whitened = root @ factor, np.linalg.solve(factor, whitened)
        residual_q = between_q = total_q = np.nan
        notes.append("It only weights the fit: errors follow the design. There is no test of fit.")
    else:
        scale = inflation(residual_q, residual_df, design_df)
        design_df -= residual_df
        notes += _thin_group_notes(profiles, residual_df) if not pooled and residual_df else []

    effects = root.reshape(len(triangle), -1)
    effects = np.linalg.solve(triangle, effects).reshape(len(triangle), -1, len(whitened))
    effects = profiles.expansion @ effects if model.by_item else effects
    state = State(
        profiles=replace(profiles, notes=tuple(notes)),
        model=model,
        root=effects.reshape(-1, len(whitened)) * np.sqrt(scale),
        whitened=whitened / np.sqrt(scale),
        labels=model.labels,
        terms=model.terms,
        residual_q=residual_q if residual_df else 0.0,
        residual_df=residual_df,
        between_q=between_q if count > 1 else np.nan,
        total_q=total_q if width < items else np.nan,
        design_df=design_df,
        scale=scale,
    )
    return GSKFit._of(state)


def _solve(scores: np.ndarray, cov: np.ndarray, design: np.ndarray, runtime: Runtime) -> Any:
    """Run the kernel on padded arrays, so that a series of models shares one compilation."""
    (count, width), terms = scores.shape, design.shape[-1]
    if design.ndim == 3:
        size = bucket(count, least=1)
        arrays = pad_rows(scores, size), pad_rows(cov, size, "edge"), pad_rows(design, size)
        return runtime.run(_estimate, *arrays)
    # Each spare column gets a spare group of its own, which leaves the real ones untouched.
    columns = bucket(terms) if terms * width <= _PADDED_PARAMETERS else terms
    size, free = bucket(count + columns, least=32), terms * width
    padded = np.zeros((size, columns))
    padded[:count, :terms] = design
    padded[count : count + columns - terms, terms:] = np.eye(columns - terms)
    arrays = pad_rows(scores, size), pad_rows(cov, size, "edge"), padded
    root, whitened = runtime.run(_estimate, *arrays)
    return root[:free, :free], whitened[:free]


def _estimate(scores: jax.Array, cov: jax.Array, design: jax.Array) -> tuple[jax.Array, jax.Array]:
    # Leaving out Q saves a third of the compilation; it comes with the baselines, in float64.
    fit = (fit_profiles if design.ndim == 2 else fit_blocks)(scores, cov, design)
    return fit.cov_root, fit.whitened


def _sums_of_squares(
    scores: np.ndarray, fitted: np.ndarray, cov: np.ndarray, shared: np.ndarray
) -> tuple[float, float, float]:
    """Return the residual Q of the model, of one profile for all groups, and of no model."""
    columns = np.dstack([shared, scores, scores - fitted])
    whitened = np.linalg.solve(np.linalg.cholesky(cov), columns).reshape(-1, columns.shape[2])
    last = np.asarray(np.linalg.qr(whitened[:, :-1], mode="r"))[:, -1]
    return float(whitened[:, -1] @ whitened[:, -1]), float(last[-1] ** 2), float(last @ last)


def _full_design(basis: np.ndarray, width: int) -> np.ndarray:
    if basis.ndim == 3:
        return basis.reshape(-1, basis.shape[2])
    check_design_size(len(basis) * width, basis.shape[1] * width)
    return np.kron(basis, np.eye(width))


def _check_invertible(joint: np.ndarray, profiles: Profiles) -> None:
    if len(joint) > profiles.design_df or is_singular(joint, profiles.resolution):
        few = f", from a design with {profiles.design_df:g} degrees of freedom,"
        raise DataError(
            f"The covariance of all {len(joint):,} free estimates"
            f"{few if np.isfinite(profiles.design_df) else ''} is singular. Pass pool=True, which "
            "keeps design-based errors, or use fewer groups or items."
        )


def _sandwich_factor(
    design: np.ndarray, blocks: np.ndarray, joint: np.ndarray, design_df: float
) -> np.ndarray:
    """Factor the true covariance of estimates that working weights would take to be whitened."""
    count, width, _ = blocks.shape
    influence = np.linalg.solve(blocks, design.reshape(count, width, -1)).reshape(design.shape)
    cov = influence.T @ joint @ influence
    if len(cov) > design_df or is_singular(cov, Profiles.resolution):
        raise DataError(
            f"The design ({design_df:g} degrees of freedom) has too few clusters to estimate the "
            f"covariance of these {len(cov):,} parameters. Drop terms, or select fewer items."
        )
    return np.linalg.cholesky(cov)


def _thin_group_notes(profiles: Profiles, residual_df: int) -> list[str]:
    """Say when the groups are too small for Q to follow its chi-squared distribution."""
    if profiles.joint is not None:
        return []
    rows, width = np.maximum(profiles.counts, profiles.sizes), profiles.width
    least, remedy = _ROWS_AN_ITEM * (width + 1), "Merge levels or pass pool=True."
    thin = np.flatnonzero(rows < least)
    if len(thin):
        return [
            warn(
                f"{len(thin):,} of {len(rows):,} groups have fewer than {least} rows (the first "
                f"is {profiles.name(thin[0])}). Their covariances are noisy, so Q is too large "
                f"and standard errors are too small. {remedy}"
            )
        ]
    # The mean of Hotelling's statistic exceeds that of chi-squared, and many groups add it up.
    excess = np.mean((width + 1) / np.maximum(rows - width - 2, 1))
    if excess * residual_df < 2 * np.sqrt(2 * residual_df):
        return []
    return [
        f"With groups of this size, Q runs about {excess:.0%} above its degrees of freedom even "
        f"if the model holds, and standard errors are somewhat too small. {remedy}"
    ]
