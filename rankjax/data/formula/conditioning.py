"""Refuse collinear columns, and find a basis in which nearly collinear ones can be fitted."""

from collections.abc import Sequence

import numpy as np

from rankjax.errors import DataError, listing, quote

# A column's cancellation is the summed length of the multiples of columns that leave its residual,
# over the length of that residual: 3e3 for five calendar years, 4e10 for their cubes.
_NEEDS_BASIS = 1e3
_ROUNDING_ONLY = 1e13
_LEAST_SHARE_OF_SPREAD = 1e-9
_USUAL_SIZES = 1e-3, 1e6  # of a column's values; optimisers take steps of about 1 to be modest
_EXACT_BITS = 21  # two such numbers multiply, and 2,048 products add, without rounding


def check_full_rank(matrix: np.ndarray, names: Sequence[str]) -> None:
    """Refuse a design matrix with an empty or redundant column, naming the columns involved."""
    stable_basis(matrix, names)


def stable_basis(matrix: np.ndarray, names: Sequence[str]) -> np.ndarray | None:
    """Check the rank, and return a basis for the columns, or None if they are fine as they are.

    The basis is upper triangular, and coefficients ``c`` of ``in_basis(matrix, basis)`` are
    ``basis @ c`` of the matrix's own. Nearly collinear columns become orthogonal, with a mean
    square of 1. Where only their units are extreme, the basis is diagonal.
    """
    triangle = _triangle(matrix)
    norms = np.linalg.norm(triangle, axis=0)
    if not norms.all():
        raise DataError(
            f"The term {listing(np.array(names)[norms == 0])} is zero in every row that has "
            "weight: the level or combination is empty. Merge levels or drop the term."
        )
    triangle /= norms
    residuals = np.abs(np.diag(triangle))
    redundant = residuals * _ROUNDING_ONLY <= 1
    for at in np.flatnonzero(residuals <= _LEAST_SHARE_OF_SPREAD):
        redundant[at] |= residuals[at] * norms[at] <= _LEAST_SHARE_OF_SPREAD * _spread(
            matrix[:, at]
        )
    usable = int(np.append(redundant, True).argmax())
    inverse = np.triu(np.linalg.inv(triangle[:usable, :usable]))
    cancellation = np.abs(inverse).sum(axis=0)
    usable = int(np.append(cancellation > _ROUNDING_ONLY, True).argmax())
    if usable < len(names):
        raise _collinear(names, inverse[:usable, :usable] @ triangle[:usable, usable])
    if cancellation.max(initial=0) < _NEEDS_BASIS:
        return _rescaling(matrix, norms)
    basis = inverse * np.sign(np.diag(inverse)) * np.sqrt(len(matrix)) / norms[:, None]
    if (matrix[:, 0] == 1).all():
        basis[0, 0] = 1  # an intercept stays exactly what it is
    return basis


def restricted_basis(matrix: np.ndarray, names: Sequence[str], freer: np.ndarray) -> np.ndarray:
    """Return a basis in which column j takes in column i only where ``freer[i, j]``.

    A restriction on a column's coefficients survives only if those mixed into it have no more.
    """
    basis, alike = np.eye(len(names)), freer & freer.T
    for group in np.unique(alike, axis=0):
        own = np.flatnonzero(group)
        order = np.r_[np.flatnonzero(freer[:, own[0]] & ~group), own]
        found = stable_basis(matrix[:, order], [names[at] for at in order])
        if found is not None:
            basis[np.ix_(order, own)] = found[:, -len(own) :]
    return basis


def in_basis(matrix: np.ndarray, basis: np.ndarray | None) -> np.ndarray:
    """Return ``matrix @ basis`` to full precision, though its terms all but cancel."""
    if basis is None:
        return matrix
    # The leading bits multiply exactly, so only the much smaller remainders are rounded.
    units = np.ldexp(1.0, np.frexp(np.abs(matrix).max(axis=0, initial=0))[1])
    left, right = matrix / units, basis * units[:, None]
    left_lead, right_lead = _leading_bits(left, axis=1), _leading_bits(right, axis=0)
    return left_lead @ right_lead + (left_lead @ (right - right_lead) + (left - left_lead) @ right)


def _rescaling(matrix: np.ndarray, norms: np.ndarray) -> np.ndarray | None:
    """Bring columns of extreme size near 1, by powers of two. One stray value is not their size."""
    probe = np.sort(np.abs(matrix[:: 1 + len(matrix) // 1_000]), axis=0)
    zeros = len(probe) - np.count_nonzero(probe, axis=0)
    medians = probe[(zeros + len(probe) - 1) // 2, np.arange(len(norms))]
    sizes = np.where(medians > 0, medians, norms)
    extreme = (sizes < _USUAL_SIZES[0]) & (probe[-1] < 10 * _USUAL_SIZES[0])
    extreme |= sizes > _USUAL_SIZES[1]
    return np.diag(np.ldexp(1.0, -np.frexp(sizes)[1] * extreme)) if extreme.any() else None


def _leading_bits(matrix: np.ndarray, axis: int) -> np.ndarray:
    exponent = np.frexp(np.abs(matrix).max(axis=axis, keepdims=True))[1]
    step = np.ldexp(1.0, exponent - _EXACT_BITS)
    return np.rint(matrix / step) * step


def _triangle(matrix: np.ndarray) -> np.ndarray:
    """Return the square R of the matrix's QR factors."""
    width = matrix.shape[1]
    # Blocks that fit the processor's cache factorise much faster than one tall matrix.
    block = max(2_000, 20 * width)
    if len(matrix) > block:
        parts = np.array_split(matrix, -(-len(matrix) // block))
        matrix = np.vstack([np.linalg.qr(part, mode="r") for part in parts])
    triangle = np.zeros((width, width))
    triangle[: len(matrix)] = np.linalg.qr(matrix, mode="r")
    return triangle


def _spread(column: np.ndarray) -> float:
    """Return a column's length without its offset, which an interaction has in some rows only."""
    sizes = np.abs(column[column != 0])
    return float(np.linalg.norm(sizes - sizes.mean()))


def _collinear(names: Sequence[str], shares: np.ndarray) -> DataError:
    least = 1e-7 * min(1, np.abs(shares).max())
    partners = [name for name, share in zip(names, shares, strict=False) if abs(share) > least]
    return DataError(
        f"The term {quote(names[len(shares)])} is collinear with {listing(partners)}, so their "
        "effects cannot be told apart. Drop one of them, or write a high power as 'poly(x, 4)'."
    )
