"""Dependent pairs, repeated ratings and blank ratings, against R prefmod."""

import functools

import numpy as np
import pandas as pd
from harness import Case, r_peer, reference_file

import rankjax as rj

OUTCOMES = {0: "first", 1: "tie", 2: "second"}


def make(seed, scale, name, columns, blanks=False):
    frame = pd.read_csv(reference_file(name)).iloc[:, :columns].astype(float)
    for at in range(columns * blanks):
        frame.iloc[at :: 7 + at, at] = np.nan
    frame = frame[frame.count(axis=1) > 1]
    if seed == 0 and scale == 1:
        return frame
    return frame.sample(len(frame) * scale, replace=True, random_state=seed, ignore_index=True)


def answer(fit):
    """The two order their parameters differently, and sign the dependence differently."""
    if not fit.converged or fit.likelihood != "exact":
        raise RuntimeError("The fit failed.")
    return np.r_[np.sort(fit.params.abs()), np.sort(fit.se)]


def prefmod(call):
    def peer(frame):
        own = "c(sort(abs(fit$coefficients)), sort(sqrt(diag(solve(fit$result$hessian)))))"
        return r_peer("prefmod", {"d": frame}, f"fit <- {call}", own)

    return {"R prefmod": peer}


def pairs(frame, items, dependence):
    data = rj.Comparisons.from_columns(frame, frame.columns, outcomes=OUTCOMES, items=range(items))
    return answer(
        rj.fit_paired_pattern(data, dependence=dependence, errors="hessian")
    )  # as prefmod


def repeated(frame):
    waves = [rj.Rankings.from_ratings(frame, frame.columns[at : at + 3]) for at in (0, 3)]
    return answer(rj.fit_repeated(waves, dependence=True, items=range(3)))


def blank_ratings(frame):
    return answer(rj.fit_pattern(rj.Rankings.from_ratings(frame, unranked="missing")))


def cems(items, dependence, **targets):
    kind = "dependent" if dependence else "independent"
    return Case(
        name=f"{kind}-pairs-{items}",
        job=f"CEMS: patterns of the {kind} pairs of {items} universities, with ties and gaps",
        make=functools.partial(make, name="cems.csv", columns=items * (items - 1) // 2),
        run=functools.partial(pairs, items=items, dependence=dependence),
        tolerance=1e-3,
        **targets,
    )


CASES = [
    cems(4, True, peers=prefmod("pattPC.fit(d, 4, ia = TRUE)"), speedup=20),
    cems(5, False, peers=prefmod("pattPC.fit(d, 5)"), speedup=20),
    # prefmod lists 243 times as many patterns for six items as for five, in over 6 GB.
    cems(6, False, seconds=0.5),
    cems(6, True, seconds=7),
    Case(
        name="repeated-ratings",
        job="ISSP 2000 as three ratings on two occasions, with dependence and carry-over",
        make=functools.partial(make, name="issp2000.csv", columns=6),
        run=repeated,
        peers=prefmod("pattLrep.fit(d, 3, tpoints = 2, ia = TRUE, iaT = TRUE)"),
        tolerance=1e-3,
        speedup=20,
    ),
    Case(
        name="blank-ratings",
        job="Five ISSP 2000 ratings, with a ninth of them made blank and summed out",
        make=functools.partial(make, name="issp2000.csv", columns=5, blanks=True),
        run=blank_ratings,
        peers=prefmod("pattL.fit(d, 5)"),
        tolerance=1e-3,
        speedup=20,
    ),
]
