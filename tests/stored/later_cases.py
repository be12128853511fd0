"""The results that are stored as .rankjax files: those of release 0.1.0's cases, and more."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import rankjax as rj
from tests.stored import cases
from tests.stored.cases import ITEMS, design, pairs, rankings, scales, survey


class Sharpened(rj.Family):
    """Plackett–Luce with a sharper first choice."""

    def log_prob(self, utility, ranks, extra):
        ordered = utility[jnp.argsort(ranks)]
        rest = ordered - jax.lax.cumlogsumexp(ordered, reverse=True)
        return jax.nn.log_softmax(2 * ordered)[0] + rest[1:].sum()


@functools.cache
def careless():
    return rj.fit_mixture(rankings(), classes=1, model="plackett_luce", careless=True, starts=2)


GAPS = {"dependence": "common", "missing": "item"}


def patterns():
    return rj.datasets.simulated_pairs(100)


def tasks():
    return rj.Rankings.from_best_worst(rj.datasets.simulated_tasks(30, 5))


def top_two():
    return rankings(lambda ranks: ranks.where(ranks < 3), unranked="below")


def with_blanks():
    return rankings(
        lambda ranks: ranks.mask(ranks.eq(2) & (ranks["a"] > 2).to_numpy()[:, None]),
        unranked="missing",
    )


cases.READINGS |= {
    "utilities": lambda fit: fit.utilities,
    "ranks": lambda data: data.ranks,
    "outcomes": lambda data: data.outcomes,
    "own_scores": lambda fit: fit.score(fit._study.data),
    "correlations": lambda fit: np.r_[fit.correlation, fit.correlation_se, fit.utility_se],
}

# What evaluates a user's function cannot be read from a file alone.
CASES = cases.CASES | {
    "custom": lambda: (cases.custom(), "tidy tree"),
    "custom classes": lambda: (
        cases.custom(classes=2, varying="mean", membership="sex", starts=4),
        "tidy tree posterior class_table",
    ),
    "own family": lambda: (rj.fit_model(rankings(), "sex", model=Sharpened()), "tidy worths"),
    "best-worst": lambda: (
        rj.fit_best_worst(rj.Rankings.from_best_worst(rj.datasets.simulated_tasks(20, 4))),
        "tidy sandwich",
    ),
    "random effects": lambda: (
        rj.fit_random_effects(rj.Rankings.from_best_worst(rj.datasets.simulated_tasks(20, 4))),
        "tidy utilities",
    ),
    "pair random effects": lambda: (rj.fit_random_effects(pairs(), covariance="diagonal"), "tidy"),
    "fit table": lambda: (rj.compare_fits(careless()), "tidy"),
    "attributes": lambda: (
        rj.fit_best_worst(
            rj.Rankings.from_best_worst(rj.datasets.simulated_tasks(20, 4)),
            attribute_formula="uses",
        ),
        "tidy worths",
    ),
    "orthogonal basis": lambda: (
        rj.fit_plackett_luce(rankings(), "I(age + 2000) + I((age + 2000)**2)"),
        "tidy worths",
    ),
    "pair patterns": lambda: (rj.fit_paired_pattern(patterns(), **GAPS), "tidy worths"),
    "classes of pair patterns": lambda: (
        rj.fit_mixture(patterns(), model=rj.PairedPattern(dependence=False), starts=2),
        "tidy posterior",
    ),
    "repeated": lambda: (
        rj.fit_repeated(rj.datasets.simulated_panel(60), likelihood="pseudo"),
        "tidy",
    ),
    "classes of repeated": lambda: (
        rj.fit_mixture(
            rj.link_occasions(rj.datasets.simulated_panel(100)),
            model=rj.PairedPattern(dependence=False),
            starts=2,
        ),
        "tidy posterior",
    ),
    "swaps of the top two": lambda: (
        rj.fit_pattern(top_two(), "sex", likelihood="swap"),
        "tidy sandwich deviance",
    ),
    "approximate classes": lambda: (
        rj.fit_mixture(rankings(), likelihood="approximate", starts=2),
        "tidy em posterior deviance",
    ),
    "blanks": lambda: (rj.fit_pattern(with_blanks()), "tidy sandwich own_scores"),
    "one factor": lambda: (
        rj.fit_random_effects(tasks(), covariance=1, attribute_formula="uses", draws=64),
        "tidy sandwich correlations own_scores deviance",
    ),
    "corrected class regression": lambda: (
        rj.fit_mixture(rankings(), model="plackett_luce", starts=4).class_regression(
            "sex", method="ml"
        ),
        "tidy",
    ),
    "rankings": lambda: (rankings(weights="weight"), "ranks"),
    "comparisons": lambda: (pairs(), "outcomes"),
    "class path": lambda: (
        rj.select_classes(rankings(), classes=2, model="plackett_luce", starts=4),
        "tidy",
    ),
    "careless": lambda: (careless(), "tidy posterior predict"),
    "class means": lambda: (careless().class_means(["age", "sex"], method="expected"), "tidy"),
    "class test": lambda: (
        rj.test_classes(rankings(), model="plackett_luce", draws=2, starts=4),
        "tidy",
    ),
    "fit check": lambda: (rj.fit_plackett_luce(rankings()).check(draws=19), "tidy"),
    "survey estimate": lambda: (design().mean("q0", by="sex"), "tidy"),
    "adjusted design": lambda: (
        rj.Design(
            survey().assign(row=np.arange(120)), stages=["street", "row"], population_size=[50, 9]
        )
        .calibrate({"weight": 900}, total=450)
        .trim(upper=3.8)
        .replicate(),
        "tidy",
    ),
    "proportion": lambda: (design().proportion("sex", interval="beta"), "tidy"),
    "quantile": lambda: (design().quantile("q0", by="sex"), "tidy"),
    "group ranks": lambda: (design().rank_test("q0", "sex"), "tidy"),
    "transformed": lambda: (design().mean("q0").transform(lambda p: np.e ** p[0]), "tidy"),
    "Friedman": lambda: (rj.friedman(survey()[ITEMS]), "tidy"),
    "extremes": lambda: (rj.extreme_rank_sums(survey()[ITEMS]), "tidy"),
    "ranges": lambda: (rj.multiple_range(survey()[ITEMS]), "tidy"),
    "bootstrap": lambda: (rj.basic_space(scales(), dims=1).bootstrap(20), "tidy"),
    "transpose": lambda: (rj.basic_space_transpose(scales()), "params predict"),
}
