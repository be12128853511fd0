"""Run the programs of random effects over all respondents, a block at a time."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from rankjax.kernels.normal_effects import Quadratic
from rankjax.preference.populations.normal import programs
from rankjax.preference.populations.normal.effects import NormalEffects
from rankjax.preference.populations.normal.panels import Batches, SeparateAnswers, batched
from rankjax.preference.populations.normal.programs import Conditional, Person, Sums
from rankjax.runtime.batching import batch_size, slices
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import bucket

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RULES, _RULE_ENTRIES = 64, 2**22
_CHUNK_WORK = 2**18
_APPROXIMATE_WORK = 2_000  # past this, a kernel's cheap relative is good enough to guide the draws


class Totals(NamedTuple):
    """What a pass over the respondents found, with parameters in the order of the vector.

    Attributes:
        scores: Respondents × parameters.
        noise: For each independent set of draws, its respondents' weighted ``Integral.noise``.
        each: Each respondent's ``Integral``, without the two fields above.
    """

    sums: Sums
    scores: np.ndarray
    noise: np.ndarray | None = None
    each: programs.Integral | None = None


class Integrator:
    """The respondents, and for each the quadratic log-likelihood that guides the draws.

    ``counts`` is respondents × answers. Passes leave out those who are not marked as ``chosen``.
    """

    def __init__(
        self,
        runtime: Runtime,
        effects: NormalEffects,
        answers: SeparateAnswers,
        counts: "csr_array",
        weights: np.ndarray,
        seed: int,
        quadratics: Quadratic | None = None,
        chosen: np.ndarray | None = None,
    ) -> None:
        self.runtime, self.effects, self.answers = runtime, effects, answers
        self.weights, self.seed, size = weights, seed, len(effects.predictor.items) - 1
        self.groups = list(batched(counts, answers.work, chosen))
        self.x = answers.inputs.x[answers.sites.sets[counts.indices[counts.indptr[:-1]]]]
        self.signs = draw_signs(len(weights), size, seed)
        shapes = (len(weights), size), (len(weights), size, size)
        self.quadratics = quadratics or Quadratic(*(np.zeros(each, np.float32) for each in shapes))

    def adapt(self, vector: np.ndarray) -> Totals:
        """Move the quadratics toward the posteriors, and return their approximate scores."""
        size = self.signs.shape[1]
        rules = adapting_rules(size, self.seed)
        sums, scores = None, np.zeros((len(self.weights), len(vector)))
        for members, (own, rest) in self._blocks(programs.adapt, vector, rules, size**2):
            sums, stored = _added(sums, own), (self.quadratics, scores)
            _store(stored, members, (rest[0], rest[1][..., self.effects.order]))
        assert sums is not None
        return Totals(sums, scores)

    def integrate(self, vector: np.ndarray, draws: int, *, curved: bool) -> Totals:
        """Integrate by so many draws. With ``curved``, find the information and covariances."""
        rules, order = integration_rules(self.signs.shape[1], draws, self.seed), self.effects.order
        count, kept = len(self.weights), None
        sums, scores = None, np.zeros((count, len(vector)))
        noise = np.zeros((len(rules), len(vector) + 1))
        blocks = self._blocks(programs.integrate, vector, rules, len(vector) ** 2, np.bool_(curved))
        for members, (own, found) in blocks:
            sums, real = _added(sums, own), members[members >= 0]
            _store(scores, members, found.scores[..., order])
            np.add.at(
                noise, real % len(rules), self.weights[real, None] * found.noise[members >= 0]
            )
            found = found._replace(scores=None, noise=None, cov=found.cov if curved else None)
            kept = kept or jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape[2:])), found)
            _store(kept, members, found)
        assert sums is not None
        sums = sums._replace(information=sums.information[np.ix_(order, order)])
        return Totals(sums, scores, noise[:, np.r_[order, -1]], kept)

    def draws(self, vector: np.ndarray, count: int) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield some respondents' numbers, their standardised draws, and the draws' log weights."""
        rules = integration_rules(self.signs.shape[1], count, self.seed)
        for members, found in self._blocks(programs.draw, vector, rules, 32 * rules[0].size):
            yield members[members >= 0], *(part[members >= 0] for part in found)

    def _blocks(
        self,
        program: Callable[..., Any],
        vector: np.ndarray,
        rules: np.ndarray,
        size: int,
        *more: Any,
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Yield some batches' members, and what the program gave: ``size`` numbers a batch."""
        runtime, draws = self.runtime, rules.shape[-1]
        population = self.effects.standardised(vector, self.answers.inputs)
        shared = runtime.put((population, rules, *more))
        for group in self.groups:
            model = conditional(self.effects, self.answers, group, draws)
            if program is programs.adapt and self.answers.work > _APPROXIMATE_WORK:
                model = replace(
                    model, kernel=model.kernel.approximation(self.answers.width) or model.kernel
                )
            length = group.members.shape[1]
            step = batch_size(size + length * self.signs.shape[1] ** 2, runtime.floats, 256)
            cost = 8 * (size + 8 * length * (draws * len(vector) + _CHUNK_WORK))
            cost = cost if runtime.devices[0].platform != "cpu" else cost // length
            for run in slices(len(group.members), step * len(runtime.devices)):
                block = Batches(*(part[run] for part in group))
                people = self._people(block, len(rules))
                options = {"item_bytes": cost, "steady": True, "model": model}
                yield block.members, runtime.map(program, people, *shared, **options)

    def _people(self, block: Batches, rules: int) -> Person:
        real = block.members >= 0
        own = np.where(real, block.members, block.members.max())
        quadratic = Quadratic(*(part[own] for part in self.quadratics))
        rule, weights = (own % rules).astype(np.int32), self.weights[own] * real
        return Person(
            self.answers.panels(block), self.x[own], weights, quadratic, rule, self.signs[own]
        )


def conditional(
    effects: NormalEffects, answers: SeparateAnswers, group: Batches, draws: int
) -> Conditional:
    """Return the programs' static part, with as many draws at once as suit a processor's cache."""
    most = max(_CHUNK_WORK // (group.answers.shape[-1] * answers.work), 8)
    chunk = max(size for size in range(1, min(most, draws) + 1) if draws % size == 0)
    return Conditional(effects.predictor.packing, answers.kernel, effects.within, chunk)


def population_draws(size: int, draws: int, seed: int) -> np.ndarray:
    """Return ``size`` × ``draws`` evenly spread standard normal points."""
    return integration_rules(size, draws, seed)[0]


def draw_signs(respondents: int, size: int, seed: int) -> np.ndarray:
    """Return the signs that make each respondent's draws differ from those of others."""
    return np.random.default_rng(seed).choice(np.array([-1, 1], np.int8), (respondents, size))


def adapting_rules(size: int, seed: int) -> np.ndarray:
    """Return the few points by which proposals are fitted."""
    return integration_rules(size, bucket(4 * size, 32), seed, exact=True)


@functools.lru_cache(maxsize=4)
def integration_rules(size: int, draws: int, seed: int, exact: bool = False) -> np.ndarray:
    """Return independent sets of points, each of two halves of mirrored, scrambled Sobol points.

    With ``exact``, each set's second moments are those of the standard normal.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    random = np.random.default_rng([seed, draws])
    count, quarter = int(np.clip(_RULE_ENTRIES // (size * draws), 8, _RULES)), draws // 4
    power = (quarter - 1).bit_length()
    cube = [qmc.Sobol(size, seed=random).random_base2(power)[:quarter].T for _ in range(2 * count)]
    points = ndtri(np.array(cube) + 2.0**-31)
    halves = np.concatenate([points, -points], axis=2)
    rules = np.concatenate([halves[:count], halves[count:]], axis=2)
    if exact:
        rules = np.linalg.solve(np.linalg.cholesky(rules @ rules.mT / draws), rules)
    rules.flags.writeable = False
    return rules


def _added(total: Sums | None, batches: Sums) -> Sums:
    own = jax.tree.map(lambda leaf: leaf.sum(axis=0), batches)
    return own if total is None else jax.tree.map(np.add, total, own)


def _store(targets: Any, members: np.ndarray, values: Any) -> None:
    real = members >= 0
    for target, value in zip(jax.tree.leaves(targets), jax.tree.leaves(values), strict=True):
        target[members[real]] = value[real]
