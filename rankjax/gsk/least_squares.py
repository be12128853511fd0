"""Weighted least squares on groups' profiles, with the covariance's inverse as weights."""

from dataclasses import replace

import jax
import numpy as np

from rankjax.errors import DataError, warn
from rankjax.gsk.contrasts import inflation
from rankjax.gsk.covariance import (
    Pool,
    covariance_df,
    free_blocks,
    free_joint,
    is_singular,
    singular_message,
)
from rankjax.gsk.factored import FactoredFit
from rankjax.gsk.model import ProfileModel, check_design_size
from rankjax.gsk.profiles import Profiles
from rankjax.gsk.small_groups import MAX_LOADINGS, GroupDegrees
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom
from rankjax.kernels.gsk import fit_blocks, fit_profiles
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import bucket, pad_rows

_ROWS_AN_ITEM = 2
"""With fewer rows than this for each free item, a group's covariance is too noisy to trust."""

_ROWS_AN_ITEM_IN_A_DESIGN = 5
"""With fewer, answers are too far from the normal errors on which Q's reference is simulated."""

_PADDED_PARAMETERS = 256
"""Above this, padding a model would cost more time than compiling for its own size."""


def fit_least_squares(
    profiles: Profiles, model: ProfileModel, pool: Pool, runtime: Runtime
) -> FactoredFit:
    """Fit the model, and allow for weights that a design's few clusters estimate."""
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
    design_df, scale, influence = profiles.joint_df, 1.0, None
    small = _small_groups(profiles, blocks, basis, root)
    if joint is not None and pooled:
        influence = _influence(_full_design(basis, width) @ root, blocks)
        factor = _sandwich_factor(influence.T @ joint @ influence, design_df)
        influence = np.linalg.solve(factor, influence.T).T
        root, whitened = root @ factor, np.linalg.solve(factor, whitened)
        residual_q = between_q = total_q = np.nan
        notes.append(
            "It only weights the fit: standard errors follow the design. There is no test of fit."
        )
    else:
        if profiles.degrees is not None:
            influence = _influence(basis[0] @ root, cov)
        scale = inflation(residual_q, residual_df, design_df)
        design_df -= residual_df
        if residual_df and not pooled:
            notes += _thin_group_notes(profiles, residual_df, allowed=small is not None)

    solved = np.linalg.solve(triangle, root.reshape(len(triangle), -1))
    effects = solved.reshape(len(triangle), -1, len(whitened))
    effects = profiles.expansion @ effects if model.by_item else effects
    # Predictions use the coefficients of the model's own matrix; the user's follow them.
    parts = [effects] if model.basis is None else [effects, np.tensordot(model.basis, effects, 1)]
    return FactoredFit(
        profiles=replace(profiles, notes=tuple(notes)),
        model=model,
        root=np.concatenate(parts).reshape(-1, len(whitened)) * np.sqrt(scale),
        whitened=whitened / np.sqrt(scale),
        labels=model.labels,
        terms=model.terms,
        first=0 if model.basis is None else len(model.labels),
        residual_q=residual_q if residual_df else 0.0,
        residual_df=residual_df,
        between_q=between_q if count > 1 else np.nan,
        total_q=total_q if width < items else np.nan,
        design_df=design_df,
        scale=scale,
        degrees=small or _fit_degrees(profiles, influence),
    )


def _solve(
    scores: np.ndarray, cov: np.ndarray, design: np.ndarray, runtime: Runtime
) -> tuple[np.ndarray, np.ndarray]:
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
            "keeps design-based standard errors, or use fewer groups or items."
        )


def _influence(design: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """Return the derivative (G·d, p) of the whitened estimates by the free scores."""
    return np.linalg.solve(cov, design.reshape(*cov.shape[:2], -1)).reshape(design.shape)


def _small_groups(
    profiles: Profiles, blocks: np.ndarray, basis: np.ndarray, root: np.ndarray
) -> GroupDegrees | None:
    df = covariance_df(profiles, blocks)
    if df is None or len(blocks) * profiles.width * len(root) > MAX_LOADINGS:
        return None
    root = root if basis.ndim == 3 else root.reshape(basis.shape[1], profiles.width, -1)
    design = np.tensordot(basis, root, 1)
    return GroupDegrees.of(np.linalg.solve(np.linalg.cholesky(blocks), design), df)


def _fit_degrees(profiles: Profiles, influence: np.ndarray | None) -> DegreesOfFreedom | None:
    if profiles.degrees is None or influence is None:
        return None
    slopes = influence.T.reshape(-1, len(profiles.values), profiles.width)
    if profiles.centre is not None:
        slopes = slopes @ (np.eye(len(profiles.items)) - 1 / len(profiles.items))[:-1]
    return profiles.degrees.mapped(slopes.reshape(len(slopes), -1))


def _sandwich_factor(cov: np.ndarray, design_df: float) -> np.ndarray:
    """Factor the true covariance of estimates that working weights would take to be whitened."""
    if len(cov) > design_df or is_singular(cov, Profiles.resolution):
        raise DataError(
            f"The design ({design_df:g} degrees of freedom), or some group in it, has too few "
            f"clusters to estimate the covariance of these {len(cov):,} parameters. Drop terms, "
            "merge levels, or select fewer items."
        )
    return np.linalg.cholesky(cov)


def _thin_group_notes(profiles: Profiles, residual_df: int, allowed: bool) -> list[str]:
    """Say when the groups are too small for Q to follow its chi-squared distribution."""
    designed, width = profiles.cluster_counts is not None, profiles.width
    if profiles.joint is not None and not designed:
        return []
    rows = profiles.counts if designed else np.maximum(profiles.counts, profiles.sizes)
    least = (_ROWS_AN_ITEM_IN_A_DESIGN if designed else _ROWS_AN_ITEM) * (width + 1)
    remedy = "Merge levels or pass pool=True."
    thin = np.flatnonzero(rows < least)
    if len(thin):
        return [
            warn(
                f"{len(thin):,} of {len(rows):,} groups have fewer than {least} rows (the first "
                f"is {profiles.name(thin[0])}). Their covariances are noisy, so Q is too large "
                f"and standard errors are too small. {remedy}"
            )
        ]
    if designed or allowed:
        return []
    # The mean of Hotelling's statistic exceeds that of chi-squared, and many groups add it up.
    excess = np.mean((width + 1) / np.maximum(rows - width - 2, 1))
    if excess * residual_df < 0.2 * np.sqrt(2 * residual_df):  # a test at 5% then rejects under 7%
        return []
    note = (
        f"With groups of this size, Q runs about {excess:.0%} above its degrees of freedom even "
        f"if the model holds, and standard errors are somewhat too small. {remedy}"
    )
    return [note if profiles.group_df is None else warn(note)]
