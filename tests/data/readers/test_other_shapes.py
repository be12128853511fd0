"""The usual layouts under other names, in other shapes, and beside columns that mislead."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.data.readers.identifiers import identifiers
from tests.data.readers.test_ballots import answers

MODES = np.array(["air", "bus", "car"])
_RNG = np.random.default_rng(0)
RANKS = _RNG.random((60, 3)).argsort(axis=1) + 1
BEST = MODES[RANKS.argmin(axis=1)].tolist()
TRIPS = pd.DataFrame(  # 12 people, 5 tasks each
    {
        "id": np.arange(180) // 15 + 1,
        "chid": np.arange(180) // 3 + 1,
        "alt": np.tile(MODES, 60),
        "choice": (RANKS.ravel() == 1).astype(int),
        "price": _RNG.uniform(1, 9, 180).round(3),
    }
)
PLACES = np.tile([1, 2, 3], 60)
CHOSEN = np.repeat(RANKS.argmin(axis=1) + 1, 3)
WIDE = pd.DataFrame(RANKS, columns=MODES)


@pytest.fixture
def read(write):
    return lambda frame, **options: rj.read_rankings(write(frame.to_csv(index=False)), **options)


def firsts(data):
    return data.ranks.idxmin(axis=1).tolist()


def people(data):
    return len(data._owners()[1])


@pytest.mark.parametrize("name", [None, "ALTIJ", "profile"])
def test_alternatives_without_names(read, name):
    data = read(TRIPS.drop(columns="alt").assign(**{name: PLACES} if name else {}))
    assert (firsts(data), people(data)) == (CHOSEN[::3].tolist(), 12)
    assert name is None or data.reading.loc[name, "role"] == "item"


@pytest.mark.parametrize("choice", [CHOSEN, MODES[CHOSEN - 1]], ids=["number", "name"])
def test_a_position_beside_a_choice_is_no_rank(read, choice):
    frame = TRIPS.assign(position=PLACES, choice=choice)
    data = read(frame)
    assert firsts(data) == firsts(read(frame, **dict(data._reading.options))) == BEST


def test_a_position_whose_first_is_the_choice_is_a_rank(read):
    assert (read(TRIPS.assign(position=RANKS.ravel())).ranks.to_numpy() == RANKS).all()


def test_the_ranks_of_mlogit(read):
    data = read(TRIPS.drop(columns="choice").assign(ch=RANKS.ravel()))
    assert (data.ranks.to_numpy() == RANKS).all()


@pytest.mark.parametrize("name", ["user", "subject", "sample"])
def test_a_category_is_no_respondent_or_item(read, name):
    frame = TRIPS.assign(**{name: MODES[TRIPS["id"] % 3]}).rename(columns={"alt": "travel"})
    data = read(frame)
    assert (firsts(data), people(data), data.reading.loc[name, "role"]) == (BEST, 12, "covariate")


@pytest.mark.parametrize(("name", "levels"), [("student", 2), ("race", 4)])
def test_people_are_suspected_under_any_name(read, name, levels):
    frame = TRIPS.assign(**{name: TRIPS["id"] % levels}).rename(columns={"id": "farm"})
    with pytest.warns(rj.DataWarning, match="respondent='farm'"):
        assert read(frame).reading.loc[name, "role"] == "covariate"


def test_a_few_doubtful_respondents_are_named(read):
    with pytest.warns(rj.DataWarning, match="3 values of 'subject' were read as the respondents"):
        read(TRIPS.assign(subject=MODES[TRIPS["id"] % 3]).drop(columns="id"))


def test_blanks_among_choices_are_named(read):
    frame = TRIPS.assign(choice=TRIPS["choice"].mask(RANKS.ravel() == 3))
    with pytest.warns(rj.DataWarning, match="'choice' is blank in 60 rows"):
        read(frame)
    assert read(frame.assign(avail=RANKS.ravel() < 3)).ranks.count().sum() == 120


def test_worst_picks_under_another_name_are_named(read):
    frame, roles = TRIPS.assign(rejected=RANKS.ravel() == 3), ["choice", "rejected"]
    roles = dict.fromkeys(roles, "answer")
    with pytest.warns(rj.DataWarning, match=re.escape(f"roles={roles}")):
        read(frame)
    assert (read(frame, roles=roles).ranks.to_numpy() == RANKS).all()


def test_rankings_come_before_covariates_that_pass_for_choices(read):
    frame = WIDE.assign(home=np.arange(60) // 2, sample=[*"ab"] * 30, selected=[1, 0] * 30)
    with pytest.warns(rj.DataWarning, match="'selected' hold answers too"):
        assert firsts(read(frame.assign(person=[1, 2] * 30), roles={"person": "covariate"})) == BEST


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("top", [2, 5])
def test_ranks_need_not_stand_together(read, seed, top):
    rng = np.random.default_rng(seed)
    ranks = pd.DataFrame(rng.random((80, 5)).argsort(axis=1) + 1.0, columns=[*"vwxyz"])
    ranks = ranks.where(ranks <= top)
    codes = {"sex": rng.integers(1, 3, 80), "area": rng.integers(1, 6, 80), "age": range(20, 100)}
    frame = ranks.assign(**codes, twins=[2, *[None] * 79]).sample(frac=1, axis=1, random_state=rng)
    found = read(frame, unranked="below").ranks.sort_index(axis=1)
    pd.testing.assert_frame_equal(found, ranks, check_dtype=False)


def test_letters_and_what_they_stand_for(read):
    items = np.array(["Kesa", "Lumo", "Mira", "Noro"])[_RNG.random((60, 4)).argsort(axis=1)[:, :3]]
    order = RANKS.argsort(axis=1)
    letters = np.array([*"ABC"])[order]
    shown = pd.DataFrame(items, columns=["option1", "option2", "option3"])
    data = read(shown.assign(best=letters[:, 0], worst=letters[:, 2]))
    assert firsts(data) == items[np.arange(60), order[:, 0]].tolist()
    shown.columns = ["variety_a", "variety_b", "variety_c"]
    with pytest.warns(rj.DataWarning, match="'variety_c' may say what"):
        read(shown.join(WIDE.set_axis(["rank_a", "rank_b", "rank_c"], axis=1)))


def test_the_attributes_of_wide_choices_are_not_ranks_in_silence(read):
    frame = WIDE.set_axis(["brand1", "brand2", "brand3"], axis=1)
    with pytest.warns(rj.DataWarning, match="'choice' seems to choose among"):
        read(frame.assign(choice=[1, 2, 3] * 20))


def pairs():
    rows = [
        {"ID": at // 3, "Q": at % 3, "BEST": best + 1, "WORST": worst + 1, "STR": at + 100}
        | {"RES": (ranks[best], ranks[worst]) == (1, 3)}
        | {mode: (k == best) - (k == worst) for k, mode in enumerate(MODES)}
        for at, ranks in enumerate(RANKS[:12])
        for best, worst in itertools.permutations(range(3), 2)
    ]
    return pd.DataFrame(rows)


def test_possible_picks_with_other_keys_and_signs(read):
    frame = pairs().drop(columns="Q")
    frame[MODES] = frame[MODES].astype(str).replace("-1", "(1)")
    data = read(frame)
    assert (firsts(data), people(data)) == (BEST[:12], 4)


def test_possible_picks_that_lack_a_column(read):
    with pytest.raises(rj.DataError, match="every pair that could be picked"):
        read(pairs().drop(columns="RES"))
    with pytest.warns(rj.DataWarning, match="names the item '3'"):
        read(pairs().drop(columns="car"))


def test_marks_in_other_words(read):
    frame = WIDE.map({1: "Top", 3: "Least"}.get).rename(columns="Pick [{}]".format)
    with pytest.raises(rj.DataError, match=r"choices=\{'Top': 'best'"):
        read(frame)
    assert (
        firsts(read(frame.replace("Least", "Flop"), choices={"Top": "best", "Flop": "worst"}))
        == BEST
    )


def test_a_mistyped_mark_is_named(read):
    ranks = pd.DataFrame(_RNG.random((60, 6)).argsort(axis=1), columns=[*"uvwxyz"])
    frame = ranks.map({0: "Most", 5: "Least"}.get)
    frame.loc[frame["z"].first_valid_index(), "z"] = "Mots"
    with pytest.warns(rj.DataWarning, match="'z' holds marks too, but also 'Mots'"):
        read(frame)


def test_cast_vote_records(write):
    contest = ",Mayor (Number of ranks=2)" * 4
    text = f"Town,5.10,,,,\n,{contest}\n,,Ana(1),Bo(1),Ana(2),Bo(2)\nCvrNumber,BatchId,,,,\n"
    data = rj.read_rankings(write(text + "1,7,1,0,0,1\n2,7,0,1,1,0\n"))
    assert answers(data) == ["Ana > Bo", "Bo > Ana"]


@pytest.mark.parametrize("names", ['"A" "B"\n"C"\n"Ward"', "A\nB # withdrew late\nC\nWard"])
def test_the_names_of_a_blt_file(write, names):
    path = write(f"# 2031\n3\t1\n2\t1\t2\t3\t0\n0\n{names}\n", "ward.txt")
    assert answers(rj.read_rankings(path)) == ["A > B > C"]


def test_a_blt_file_that_lacks_a_name_or_its_title(write):
    with pytest.warns(rj.DataWarning, match="'Ward' was read as the last candidate"):
        rj.read_rankings(write('3 1\n2 1 2 3 0\n0\n"A"\n"B"\n"Ward"\n', "ward.blt"))


def test_numbered_labels_far_down_a_file(write):
    with pytest.warns(rj.DataWarning, match=r"4\.1 and 4\.10 were read as one number"):
        rj.read_table(write("clause,x\n" + "4.1,1\n4.2,3\n" * 200 + "4.10,2\n"))


def test_identifiers_that_repeat_or_have_gaps():
    rng, rows = np.random.default_rng(0), np.arange(300)
    scales = {name: rng.integers(1, 8, 300) for name in ("partyid", "jobs", "tax", "aid", "arms")}
    numbers = {"respondent": rows // 2, "hhid": rows // 3, "V4": np.r_[np.nan, rows[1:]]}
    frame = pd.DataFrame(numbers | scales | {"warmth": rng.integers(0, 101, 300)})
    assert identifiers(frame, list(frame)) == list(numbers)


def test_an_item_that_stands_apart_and_is_never_first(read):
    ranks = WIDE.where(WIDE < 3).assign(age=range(20, 80), tram=np.nan)
    ranks.loc[:9, "tram"] = 2
    ranks.loc[:9, MODES] = WIDE.where(WIDE == 1)
    assert read(ranks, unranked="below").items == [*MODES, "tram"]


def test_an_empty_column_among_scattered_ranks_is_named(read):
    frame = WIDE.where(WIDE < 3).assign(sex=[1, 2] * 30, notes=None)
    with pytest.warns(rj.DataWarning, match="'notes' was taken for an item"):
        read(frame[["air", "sex", "bus", "notes", "car"]], unranked="below")
