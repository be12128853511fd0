"""A simulated survey for examples and the demo."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rankjax.data.frames import check_count
from rankjax.data.rank_codes import check_size
from rankjax.data.rankings import Rankings
from rankjax.kernels.pattern import all_rankings

_ITEMS = ["Housing", "Schools", "Transport", "Safety", "Parks", "Culture"]
_CLASS_LAMBDA = np.array(
    [
        [0.55, 0.65, 0.15, 0.40, 0.20, 0.0],
        [0.45, -0.25, 0.50, -0.05, -0.10, 0.0],
        [-0.50, -0.40, -0.30, -0.15, 0.20, 0.0],
    ]
)
_AGE_EFFECT = np.array([-0.08, -0.03, 0.0, 0.12, 0.03, 0.0])  # for each older group
_FEMALE_EFFECT = np.array([0.0, 0.05, -0.04, 0.08, 0.0, 0.0])
_CLASS_BY_AREA = {
    "city": [0.35, 0.42, 0.23],
    "town": [0.55, 0.27, 0.18],
    "rural": [0.7, 0.15, 0.15],
}


def simulated_survey(size: int = 3_000, *, seed: int = 0) -> Rankings:
    """Simulate residents who rank six priorities for their council. No real person answered.

    The rankings follow a pattern model with three classes and effects of ``age`` and ``sex``.
    ``area`` acts only on the chance of belonging to each class.
    """
    check_size(check_count("size", size), len(_ITEMS))
    random = np.random.default_rng(check_count("seed", seed, 0))
    age, sex, area = (random.integers(levels, size=size) for levels in (3, 2, 3))
    thresholds = np.cumsum(list(_CLASS_BY_AREA.values()), axis=1)[:, :-1]
    classes = (random.random((size, 1)) > thresholds[area]).sum(axis=1)
    rankings = all_rankings(len(_ITEMS))
    scores = len(_ITEMS) + 1 - 2 * rankings
    chosen = np.zeros(size, dtype=np.int64)
    for own, older, female in np.ndindex(3, 3, 2):
        rows = (classes == own) & (age == older) & (sex == female)
        odds = np.exp(scores @ (_CLASS_LAMBDA[own] + older * _AGE_EFFECT + female * _FEMALE_EFFECT))
        chosen[rows] = random.choice(len(rankings), rows.sum(), p=odds / odds.sum())
    frame = pd.DataFrame(rankings[chosen], columns=_ITEMS).assign(
        age=pd.Categorical.from_codes(age, ["18-34", "35-54", "55+"]),
        sex=pd.Categorical.from_codes(sex, ["male", "female"]),
        area=pd.Categorical.from_codes(area, list(_CLASS_BY_AREA)),
    )
    return replace(Rankings.from_ranks(frame, items=_ITEMS), notes=("Simulated data.",))
