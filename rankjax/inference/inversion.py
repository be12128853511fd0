"""Invert information matrices, and find the parameters that they leave unidentified."""

import numpy as np

_LEAST_EIGENVALUE = 1e-10
_SMALL = 200  # importing SciPy takes longer than NumPy does on such a matrix


def invert(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse, and which parameters lie along a flat or falling direction.

    Those get huge variances rather than NaN, so that the others stay usable.
    """
    size = len(information)
    if size == 0:
        return information, np.zeros(0, dtype=bool)
    diagonal = np.abs(np.diag(information))
    scale = 1 / np.sqrt(np.where(diagonal > 1e-200, diagonal, 1))
    scaled = information * scale[:, None]
    scaled *= scale
    inverse = _by_cholesky(scaled)
    if inverse is not None and np.diag(inverse).max() * _LEAST_EIGENVALUE < 1:
        inverse *= scale[:, None]
        inverse *= scale
        return inverse, np.zeros(size, dtype=bool)
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    flat = (vectors[:, values < 10 * _LEAST_EIGENVALUE] ** 2).sum(axis=1) > 1e-4
    vectors *= scale[:, None]
    return (vectors / np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T, flat


def _by_cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """Invert a matrix, which may be overwritten, if it is positive definite."""
    if len(matrix) <= _SMALL:
        try:
            root = np.linalg.inv(np.linalg.cholesky(matrix))
        except np.linalg.LinAlgError:
            return None
        return root.T @ root
    from scipy.linalg import lapack

    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        return None
    inverse = lapack.dpotri(factor, overwrite_c=True)[0]
    inverse += np.triu(inverse, 1).T
    return inverse
