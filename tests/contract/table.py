"""Everything that a preference fit can be asked to combine. A new member joins by one line.

Each cell takes one member of every factor. It must be refused if it is in ``REFUSALS``, and must
otherwise fit and obey every law. Only the public API is used.
"""

from functools import partial

import jax
import jax.numpy as jnp

import rankjax as rj
from tests.contract import answers as told
from tests.contract.answers import Answers
from tests.contract.cells import Rule, but


class Fading(rj.Family):
    """A user's own: items are picked in turn, and each pick follows the utilities less closely."""

    def log_prob(self, utility, ranks, extra):
        sharpness = jnp.exp(extra["log_fade"] * (ranks - 1) * (ranks.size > 2))
        on_offer = ranks[None, :] >= ranks[:, None]
        totals = jax.nn.logsumexp(jnp.outer(sharpness, utility), axis=1, where=on_offer)
        return jnp.sum(sharpness * utility - totals)


class Picking(rj.Family):
    """A user's own without further parameters, so that single comparisons identify it."""

    def log_prob(self, utility, ranks, extra):
        later = jnp.where(ranks[None, :] >= ranks[:, None], utility[None, :], -jnp.inf)
        return jnp.sum(utility - jax.nn.logsumexp(later, axis=1))


def clustered(frame):
    return rj.Design(frame, weights="sampling", strata="stratum", clusters="town")


FACTORS = {
    "answers": {
        "rankings": Answers(told.ranked, told.ranks()),
        "top_two": Answers(told.top_two, told.ranks(unranked="below")),
        "subsets": Answers(told.ranked, told.ranks(unranked="unseen"), told.some_items),
        "unknown_ties": Answers(told.ends, told.ranks(ties="unknown")),
        "ratings": Answers(told.tied, told.ratings()),
        "blank_ratings": Answers(told.tied, told.ratings(unranked="missing"), told.some_items),
        "best_worst": Answers(told.ends, told.best_worst, told.some_items),
        "pairs": Answers(told.ranked, told.pairs, told.two_items, parts=6),
        "undecided_pairs": Answers(told.tied, told.pairs, told.two_items, parts=6),
        "waves": Answers(told.ranked, told.waves, parts=2),
    },
    "family": {
        "pattern": {"model": "pattern"},
        "swap": {"model": "pattern", "likelihood": "swap"},
        "approximate": {"model": "pattern", "likelihood": "approximate"},
        "luce": {"model": "plackett_luce"},
        "sequential": {"model": "sequential"},
        "joint": {"model": "joint"},
        "marginal": {"model": "marginal"},
        "bradley_terry": {"model": "bradley_terry"},
        "dependent": {"model": rj.PairedPattern("common")},
        "pseudo": {"model": rj.PairedPattern("common"), "likelihood": "pseudo"},
        "carried": {"model": rj.PairedPattern(False, carry_over="common")},
        "own": {"model": Picking()},
        "own_with_extra": {"model": Fading()},
    },
    "structure": {
        "pooled": rj.fit_model,
        "classes": partial(rj.fit_mixture, classes=2, starts=2),
        "random": partial(rj.fit_random_effects, draws=128, prior=20),
    },
    "respondent": {"unnamed": None, "named": "id"},
    "attributes": {"plain": None, "priced": "price"},
    "weights": {"unweighted": None, "frequency": "frequency", "sampling": "sampling"},
    "design": {
        "independent": None,
        "linearised": clustered,
        "jackknife": lambda frame: clustered(frame).replicate("jackknife", replicates=12),
    },
    "precision": {"float64": "float64", "float32": "float32"},
    "devices": {"one_device": None, "two_devices": "all"},
}

SLOW = {"unknown_ties", "blank_ratings", "undecided_pairs", "approximate", "joint", "pseudo"}
SLOW |= {"own_with_extra", "jackknife"}
"""The members that only the slow run has."""

COSTLY = {"classes", "random"}
"""The structures that get few cells, of which only some try each law that fits again."""

FITTED_ONCE = Rule("Each fit takes long", answers="blank_ratings", structure=COSTLY)

PAIRS = {"pairs", "undecided_pairs"}
REAL_TIES = {"ratings", "blank_ratings", "undecided_pairs"}
PICKS = {"sequential", "joint", "marginal"}
WHOLE = {"dependent", "pseudo", "carried"}
OWN = {"own", "own_with_extra"}
BLOCKS = {"top_two", "unknown_ties", "best_worst"}
PSEUDO = {"swap", "marginal", "pseudo"}

REFUSALS = [
    Rule("Both the data and the design", weights=but("unweighted"), design=but("independent")),
    Rule("needs Rankings", answers=PAIRS, family=but("bradley_terry", *WHOLE, *OWN)),
    Rule("needs Comparisons", answers=but(*PAIRS), family="bradley_terry"),
    Rule("more than a best", answers=but("best_worst", "unknown_ties"), family=PICKS),
    Rule("cannot sum blanks", answers="blank_ratings", family={"luce", *PICKS, *OWN}),
    Rule("cannot sum them out", answers="blank_ratings", family="swap"),
    Rule("judges some items equal", answers=REAL_TIES, family=OWN),
    Rule("cannot be told apart", answers="pairs", family="own_with_extra"),
    Rule("needs several occasions", answers=but("waves"), family="carried"),
    Rule("transitivity", answers=but(*PAIRS, *REAL_TIES), family={"dependent", "pseudo"}),
    Rule("on the items that it shows", answers={"subsets", "best_worst"}, family=WHOLE),
    Rule("from_columns", answers=PAIRS, family=WHOLE, attributes="priced"),
    Rule("respondent=", answers=PAIRS, respondent="unnamed", family=WHOLE),
    Rule("respondent=", answers=PAIRS, respondent="unnamed", structure=but("pooled")),
    Rule("probability of each answer", family={"swap", "pseudo"}, structure="classes"),
    Rule("terms of its own", family=WHOLE, structure="random"),
    # Random effects have no likelihood= to choose.
    Rule("'likelihood'", TypeError, family={"swap", "approximate", "pseudo"}, structure="random"),
]

WARNINGS = [
    Rule("taken as sampling weights", weights="sampling"),
    Rule("of what was answered", answers="blank_ratings", family="pseudo"),
    Rule("fitted in its place", family="marginal", structure=but("pooled")),
]
"""What a cell's fit must warn of."""

CAUTIONS = [
    Rule("data cannot identify the", structure="random"),
    Rule("draws a respondent are too few", structure="random"),
    # One answer a person leaves the likelihood almost flat along the spread.
    Rule("did not converge", structure="random", respondent="unnamed", answers=but("waves")),
]
"""All else that it may warn of, on so small a survey."""
