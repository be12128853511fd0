"""Simulated answers that hang together through each person's own tastes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import check_count
from rankjax.data.rank_codes import check_size
from rankjax.data.rankings import Rankings
from rankjax.recipes import recorded

_ITEMS = ["Housing", "Schools", "Transport", "Parks"]
_UTILITY = np.array([0.8, 0.6, 0.2, 0.0])
_FEMALE_EFFECT = np.array([0.0, 0.4, -0.2, 0.0])
_CHANGE = np.array([0.0, 0.0, 0.5, 0.0])
_NOTES = ("Simulated data: nobody gave these answers.",)


@recorded
def simulated_pairs(size: int = 600, *, seed: int = 0) -> Comparisons:
    """Simulate residents who compare each two of four priorities. No real person answered.

    Their own tastes make their pairs depend on each other. Some answers are undecided, and a pair
    with Parks in it is skipped more often by those who prefer Parks.
    """
    random, frame, tastes = _residents(size, seed)
    second, first = np.tril_indices(len(_ITEMS), -1)
    lead = tastes[:, first] - tastes[:, second] + random.logistic(size=(size, len(first)))
    skipped = random.random(lead.shape) < np.where((second == 3) & (lead < 0), 0.2, 0.03)
    answers = np.select([lead > 0.3, lead < -0.3], ["first", "second"], "tie").astype(object)
    answers[skipped & ~skipped.all(axis=1, keepdims=True)] = None
    columns = [f"pair {at + 1}" for at in range(len(first))]
    frame[columns] = answers
    data = Comparisons.from_columns(frame, columns, items=_ITEMS)
    return replace(data, notes=(*_NOTES, *data.notes))


@recorded
def simulated_panel(size: int = 600, *, seed: int = 0) -> list[Rankings]:
    """Simulate two waves of residents who rank four priorities. No real person answered.

    Each keeps their own tastes, Transport gains between the waves, and a fifth drop out.
    """
    random, frame, tastes = _residents(size, seed)
    waves = []
    for change, stay in ((0, 1.0), (_CHANGE, 0.8)):
        utility = tastes + change + random.gumbel(size=tastes.shape)
        frame[_ITEMS] = 1 + np.argsort(np.argsort(-utility))
        wave = Rankings.from_ranks(frame[random.random(size) < stay], _ITEMS)
        waves.append(replace(wave, notes=_NOTES))
    return waves


def _residents(size: int, seed: int) -> tuple[np.random.Generator, pd.DataFrame, np.ndarray]:
    check_size(check_count("size", size), len(_ITEMS))
    random = np.random.default_rng(check_count("seed", seed, 0))
    female = random.integers(2, size=size)
    frame = pd.DataFrame({"sex": pd.Categorical.from_codes(female, ["male", "female"])})
    own = 1.5 * random.standard_normal((size, len(_ITEMS)))
    return random, frame, _UTILITY + female[:, None] * _FEMALE_EFFECT + own
