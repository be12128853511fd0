"""Check that a user's ``log_prob`` is a probability, and depends only on differences of utility."""

import math

import jax
import numpy as np
from jax import Array

from rankjax.data.answers.base import Answers
from rankjax.data.answers.ranked import all_orders, count_orders
from rankjax.errors import warn
from rankjax.inference.model import Parameters
from rankjax.preference.families.by_answer import LogProb, over_orders, traced
from rankjax.runtime.computing import Runtime

_ORDERS, _MOST_ITEMS = 5_040, 40
_ROUNDING = 1e-3
_LEAST_EFFECTIVE = 200  # random orders that tell as much as this many give a usable estimate


def check_totals(
    runtime: Runtime, log_prob: LogProb, takes_ties: bool, answers: Answers, extra: Parameters
) -> list[str]:
    """Warn of either fault, as seen in the answers to one of the shortest tasks."""
    first = answers.orders().first[answers.weights > 0]
    row = first[np.count_nonzero(first, axis=1).argmin()]
    size = int(np.count_nonzero(row))
    found = _alternatives(row[row > 0], answers.levels(size) if takes_ties else None, takes_ties)
    if found is None:
        return []
    orders, count = found
    spread = np.linspace(-1, 1, size) / size
    utilities = np.array([0 * spread, spread, spread + 1])
    # Away from their starts, further parameters show a normaliser that leaves them out.
    moved = {name: start + 0.1 / size for name, start in extra.items()}
    checked = traced(log_prob, size, extra)
    logs = runtime.run(_of_all, utilities, orders.astype(np.int32), moved, log_prob=checked)
    with np.errstate(over="ignore", invalid="ignore"):
        chances = np.exp(logs[:2] + math.log(count))
        totals, doubt = chances.mean(axis=1), chances.std(axis=1) / math.sqrt(len(orders))
        if count == len(orders):
            doubt = 0 * doubt
        usable = doubt**2 * _LEAST_EFFECTIVE < totals**2
        wrong = usable & (np.abs(totals - 1) > _ROUNDING + 6 * doubt)
        shifts = np.abs(logs[2] - logs[1]) > _ROUNDING * (1 + np.abs(logs[1]))
    notes = []
    if wrong.any():
        notes.append(
            f"The probabilities that log_prob gives to the answers on {size} items sum to "
            f"{totals[wrong.argmax()]:.3g}, not 1, so loglik, AIC and score are wrong, and so are "
            "the estimates unless that sum is constant. Subtract the log of the normaliser."
        )
    if shifts.any():
        notes.append(
            "log_prob changes when a constant is added to all utilities, so the fit depends on the "
            "reference item. Use only their differences, or subtract their mean."
        )
    return [warn(note) for note in notes]


def _alternatives(
    ranks: np.ndarray, levels: int | None, takes_ties: bool
) -> tuple[np.ndarray, int] | None:
    """Return all answers that could stand in this one's place, or random ones, and their number."""
    size = len(ranks)
    if size > _MOST_ITEMS:
        return None
    if levels is not None:
        count = count_orders(size, levels)
        return (all_orders(size, levels), count) if count <= _ORDERS else None
    # A family that handles blocks itself shares its probability among answers of one shape.
    shape = np.sort(ranks) if takes_ties else np.arange(1, size + 1)
    count = math.factorial(size) // math.prod(map(math.factorial, np.bincount(shape)))
    if math.factorial(size) <= _ORDERS:
        return np.unique(shape[all_orders(size, None) - 1], axis=0), count
    drawn = np.random.default_rng(0).permuted(np.tile(shape, (_ORDERS, 1)), axis=1)
    distinct = np.unique(drawn, axis=0)
    return distinct if len(distinct) == count else drawn, count


def _of_all(utilities: Array, orders: Array, extra: Parameters, *, log_prob: LogProb) -> Array:
    return jax.vmap(over_orders(log_prob), (0, None, None))(utilities, orders, extra)
