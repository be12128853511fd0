"""Ordinary surveys, each fitted with standard errors in a fresh process.

    python experiments/benchmarks/run.py workloads
    python experiments/benchmarks/workloads.py NAME [RESPONDENTS]   # one, in this process

Each is timed against "baseline", the cheapest model of such a survey. The simulated answers come
from noisy utilities, not from any model in rankjax: real answers do not either.
"""

import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from measure import peak_megabytes

CONTINUOUS = "age + sex + np.log(income)"

# name: (items, kind, formula, classes)
WORKLOADS = {
    "baseline": (12, "luce", CONTINUOUS, 1),
    "classes-6": (6, "complete", CONTINUOUS, 3),
    "classes-10": (10, "complete", "age + sex", 3),
    "complete-10": (10, "complete", CONTINUOUS, 1),
    "complete-12": (12, "complete", CONTINUOUS, 1),
    "values-18": (18, "complete", CONTINUOUS, 1),
    "complete-30": (30, "complete", "sex", 1),
    "top3-of-12": (12, "top3", CONTINUOUS, 1),
    "top3-of-15": (15, "top3", "age + sex", 1),
    "likert-10": (10, "ratings", "age + sex", 1),
    "likert-25": (25, "ratings", CONTINUOUS, 1),
    "luce-classes-20": (20, "luce", CONTINUOUS, 3),
    "classes-18": (18, "complete", CONTINUOUS, 3),
    "likert-classes-25": (25, "ratings", CONTINUOUS, 3),
}
WITHIN_A_MINUTE = ("classes-18", "likert-classes-25")
MOST_MEGABYTES = 1_500


def respondents(items, classes, n=2000, seed=0):
    """Covariates, and each respondent's noisy utility for each item."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame(
        {
            "age": rng.integers(18, 86, n),
            "sex": rng.choice(["female", "male"], n),
            "income": np.exp(rng.normal(10.4, 0.7, n)).round(),
        }
    )
    x = np.c_[(people.age - 50) / 20, people.sex == "male", np.log(people.income) - 10.4].astype(
        float
    )
    tastes = rng.normal(0, 1.0 if classes > 1 else 0.7, (classes, items))
    utility = tastes[rng.integers(classes, size=n)] + x @ rng.normal(0, 0.2, (3, items))
    return people, utility + rng.normal(size=(n, items))


def survey(items, kind, classes=1, n=2000, seed=0):
    """A frame of answers and covariates, and the names of its item columns."""
    people, utility = respondents(items, classes, n, seed)
    names = [f"item{j + 1}" for j in range(items)]
    answers = (-utility).argsort(1).argsort(1) + 1.0
    if kind == "top3":
        answers[answers > 3] = np.nan
    if kind == "ratings":
        answers = 5.0 - np.digitize(utility, [-1.5, -0.5, 0.5, 1.5])
    return pd.concat([pd.DataFrame(answers, columns=names), people], axis=1), names


def fit(items, kind, formula, classes, n=2000, seed=0):
    import rankjax as rj

    frame, names = survey(items, kind, classes, n, seed)
    if kind == "ratings":
        data = rj.Rankings.from_ratings(frame, items=names, best="low")
    else:
        data = rj.Rankings.from_ranks(
            frame, items=names, unranked="below" if kind == "top3" else None
        )
    if classes > 1:
        model = "plackett_luce" if kind == "luce" else "pattern"
        return rj.fit_mixture(data, formula, classes=classes, model=model)
    return (rj.fit_plackett_luce if kind == "luce" else rj.fit_pattern)(data, formula)


def measure(name, respondents=2000):
    command = [sys.executable, __file__, name, str(respondents)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{name} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def table(growth):
    """Yield the rows of a Markdown table."""
    yield ["Workload", "Likelihood", "Cold", "× baseline", "Peak MB", "10× size", "Target"]
    yield ["---"] * 7
    baseline = None
    for name, (*_, classes) in WORKLOADS.items():
        own = measure(name)
        baseline = baseline or own["seconds"]
        times = 4 if classes > 1 else 3
        limit, target = (60, "60 s") if name in WITHIN_A_MINUTE else (times * baseline, f"{times}×")
        met = own["seconds"] <= limit and own["megabytes"] <= MOST_MEGABYTES
        grown = growth and name not in WITHIN_A_MINUTE
        yield [
            f"`{name}`",
            own["likelihood"],
            f"{own['seconds']:.1f} s",
            f"{own['seconds'] / baseline:.1f}",
            f"{own['megabytes']:,.0f}",
            f"{measure(name, 20_000)['seconds'] / own['seconds']:.1f}×" if grown else "",
            "" if name == "baseline" else f"{target} {'met' if met else '**missed**'}",
        ]


if __name__ == "__main__":
    start = time.perf_counter()
    result = fit(*WORKLOADS[sys.argv[1]], *map(int, sys.argv[2:]))
    if not (result.converged and np.isfinite(result.se).all()):
        sys.exit("The fit did not converge, or has no standard errors.")
    figures = {"seconds": time.perf_counter() - start, "megabytes": peak_megabytes()}
    print(json.dumps({**figures, "likelihood": result.likelihood, "loglik": result.loglik}))
