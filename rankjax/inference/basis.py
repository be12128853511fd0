"""Parameters that were fitted in a well-conditioned basis, and are reported in the user's."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DiagonalBlocks = Sequence["csr_array | np.ndarray"]
"""The bases of consecutive runs of parameters."""


def along_diagonal(blocks: DiagonalBlocks) -> "csr_array":
    """Join the bases of consecutive runs into one."""
    from scipy import sparse

    return sparse.block_diag([sparse.coo_array(block) for block in blocks], format="csr")


class ParameterBasis(NamedTuple):
    """Working estimates, and the entries of the sparse matrix that takes them to the user's."""

    working: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, working: np.ndarray, blocks: DiagonalBlocks) -> "ParameterBasis | None":
        """Join the blocks along the diagonal; without any, the parameters are the user's own."""
        if not blocks:
            return None
        joined = along_diagonal(blocks).tocoo()
        return cls(working, joined.row, joined.col, joined.data)

    @property
    def matrix(self) -> "csr_array":
        """The user's parameters × the working ones."""
        from scipy import sparse

        return sparse.csr_array((self.values, (self.rows, self.columns)))


def users_values(working: np.ndarray, basis: ParameterBasis | None) -> np.ndarray:
    """Take working parameters to the user's."""
    return working if basis is None else basis.matrix @ working


def users_cov(basis: ParameterBasis | None, cov: np.ndarray) -> np.ndarray:
    """Take a covariance of working parameters to the user's."""
    if basis is None:
        return cov
    matrix = basis.matrix
    mapped = matrix @ (matrix @ cov).T
    return (mapped + mapped.T) / 2


def working_contrasts(basis: ParameterBasis, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal contrasts of working parameters that span ``rows``, and how they do.

    ``rows @ users == loadings @ contrasts @ working``. The rows themselves are all but parallel.
    """
    mapped = rows @ basis.matrix
    used, contrasts = mapped.any(axis=0), np.zeros(mapped.shape)
    directions, triangle = np.linalg.qr(mapped[:, used].T)
    contrasts[:, used] = directions.T
    return contrasts, triangle.T
