"""Draws and expectations of whole patterns, for one set of the family's parameters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankjax.data.grouping import group_matrix
from rankjax.data.rank_codes import dense_levels
from rankjax.errors import DataError
from rankjax.inference.model import Parameters
from rankjax.kernels import pair_conditionals, paired_pattern
from rankjax.kernels.paired_pattern import OUTCOMES, as_matrix
from rankjax.preference.families.paired_terms import PatternTerms
from rankjax.preference.families.sampling import Answered, Drawn, Sampler
from rankjax.runtime.batching import batch_size, batches, slices
from rankjax.runtime.computing import Runtime
from rankjax.runtime.padding import bucket, pad_rows
from rankjax.runtime.progress import progress

_ENTRIES = 2**22
_PAIR_SWEEPS, _ORDER_SWEEPS = 200, 60


@dataclass(frozen=True, eq=False)
class PatternSampler(Sampler):
    """Draws whole patterns inside a program, given each one's gaps."""

    terms: PatternTerms

    def draw(self, key: Array, utility: Array, extra: Parameters, old: Answered) -> Drawn:
        """Decide one pair at a time. Its chances, given those before, are a sum's derivative."""
        terms, told = self.terms, old.coded.told
        field = terms.field(utility.reshape(-1, terms.occasions, terms.items), extra)
        if terms.skipping is not None:
            field += ~told.reshape(field.shape[:-1])[..., None] * terms.skip_odds(extra)

        def decide(open_: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            when, pair = jnp.divmod(step[0], terms.pairs)
            chances = jax.grad(lambda at: terms.log_sum(at, extra).sum())(open_)[:, when, pair]
            chosen = jax.random.categorical(step[1], jnp.log(jnp.maximum(chances, 0)))
            ruled_out = np.arange(len(OUTCOMES))[None] != chosen[:, None]
            own = jnp.where(ruled_out, paired_pattern.NEVER, open_[:, when, pair])
            return open_.at[:, when, pair].set(own), jnp.asarray(OUTCOMES)[chosen]

        count = terms.occasions * terms.pairs
        drawn = jax.lax.scan(decide, field, (jnp.arange(count), jax.random.split(key, count)))[1]
        coded = old.coded._replace(outcomes=drawn.T.reshape(told.shape) * told)
        return old._replace(coded=coded), None


def outcome_probs(
    runtime: Runtime, terms: PatternTerms, utility: np.ndarray, extra: Parameters
) -> np.ndarray:
    """Return sites × occasions × pairs × outcomes, for sites × occasions × items."""
    parts = _batches(terms, utility)
    return np.vstack([runtime.run(_by_field, own, extra, terms=terms)[:n] for own, n in parts])


def expected(
    runtime: Runtime, terms: PatternTerms, utility: np.ndarray, extra: Parameters, kind: str
) -> np.ndarray:
    """Return each item's mean ``"rank"``, or its chance of being ``"first"`` alone."""
    parts, values = list(_batches(terms, utility)), []
    scores = as_matrix(terms.patterns()).sum(axis=2)
    table = (terms.items + 1 - scores) / 2 if kind == "rank" else scores == terms.items - 1
    for own, count in parts:
        values.append(runtime.run(_by_pattern, own, extra, terms=terms)[:count] @ table)
    return np.vstack(values)


def draw(
    runtime: Runtime,
    terms: PatternTerms,
    utility: np.ndarray,
    extra: Parameters,
    blank: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Draw rows × occasions × pairs, given which pairs each row leaves ``blank``.

    Draws are exact where the patterns can be summed, and else the ends of Gibbs chains.
    """
    if not terms.summable:
        return _by_chains(terms, utility, extra, random)
    keys = utility.reshape(len(utility), -1)
    if terms.skipping is not None:
        keys = np.c_[keys, blank.reshape(len(keys), -1)]
    site, first = group_matrix(keys)
    field = terms.field(utility[first], extra)
    if terms.skipping is not None:
        field = field + blank[first][..., None] * terms.skip_odds(extra)
    drawn, start = np.zeros(blank.shape, dtype=np.int8), 0
    cost = terms.count if terms.route == "listed" and terms.carried else 1024
    for own, count in _batches(terms, field):
        tables = runtime.run(_tables, own, extra, terms=terms)
        members = np.flatnonzero((start <= site) & (site < start + count))
        for run in batches(len(members), cost, _ENTRIES):
            rows = members[run]
            drawn[rows] = _from_tables(terms, own, tables, site[rows] - start, extra, random)
        start += count
    return drawn


def _batches(terms: PatternTerms, sites: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """Yield batches of one length, each with the number of its entries that are no padding."""
    if not terms.summable:
        raise DataError(
            f"Predictions sum over all patterns, and those of {terms.items} items are past the "
            "limit. Average over simulate() instead."
        )
    size = batch_size(terms.cost.entries, _ENTRIES, bucket(len(sites), least=1))
    for run in progress(slices(len(sites), size), "batch"):
        yield pad_rows(sites[run], size, "edge"), run.stop - run.start


def _by_field(utility: Array, extra: Parameters, *, terms: PatternTerms) -> Array:
    field = terms.marginal_field(utility, extra)
    return jax.grad(lambda at: terms.log_sum(at, extra).sum())(field)


def _by_pattern(utility: Array, extra: Parameters, *, terms: PatternTerms) -> Array:
    weights, carry, patterns = terms.listed(terms.field(utility, extra), extra)
    return jax.grad(lambda at: paired_pattern.log_sum_listed(at, carry, patterns).sum())(weights)


def _tables(field: Array, extra: Parameters, *, terms: PatternTerms) -> Array:
    """Sites × occasions × log weights of what is drawn first, given the occasions before."""
    if terms.route == "independent":
        return paired_pattern.pair_chains(field, terms.carry(extra))
    if terms.route == "listed":
        return paired_pattern.pattern_chains(*terms.listed(field, extra))
    halves = jax.vmap(partial(paired_pattern.crossing_weights, ties=terms.ties), (1, 0), 1)
    return jax.numpy.log(halves(field, terms.theta(extra))[0])


def _from_tables(
    terms: PatternTerms,
    field: np.ndarray,
    tables: np.ndarray,
    site: np.ndarray,
    extra: Parameters,
    random: np.random.Generator,
) -> np.ndarray:
    """Draw the last occasion first, and each earlier one given the next."""
    y, carry = np.zeros((len(site), terms.occasions, terms.pairs), np.int8), terms.carry(extra)
    for at in reversed(range(terms.occasions)):
        table, last = tables[:, at], carry is None or at == terms.occasions - 1
        pull = np.zeros((1, terms.pairs)) if last else y[:, at + 1] * carry[at]
        if terms.route == "independent":
            y[:, at] = OUTCOMES[_pick(table[site] + pull[..., None] * OUTCOMES, random)]
        elif terms.route == "halves":
            crossing = paired_pattern.crossing_pairs(terms.items)
            ways = paired_pattern.outcome_lists(len(crossing), terms.ties)
            y[:, at, crossing] = ways[_pick_by_site(table, site, random)]
            _fill_halves(terms, y[:, at], field[site, at], terms.theta(extra)[at], random)
        elif last:
            y[:, at] = terms.patterns()[_pick_by_site(table, site, random)]
        else:
            y[:, at] = terms.patterns()[_pick(table[site] + pull @ terms.patterns().T, random)]
    return y


def _fill_halves(
    terms: PatternTerms,
    y: np.ndarray,
    field: np.ndarray,
    theta: np.ndarray,
    random: np.random.Generator,
) -> None:
    """Draw the pairs within each half of the items, given those that join the halves."""
    (first, second), middle = paired_pattern.pairs(terms.items), terms.items // 2
    pulls = pair_conditionals.pulls(paired_pattern.as_stars(theta, terms.items), y)
    slopes = pulls[:, first, second] - pulls[:, second, first]
    for own in map(np.flatnonzero, (second < middle, first >= middle)):
        ways = np.zeros(((2 + terms.ties) ** len(own), terms.pairs), dtype=np.int8)
        ways[:, own] = paired_pattern.outcome_lists(len(own), terms.ties)
        logits = slopes @ ways.T + paired_pattern.agreements(ways) @ theta
        logits += sum(field[:, pair, ways[:, pair] + 1] for pair in own)
        y += ways[_pick(logits, random)]


def _by_chains(
    terms: PatternTerms, utility: np.ndarray, extra: Parameters, random: np.random.Generator
) -> np.ndarray:
    """Redraw each pair, or each item's place, in turn.

    The dependence is brought in over the first half of the sweeps, lest it freeze the start.
    """
    (count, times, items), (first, second) = utility.shape, paired_pattern.pairs(terms.items)
    level = np.argsort(np.argsort(-utility - random.gumbel(size=utility.shape))).astype(np.int16)
    level = 1 + level * (terms.levels or items) // items
    wins = np.zeros((count, times + 2, items, items))  # with empty occasions at both ends
    carry = np.zeros((times + 1, items, items))
    if terms.carried:
        carry[1:-1, first, second] = carry[1:-1, second, first] = terms.carry(extra)
    stars = paired_pattern.as_stars(terms.theta(extra), items) if terms.dependent else None
    sweeps = _ORDER_SWEEPS if terms.ordered else _PAIR_SWEEPS
    for sweep in progress(range(sweeps), "Simulating"):
        for at in range(times):
            slopes = utility[:, at, :, None] - utility[:, at, None]
            slopes += carry[at] * wins[:, at] + carry[at + 1] * wins[:, at + 2]
            own = None if stars is None else stars[at] * min(1, 2 * sweep / sweeps)
            tie = terms.tie(extra)[at, 0] if terms.ties else -np.inf
            if terms.ordered:
                _move_items(terms, level[:, at], wins[:, at + 1], slopes, own, tie, random)
            else:
                _redo_pairs(wins[:, at + 1], slopes, own, tie, random)
    return wins[:, 1:-1, first, second].astype(np.int8)


def _redo_pairs(
    wins: np.ndarray,
    slopes: np.ndarray,
    stars: np.ndarray | None,
    tie: float,
    random: np.random.Generator,
) -> None:
    assert stars is not None  # independent pairs are drawn exactly
    for one, two in zip(*paired_pattern.pairs(wins.shape[1]), strict=True):
        slope = (
            slopes[:, one, two] + wins[:, one] @ stars[one, two] - wins[:, two] @ stars[two, one]
        )
        lose, win, undecided = np.exp(-slope), np.exp(slope), np.exp(tie)
        luck = random.random(len(slope)) * (lose + undecided + win)
        wins[:, one, two] = (luck > lose + undecided).astype(float) - (luck < lose)
        wins[:, two, one] = -wins[:, one, two]


def _move_items(
    terms: PatternTerms,
    level: np.ndarray,
    wins: np.ndarray,
    slopes: np.ndarray,
    stars: np.ndarray | None,
    tie: float,
    random: np.random.Generator,
) -> None:
    used, ties = terms.levels or terms.items, np.full(len(level), tie)
    for item in range(terms.items):
        own, through = slopes[:, [item]], 0.0
        if stars is not None:
            own = own - np.einsum("kl,nkl->nk", stars[:, item], wins)[:, None]
            moved = pair_conditionals.place_wins(level, used)
            through = pair_conditionals.through_movers(stars[[item]], moved)
        movers = np.array([item])
        logits = through + pair_conditionals.place_logits(
            level, own, ties, movers, used, terms.levels
        )
        doubled = 2 * level
        doubled[:, item] = pair_conditionals.places(used)[_pick(logits[:, 0], random)]
        level[:] = dense_levels(doubled)
        wins[:, item] = np.sign(level - level[:, [item]])
        wins[:, :, item] = -wins[:, item]


def _pick(logits: np.ndarray, random: np.random.Generator) -> np.ndarray:
    sums = np.exp(logits - logits.max(axis=-1, keepdims=True)).cumsum(axis=-1, dtype=float)
    return (sums <= random.random(sums.shape[:-1])[..., None] * sums[..., -1:]).sum(axis=-1)


def _pick_by_site(table: np.ndarray, site: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Draw from each row's site, without a copy of its table."""
    sums = np.exp(table - table.max(axis=1, keepdims=True)).cumsum(axis=1, dtype=float)
    sums = sums / sums[:, -1:] + np.arange(len(sums))[:, None]
    return np.searchsorted(sums.ravel(), site + random.random(len(site)), "right") % sums.shape[1]
