"""The chance of one part of a pattern given all the rest, which needs no normaliser.

Patterns and their terms are as in ``paired_pattern``. A pair's ``slope`` is what its outcome is
multiplied by, apart from the dependence: the difference in λ, and the carry-over from the
occasions before and after. These functions take NumPy arrays too.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from rankjax.kernels.paired_pattern import NEVER, as_matrix


def pulls(stars: Any, y: Any) -> Any:
    """Return ``(n, J, J)``: how much an item's other pairs favour its win over each item."""
    return _arrays(stars).einsum("ikl,nil->nik", stars, as_matrix(y).astype(stars.dtype))


def places(used: int) -> np.ndarray:
    """List twice the levels that an item can move to. An odd one opens a level of its own."""
    return np.arange(1, 2 * used + 2, dtype=np.int16)


def place_wins(level: Any, used: int) -> Any:
    """Return ``(n, places, J)``: whether an item at each place beats each item of ``level``."""
    return _arrays(level).sign(2 * level[:, None] - places(used)[None, :, None])


def through_movers(stars: Any, wins: Any) -> Any:
    """Return ``(n, movers, places)``: the dependence through each mover, for its own ``stars``."""
    wins = wins.astype(stars.dtype)[:, None]
    return _arrays(stars).sum((wins @ stars[None]) * wins, axis=3) / 2


def place_logits(
    level: Any, slopes: Any, tie: Any, movers: np.ndarray, used: int, levels: int | None
) -> Any:
    """Return ``(n, movers, places)``: the log weight of moving one item, with the others fixed.

    Any dependence ``through_movers`` is still to be added.

    Args:
        level: ``(n, J)``: complete orders, as levels from 1 to at most ``used``, without gaps.
        slopes: ``(n, movers, J)``: what multiplies each mover's win over each item, including
            the dependence through that item.
        tie: ``(n,)``, or None for strict orders.
        movers: The items to move.
        used: The most levels in a row.
        levels: The most levels that an order may have; None for strict orders.
    """
    arrays, to, wins = _arrays(slopes), places(used)[None, None], place_wins(level, used)
    logits = slopes @ wins.swapaxes(1, 2).astype(slopes.dtype)
    own, last = 2 * level[:, movers, None], level.max(axis=1)[:, None, None]
    company = arrays.sum(wins == 0, axis=2)[:, None] - (to == own).astype(np.int16)
    alone = arrays.sum(company * (to == own), axis=2, keepdims=True) == 0
    # For an item that is alone on its level, the places on either side are the same order.
    opens = (to % 2 == 1) & (to <= 2 * last + 1) & ~(alone & (abs(to - own) == 1))
    if levels is None:
        return arrays.where(opens | (to == own), logits, NEVER)
    allowed = (opens & (alone | (last < levels))) | (company > 0) | (to == own)
    return arrays.where(allowed, logits + tie[:, None, None] * company.astype(slopes.dtype), NEVER)


def _arrays(example: Any) -> Any:
    return np if isinstance(example, np.ndarray) else jnp
