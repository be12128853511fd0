"""Simulated surveys for examples and the demo."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rankjax.data.frames import check_count
from rankjax.data.rank_codes import check_size
from rankjax.data.rankings import Rankings
from rankjax.kernels.pattern import all_rankings
from rankjax.recipes import recorded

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
_TASK_ITEMS = [*_ITEMS, "Jobs", "Libraries", "Recycling", "Sport"]
_TASK_UTILITY = np.array(
    [
        [1.6, 1.9, 0.1, 1.1, 0.2, -1.0, 0.8, -0.3, -0.9, -0.6],
        [1.0, -0.9, 1.5, -0.4, 0.9, 0.8, -0.2, -0.6, 0.6, -1.2],
    ]
)
_PER_DECADE = np.array([-0.2, -0.1, 0.0, 0.25, 0.05, 0.0, -0.15, 0.15, 0.0, -0.1])
_USES_EFFECT = 0.6


@recorded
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


@recorded
def simulated_tasks(size: int = 400, tasks: int = 8, *, seed: int = 0) -> pd.DataFrame:
    """Simulate residents who pick the best and worst of four services, out of ten, in each task.

    The table is long, for ``Rankings.from_best_worst``. No real person answered. The picks follow
    the sequential model, with two classes, tastes that vary within them, an effect of ``age``, and
    0.6 more log worth for a service that the resident ``uses``. ``weight`` has no effect.
    """
    items, shape = len(_TASK_ITEMS), (check_count("size", size), check_count("tasks", tasks), 4)
    check_size(size * tasks, items)
    random = np.random.default_rng(check_count("seed", seed, 0))
    age, uses = random.integers(18, 86, size), random.random((size, items)) < 0.3
    utility = _TASK_UTILITY[(random.random(size) < 0.4).astype(int)] + _USES_EFFECT * uses
    utility += np.outer((age - 50) / 10, _PER_DECADE) + random.normal(0, 0.6, (size, items))
    shown = random.random((size, tasks, items)).argsort(axis=2)[..., :4]
    person, task, position = np.indices(shape)
    offered = utility[person, shown]
    best = position == (offered + random.gumbel(size=shape)).argmax(axis=2)[..., None]
    dislike = np.where(best, -np.inf, random.gumbel(size=shape) - offered)
    worst = position == dislike.argmax(axis=2)[..., None]
    columns = {
        "respondent": person + 1,
        "task": task + 1,
        "item": np.array(_TASK_ITEMS)[shown],
        "choice": np.select([best, worst], ["best", "worst"], "neither"),
        "uses": uses[person, shown].astype(int),
        "age": age[person],
        "weight": random.lognormal(0, 0.3, size).round(2)[person],
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
