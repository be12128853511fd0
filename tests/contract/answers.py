"""A simulated survey, and the ways of telling and reading its answers.

A frame has a row an answer, and a column of ranks an item. ``row`` names the answer, so that
results can be matched whatever order a reader leaves them in.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import rankdata

import rankjax as rj

ITEMS = list("abcd")
PRICES = {item: f"price_{item}" for item in ITEMS}
_PAIRS = np.array([np.isin(range(4), pair) for pair in itertools.combinations(range(4), 2)])


def ranked(utility):
    return rankdata(-utility, "ordinal", axis=1, nan_policy="omit")


def tied(utility):
    return rankdata(-np.round(utility / 1.5), "min", axis=1, nan_policy="omit")


def top_two(utility):
    return np.where(ranked(utility) > 2, np.nan, ranked(utility))


def ends(utility):
    ranks = ranked(utility)
    return np.where((ranks > 1) & (ranks < np.nanmax(ranks, axis=1, keepdims=True)), 2, ranks)


def all_items(frame):
    return np.ones((len(frame), 4), dtype=bool)


def some_items(frame):
    """Every other answer lacks one item."""
    return (frame.id + frame.task).to_numpy()[:, None] % 8 != 2 * np.arange(4)


def two_items(frame):
    return _PAIRS[frame.task]


def ranks(**rules):
    return lambda frame, items, **named: rj.Rankings.from_ranks(frame, items, **rules, **named)


def ratings(**rules):
    def read(frame, items, **named):
        return rj.Rankings.from_ratings(frame, items, scale=range(1, 6), **rules, **named)

    return read


def best_worst(frame, items, respondent, weights):
    own = frame[ITEMS]
    marks = 1.0 * own.eq(1) - own.eq(own.max(axis=1), axis=0) + 0 * own
    long = frame.assign(**marks).melt(frame.columns.drop(ITEMS), items, "item", "choice").dropna()
    labels = (respondent, "row") if respondent else ("row", None)
    return rj.Rankings.from_best_worst(long, *labels, items=items, weights=weights)


def pairs(frame, items, **named):
    own = frame[items].to_numpy()
    sides = np.nonzero(np.isfinite(own))[1].reshape(-1, 2)
    table = frame.drop(columns=items)
    table[["first", "second"]] = np.array(items)[sides]
    table[["first_score", "second_score"]] = np.take_along_axis(own, sides, axis=1)
    return rj.Comparisons.from_scores(table, best="low", items=items, **named)


def waves(frame, items, respondent, weights):
    if respondent:
        whole = rj.Rankings.from_ranks(frame, items, respondent=respondent, weights=weights)
        return rj.link_occasions(whole, occasion="task")
    parts = (part.set_index(part.id.to_numpy()) for _, part in frame.groupby("task"))
    return rj.link_occasions([rj.Rankings.from_ranks(x, items, weights=weights) for x in parts])


@dataclass(frozen=True)
class Answers:
    """A kind of answer.

    Attributes:
        tell: Turns utilities into ranks. An item that is not on offer has NaN in both.
        read: Builds the data from a frame, its items, ``respondent`` and ``weights``.
        offer: Marks each row's items.
        parts: The rows that make up one person's whole answer, if those are several.
    """

    tell: Callable
    read: Callable
    offer: Callable = all_items
    parts: int = 1

    def survey(self, named: bool) -> pd.DataFrame:
        """Simulate two classes of people, who differ within them too. Named ones answer thrice."""
        random = np.random.default_rng(0)
        tasks = self.parts if self.parts > 1 else 3 if named else 1
        count = 200 if tasks > 1 else 800
        people = pd.DataFrame(
            {
                "id": np.arange(count),
                "x": random.choice([-1.0, 0.5, 2.0], count),
                "group": random.choice(["p", "q", "r"], count),
                "frequency": random.choice([1.0, 2.0], count),
                "sampling": random.uniform(0.5, 1.5, count),
                **dict(
                    zip(PRICES.values(), 1 + np.eye(4)[:, random.choice(3, count)], strict=True)
                ),
            }
        ).assign(stratum=lambda own: own.id % 2, town=lambda own: own.id % 40)
        classes = np.array([[1.2, 0.5, -0.5, -1.2], [-1.2, 0.9, -0.9, 1.2]])
        tastes = classes[1 * (random.random(count) < 0.3)] + random.normal(0, 0.6, (count, 4))
        tastes += np.outer(people.x, [0.2, 0, -0.1, 0]) - 0.3 * people[list(PRICES.values())].values
        frame = people.loc[people.id.repeat(tasks)].reset_index(drop=True)
        frame = frame.assign(row=frame.index, task=frame.index % tasks)
        return self._answered(frame, tastes[frame.id] + random.gumbel(size=(len(frame), 4)))

    def every_answer(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Put a new person in the place of each whole answer that the first could have given."""
        grid = 1.5 * np.array(list(itertools.product(range(4), repeat=4)))
        own = [
            self._answered(frame.iloc[[at] * len(grid)], grid).drop_duplicates(ITEMS)
            for at in range(self.parts)
        ]
        choices = np.indices([len(each) for each in own]).reshape(self.parts, -1)
        people = -1 - np.arange(choices.shape[1])
        rows = [each.iloc[at].assign(id=people) for each, at in zip(own, choices, strict=True)]
        return pd.concat(rows, ignore_index=True).assign(row=lambda table: -1 - table.index)

    def _answered(self, frame, utility):
        told = self.tell(np.where(self.offer(frame), utility, np.nan))
        return frame.assign(**dict(zip(ITEMS, told.T, strict=True)))
