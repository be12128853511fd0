"""The class that answers at random, against enumeration."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import rankjax as rj
from rankjax.data.answers.base import Orders
from rankjax.data.answers.guessing import Guessing
from rankjax.data.rank_codes import rank_bounds
from tests.preference.mixtures import enumeration
from tests.preference.mixtures.enumeration import ITEMS, RANKINGS


def possible(guessing, items):
    """Every raw answer, once each, as the first rank of each item's block."""
    if not guessing.ties:
        raw = itertools.permutations(range(items))
    elif guessing.scale_points:
        raw = itertools.product(range(guessing.scale_points), repeat=items)
    else:
        marks = itertools.product(range(items), repeat=items)
        raw = (row for row in marks if len(set(row)) == max(row) + 1)
    return [tuple(1 + sum(other < own for other in row) for own in row) for row in raw]


@pytest.mark.parametrize("guessing", [Guessing(False), Guessing(True), Guessing(True, 3)], ids=str)
@pytest.mark.parametrize("items", [2, 4])
def test_guesses_are_uniform_over_the_possible_answers(guessing, items):
    raw = possible(guessing, items)
    counts = Counter(raw)
    codes, chances = np.pad(list(counts), ((0, 0), (0, 1))), np.array([*counts.values()]) / len(raw)
    orders = Orders(None, *rank_bounds(codes, "unseen"), np.zeros(codes.shape, dtype=bool))
    np.testing.assert_allclose(np.exp(guessing.log_prob(orders)), chances)
    alone = np.mean([row[0] == 1 and row.count(1) == 1 for row in raw])
    assert guessing.expected("first", items) == pytest.approx(alone)

    drawn = guessing.draw(np.tile(codes[0] > 0, (20_000, 1)), np.random.default_rng(0))
    found = Counter(map(tuple, drawn.tolist()))
    found = np.array([found[tuple(row)] for row in codes.tolist()])
    assert found.sum() == 20_000
    assert np.abs((found - 20_000 * chances) / np.sqrt(20_000 * chances)).max() < 4


@pytest.mark.parametrize("guessing", [Guessing(False), Guessing(True)], ids=str)
def test_what_an_answer_leaves_open_is_summed(guessing):
    raw = possible(guessing, 5)
    first, last = (
        np.array([[1, 2, 2, 2, 2], [1, 2, 2, 2, 5]]),
        np.array([[1, 5, 5, 5, 5], [1, 4, 4, 4, 5]]),
    )
    top = [row for row in raw if row[0] < min(row[1:])]
    both = [row for row in top if row[4] > max(row[:4])]
    found = guessing.log_prob(Orders(None, first, last, last > first))
    np.testing.assert_allclose(np.exp(found), np.array([len(top), len(both)]) / len(raw))


@pytest.fixture(scope="module")
def guessed():
    """A tenth of area u guesses, and three tenths of area v. Half name only their top two."""
    frame, random = enumeration.survey(6_000), np.random.default_rng(1)
    guesses = random.random(len(frame)) < np.where(frame["area"] == "v", 0.3, 0.1)
    frame.loc[guesses, ITEMS] = RANKINGS[random.integers(24, size=guesses.sum())]
    frame[ITEMS] = frame[ITEMS].mask((frame[ITEMS] > 2) & (frame.index % 2 == 0)[:, None])
    data = rj.Rankings.from_ranks(frame, items=ITEMS, unranked="below")
    return frame, data, rj.fit_mixture(data, "group", membership="area", careless=True, starts=6)


def joint(params, frame):
    odds = params["careless", "Intercept"] + params["careless", "area[T.v]"] * (
        frame["area"] == "v"
    )
    share = expit(odds.to_numpy())
    careful = (1 - share)[:, None] * enumeration.joint(params, frame)
    return np.c_[careful, share * enumeration.matches(frame).mean(axis=1)], share


def test_the_fit_is_the_enumerated_optimum(guessed):
    frame, data, mix = guessed
    both, share = joint(mix.params, frame)
    assert mix.posterior.columns.tolist() == [1, 2, "careless"]
    np.testing.assert_allclose(mix.posterior, both / both.sum(axis=1, keepdims=True), atol=1e-10)
    np.testing.assert_allclose(mix.score(data), np.log(both.sum(axis=1)), atol=1e-10)
    assert mix.careless_share == pytest.approx(share.mean())
    assert ((mix.assigned == "careless") == (both.argmax(axis=1) == 2)).all()

    distinct = frame.value_counts([*ITEMS, "group", "area"], dropna=False).reset_index()

    def loglik(vector):
        both = joint(pd.Series(vector, mix.params.index), distinct)[0]
        return distinct["count"] @ np.log(both.sum(axis=1))

    assert loglik(mix.params.to_numpy()) == pytest.approx(mix.loglik)
    assert np.abs(enumeration.gradient(loglik, mix.params.to_numpy())).max() < 1e-4
    assert abs(mix.params["careless", "area[T.v]"] - 1.35) < 3 * mix.se["careless", "area[T.v]"]
    assert "Careless:" in mix.summary()


def test_predictions_and_simulations_include_the_guesses(guessed):
    mix, row = guessed[2], {"group": "y", "area": "v"}
    chances = joint(mix.params, pd.DataFrame(RANKINGS, columns=ITEMS).assign(**row))[0].sum(axis=1)
    np.testing.assert_allclose(mix.predict(row).iloc[0], chances @ RANKINGS)
    np.testing.assert_allclose(mix.predict(row, kind="first").iloc[0], chances @ (RANKINGS == 1))
    drawn = enumeration.matches(mix.simulate(20_000, newdata=row).ranks).sum(axis=0)
    assert np.abs((drawn - 20_000 * chances) / np.sqrt(20_000 * chances)).max() < 4
    assert mix.worths(row).index.get_level_values("class").unique().tolist() == [1, 2]


def test_entropy_is_the_posteriors(guessed, mix):
    for fit in (guessed[2], mix):
        posterior = fit.posterior.to_numpy()
        doubt = -(posterior * np.log(posterior)).sum(axis=1).mean()
        assert fit.entropy == pytest.approx(1 - doubt / np.log(posterior.shape[1]))
    assert mix.careless_share is None


def test_cells_cannot_be_careless(data):
    with pytest.raises(rj.DataError, match="only a respondent can be careless"):
        rj.fit_mixture(data, mixing="cell", careless=True)
