"""Find singular covariances, say why they are singular, and pool them on request."""

from typing import Literal

import numpy as np

from rankjax.data.frames import check_choice
from rankjax.errors import DataError, Message, listing
from rankjax.gsk.profiles import Profiles

Pool = bool | Literal["singular"]


def is_singular(blocks: np.ndarray, resolution: float) -> np.ndarray:
    """Mark the matrices (..., d, d) that cannot be inverted, whatever their units."""
    variances = np.diagonal(blocks, axis1=-2, axis2=-1)
    scale = np.sqrt(np.where(variances > 0, variances, np.inf))
    correlations = np.nan_to_num(blocks / scale[..., :, None] / scale[..., None, :])
    return np.linalg.eigvalsh(correlations)[..., 0] < resolution


def free_blocks(profiles: Profiles, pool: Pool) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the free items' covariances, the groups still singular, and what was pooled."""
    check_choice("pool", pool, (False, True, "singular"))
    width = profiles.width
    blocks = profiles.blocks[:, :width, :width]
    singular = is_singular(blocks, profiles.resolution)
    if profiles.cluster_counts is not None:  # one cluster's covariance is only a stand-in
        singular |= profiles.cluster_counts == 1
    chosen = singular if pool == "singular" else np.full(len(blocks), pool, dtype=bool)
    if not chosen.any():
        return blocks, np.flatnonzero(singular), ""
    sizes = profiles.sizes if profiles.joint is None else profiles.counts
    df = np.where(np.isnan(blocks[:, 0, 0]), 0, np.maximum(sizes - 1, 0))
    pooled = np.tensordot(df * sizes, np.nan_to_num(blocks), 1) / (df.sum() or 1)
    if is_singular(pooled, profiles.resolution):
        raise DataError(
            "The covariance is singular even when pooled: the groups are all too small, or some "
            "item is constant or follows from the others in every group. Merge levels, or leave "
            "such items out " + Message("with .select(items=...).", "of the file.")
        )
    blocks = np.where(chosen[:, None, None], pooled / sizes[:, None, None], blocks)
    which = "every group" if chosen.all() else listing(profiles.index[chosen], 4)
    return blocks, np.array([], dtype=int), f"The pooled covariance stands in for that of {which}."


def covariance_df(profiles: Profiles, blocks: np.ndarray) -> np.ndarray | None:
    """Return the degrees of freedom of ``free_blocks``. A pooled one has those of all groups."""
    if profiles.group_df is None:
        return None
    own = (blocks == profiles.blocks[:, : profiles.width, : profiles.width]).all(axis=(1, 2))
    return np.where(own, profiles.group_df, profiles.group_df.sum())


def singular_message(profiles: Profiles, singular: np.ndarray) -> str:
    """Name the first singular group, the likely cause and the remedies."""
    group = singular[0]
    constant = np.flatnonzero(profiles.se[group] == 0)
    if profiles.counts[group] <= profiles.width:
        rows = profiles.counts[group]
        cause = f"it has {rows:g} row{'s' * int(rows != 1)} and needs {profiles.width + 1} or more"
    elif profiles.cluster_counts is not None and profiles.cluster_counts[group] <= profiles.width:
        held = profiles.cluster_counts[group]
        cause = f"it lies in {held} cluster{'s' * int(held != 1)} and needs {profiles.width + 1}"
    elif np.isnan(profiles.se[group]).any():
        cause = f"its weights, which count as frequencies, sum to only {profiles.sizes[group]:g}"
    elif len(constant):
        cause = f"{listing(profiles.items[at] for at in constant)} does not vary in it"
    else:
        cause = "some combination of its items does not vary"
        cause += " between its clusters" if np.isfinite(profiles.design_df) else ""
    others = f" So is that of {listing(profiles.index[singular[1:]], 4)}." * (len(singular) > 1)
    pool = "pool='singular'" if profiles.joint is None else "pool=True"
    return (
        f"The covariance of {profiles.name(group)} is singular: {cause}.{others} Merge levels, "
        + Message("leave groups or items out with .select()", "use fewer groups or items")
        + f", or pass {pool} to borrow the covariance pooled over all groups."
    )


def free_joint(profiles: Profiles) -> np.ndarray:
    """Return the full covariance of all groups' free items."""
    (count, items), width = profiles.values.shape, profiles.width
    full = profiles.full_covariance().reshape(count, items, count, items)
    return full[:, :width, :, :width].reshape(count * width, -1)
