"""Answers laid out respondent by respondent, in batches of equal shape."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from rankjax.data.answers.base import Answers
from rankjax.errors import DataError
from rankjax.preference.families.base import Family
from rankjax.preference.families.coding import Kernel
from rankjax.preference.model import Contexts
from rankjax.preference.predictors.base import Inputs, Sites
from rankjax.preference.predictors.labelled import LabelledPredictor
from rankjax.runtime.batching import batch_size
from rankjax.runtime.padding import bucket, pad_rows

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_IN_BATCH, _BATCH_WORK = 32, 2**16
_PROGRAM_WORK = 2**18  # padding that costs less than this is not worth another compilation


class Panel(NamedTuple):
    """One respondent's answers: the kernel's rows, each one's own site, and their counts."""

    rows: Any
    sites: Sites
    counts: Any


class Batches(NamedTuple):
    """Respondents with about equally many answers, as batches × respondents.

    Attributes:
        members: Their numbers; -1 pads the last batch, with a copy of the last respondent.
        answers: The numbers of their answers, along one more axis. Padding has no count.
    """

    members: np.ndarray
    answers: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class SeparateAnswers:
    """A family's coding in which no two answers share a site, as no two respondents can.

    Attributes:
        shared: Whether the kernel's rows point to their sites.
        width: The number of items at a site.
    """

    kernel: Kernel
    rows: Any
    sites: Sites
    shared: bool
    width: int
    inputs: Inputs

    @property
    def work(self) -> int:
        """Roughly how many numbers one answer takes to evaluate."""
        return 4 * self.width + self.kernel.work(self.width)

    def widened(self, wide: bool) -> "SeparateAnswers":
        """Allow for utilities that lie far apart, if ``wide``."""
        return replace(self, kernel=self.kernel.widened()) if wide else self

    def panels(self, batches: Batches) -> Panel:
        """Gather the batches' answers."""
        rows, sites = jax.tree.map(lambda leaf: leaf[batches.answers], (self.rows, self.sites))
        if self.shared:
            own = np.arange(batches.answers.shape[-1], dtype=np.int32)
            rows = rows._replace(site=np.broadcast_to(own, batches.answers.shape))
        return Panel(rows, sites, batches.counts)


def separate_answers(
    family: Family,
    answers: Answers,
    predictor: LabelledPredictor,
    inputs: Inputs,
    contexts: Contexts,
) -> SeparateAnswers:
    """Code answers with a context for each."""
    coding = family._code(answers, np.arange(len(answers.sets), dtype=np.int32), predictor.extra)
    if coding.kernel.kind != "exact":
        raise DataError(
            "Random effects need each answer's exact probability at every draw, which is out of "
            "this model's reach for so many answers of so many items. Use model='plackett_luce'."
        )
    sites = contexts.sites(contexts.of_answer[coding.contexts], coding.items)
    if coding.shared:
        sites = jax.tree.map(lambda leaf: leaf[coding.rows.site], sites)
    width = len(answers.items) if coding.items is None else coding.items.shape[1]
    return SeparateAnswers(coding.kernel, coding.rows, sites, coding.shared, width, inputs)


def batched(counts: "csr_array", work: int, chosen: np.ndarray | None = None) -> Iterator[Batches]:
    """Lay out respondents × answers, or those marked as ``chosen``, given each answer's work."""
    lengths = np.diff(counts.indptr).astype(np.int64)
    for alike in _similar_lengths(lengths, work):
        members, longest = alike if chosen is None else alike[chosen[alike]], lengths[alike].max()
        places = np.arange(longest if longest <= 16 else bucket(int(longest)))
        size = 1 << batch_size(len(places) * work, _BATCH_WORK, _MOST_IN_BATCH).bit_length() - 1
        total = -(-len(members) // size) * size
        own = pad_rows(members, total, "edge")
        links = counts.indptr[own, None] + np.minimum(places, lengths[own, None] - 1)
        repeats = counts.data[links] * (places < lengths[own, None])
        parts = np.where(np.arange(total) < len(members), own, -1), counts.indices[links], repeats
        yield Batches(*(part.reshape(total // size, size, *part.shape[1:]) for part in parts))


def _similar_lengths(lengths: np.ndarray, work: int) -> Iterator[np.ndarray]:
    """Split off the respondents with few answers, for as long as that halves the work."""
    members = np.flatnonzero(lengths)
    while len(members):
        own = lengths[members]
        ordered = np.sort(own)
        saved = np.arange(1, len(own) + 1) * (ordered[-1] - ordered)
        worthwhile = saved.max() > max(_PROGRAM_WORK / work, len(own) * ordered[-1] / 2)
        cut = ordered[saved.argmax()] if worthwhile else 0
        yield members[own > cut]
        members = members[own <= cut]
