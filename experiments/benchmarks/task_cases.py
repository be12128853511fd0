"""Best–worst surveys, from a long table of names to estimates with clustered errors."""

import numpy as np
import pandas as pd
from harness import Case, r_peer, reference_file

import rankjax as rj


def make_tasks(seed, scale, respondents=100_000, tasks=12, size=4, items=30):
    rng, rows = np.random.default_rng(seed), respondents * scale * tasks
    draws = (rng.random((respondents * scale, items), np.float32) for _ in range(tasks))
    shown = np.hstack([each.argpartition(size)[:, :size].astype(np.int8) for each in draws])
    shown = shown.reshape(rows, size)
    utility = rng.normal(size=items)[shown]
    best = (utility + rng.gumbel(size=shown.shape)).argmax(axis=1)
    utility[np.arange(rows), best] = np.inf
    worst = (rng.gumbel(size=shown.shape) - utility).argmax(axis=1)
    marks = np.zeros(shown.shape, dtype=np.int8)
    marks[np.arange(rows), best], marks[np.arange(rows), worst] = 1, 2
    columns = {
        "respondent": np.arange(respondents * scale).repeat(tasks * size),
        "task": np.tile(np.arange(tasks).repeat(size), respondents * scale),
        "item": pd.Index([f"item-{number:02}" for number in range(items)])[shown.ravel()],
        "choice": pd.Index(["", "best", "worst"])[marks.ravel()],
    }
    return pd.DataFrame(columns)


def make_issues(seed, scale):
    frame = pd.read_csv(reference_file("issues_best_worst.csv"))
    if seed == 0 and scale == 1:
        return frame
    people = frame["respondent"].unique()
    drawn = pd.Series(np.random.default_rng(seed).choice(people, len(people) * scale))
    rows = drawn.rename("respondent").reset_index().merge(frame)
    return rows.drop(columns="respondent").rename(columns={"index": "respondent"})


def estimates_and_errors(frame):
    fit = rj.fit_best_worst(rj.Rankings.from_best_worst(frame))
    if not fit.converged:
        raise RuntimeError("The fit failed.")
    return np.r_[fit.params, fit.se]


def clogit(frame):
    """Each task is two choices. Laying them out as the peer needs them is not timed."""
    items = pd.get_dummies(frame["item"], dtype=int).iloc[:, :-1]
    task, rest = frame.groupby(["respondent", "task"]).ngroup(), frame["choice"] != "best"
    sides = [
        (sign * items).assign(
            chosen=(frame["choice"] == side) * 1, set=2 * task + (sign < 0), who=frame["respondent"]
        )
        for side, sign in (("best", 1), ("worst", -1))
    ]
    return r_peer(
        "survival",
        {"rows": pd.concat([sides[0], sides[1][rest]])},
        "fit <- clogit(chosen ~ X + strata(set) + cluster(who), rows, method = 'breslow')",
        "c(coef(fit), sqrt(diag(vcov(fit))))",
        setup=f"X <- as.matrix(rows[, 1:{items.shape[1]}])",
    )


CASES = [
    Case(
        name="best-worst",
        job="Best–worst with clustered errors: 350 respondents × 13 tasks of 4 of 13 issues",
        make=make_issues,
        run=estimates_and_errors,
        peers={"R survival": clogit},
        speedup=20,
    ),
    Case(
        name="best-worst-large",
        job="The same for 100,000 simulated respondents × 12 tasks of 4 of 30 items",
        make=make_tasks,
        run=estimates_and_errors,
        seconds=5,
        megabytes=2_000,
        grows=False,
    ),
]
