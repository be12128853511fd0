"""Corrections for misclassification, with errors that carry the mixture's own uncertainty.

Each estimate is differentiated by each respondent's weight, directly and through the mixture's
parameters. The rule that assigns respondents is held fixed, since any fixed rule is consistent.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.answers.respondents import Respondents
from rankjax.data.answers.sample import Clusters
from rankjax.errors import DataError, listing
from rankjax.inference.cautions import Labels
from rankjax.inference.classes import ClassLayout, Mixture
from rankjax.inference.leverage import Clustering, sandwich
from rankjax.inference.model import Data
from rankjax.inference.solved import Solution
from rankjax.runtime.computing import Runtime

if TYPE_CHECKING:
    import pandas as pd

    from rankjax.survey import Design

_ALIKE = 1e-7  # the least singular value of a table of errors that can still be inverted


@dataclass(frozen=True, eq=False)
class FirstStep:
    """A fitted mixture, by respondent. Those who were left out have a posterior of zeros.

    Attributes:
        labels: The classes, as the columns of ``posterior`` list them.
        slots: Their positions in the padded mixture.
        circumstances: Respondents × terms: an intercept, and all that is known to make some
            respondents easier to classify than others.
        sampling: Whether the weights are sampling weights without a design.
    """

    runtime: Runtime
    solution: Solution
    layout: ClassLayout
    respondents: Respondents
    design: "Design | None"
    labels: "pd.Index"
    slots: np.ndarray
    posterior: np.ndarray
    circumstances: np.ndarray
    sampling: bool

    def check_correctable(self) -> None:
        """Refuse classes whose errors of classification cannot be undone."""
        units = self.solution.likelihood.weights
        if units.ndim > 1 or not np.isclose(self.weights.sum(), units.sum()):
            raise DataError(
                "The corrected methods need every respondent's own class, which neither "
                "mixing='cell' nor a fit across processes gives. Refit, or use method='expected'."
            )
        table = self.posterior.T @ (self.posterior * self.weights[:, None])
        if np.linalg.eigvalsh(table)[0] < _ALIKE * self.weights.sum():
            raise DataError(
                "The answers do not tell some classes apart, or one is empty, so misclassification "
                "cannot be corrected. Fit fewer classes."
            )

    @cached_property
    def weights(self) -> np.ndarray:
        """Each respondent's weight in the mixture."""
        return self.respondents.weights * (self.respondents.cells >= 0)

    @property
    def sampled(self) -> bool:
        """Whether the weights are no counts of respondents."""
        return self.sampling or self.design is not None

    @cached_property
    def units(self) -> Clusters:
        """The respondents as the independent units of a sandwich."""
        from scipy import sparse

        weights, ones = self.weights, 1.0 * (self.weights > 0)
        scales, copies = (weights, ones) if self.sampled else (ones, weights)
        return Clusters(sparse.diags_array(scales).tocsr()[np.flatnonzero(ones)], copies[ones > 0])

    @cached_property
    def alike(self) -> bool:
        """Whether one table of classification errors holds for all respondents."""
        return not np.ptp(self.circumstances[self.weights > 0], axis=0).any()

    @cached_property
    def assigned(self) -> np.ndarray:
        """Respondents × classes, marking the most probable one."""
        marks = np.eye(len(self.slots))[self.posterior.argmax(axis=1)]
        if (empty := self.weights @ marks == 0).any():
            raise DataError(
                f"No respondent is assigned to class {listing(self.labels[empty])}, so its errors "
                "of classification cannot be corrected. Fit fewer classes."
            )
        return marks

    def likelihoods(self) -> np.ndarray:
        """Return respondents × classes: the chance of their answers, relative to the best."""
        logs = self.runtime.run(_densities, *self._arguments, model=self._model)[self.slots].T
        return np.exp(logs - logs.max(axis=1, keepdims=True))[self.respondents.cells]

    def through_likelihoods(self, gradients: np.ndarray) -> np.ndarray:
        """Turn derivatives by the logs of ``likelihoods`` into each respondent's influence."""
        return self._carried(gradients, joint=False)

    def through_posterior(self, gradients: np.ndarray) -> np.ndarray:
        """The same for derivatives by ``posterior``."""
        centred = gradients - (gradients * self.posterior).sum(axis=1, keepdims=True)
        return self._carried(self.posterior * centred, joint=True)

    def error_fields(
        self, estimate: np.ndarray, influence: np.ndarray, labels: Labels, source: str
    ) -> dict[str, Any]:
        """Return an ``Estimate``'s errors, given respondents × its derivatives by their weights."""
        if self.design is None:
            counts, copies = self.units
            own = sandwich(influence, Clustering(weights=counts, squares=counts**2, copies=copies))
            return {
                "_covariance": own.cov,
                "_degrees": own.degrees,
                "_totals": own.totals,
                "_facts": {"Standard errors": f"sandwich, {source}"},
            }
        from rankjax.survey.fits import design_covariance

        owners, whole = (
            self.respondents.owners,
            self.design._weights_of(self.respondents.frame.index),
        )
        owners = np.arange(len(whole)) if owners is None else owners
        derivatives = influence * (self.weights > 0)[:, None]
        derivatives /= whole.mean() * np.bincount(owners)[:, None]
        totals = np.bincount(owners, whole)
        found = design_covariance(
            self.design,
            estimate,
            groups=owners,
            influence=lambda: derivatives,
            refit=lambda weights: estimate + (weights - totals) @ derivatives,
            n_groups=len(derivatives),
            labels=labels,
        )
        return {
            "design_df": found.df,
            "notes": found.notes,
            "_covariance": found.cov,
            "_degrees": found.degrees,
            "_totals": found.totals,
            "_facts": {"Standard errors": f"design-based, {source}: {found.description}"},
        }

    @property
    def _model(self) -> Any:
        return self.solution.likelihood.model

    @cached_property
    def _arguments(self) -> tuple[np.ndarray, Data]:
        return self.solution.optimum.vector, self.solution.likelihood.placed(self.runtime)[0]

    @cached_property
    def _influence(self) -> np.ndarray:
        return self.solution.influence()

    def _carried(self, gradients: np.ndarray, joint: bool) -> np.ndarray:
        cells, rows = self.respondents.cells, self._padded_rows
        totals = np.zeros((self.layout.slots + self._model.careless, rows))
        for slot, column in zip(self.slots, gradients[cells >= 0].T, strict=True):
            totals[slot] = np.bincount(cells[cells >= 0], column, rows)
        gradient = self.runtime.run(
            _gradient_of_logs, *self._arguments, totals, model=self._model, joint=joint
        )
        return (self._influence @ gradient[self.solution.reported])[cells]

    @cached_property
    def _padded_rows(self) -> int:
        return len(self.solution.likelihood.padded(len(self.runtime.devices))[1])


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a regression of class takes from the mixture: respondents × classes, up to a factor.

    Vermunt's method takes the chance of the class assigned, from one table of errors. With
    ``own``, as in the two-step method of Bakk and Kuha, it is the chance of the answers.
    """

    first: FirstStep
    own: bool

    @cached_property
    def values(self) -> np.ndarray:
        """The evidence."""
        if self.own:
            return self.first.likelihoods()
        return self.first.assigned @ (self._table / self._table.sum(axis=1, keepdims=True)).T

    def influence(self, x: np.ndarray, prior: np.ndarray, cov: np.ndarray) -> np.ndarray:
        """Return respondents × the logit's parameters, given its chances and inverse information.

        The rows of ``x`` are zero for respondents who are not in the regression.
        """
        first, others = self.first, prior.shape[1] - 1
        belief = prior * self.values
        belief /= np.maximum(belief.sum(axis=1, keepdims=True), 1e-300)
        scores = x[:, :, None] * (belief - prior)[:, None, :others]
        for column, label in np.ndindex(scores.shape[1:]):
            weighted = first.weights * x[:, column] * belief[:, label]
            gradients = weighted[:, None] * (np.eye(others + 1)[label] - belief)
            scores[:, column, label] += self._through(gradients)
        return scores.reshape(len(x), -1) @ cov

    @cached_property
    def _table(self) -> np.ndarray:
        """Respondents by true class × assigned class."""
        return self.first.posterior.T @ (self.first.assigned * self.first.weights[:, None])

    def _through(self, gradients: np.ndarray) -> np.ndarray:
        """Carry derivatives by the log evidence back to the respondents' weights."""
        first = self.first
        if self.own:
            return first.through_likelihoods(gradients)
        by_cell, table = gradients.T @ first.assigned, self._table
        by_count = by_cell / np.maximum(table, 1e-300)
        by_count -= by_cell.sum(axis=1, keepdims=True) / table.sum(axis=1, keepdims=True)
        own = first.assigned @ by_count.T
        direct = (own * first.posterior).sum(axis=1)
        return direct + first.through_posterior(own * first.weights[:, None])


def bch_means(
    first: FirstStep, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each class's mean of ``values``, and respondents × classes of influence.

    The weighting of Bolck, Croon and Hagenaars is a regression on the posterior, with the assigned
    class as its instrument. Where circumstances differ, each class's mean gets slopes along them,
    and the posterior is its own instrument, so that no rare level is left without a class.
    """
    posterior, count = first.posterior, len(first.slots)
    x = _orthonormal(first.circumstances, weights)
    first.check_correctable()
    centre = np.average(values, weights=weights)
    terms = _crossed(posterior, x)
    tools = _crossed(first.assigned, x) if first.alike else terms
    table = (tools * weights[:, None]).T @ terms
    if first.alike and np.linalg.svd(table, compute_uv=False)[-1] < _ALIKE * weights.sum():
        raise DataError(
            "Some class is assigned to nobody, or cannot be told from another. Use fewer classes, "
            "or method='expected'."
        )
    inverse = np.linalg.pinv(table, 1e-10)
    slopes = (inverse @ (tools.T @ (weights * (values - centre)))).reshape(count, -1)
    fitted, sizes = x @ slopes.T, weights @ posterior
    means = weights @ (posterior * fitted) / sizes
    residuals = values - centre - (posterior * fitted).sum(axis=1)
    averages = (weights @ terms).reshape(count, -1) / sizes[:, None]
    by_tool = _crossed(np.eye(count), averages) @ inverse
    loadings = tools @ by_tool.T
    apart = (fitted - means) / sizes
    influence = (loadings * residuals[:, None] + posterior * apart) * (weights > 0)[:, None]
    for label in range(count):
        by_posterior = np.eye(count)[label] * apart - loadings[:, [label]] * fitted
        if not first.alike:
            by_posterior += residuals[:, None] * (x @ by_tool[label].reshape(count, -1).T)
        influence[:, label] += first.through_posterior(by_posterior * weights[:, None])
    return centre + means, influence


def _crossed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _orthonormal(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return columns that span those of ``x`` among the weighted rows, with mean squares of one."""
    shares = weights / weights.sum()
    x = x - shares @ x
    x = np.c_[np.ones(len(x)), x / np.maximum(np.sqrt(shares @ x**2), 1e-9)]
    _, lengths, turn = np.linalg.svd(x * np.sqrt(shares)[:, None], full_matrices=False)
    return x @ (turn.T / np.maximum(lengths, 1e-5))[:, lengths > 1e-5]


def _densities(vector: Array, data: Data, *, model: Mixture) -> Array:
    return model.log_densities(model.tree(vector), data)


def _gradient_of_logs(
    vector: Array, data: Data, totals: Array, *, model: Mixture, joint: bool
) -> Array:
    logs = model.log_joint if joint else model.log_densities
    return jax.grad(lambda at: jnp.sum(totals * logs(model.tree(at), data)))(vector)
