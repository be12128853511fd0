"""The steps before any compilation, on simulated surveys of the sizes that users bring."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.data.grouping import combine_codes
from rankjax.preference.families.table import choose_family
from rankjax.preference.fitting.options import Specification
from rankjax.preference.fitting.study import build_study
from rankjax.preference.populations.normal.panels import batched
from rankjax.runtime.computing import compute

MODELS = ["sequential", "joint", "plackett_luce", "pattern", "bradley_terry"]
FORMULAS = [None, "age", "sex + income"]


class Survey(NamedTuple):
    people: int
    items: int
    tasks: int
    shown: int
    model: str
    formula: str | None

    def __str__(self):
        return "-".join(map(str, self))


def drawn(seed, most_answers):
    """One of people, items and tasks is at its largest in turn, and the others are random."""
    random, largest = np.random.default_rng(seed), np.array([100_000, 200, 100])
    sizes = np.exp(random.uniform(np.log([300, 8, 1]), np.log(largest))).astype(int)
    sizes[seed % 3] = largest[seed % 3]
    other = 2 if seed % 3 == 0 else 0
    sizes[other] = min(sizes[other], most_answers // sizes[2 - other])
    sizes[1] = min(sizes[1], 200 * most_answers // (sizes[0] * sizes[2]))
    model = MODELS[seed % len(MODELS)]
    shown = 2 if model == "bradley_terry" else int(random.integers(3, 9))
    return Survey(*sizes.tolist(), shown, model, FORMULAS[random.integers(len(FORMULAS))])


def simulated(survey):
    """Return the data, a frame with a row a task, and each task's items, best first."""
    random, (people, items, tasks, size, model, _) = np.random.default_rng(survey[:4]), survey
    who = np.repeat(np.arange(people), tasks)
    covariates = {
        "age": random.integers(18, 90, people, dtype=np.int8),
        "sex": pd.Categorical.from_codes(random.integers(2, size=people), ["f", "m"]),
        "income": random.normal(size=people),
    }
    frame = pd.DataFrame(covariates).iloc[who].reset_index(drop=True)
    frame = frame.assign(respondent=who, task=frame.index % tasks, weight=1 + who % 3)
    spaced = np.sort(random.integers(items - size + 1, size=(len(who), size))) + np.arange(size)
    order = random.permuted((spaced + random.integers(items, size=(len(who), 1))) % items, axis=1)
    options = {"respondent": "respondent", "items": range(items), "weights": "weight"}
    if model == "bradley_terry":
        table = frame.assign(first=order[:, 0], second=order[:, 1], winner="first")
        return rj.Comparisons.from_frame(table, **options), frame, order
    long = frame.loc[frame.index.repeat(size)].reset_index(drop=True).assign(item=order.ravel())
    if model in ("sequential", "joint"):
        long["choice"] = np.tile([1] + [0] * (size - 2) + [-1], len(who))
        return rj.Rankings.from_best_worst(long, **options), frame, order
    long["rank"] = np.tile(np.arange(1, size + 1), len(who))
    return rj.Rankings.from_long(long, task="task", **options), frame, order


def net_wins(coding):
    """Return each coded row's context and items, and by how much each item leans to the top."""
    rows = coding.rows._asdict()
    site = rows["site"] if coding.shared else np.arange(len(coding.weights))
    if "scores" in rows:
        wins = rows["scores"]
    elif "margin" in rows:
        wins = np.outer(rows["margin"], [1, -1])
    elif rows.get("best") is not None:
        wins = 1.0 * rows["best"] - rows["worst"]
    elif "picks" in rows:  # counted picks from sets on offer
        wins = rows["picks"]
    else:  # the items come best first
        wins = np.zeros(coding.items.shape)
        wins[:, 0], wins[:, -1] = 1, -1
    items = np.arange(wins.shape[1])[None] if coding.items is None else coding.items[site]
    return coding.contexts[site], items, wins


def check_coding(survey):
    data, frame, order = simulated(survey)
    family = choose_family(survey.model, data)
    with compute() as runtime:
        study = build_study(runtime, data, family, Specification(survey.formula), None)
    answers, groups, size = study.answers, study.answers.sample.groups, survey.shown

    # Each task is coded as its own answer, and only equal answers are merged.
    picks = survey.model in ("sequential", "joint")
    told = np.c_[order[:, 0], np.sort(order[:, 1:-1]), order[:, -1]] if picks else order
    assert np.array_equal(answers.orders().best_first().items[groups], told)
    names = list(answers.table)
    coded = answers.table.iloc[answers.sets[groups]].reset_index(drop=True)
    assert coded.equals(frame[names]) or not names
    assert len(answers.weights) == len(frame[names].join(pd.DataFrame(told)).drop_duplicates())
    assert np.array_equal(answers.weights, np.bincount(groups, frame.weight))

    # Coding and compression keep every item's wins in every context.
    coding = family._code(answers, study.contexts.of_answer, study.predictor.extra)
    random = np.random.default_rng(0)
    by_context, by_item = random.normal(size=len(study.contexts.sets)), random.normal(size=200)
    for each in (coding, family._compress(answers, coding)):
        contexts, items, wins = net_wins(each)
        expected = np.r_[1, np.zeros(size - 2), -1]
        if survey.model == "pattern":
            expected = size - 1 - 2 * np.arange(size)
        elif "picks" in each.rows._fields:
            expected = np.r_[np.ones(size - 1), 0]
        own = by_context[study.contexts.of_answer[groups]] * frame.weight
        total = (by_context[contexts] * each.weights) @ (by_item[items] * wins).sum(axis=1)
        assert total == pytest.approx(own @ by_item[order] @ expected, rel=1e-9, abs=1e-6)

    # Every respondent is in one batch, with all their answers.
    marks, seen = random.normal(size=len(answers.weights)), []
    expected = np.bincount(frame.respondent, marks[groups] * frame.weight)
    for batches in batched(study.respondents.clusters.counts, work=2**size):
        real = batches.members >= 0
        found = (marks[batches.answers] * batches.counts).sum(axis=-1)
        np.testing.assert_allclose(found[real], expected[batches.members[real]], atol=1e-9)
        seen.extend(batches.members[real])
    assert sorted(seen) == list(range(survey.people))


@pytest.mark.parametrize(
    "survey",
    [
        *(drawn(seed, 100_000) for seed in range(6)),
        *(pytest.param(drawn(seed, 500_000), marks=pytest.mark.slow) for seed in range(6, 21)),
    ],
    ids=str,
)
def test_coding_keeps_every_answer(survey, compilations):
    with compilations() as names:
        check_coding(survey)
    assert not names


@pytest.mark.slow
@pytest.mark.parametrize("people", [300, 1_000, 3_000])
def test_every_ordinary_maxdiff_survey_is_coded(people):
    grid = itertools.product([12, 16, 20, 25, 30, 40, 60], [4, 5, 6, 7], FORMULAS)
    for items, shown, formula in grid:
        check_coding(Survey(people, items, 8, shown, "sequential", formula))


@pytest.mark.parametrize("seed", range(20))
def test_rows_are_grouped_by_codes_of_any_width(seed):
    random = np.random.default_rng(seed)
    kinds = random.choice([np.int8, np.uint8, np.int16, np.int32, np.int64], random.integers(1, 40))
    levels = [kind(random.integers(1, min(np.iinfo(kind).max, 10**7))) for kind in kinds]
    rows = random.integers(levels, size=(3, len(levels)))[random.integers(3, size=2_000)]
    changed = random.integers(len(levels), size=len(rows))  # rows differ in one column only
    rows[np.arange(len(rows)), changed] = np.array(levels, int)[changed] // random.integers(2, 5)
    columns = [(each.astype(type(own)), own) for each, own in zip(rows.T, levels, strict=True)]
    _, first, groups = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    np.testing.assert_equal(combine_codes(columns, len(rows)), (groups, first))
