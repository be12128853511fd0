"""Small results on simulated data, in the calls of release 0.1.0, and what a user reads from them.

Each case returns a result and the names of the readings that are checked on it.
"""

import contextlib
import tempfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd

import rankjax as rj

ITEMS = list("abcd")
NEW = {"age": 40.0, "sex": "f"}
PRICES = pd.DataFrame({"price": [3.0, 1.0, 2.5, 0.5]}, ITEMS)


def survey(rows=120):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(18, 80, rows) * 1.0, "street": np.arange(rows) // 5})
    frame["sex"], frame["weight"] = rng.choice(["f", "m"], rows), rng.integers(1, 4, rows)
    lean = np.where(rng.random(rows) < 0.35 + 0.3 * (frame.sex == "f"), 1, -1)
    utility = np.outer(lean, [1.2, 0.4, -0.4, -1.2]) + rng.normal(size=(rows, 4))
    frame[ITEMS] = (-utility).argsort(axis=1).argsort(axis=1) + 1
    frame[[f"q{at}" for at in range(4)]] = utility.round(2)
    frame.loc[7, "age"] = np.nan
    return frame.set_axis([f"r{at}" for at in range(rows)])


def rankings(change=lambda ranks: ranks, **options):
    frame = survey()
    frame[ITEMS] = change(frame[ITEMS])
    return rj.Rankings.from_ranks(frame, ITEMS, **options)


def design():
    return rj.Design(survey(), weights="weight", clusters="street")


def matches():
    frame, rng = survey().reset_index(names="judge").loc[np.arange(40).repeat(6)], _random()
    sides = rng.random((240, 4)).argsort(axis=1)[:, :2]
    utility = np.take_along_axis(frame.filter(like="q").to_numpy(), sides, axis=1)
    lead = utility @ [1, -1] + 0.4 + 1.5 * rng.logistic(size=240)
    frame[["first", "second"]], frame["wind"] = np.array(ITEMS)[sides], rng.normal(size=240)
    frame["winner"] = np.where(abs(lead) < 0.5, "tie", np.where(lead > 0, "first", "second"))
    return frame.reset_index(drop=True)


def pairs():
    outcomes = {"first": "first", "second": "second", "tie": "tie"}
    return rj.Comparisons.from_frame(
        matches(), winner="winner", respondent="judge", outcomes=outcomes
    )


def normal(params, row):
    return -((row["q0"] - params["mean"]) ** 2) / jnp.exp(params["spread"][0]) - params["spread"][0]


def custom(**options):
    return rj.fit_custom(normal, {"mean": 0.0, "spread": np.zeros(1)}, survey(), **options)


def scales():
    return survey().filter(like="q").mask(_random().random((120, 4)) < 0.05)


def control_file():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "poll.dat").write_text("  712\n 1293\n10121\n")
        cards = (
            "poll.dat\nSimulated\n    1    2    1    2\n(I3,2I1)\nTAXES\n    9\nSCHOOLS\n    9\n"
        )
        Path(folder, "cards.dat").write_text(cards)
        with contextlib.chdir(folder):
            return rj.read_control_file("cards.dat")


def _random():
    return np.random.default_rng(1)


WORTHS, CLASSES = "tidy worths predict simulate deviance", "posterior class_table class_regression"

CASES = {
    "top two": lambda: (
        rj.fit_pattern(
            rankings(lambda ranks: ranks.where(ranks < 3), unranked="below", weights="weight"),
            "scale(age) + sex",
        ),
        f"{WORTHS} sandwich likelihood_ratio leaderboard",
    ),
    "ties": lambda: (
        rj.fit_pattern(rankings(lambda ranks: ranks.replace(3, 2), ties="equal"), "sex"),
        f"{WORTHS} sandwich",
    ),
    "ratings": lambda: (
        rj.fit_pattern(
            rj.Rankings.from_ratings(survey().filter(like="q").clip(-1, 1).round() + 2),
        ),
        "tidy worths predict simulate deviance",
    ),
    "item covariates": lambda: (
        rj.fit_plackett_luce(
            rankings(lambda ranks: ranks.where(ranks < 3), unranked="below"),
            "bs(age, df=3) + C(sex, contr.sum)",
            item_covariates=PRICES,
            ridge=0.5,
        ),
        f"{WORTHS} sandwich",
    ),
    "weighted by a design": lambda: (
        rj.fit_plackett_luce(rankings(), "center(age)", reference="a", design=design()),
        "params se predict simulate deviance",
    ),
    "cell mixing": lambda: (
        rj.fit_mixture(rankings(), "sex", mixing="cell", starts=4, ridge=0.1),
        f"{WORTHS} {CLASSES} em",
    ),
    "membership": lambda: (
        rj.fit_mixture(rankings(), model="plackett_luce", membership="sex", starts=4),
        f"{WORTHS} {CLASSES} em sandwich likelihood_ratio",
    ),
    "class regression": lambda: (
        rj.fit_mixture(rankings(), model="plackett_luce", starts=4).class_regression("sex"),
        "tidy sandwich",
    ),
    "whole-column term": lambda: (
        rj.fit_plackett_luce(rankings(weights="weight"), "I(age - age.mean())"),
        "tidy sandwich deviance",
    ),
    "pairs": lambda: (
        rj.fit_bradley_terry(pairs(), "age", order_effect=True, match_formula="wind"),
        "params se hessian predict simulate deviance",
    ),
    "pairs by a design": lambda: (
        rj.fit_bradley_terry(
            pairs(), design=rj.Design(matches(), weights="weight", clusters="judge")
        ),
        "params se predict simulate deviance",
    ),
    "pair classes by a design": lambda: (
        rj.fit_mixture(
            pairs(),
            membership="sex",
            starts=4,
            ridge=0.1,
            design=rj.Design(matches(), weights="weight", clusters="judge"),
        ),
        "params se predict posterior class_table deviance",
    ),
    "custom": lambda: (custom(), "tidy tree sandwich"),
    "custom classes": lambda: (
        custom(classes=2, varying="mean", membership="sex", starts=4),
        f"tidy tree {CLASSES} em",
    ),
    "GSK": lambda: (rj.fit_gsk(rankings(), "sex"), "tidy predict"),
    "group means": lambda: (rj.group_functions(survey(), by="sex", means=["q0", "q1"]), "tidy"),
    "mean ranks by a design": lambda: (rj.mean_ranks(rankings(), "sex", design=design()), "se"),
    "space": lambda: (rj.basic_space(scales(), dims=1), "se bootstrap score"),
    "space by a design": lambda: (
        rj.basic_space(scales(), dims=1, design=design().replicate("jackknife")),
        "se",
    ),
    "components": lambda: (rj.basic_space(scales(), dims=1).principal_components(), "tidy"),
    "dimensions": lambda: (rj.select_dims(scales(), 1), "tidy"),
    "low rank": lambda: (rj.eckart_young(scales(), 1), "tidy"),
    "perceptions": lambda: (rj.aldrich_mckelvey(scales()), "se bootstrap"),
    "scoring": lambda: (rj.optimal_scoring(survey(), "a ~ q0 + sex"), "tidy predict"),
    "scoring dimensions": lambda: (
        rj.optimal_scoring(survey(), "a ~ q0 + q1").dimensions(),
        "tidy",
    ),
    "control file": lambda: (control_file(), "tidy"),
    "Wald test": lambda: (rj.fit_gsk(rankings(), "sex").test("sex"), "tidy"),
    "raked bootstrap": lambda: (
        design().rake({"sex": {"f": 120, "m": 130}}).replicate("bootstrap", replicates=8, seed=0),
        "mean",
    ),
    "linearised": lambda: (design(), "mean"),
}


def _predict(result):
    if not hasattr(result, "worths"):
        return result.predict()
    if result.__class__.__name__.startswith("Pair"):
        return result.predict({**NEW, "wind": 0.5, "first": "a", "second": "b"})
    return result.predict(NEW)


READINGS = {
    "tidy": lambda result: result.tidy(),
    "params": lambda result: result.params,
    "se": lambda result: result.se,
    "deviance": lambda fit: [fit.deviance, fit.loglik, fit.n_params],
    "worths": lambda fit: fit.worths(NEW),
    "leaderboard": lambda fit: fit.leaderboard(NEW).iloc[:, :2],
    "predict": _predict,
    "simulate": lambda fit: len(fit.simulate(seed=1)),
    "hessian": lambda fit: fit.standard_errors("hessian"),
    "sandwich": lambda fit: fit.standard_errors("sandwich"),
    "em": lambda fit: fit.standard_errors("em"),
    "likelihood_ratio": lambda fit: fit.standard_errors("likelihood_ratio"),
    "posterior": lambda fit: fit.posterior,
    "class_table": lambda fit: fit.class_table("sex"),
    "class_regression": lambda fit: fit.class_regression("sex").params,
    "tree": lambda fit: fit.tree["mean"],
    "bootstrap": lambda fit: fit.bootstrap(20, seed=1).se,
    "score": lambda fit: fit.score(scales().iloc[:9]),
    "mean": lambda design: design.mean("q0").tidy().iloc[:, :2],
}


def read(result, name):
    """Return one reading's numbers."""
    value = READINGS[name](result)
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    return np.asarray(value, float)
