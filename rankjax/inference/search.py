"""The search for a mixture's best optimum.

Random starts miss some optima and growing from fewer classes misses others, so the search does
both. It then keeps shaking the best fits or replacing one of their classes. The early leaders
are often not the winners, so a start goes on until it has all but stopped below the best fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.classes import Classes, ClassLayout
from rankjax.inference.inversion import invert
from rankjax.inference.model import Data, Model
from rankjax.inference.optimisers import Optimum
from rankjax.inference.quasi_newton import Evaluation, LineSearch, State, in_program
from rankjax.runtime.computing import Runtime

_ROUND = 24  # starts between two looks at the best fits so far
_MOST_STEPS = 500
_PATIENCE = 6  # rounds without a better fit, where optima are many
_CHEAP_WORK = 300_000  # larger problems get smaller rounds
_PARENTS = 4
_SAME_OPTIMUM = 0.005  # in log-likelihood
# On a plateau the increase still to come can be hundreds of times what the next step promises.
_HOPE = 1_000


class Found(NamedTuple):
    """The distinct optima, best first, with the number of starts and how many reached the best."""

    optima: list[Classes]
    starts: int
    hits: int
    value: float = np.nan  # the best one's objective


class _Curvature(NamedTuple):
    """EM's inverse information is ``common + own / class share``: the first guess of BFGS."""

    common: np.ndarray
    own: np.ndarray
    reach: np.ndarray  # the farthest that each parameter may move in one step


@dataclass(frozen=True, eq=False)
class Search:
    """Searches one class count.

    Attributes:
        single: The one-class fit, whose information sets the scale of every move.
        observations: The weighted number of respondents behind it.
    """

    runtime: Runtime
    layout: ClassLayout
    single: Optimum
    observations: float
    random: np.random.Generator

    def run(
        self, starts: int | None, parents: list[Classes] | None, given: Sequence[Classes] = ()
    ) -> Found:
        """Search from ``given`` and random starts, or also by growing ``parents`` by one class.

        Without a number of ``starts``, it goes on until the best fit has stood for some rounds.
        """
        likelihood, grown = self.layout.component, self.layout.classes - 1
        size = int(
            np.clip(_ROUND * _CHEAP_WORK / likelihood.model.work(likelihood.data), 8, _ROUND)
        )
        curvature = self._curvature()
        shared = self.runtime.put((curvature, *self.layout.likelihood.padded()))
        varying = int(self.layout.varying.sum())
        corner = slice(len(self.layout.varying), len(self.layout.varying) + varying)
        root = np.linalg.cholesky(curvature.own[corner, corner] * self.observations / varying)
        if parents is None:
            fresh = [*given, *(self._fresh(root) for _ in range(starts or size * grown))]
            return self._summarise(*self._maximise(fresh, shared, np.zeros(0)), len(fresh))

        # The parent with one class halved is no worse than it, so the deviance never rises.
        fits, values = self._maximise(
            [self._split(parents[0], 0, np.zeros(varying))], shared, np.zeros(0)
        )
        count = max(starts // 2, min(starts, size)) if starts else size * (grown + 1) // 3
        batch = [
            self._fresh(root) if at % 2 else self._grown(self._pick(parents), root)
            for at in range(count)
        ]
        tried, idle, rugged = 0, 0, False
        while batch:
            reached, objectives = self._maximise(batch, shared, values)
            close = self._closeness(objectives)
            idle = 0 if objectives.max() > values.max() + close else idle + 1
            # Few starts at the top, or a late improvement, are signs of many optima.
            rugged |= idle == 0 if tried else np.mean(objectives >= objectives.max() - close) < 0.3
            fits, values, tried = fits + reached, np.r_[values, objectives], tried + len(batch)
            found = self._summarise(fits, values, tried)
            patient = idle < (_PATIENCE if rugged else 1)
            count = min(size, starts - tried) if starts else size * patient
            batch = [self._next(turn, parents, found.optima, root) for turn in range(count)]
        return found

    def _closeness(self, values: np.ndarray) -> float:
        return max(_SAME_OPTIMUM, max(1e-7, 10 * self.runtime.tolerance) * abs(values.max()))

    def _maximise(
        self, batch: list[Classes], shared: tuple[_Curvature, Data, Array], known: np.ndarray
    ) -> tuple[list[Classes], np.ndarray]:
        layout, likelihood = self.layout, self.layout.likelihood

        def rarity(start: Classes) -> np.ndarray:
            inverse = 1 / np.maximum(layout.priors(start.logits), 0.01)[:, None]
            spread = (np.broadcast_to(inverse, part.shape) for part in start[1:])
            return layout.pack(Classes(np.zeros(len(start.base)), *spread))

        items = np.array([layout.pack(each) for each in batch]), np.array([*map(rarity, batch)])
        kept = known[self._distinct(known)] if len(known) >= _PARENTS else known
        worthwhile = kept[-1] if len(kept) == _PARENTS else -np.inf
        tolerance = self.runtime.dtype.type(max(5e-9, self.runtime.tolerance / 10))
        vectors, values, _ = self.runtime.map(
            _maximise_from,
            items,
            *shared,
            tolerance,
            np.int32(_MOST_STEPS),
            self.runtime.dtype.type(worthwhile),
            item_bytes=32 * (likelihood.model.entries(likelihood.data) + items[0].shape[1] ** 2),
            steady=True,
            model=likelihood.model,
        )
        return [layout.unpack(vector) for vector in vectors], np.nan_to_num(values, nan=-np.inf)

    def _distinct(self, values: np.ndarray) -> np.ndarray:
        """Return the positions of the best few different optima."""
        order = np.argsort(-values, kind="stable")
        apart = values[order[1:]] < values[order[:-1]] - self._closeness(values)
        return order[np.r_[True, apart]][:_PARENTS]

    def _summarise(self, fits: list[Classes], values: np.ndarray, starts: int) -> Found:
        hits = min(int((values >= values.max() - self._closeness(values)).sum()), starts)
        return Found([fits[at] for at in self._distinct(values)], starts, hits, values.max())

    def _curvature(self) -> _Curvature:
        layout, information = self.layout, self.single.information
        assert information is not None
        varying, size = layout.varying, len(layout.varying)
        own = invert(information[np.ix_(varying, varying)])[0]
        # When a common parameter moves, every class's own parameters follow it.
        follow = np.eye(size)[:, ~varying]
        follow[varying] = -own @ information[np.ix_(varying, ~varying)]
        rows = layout.membership
        gram = np.full((1, 1), layout.component.weights.sum())
        if rows is not None:
            gram = rows.T @ (rows * layout.component.weights[:, None])

        total = size + layout.slots * (len(own) + len(gram))
        common, blocks = np.zeros((2, total, total))
        common[:size, :size] = follow @ invert(follow.T @ information @ follow)[0] @ follow.T
        end = size + layout.slots * len(own)
        blocks[size:end, size:end] = np.kron(np.eye(layout.slots), own)
        blocks[end:, end:] = np.kron(np.eye(layout.slots), invert(gram)[0])
        reach = np.sqrt(np.diag(common + blocks) * self.observations)
        reach[end:] *= np.sqrt(layout.component.weights.sum() / self.observations)
        return _Curvature(common, blocks, np.where(reach > 0, 2 * reach, 1))

    def _pick(self, optima: list[Classes]) -> Classes:
        """Choose among the best fits, mostly the very best."""
        return optima[min(self.random.geometric(0.5), len(optima)) - 1]

    def _noise(self, root: np.ndarray, count: int, least: float, most: float) -> np.ndarray:
        """Shifts whose length is measured in standard deviations of one respondent's answer."""
        radius = self.random.uniform(least, most)
        return radius * self.random.standard_normal((count, len(root))) @ root.T

    def _fresh(self, root: np.ndarray) -> Classes:
        shifts = self._noise(root, self.layout.classes, 0.3, 2.0)
        return Classes(self.single.vector, shifts, np.zeros((len(shifts), self.layout.terms)))

    def _grown(self, parent: Classes, root: np.ndarray) -> Classes:
        """Split a class in two, or add a light one near it."""
        chosen = int(self.random.integers(len(parent.shifts)))
        if self.random.random() < 0.5:
            return self._split(parent, chosen, self._noise(root, 1, 0.3, 1.0)[0])
        logits = parent.logits[chosen].copy()
        logits[0] += np.log(0.03 / max(self.layout.priors(parent.logits)[chosen], 1e-12))
        shift = parent.shifts[chosen] + self._noise(root, 1, 1.0, 3.0)[0]
        return Classes(
            parent.base, np.vstack([parent.shifts, shift]), np.vstack([parent.logits, logits])
        )

    def _split(self, parent: Classes, chosen: int, offset: np.ndarray) -> Classes:
        shifts, logits = (np.vstack([part, part[chosen]]) for part in parent[1:])
        shifts[[chosen, -1]] += [offset, -offset]
        logits[[chosen, -1], 0] -= np.log(2)
        return Classes(parent.base, shifts, logits)

    def _next(
        self, turn: int, parents: list[Classes], best: list[Classes], root: np.ndarray
    ) -> Classes:
        """In turn: grow a parent, shake a good fit, or replace one of its classes."""
        if turn % 3 == 0:
            return self._grown(self._pick(parents), root)
        fit = self._pick(best)
        if turn % 3 == 1:
            return fit._replace(shifts=fit.shifts + self._noise(root, len(fit.shifts), 0.3, 1.2))
        dropped = self.random.integers(len(fit.shifts))
        rest = (np.delete(part, dropped, axis=0) for part in fit[1:])
        return self._grown(Classes(fit.base, *rest), root)


def _maximise_from(
    item: tuple[Array, Array],
    curvature: _Curvature,
    data: Data,
    weights: Array,
    tolerance: Array,
    steps: Array,
    worthwhile: Array,
    *,
    model: Model,
) -> tuple[Array, Array, Array]:
    """Return the optimum, its objective and the evaluations used.

    It stops when the promised gain is below ``tolerance`` times the objective's size, or when the
    objective ``worthwhile`` is out of reach.
    """

    def objective(vector: Array) -> Array:
        params = model.tree(vector)
        return model.total(params, data, weights) - model.penalty(params, data)

    def unfinished(state: State[Array]) -> Array:
        least = tolerance * jnp.abs(state.value)
        promising = (state.gain > least) & (state.value + _HOPE * state.gain > worthwhile)
        # Backing up further would only chase rounding errors.
        visible = state.length * state.gain > least / 20
        return promising & visible & (state.evaluations < steps) & (state.length > 1e-10)

    start, rarity = item
    last = in_program(
        lambda vector: Evaluation(*jax.value_and_grad(objective)(vector)),
        LineSearch(lambda _, step: jnp.max(jnp.abs(step) / curvature.reach)),
        unfinished,
        start,
        curvature.common + rarity[:, None] * curvature.own,
    )
    return last.vector, last.value, last.evaluations
