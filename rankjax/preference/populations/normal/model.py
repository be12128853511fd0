"""Normal random effects around a model of units, as a model itself."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rankjax.inference.model import Data, Model, Parameters
from rankjax.kernels import normal_effects
from rankjax.kernels._batches import map_batches
from rankjax.kernels.normal_effects import Quadratic
from rankjax.preference.populations.normal import programs
from rankjax.preference.populations.normal.effects import NormalEffects
from rankjax.preference.populations.normal.panels import Panel
from rankjax.preference.predictors.base import Inputs
from rankjax.preference.unit_model import Answers, UnitModel
from rankjax.runtime.batching import batch_size

_BATCH_WORK = 2**18


class NormalRows(NamedTuple):
    """Each unit's answers, and what its draws follow.

    Attributes:
        proposal: A quadratic approximation to the unit's log-likelihood.
        rule: Which set of draws to take, with each dimension flipped by ``signs``.
    """

    answers: Answers
    proposal: Quadratic
    rule: Any
    signs: Any


class NormalShared(NamedTuple):
    """The predictor's arrays, and the sets of draws that integrate and that adapt."""

    inputs: Inputs
    rules: Any
    adapting: Any


@dataclass(frozen=True, eq=False)
class NormalModel(Model):
    """Integrates ``inner`` over each unit's effects, by the programs that a fit runs.

    Attributes:
        unit_work: Roughly how many numbers one draw for one unit takes.
    """

    inner: UnitModel
    effects: NormalEffects
    unit_work: int

    has_proposals = True

    def loglik(self, params: Parameters, data: Data) -> Array:
        def one(*arguments: Any) -> Array:
            return normal_effects.log_integral(programs.weighted_draws(*arguments)[1])

        return self._each(one, params, data, data.shared.rules)

    def penalty(self, params: Parameters, data: Data) -> Array:
        _, predictor, own = data.shared.inputs
        densities = [each.log_density(params, predictor) for each in self.effects.priors(own)]
        return -jnp.sum(jnp.stack(densities))

    def sample(self, key: Array, params: Parameters, data: Data) -> NormalRows:
        vector, rows, (one, two) = self.vector(params), data.rows, jax.random.split(key)
        loadings = self.effects.standardised(vector, data.shared.inputs).loadings
        effects = jax.random.normal(one, rows.signs.shape, vector.dtype) @ loadings.T
        own, inner = (
            self.inner.tree(self.effects.split(vector)[0]),
            Data(rows.answers, None, data.shared.inputs),
        )
        answers = self.inner.sample(two, own, inner, effects)
        return rows._replace(answers=answers, proposal=jax.tree.map(jnp.zeros_like, rows.proposal))

    def adapt(self, params: Parameters, data: Data) -> NormalRows:
        def one(person: programs.Person, *others: Any) -> Quadratic:
            def again(_: Array, old: Quadratic) -> Quadratic:
                return programs.renewed(person._replace(quadratic=old), *others)[0]

            return jax.lax.fori_loop(0, programs.SETTLING, again, person.quadratic)

        fixed = jax.lax.stop_gradient((params, data))
        return data.rows._replace(proposal=self._each(one, *fixed, data.shared.adapting))

    def entries(self, data: Data) -> int:
        return min(len(data.rows.rule) * self.unit_work * data.shared.rules.shape[-1], _BATCH_WORK)

    def _each(self, fn: Any, params: Parameters, data: Data, rules: Array) -> Any:
        """Map a program of one respondent over the units, keeping little for a derivative."""
        population, draws = (
            self.effects.standardised(self.vector(params), data.shared.inputs),
            rules.shape[-1],
        )
        inner = self.inner.inner
        model = programs.Conditional(inner.packing, inner.kernel, (), draws)

        def one(unit: NormalRows) -> Any:
            answers = unit.answers
            panel = Panel(self.inner.coded(answers), answers.sites(), answers.counts)
            person = programs.Person(panel, answers.x[0], None, *unit[1:])
            own = population._replace(inputs=data.shared.inputs._replace(x=answers.x))
            return fn(person, own, rules, model)

        size = batch_size(draws * self.unit_work, _BATCH_WORK)
        return map_batches(jax.checkpoint(jax.vmap(one)), data.rows, size, "edge")
