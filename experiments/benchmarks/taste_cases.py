"""Each respondent's utilities from a best–worst survey, beside MCMC and simulated likelihood."""

import numpy as np
import pandas as pd
from harness import Case, python_peer, r_peer
from task_cases import make_issues

import rankjax as rj

CHAIN, TIMED_CHAIN = 20_000, 1_000  # every draw costs the same, so a short chain is scaled up
XLOGIT_DRAWS = 100


def make_training(seed, scale):
    frame = make_issues(seed, scale)
    return frame[frame["task"] <= 10]


def means_and_errors(frame):
    fit = rj.fit_random_effects(rj.Rankings.from_best_worst(frame))
    if not fit.converged:
        raise RuntimeError("The fit failed.")
    return np.r_[fit.params, fit.se, fit.correlation_se.iloc[0], fit.utility_se.iloc[0]]


def as_choices(frame):
    """Each task is two choices among four, the second with the signs of the items reversed."""
    items = pd.get_dummies(frame["item"], dtype=int).iloc[:, :-1]
    task, best = frame.groupby(["respondent", "task"]).ngroup(), frame["choice"] == "best"
    sides = [
        (sign * items).assign(
            chosen=(frame["choice"] == side) * 1,
            open=1 - best * (sign < 0),
            set=2 * task + (sign < 0),
            who=frame["respondent"],
        )
        for side, sign in (("best", 1), ("worst", -1))
    ]
    return pd.concat(sides).sort_values("set", kind="stable"), list(items.columns)


def bayesm(frame):
    """It needs equally long choices, so the best stays on offer as worst, which is its fastest."""
    rows, items = as_choices(frame)
    people = (
        "people <- unname(lapply(split(rows, rows$who), function(own) list("
        f"y = (which(own$chosen == 1) - 1) %% 4 + 1, X = as.matrix(own[, 1:{len(items)}]))))"
    )
    # Processor time, since scaling up would multiply any wait. The set-up is counted once.
    job = (
        f"used <- sapply(c(10, {10 + TIMED_CHAIN}), function(draws) system.time(rhierMnlRwMixture("
        "list(p = 4, lgtdata = people), list(ncomp = 1), list(R = draws, keep = 10, nprint = 0)"
        '))[["user.self"]])'
    )
    start, timed = r_peer("bayesm", {"rows": rows}, job, "used", setup=people)[1]
    return start + (timed - start) * CHAIN / TIMED_CHAIN, None


def xlogit(frame):
    """Independent effects against a reference item, with far fewer draws than they need."""
    rows, items = as_choices(frame)

    def job():
        from xlogit import MixedLogit

        MixedLogit().fit(
            rows[items],
            rows["chosen"],
            items,
            alts=np.arange(len(rows)) % 4,
            ids=rows["set"],
            panels=rows["who"],
            avail=rows["open"],
            randvars=dict.fromkeys(items, "n"),
            n_draws=XLOGIT_DRAWS,
            verbose=0,
        )

    return python_peer("xlogit", job, repeats=1)


BAYESM = f"R bayesm, {CHAIN:,} draws (scaled from {TIMED_CHAIN:,})"
CASES = [
    Case(
        name="random-effects",
        job="Random effects, full covariance, with errors: 350 respondents × 10 tasks, 13 issues",
        make=make_training,
        run=means_and_errors,
        peers={BAYESM: bayesm, f"xlogit, diagonal, {XLOGIT_DRAWS} draws": xlogit},
        speedup={BAYESM: 20},
    ),
]
