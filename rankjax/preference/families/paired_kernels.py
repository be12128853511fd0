"""The likelihoods of whole patterns: exact, and by conditionals that need no normaliser."""

import sys
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.inference.model import Parameters
from rankjax.kernels import bradley_terry, pair_conditionals, paired_pattern
from rankjax.kernels.paired_pattern import NEVER, OUTCOMES
from rankjax.preference.families.coding import Kernel
from rankjax.preference.families.paired_terms import PatternTerms

WHOLE, FEW_GAPS, MANY_GAPS = range(3)


class PatternRows(NamedTuple):
    """A whole answer's occasions are neighbours, and so are its sites.

    Attributes:
        gaps: Whether the whole answer is ``WHOLE``, or has ``FEW_GAPS`` or ``MANY_GAPS``.
    """

    site: Any
    outcomes: Any
    told: Any
    gaps: Any


@dataclass(frozen=True)
class WholePatternKernel(Kernel):
    """The exact likelihood. Each occasion's row gets an equal share of its whole answer's.

    Attributes:
        few: The most gaps whose outcomes are listed. An answer with more costs a normaliser.
        counts: Bounds on the numbers of answers with few gaps and with many.
        load: The ``entries`` and ``work`` of a site, with its share of the answers with gaps.
    """

    terms: PatternTerms
    few: int
    counts: tuple[int, int]
    load: tuple[int, int]

    def loglik(self, utility: Array, rows: PatternRows, extra: Parameters) -> Array:
        terms, times = self.terms, self.terms.occasions

        def whole(leaf: Array) -> Array:  # only padding is cut off
            return leaf[: len(leaf) // times * times].reshape(-1, times, *leaf.shape[1:])

        site, y, told, gaps = map(whole, rows)
        site, gaps, utility = site[:, 0] // times, gaps[:, 0], whole(utility)
        field, summed = terms.field(utility[site], extra), terms.marginal_field(utility, extra)
        if terms.skipping is not None:
            field += ~told[..., None] * terms.skip_odds(extra)
        couplings = terms.theta(extra), terms.carry(extra)
        value = paired_pattern.log_weight(field, *couplings, y[:, None])[:, 0]

        def chosen(kind: int) -> Array:
            size = min(self.counts[kind - 1], len(gaps))
            return jnp.flatnonzero(gaps == kind, size=size, fill_value=len(gaps))

        if self.counts[0]:
            few = chosen(FEW_GAPS)
            filled, distinct = self._completions(y[few], told[few])
            weights = paired_pattern.log_weight(field[few], *couplings, filled)
            sums = jax.nn.logsumexp(jnp.where(distinct, weights, NEVER), axis=1)
            value = value.at[few].set(sums, mode="drop")
        if self.counts[1]:
            many = chosen(MANY_GAPS)
            other = told[many][..., None] & (y[many][..., None] != OUTCOMES[None, None, None])
            summed = jnp.concatenate([summed, jnp.where(other, NEVER, field[many])])
        sums = terms.log_sum(summed, extra)
        if self.counts[1]:
            value = value.at[many].set(sums[len(utility) :], mode="drop")
        shares = jnp.repeat((value - sums[site]) / times, times)
        return jnp.pad(shares, (0, len(rows.site) - len(shares)))

    def for_any_answers(self, rows: PatternRows) -> tuple[Kernel, PatternRows]:
        few, many = (sys.maxsize if count else 0 for count in self.counts)
        return replace(self, counts=(few, many)), rows

    def entries(self, width: int) -> int:
        return self.load[0]

    def work(self, width: int) -> int:
        return self.load[1]

    def _completions(self, y: Array, told: Array) -> tuple[Array, Array]:
        """Fill the gaps in every way. With fewer than ``few``, only some ways are distinct."""
        ways, blank = (
            paired_pattern.outcome_lists(self.few, self.terms.ties),
            ~told.reshape(len(y), -1),
        )
        number = jnp.cumsum(blank, axis=1) * blank
        filling = jnp.asarray(np.pad(ways, ((0, 0), (1, 0))))[:, number].swapaxes(0, 1)
        unused = np.arange(self.few)[None, None] >= blank.sum(axis=1)[:, None, None]
        distinct = ~jnp.any(unused & (ways != 1)[None], axis=2)
        return y[:, None] + filling.reshape(len(y), len(ways), *y.shape[1:]), distinct


class ConditionalRows(NamedTuple):
    """One occasion's answer, which is its own site.

    Attributes:
        around: The outcomes on the occasions before and after, or None.
        level: For orders, each item's level; else None.
        used: Marks the pairs, or for orders the items, whose conditional needs nothing untold.
    """

    outcomes: Any
    around: Any
    level: Any
    occasion: Any
    used: Any


@dataclass(frozen=True)
class ConditionalKernel(Kernel):
    """Besag's pseudo-likelihood: each pair, or each item's place, given the rest of the answer."""

    terms: PatternTerms

    kind = "pseudo"

    def loglik(self, utility: Array, rows: ConditionalRows, extra: Parameters) -> Array:
        terms, (first, second) = self.terms, paired_pattern.pairs(self.terms.items)
        slopes = utility[:, first] - utility[:, second]
        if terms.carried:
            carry = jnp.pad(terms.carry(extra), ((1, 1), (0, 0)))
            slopes += sum(carry[rows.occasion + at] * rows.around[:, at] for at in (0, 1))
        tie = terms.tie(extra)[rows.occasion] if terms.ties else None
        pulls, through = self._dependence(rows, extra) if terms.dependent else (None, 0.0)
        if terms.ordered:
            slopes, movers = paired_pattern.as_matrix(slopes), np.arange(terms.items)
            slopes = slopes if pulls is None else slopes - pulls.swapaxes(1, 2)
            logits = through + pair_conditionals.place_logits(
                rows.level,
                slopes,
                None if tie is None else tie[:, 0],
                movers,
                self._used,
                terms.levels,
            )
            own = jnp.take_along_axis(logits, 2 * rows.level[..., None] - 1, axis=2)[..., 0]
            values = own - jax.nn.logsumexp(logits, axis=2)
        else:
            if pulls is not None:
                slopes += pulls[:, first, second] - pulls[:, second, first]
            values = bradley_terry.log_prob(2 * slopes, rows.outcomes, tie, rows.outcomes == 0)
        return jnp.sum(jnp.where(rows.used, values, 0), axis=1)

    def entries(self, width: int) -> int:
        return self.held(width)

    def work(self, width: int) -> int:
        return self.held(width) * (1 + self.terms.dependent * width // 4)

    def held(self, width: int) -> int:
        places = len(pair_conditionals.places(self._used)) if self.terms.ordered else 1
        return width * places * (width if self.terms.dependent or places == 1 else 1)

    @property
    def _used(self) -> int:
        return self.terms.levels or self.terms.items

    def _dependence(self, rows: ConditionalRows, extra: Parameters) -> tuple[Any, Any]:
        """Return the ``pulls``, and for orders what runs ``through_movers``."""
        terms, theta = self.terms, extra["dependence"]

        def of(values: Array) -> tuple[Array, Any]:
            stars = paired_pattern.as_stars(values, terms.items)
            pulls = pair_conditionals.pulls(stars, rows.outcomes)
            if not terms.ordered:
                return pulls, None
            wins = pair_conditionals.place_wins(rows.level, self._used)
            return pulls, pair_conditionals.through_movers(stars, wins)

        if theta.size == 1:  # a common term only scales what the answers fix
            return jax.tree.map(lambda unit: theta * unit, of(jnp.ones(terms.triples, theta.dtype)))
        own = rows.occasion, jnp.arange(len(rows.occasion))
        return jax.tree.map(lambda each: each[own], jax.vmap(of)(terms.theta(extra)))
