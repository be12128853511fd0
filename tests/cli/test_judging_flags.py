import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj


@pytest.fixture
def items(rankings):
    return "survey.csv --no-weights --items " + " ".join(rankings.items)


@pytest.mark.slow
def test_a_careless_class_with_its_follow_up(command, items, rankings):
    flags = "--careless --starts 2 --class-means income --leaderboard simultaneous --json"
    tables = command(f"fit {items} {flags}").json["tables"]
    mix = rj.fit_mixture(rankings, classes=1, careless=True, starts=2)
    assert tables["classes"][1]["mass"] == pytest.approx(mix.careless_share)
    assert_allclose(pd.DataFrame(tables["class-means"])["se"], mix.class_means("income").se)
    expected = mix.leaderboard(simultaneous=True)["rank_upper"]
    assert_allclose(pd.DataFrame(tables["leaderboard"])["rank_upper"], expected)


def test_mean_ranks_have_a_leaderboard(command, items, rankings):
    table = command(f"mean-ranks {items} --leaderboard --json").json["tables"]["leaderboard"]
    assert [row["item"] for row in table] == rankings.ranks.mean().sort_values().index.tolist()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--test-classes", "one number of --classes"),
        ("--classes 1:3 --test-classes 19", "one number of --classes"),
        ("--classes 2 --test-classes --mixing cell", "does not go with --test-classes"),
        ("--class-means income", "needs --classes"),
    ],
)
def test_flags_without_effect_are_refused(command, items, flags, words):
    assert words in command(f"fit {items} {flags}").refusal
