"""Fix what a decomposition leaves free: its scale, its rotation and its signs."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, unknown_name
from rankjax.errors import DataError

Left = Hashable | Sequence[Hashable] | None
"""The item that lies on the negative side of the first dimension, or a list, one a dimension."""

_SMALLEST_SHARE = 1e-7  # of the first singular value; one found from its square is no finer


def dimension_names(dims: int, prefix: str = "dim") -> list[str]:
    """Label the dimensions from 1."""
    return [f"{prefix}{at + 1}" for at in range(dims)]


def balance(scatter: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take the SVD of a product of two factors, and split the singular values' root between them.

    Args:
        scatter: (..., s, s) the cross-product of the respondents' factor.
        items: (..., m, s) the items' factor.

    Returns:
        The singular values (..., s), and the maps (..., s, s) by which to multiply the
        respondents' and the items' factor. All are NaN where the product's rank is below s.
    """
    finite = np.isfinite(scatter).all(axis=(-2, -1)) & np.isfinite(items).all(axis=(-2, -1))
    sizes, basis = np.linalg.eigh(np.where(finite[..., None, None], scatter, 0))
    roots = np.sqrt(np.maximum(sizes, 0))[..., None, :]
    product = np.where(finite[..., None, None], items, 0) @ (basis * roots)
    _, singular, turn = np.linalg.svd(product, full_matrices=False)
    full_rank = singular[..., -1:] > _SMALLEST_SHARE * singular[..., :1]
    singular = np.where(full_rank, singular, np.nan)
    roots = np.where(full_rank[..., None], roots, np.nan)
    share = np.sqrt(singular)[..., None, :]
    return singular, (basis / roots) @ turn.mT * share, (basis * roots) @ turn.mT / share


def left_positions(left: Left, items: Sequence[Hashable], dims: int) -> list[int | None]:
    """Find the item that sets the direction of each dimension, where one is named."""
    items = list(items)
    names = [left] if isinstance(left, tuple) and left in items else as_names(left)
    if len(names) > dims:
        raise DataError(f"left names {len(names)} columns, but there are only {dims} dimensions.")
    for name in names:
        if name is not None and name not in items:
            raise unknown_name(name, items, "scaled column")
    positions = [None if name is None else items.index(name) for name in names]
    return positions + [None] * (dims - len(names))


def directions(items: np.ndarray, left: Sequence[int | None], lean: float = 0.0) -> np.ndarray:
    """Choose each dimension's sign for the items' coordinates (m, s).

    A named item is made negative. Otherwise the first dimension follows ``lean`` if that is not
    zero, and the item furthest from the origin (the first, among near ties) is made positive.
    """
    size = np.abs(items)
    furthest = (size >= (1 - 1e-4) * size.max(axis=0)).argmax(axis=0)
    signs = np.sign(items[furthest, np.arange(items.shape[1])])
    if abs(lean) > 1e-6:
        signs[0] = np.sign(lean)
    for dimension, at in enumerate(left[: len(signs)]):
        if at is not None:
            signs[dimension] = -1 if items[at, dimension] > 0 else 1
    return signs


def rotate_onto(draws: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Rotate or reflect each of ``draws`` (R, m, s) to lie closest to ``target`` (m, s)."""
    outer, _, inner = np.linalg.svd(np.nan_to_num(draws).mT @ target)
    return draws @ (outer @ inner)


def labelled(table: np.ndarray, terms: Sequence[str], items: pd.Index) -> pd.Series:
    """Flatten a terms × items table to parameters indexed by (term, item)."""
    codes = np.indices(table.shape).reshape(2, -1)
    index = pd.MultiIndex([terms, items], codes, names=["term", "item"], verify_integrity=False)
    return pd.Series(table.ravel(), index=index, name="estimate")
