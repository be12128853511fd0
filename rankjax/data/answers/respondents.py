"""Link answers to the respondents who gave them, for clustered errors, designs and classes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rankjax.data.answers.base import Answers
from rankjax.data.answers.sample import Clusters, Sample
from rankjax.data.frames import require_columns
from rankjax.data.grouping import level_codes
from rankjax.data.long_tables import plain_label
from rankjax.data.observations import Observations
from rankjax.data.pair_codes import positions
from rankjax.errors import DataError, quote


@dataclass(frozen=True, eq=False)
class Respondents:
    """The people behind the rows.

    Attributes:
        frame: The caller's rows.
        owners: Each row's respondent, or None if each row is one.
        cells: Each respondent's position among the likelihood's units, or -1 if left out.
        clusters: Those units' answers; None where each unit is one answer.
        task: The column that names a respondent's tasks, if there is one.
    """

    frame: pd.DataFrame
    owners: np.ndarray | None
    index: pd.Index
    weights: np.ndarray
    cells: np.ndarray
    clusters: Clusters | None = None
    task: Hashable | None = None

    def table(self, names: Sequence[Hashable]) -> pd.DataFrame:
        """Return some columns with one row a respondent."""
        frame = self.frame[require_columns(self.frame, names)]
        if self.owners is None:
            return frame
        first = np.unique(self.owners, return_index=True)[1]
        for name in names:
            codes = level_codes(frame[name])[0]
            differs = codes != codes[first][self.owners]
            if differs.any():
                owner = self.owners[row := int(differs.argmax())]
                one, two = (
                    f"{quote(frame[name].iloc[at])} in {self._place(at)}"
                    for at in (first[owner], row)
                )
                raise DataError(
                    f"Column {quote(name)} varies within respondent {quote(self.index[owner])}, "
                    f"who has only one class: it is {one} and {two}. Correct it, or use columns "
                    "that describe the respondent."
                )
        return frame.iloc[first].set_axis(self.index)

    def _place(self, row: int) -> str:
        if self.task is None:
            return f"row {quote(self.frame.index[row])}"
        return f"task {quote(self.frame[self.task].iloc[row])}"

    def find(self, fitted: Observations, new: Observations) -> np.ndarray:
        """Return the unit of each new row's respondent, or -1 for one who was not fitted."""
        labels = new._respondent_labels()
        if labels is None or fitted._respondent_labels() is None:
            return np.full(len(new), -1)
        codes, names = pd.factorize(labels)
        found = positions(self.index, names)
        if (found < 0).all():  # one file may hold as text what the other holds as numbers
            texts = pd.Index([plain_label(name) for name in self.index.tolist()])
            found = positions(texts, map(plain_label, names.tolist())) if texts.is_unique else found
        return np.append(self.cells, -1)[found[codes]]

    def units_of(self, fitted: Observations, data: Observations) -> np.ndarray:
        """As ``find``, where the fitted rows need no names, and a covariate may hold them."""
        if data.covariates is fitted.covariates:
            return self.cells[self.positions(fitted)]
        labels = fitted._respondent_labels()
        unnamed = data._respondent_labels() is None
        if unnamed and labels is not None and labels.name in data.covariates:
            data = replace(data, _respondent=labels.name)
        return self.find(fitted, data)

    def positions(self, fitted: Observations) -> np.ndarray:
        """Return each of this process's fitted rows' position among the respondents."""
        owners, index = fitted._owners()
        return owners if self.index.equals(index) else self.index.get_indexer(index)[owners]

    @property
    def units(self) -> Clusters | None:
        """The clusters of a likelihood that has one row a respondent."""
        if self.clusters is None:
            return None
        from scipy import sparse

        weights = self.clusters.weights
        return Clusters(sparse.eye_array(len(weights), format="csr"), weights)

    def as_units(self, sample: Sample) -> Sample:
        """Link the caller's rows to a likelihood that has one row a respondent."""
        if self.clusters is None:
            return sample
        from scipy import sparse

        rows = np.arange(len(self.frame))
        owners = rows if self.owners is None else self.owners
        shares = 1 / np.bincount(owners)[owners], (rows, owners)
        mean = sparse.csr_array(shares, shape=(len(rows), len(self.index)))
        return replace(
            sample,
            groups=np.where(self.cells[owners] >= 0, rows, -1),
            spread=mean[:, np.flatnonzero(self.cells >= 0)],
            total_weight=float(self.clusters.weights.sum()),
        )


def find_respondents(data: Observations, answers: Answers, weighted: bool) -> Respondents | None:
    """Return the respondents, or None if the data do not say who answered.

    A row's weight repeats it within its respondent, unless respondents are ``weighted`` whole.
    """
    sample, named = answers.sample, data._respondent is not None
    weights = sample.rows.weights
    if not named and answers.one_a_row:
        return Respondents(data._frame, None, data.index, weights, sample.groups)
    if not (named or data._row_is_respondent):
        return None
    from scipy import sparse

    owners, index = data._owners()
    repeats, own = np.ones(len(data)), weights
    if named and (weighted or sample.joint):
        own = _respondent_weights(weights, owners, index)
    elif named:
        repeats, own = weights, np.ones(len(index))
    rows = np.flatnonzero(repeats * sample.rows.kept)
    present = np.bincount(owners[rows], minlength=len(index)) > 0
    cells, size = np.where(present, present.cumsum() - 1, -1), len(answers.weights)
    # A row that is one answer links straight to it.
    targets, width = (sample.groups[rows], size) if sample.spread is None else (rows, len(data))
    links = repeats[rows], (cells[owners[rows]], targets)
    counts = sparse.csr_array(links, shape=(present.sum(), width))
    clusters = Clusters(counts if sample.spread is None else counts @ sample.spread, own[present])
    task = None if data._row_labels is None else data._row_labels[1]
    return Respondents(data._frame, owners if named else None, index, own, cells, clusters, task)


def check_whole_respondents(owners: np.ndarray, index: pd.Index, clusters: np.ndarray) -> None:
    """Refuse a design's clusters if they take one respondent's rows as independent."""
    own = np.empty(len(index), dtype=clusters.dtype)
    own[owners] = clusters
    split = own[owners] != clusters
    if split.any():
        raise DataError(
            f"The design puts the rows of respondent {quote(index[owners[split.argmax()]])} in "
            "different clusters, so its standard errors would take them as independent. Give "
            f"the design clusters={quote(index.name)}, or clusters that hold whole respondents."
        )


def _respondent_weights(weights: np.ndarray, owners: np.ndarray, index: pd.Index) -> np.ndarray:
    means = np.bincount(owners, weights) / np.bincount(owners)
    uneven = ~np.isclose(weights, means[owners], rtol=1e-9)
    if uneven.any():
        raise DataError(
            f"The design gives the rows of respondent {quote(index[owners[uneven.argmax()]])} "
            "different weights, but a mixture weights whole respondents. Give each one weight."
        )
    return means
