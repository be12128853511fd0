"""How the caller's rows and independent units lie behind the rows of a likelihood."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankjax.data.rows import UsedRows

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Clusters(NamedTuple):
    """Independent units: their counts of each row, and how many of each there are."""

    counts: "csr_array"
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Sample:
    """The links from the caller's rows to a likelihood's.

    Attributes:
        groups: For each of the caller's rows its row of the likelihood, or -1 if it was left out.
        total_weight: The weighted number of observations.
        spread: Where a caller's row feeds several rows of the likelihood, the matrix of its
            counts; ``groups`` then points into this matrix.
        notes: Cautions beyond those of ``rows``.
        joint: Whether the model takes all of a respondent's rows as one observation.
        unlinked: Whether it does so without terms that link that respondent's answers.
    """

    rows: UsedRows
    groups: np.ndarray
    total_weight: float
    spread: "csr_array | None" = None
    notes: tuple[str, ...] = ()
    joint: bool = False
    unlinked: bool = False

    def counts(self, size: int) -> "csr_array":
        """Return the caller's rows × the likelihood's ``size`` rows."""
        from scipy import sparse

        if self.spread is not None:
            return self.spread
        kept = np.flatnonzero(self.groups >= 0)
        links = np.ones(len(kept)), (kept, self.groups[kept])
        return sparse.csr_array(links, shape=(len(self.groups), size))

    def feeding(self, marked: np.ndarray) -> np.ndarray:
        """Return the positions of the caller's rows that feed the marked rows."""
        return np.flatnonzero(self.counts(len(marked)) @ marked.astype(float))
