"""A family's answers with a row for each independent unit, as a model that can also sample."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.errors import DataError
from rankjax.inference.model import Data, Parameters
from rankjax.preference.families.sampling import Answered, Sampler
from rankjax.preference.model import AnswerModel, PredictorModel
from rankjax.preference.predictors.base import Sites, extra_of, utilities


class Answers(NamedTuple):
    """Each array is units × their answers × what one answer has, or is None.

    Attributes:
        x: The formula's columns.
        items: The numbers of the items on offer; None for all of them, in their own order.
        lead: The terms that favour the first of them.
        attributes: Their attribute terms.
        ranks: Their ranks, with 0 for none. Tied items share their first rank.
        unordered: Where there are real ties, marks the items that were not ranked.
        coded: The answer as the family's kernel reads it.
        counts: How often the answer counts. It is zero where it only fills the array.
    """

    x: Any
    items: Any
    lead: Any
    attributes: Any
    ranks: Any
    unordered: Any
    coded: Any
    counts: Any

    def sites(self) -> Sites:
        """Give each answer a site of its own, where the answers lie along one axis."""
        return Sites(jnp.arange(len(self.x)), self.items, self.lead, self.attributes)


@dataclass(frozen=True)
class UnitModel(PredictorModel):
    """Sums ``inner`` within units. Its rows are ``Answers``, and it shares a ``Inputs``.

    Attributes:
        points: Whether the kernel's rows point to their sites.
        merged: Whether a unit's equal answers share an entry, and so cannot be drawn one by one.
    """

    inner: AnswerModel
    points: bool
    sampler: Sampler
    merged: bool = False

    def loglik(self, params: Parameters, data: Data) -> Array:
        counts = data.rows.counts
        values = self.inner.loglik(params, self._inner(data)).reshape(counts.shape)
        return jnp.sum(jnp.where(counts > 0, counts * values, 0), axis=1)

    def entries(self, data: Data) -> int:
        return self._size(data, self.inner.kernel.entries(self.inner.width))

    def work(self, data: Data) -> int:
        return self._size(data, self.inner.kernel.work(self.inner.width))

    def sample(
        self, key: Array, params: Parameters, data: Data, effects: Array | None = None
    ) -> Answers:
        """``effects`` holds units × items, which add to the utilities."""
        if self.merged:
            raise DataError(
                "A respondent has so many answers that model.data holds their counts, and sample "
                "cannot draw each one. Use the fit's simulate(), or a part of the data."
            )
        flat, shape = _flat(data.rows), data.rows.counts.shape
        utility = utilities(params, data.shared._replace(x=flat.x), flat.sites())
        if effects is not None:
            utility += jnp.take_along_axis(effects.repeat(shape[1], axis=0), flat.items, axis=1)
        drawn = self.sampler.draw(key, utility, extra_of(params), _answered(flat))
        return _redrawn(flat, *drawn, shape)

    def guess(self, key: Array, data: Data) -> Answers:
        flat = _flat(data.rows)
        return _redrawn(flat, *self.sampler.guess(key, _answered(flat)), data.rows.counts.shape)

    def guess_loglik(self, data: Data) -> Array | None:
        values, counts = self.sampler.guess_loglik(_answered(_flat(data.rows))), data.rows.counts
        return None if values is None else jnp.sum(counts * values.reshape(counts.shape), axis=1)

    def coded(self, answers: Answers) -> Any:
        """Return the kernel's rows, of answers that lie along one axis."""
        return answers.coded._replace(site=answers.sites().sets) if self.points else answers.coded

    def _inner(self, data: Data) -> Data:
        flat = _flat(data.rows)
        return Data((self.coded(flat), flat.sites()), None, data.shared._replace(x=flat.x))

    def _size(self, data: Data, each: int) -> int:
        return data.rows.counts.size * (4 * self.inner.width + each)


def _flat(answers: Answers) -> Answers:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), answers)


def _answered(flat: Answers) -> Answered:
    return Answered(flat.ranks, flat.unordered, flat.coded)


def _redrawn(flat: Answers, new: Answered, order: Array | None, shape: tuple[int, ...]) -> Answers:
    """Put in the new answers, whose items are the old ones in some ``order``."""
    changed = flat._replace(**new._asdict())
    if order is not None:
        rows = np.arange(len(order))[:, None]
        items, attributes = jax.tree.map(lambda x: x[rows, order], (flat.items, flat.attributes))
        changed = changed._replace(items=items, attributes=attributes)
    return jax.tree.map(
        lambda leaf, old: leaf.astype(old.dtype).reshape(shape + old.shape[1:]), changed, flat
    )
