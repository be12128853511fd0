"""Fits without classes or random effects. No covariate has an effect."""

import functools

import numpy as np
import pandas as pd
from scipy import special

import rankjax as rj
from experiments.calibration_cases import case, covers
from experiments.calibration_cases.answers import (
    all_pairs,
    best_worst,
    groups,
    luce_ranks,
    names,
    null_term,
    pattern_ranks,
    rankings,
)
from experiments.calibration_cases.samples import clustered_normals, ranks_of, rare_clusters
from experiments.calibration_cases.surveys import unequal_clusters

LAMBDA = np.linspace(0.4, 0, 6)
UNEQUAL = (6, 3, 1)


def with_anova(fit, data, term="group", **options):
    small, large = fit(data, **options), fit(data, term, **options)
    return null_term(large, term) | {"`anova`": rj.anova(small, large)["pvalue"].iloc[1]}


@case("Pattern model", "600 rankings of 6", runs=400)
@case("Pattern model", "The same; people's log worths vary by 0.5", runs=400, sd=0.25)
@case("Pattern model", "The same; two opposed camps", runs=200, camps=0.3)
@case("Pattern model", "120 rankings of 6, in 6 groups", runs=400, people=120, levels=6)
def pattern(generator, people=600, levels=3, sd=0.0, camps=0.0):
    lam = LAMBDA + generator.normal(0, sd, (people, 6))
    lam += np.outer(generator.choice([-camps, camps], people), np.linspace(1, -1, 6))
    data = rankings(pattern_ranks(generator, lam), group=groups(people, [1] * levels))
    found = with_anova(rj.fit_pattern, data)
    if not (sd or camps):
        found["worths"] = covers(rj.fit_pattern(data).worths(), special.softmax(2 * LAMBDA))
    return found


@case("Plackett–Luce", "600 rankings of 6", runs=400)
@case("Plackett–Luce", "The same; people's log worths vary by 1", runs=400, sd=1.0)
@case(
    "Plackett–Luce",
    "The same, with sampling weights as `weights=`",
    runs=400,
    unrelated="sampling weights",
    weighted=True,
)
def luce(generator, sd=0.0, weighted=False):
    ranks = luce_ranks(generator, 2 * LAMBDA + generator.normal(0, sd, (600, 6)))
    weights = generator.lognormal(0, 0.7, 600)
    data = rankings(ranks, weights / weights.mean() if weighted else None, group=groups(600))
    return with_anova(rj.fit_plackett_luce, data)


@case("Best–worst", "150 people who differ, 10 tasks, 15 items", runs=400)
@case("Best–worst", "The same, in groups of 90, 45 and 15", runs=400, shares=UNEQUAL)
@case("Best–worst", "40 people who differ, 10 tasks, 6 items", runs=400, people=40, items=6)
def tasks(generator, people=150, items=15, shares=(1, 1, 1)):
    utility = np.linspace(1, -1, items) + generator.normal(size=(people, items))
    data = best_worst(generator, utility, 10, 4, group=groups(people, shares))
    return with_anova(rj.fit_best_worst, data)


@case("Best–worst, marginal", "150 people who differ, 10 tasks, 6 items", runs=300)
def marginal(generator):
    utility = np.linspace(1, -1, 6) + generator.normal(size=(150, 6))
    data = best_worst(generator, utility, 10, 4, group=groups(150))
    return null_term(rj.fit_best_worst(data, "group", method="marginal"), "group")


@case("Bradley–Terry", "100 people who differ, all pairs of 6", runs=300)
def pairs(generator):
    data = all_pairs(generator, 2 * LAMBDA + generator.normal(size=(100, 6)), group=groups(100))
    return with_anova(rj.fit_bradley_terry, data)


@case("Rank intervals", "20 nearly equal items, 30 contests a pair", runs=300, step=0.002)
@case("Rank intervals", "The same, with log worths 0.15 apart", runs=300, step=0.15)
def rank_intervals(generator, step):
    one, two = np.triu_indices(20, 1)
    items, wins = np.array(names(20)), generator.binomial(30, special.expit(step * (two - one)))
    frame = pd.DataFrame({"first": np.tile(items[one], 2), "second": np.tile(items[two], 2)})
    frame = frame.assign(winner=np.repeat(["first", "second"], len(one)), n=np.r_[wins, 30 - wins])
    fit = rj.fit_bradley_terry(rj.Comparisons.from_frame(frame, weights="n"))
    boards = (fit.leaderboard(simultaneous=each).loc[items] for each in (False, True))
    truth = np.arange(1, 21)
    each, together = ((own["rank_lower"] <= truth) & (truth <= own["rank_upper"]) for own in boards)
    return {"the best item": each.iloc[0], "each item": each, "all at once": together.all()}


@case("Pattern model, design", "40 clusters of 15, raked", runs=300)
@case("Pattern model, design", "The same, jackknife", runs=150, replicates="jackknife")
def design(generator, replicates=None):
    cluster = np.arange(600) // 15
    ranks = ranks_of(2 * LAMBDA[:4] + clustered_normals(generator, cluster, 4))
    young = generator.random(600) < 0.25
    data = rankings(ranks, group=groups(40, (1, 1))[cluster], cluster=cluster, young=young)
    raked = rj.Design(data.covariates, clusters="cluster")
    raked = raked.rake([pd.Series({True: 400, False: 600}).rename_axis("young")])
    return with_anova(
        rj.fit_pattern, data, design=raked.replicate(replicates) if replicates else raked
    )


@case("Pattern model, design", "40 clusters of 4 to 80", runs=400, spread=0.8)
@case("Pattern model, design", "40 clusters of 3 to 130", runs=400, spread=1.2)
def unequal(generator, spread):
    cluster = unequal_clusters(generator, spread)
    data = rankings(ranks_of(clustered_normals(generator, cluster, 6)), cluster=cluster)
    fit = rj.fit_pattern(data, design=rj.Design(data.covariates, clusters="cluster"))
    return null_term(fit, "Intercept")


@case("Pattern model, design", "A level in 3 of 60 unequal clusters", runs=300, holding=3)
@case("Pattern model, design", "A level in 10", runs=300, holding=10)
def rare_level(generator, holding):
    frame = rare_clusters(generator, holding)
    data = rankings(ranks_of(clustered_normals(generator, frame["cluster"], 3)), **frame)
    plain, corrected = (
        rj.fit_pattern(data, "rare", design=rj.Design(frame, clusters="cluster"), errors=errors)
        for errors in (None, "cr2")
    )
    return null_term(plain, "rare") | {"effects, CR2": null_term(corrected, "rare")["effects"]}


@case("Bradley–Terry", "An item that 3 of 60 respondents saw", runs=300, holding=3)
@case("Bradley–Terry", "An item that 10 saw", runs=300, holding=10)
def rare_item(generator, holding):
    frame = rare_clusters(generator, holding)
    lean = generator.normal(0, 0.6, 60)[frame["cluster"]] + generator.logistic(size=len(frame))
    frame = frame.assign(first=np.where(frame["rare"], "c", "a"), second="b")
    frame["winner"] = np.where(lean > 0, "first", "second")
    data = rj.Comparisons.from_frame(frame, respondent="cluster")
    if frame.loc[frame["rare"], "winner"].nunique() == 1:  # refused: its worth is infinite
        return {}
    return {
        name: covers(rj.fit_bradley_terry(data, reference="b", errors=errors).tidy().tail(1), 0)
        for name, errors in (("its log worth", None), ("its log worth, CR2", "cr2"))
    }


def noisy_answers(generator, people, items, kind):
    """These come from normal utilities, and so from no pattern model."""
    utility = np.linspace(1, -1, items) + generator.normal(size=(people, items))
    ranks = ranks_of(utility)
    values = {"complete": ranks, "top": np.where(ranks <= 8, ranks, np.nan)}.get(kind)
    if values is None:
        values = np.digitize(-utility, [-1.2, -0.4, 0.4, 1.2]) + 1
    frame = pd.DataFrame(values, columns=names(items)).assign(group=groups(people, (1, 1)))
    if kind == "ratings":
        return rj.Rankings.from_ratings(frame, items=names(items), best="low")
    return rj.Rankings.from_ranks(frame, names(items), unranked="below")


@functools.cache
def swap_truth(kind):
    data = noisy_answers(np.random.default_rng(0), 300, 24, kind)
    return rj.fit_pattern(data, "group", likelihood="swap")


@case("Swap pseudo-likelihood", "300 rankings of 24", runs=60, kind="complete")
@case("Swap pseudo-likelihood", "The top 8 of 24", runs=40, kind="top")
@case("Swap pseudo-likelihood", "Five-point ratings of 24", runs=40, kind="ratings")
def swap(generator, kind):
    truth = swap_truth(kind)
    drawn = truth.simulate(seed=int(generator.integers(2**31)))
    fit = rj.fit_pattern(drawn, "group", likelihood="swap")
    return {"parameters": covers(fit.tidy(), truth.params.to_numpy())}


@case("Swap pseudo-likelihood", "200 rankings of 24 from another model", runs=200)
def wrong_swap(generator):
    data = noisy_answers(generator, 200, 24, "complete")
    return null_term(rj.fit_pattern(data, "group", likelihood="swap"), "group")


@case("Paired pattern", "300 people who differ, all pairs of 4", runs=300, dependence=True)
@case("Paired pattern", "The same, common dependence", runs=300, dependence="common")
@case("Paired pattern", "The same, no dependence", runs=300, dependence=False)
@case("Paired pattern", "The same, pseudo-likelihood", runs=300, likelihood="pseudo")
def paired_pattern(generator, **options):
    utility = 2 * LAMBDA[:4] + generator.normal(0, [1.2, 0.8, 0.8, 0.4], (300, 4))
    data = all_pairs(generator, utility, group=groups(300))
    return null_term(rj.fit_paired_pattern(data, "group", **options), "group")


@case("Repeated answers", "300 people who differ, 2 rankings of 4", runs=300)
@case("Repeated answers", "The same, no carry-over", runs=300, carry_over=False)
def repeated(generator, **options):
    lam = LAMBDA[:4] + generator.normal(0, 0.4, (300, 4))
    waves = [rankings(pattern_ranks(generator, lam), group=groups(300)) for _ in range(2)]
    fit = rj.fit_repeated(waves, "occasion + group", **options)
    return null_term(fit, "group") | {"`test_change`": fit.test_change().pvalue}
