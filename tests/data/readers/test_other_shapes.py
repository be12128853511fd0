"""The usual layouts under other names, in other shapes, and beside columns that mislead."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.data.grouping import combine_codes
from rankjax.data.readers.identifiers import identifiers
from rankjax.data.readers.layouts import task_keys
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


@pytest.mark.parametrize(
    "last", [{"tram": 4}, {"tram": "4th"}, {"tram": [4, 5] * 30, "van": [5, 4] * 30}]
)
def test_items_that_stand_apart_and_are_always_last_are_named(read, last):
    frame = WIDE.assign(sex=[1, 2] * 30, **last, age=range(20, 80))
    with pytest.warns(rj.DataWarning, match="'tram'.* always last"):
        read(frame)
    assert read(frame, items=[*MODES, *last]).items == [*MODES, *last]
    assert read(frame, roles=dict.fromkeys(last, "covariate")).items == [*MODES]


def test_large_codes_that_do_not_carry_on_the_ranks_are_covariates(read):
    assert read(WIDE.assign(sex=[1, 2] * 30, wave=5, grade=[4, 6] * 30)).items == [*MODES]


def test_a_grid_keeps_a_word_that_ends_every_name(read):
    teas = ["Green Tea", "Black Tea", "Mint Tea"]
    grid = {f"{x} {n}": RANKS[:, at] == n for at, x in enumerate(teas) for n in (1, 2, 3)}
    assert read(pd.DataFrame(grid).astype(int)).items == teas


POOL = ["air", "bus", "car", "tram", "van"]
SETS = [np.random.default_rng(at).permutation(5)[:3] for at in range(40)]
PICKED = [(POOL[own[at % 3]], POOL[own[(at + 1) % 3]]) for at, own in enumerate(SETS)]


def marginal():
    rows = [
        {"ID": at // 10, "Q": at % 10, "ALT": place, "BW": side, "ITEM": item + 1}
        | {"RES": POOL[item] == PICKED[at][side < 0], "STR": 10 * at + (side < 0)}
        | {name: side * (k == item) for k, name in enumerate(POOL)}
        for at, own in enumerate(SETS)
        for side in (1, -1)
        for place, item in enumerate(own, 1)
    ]
    return pd.DataFrame(rows)


def picked(data):
    return list(zip(firsts(data), data.ranks.idxmax(axis=1), strict=True))


@pytest.mark.parametrize("lacking", [[], ["ITEM"], ["BW"], ["ITEM", "ALT", "BW"]])
def test_the_items_own_columns_say_what_a_row_offers(read, lacking):
    frame = marginal().drop(columns=lacking)
    data = read(frame)
    assert (picked(data), data.items, people(data)) == (PICKED, POOL, 4)
    assert picked(read(frame, **dict(data._reading.options))) == PICKED


@pytest.mark.parametrize("lacking", [["Q"], ["ID"], ["Q", "ITEM"], ["Q", "BW"], ["Q", *POOL]])
def test_half_tasks_are_refused(read, lacking):
    with pytest.raises(rj.DataError, match="two halves of each task"):
        read(marginal().drop(columns=lacking))


def test_possible_picks_without_any_tasks_are_refused(read):
    with pytest.raises(rj.DataError):
        read(marginal().drop(columns=["Q", "STR"]))


@pytest.mark.parametrize("lacking", [POOL, ["van"]])
def test_possible_picks_with_places_for_items_are_named(read, lacking):
    frame = marginal().drop(columns=["ITEM", *lacking])
    with pytest.warns(rj.DataWarning, match="'ALT' was read as the items"):
        read(frame)
    assert len(read(frame, roles={"ALT": "item", "BW": "item"}).items) == 3


def test_a_sign_that_describes_whole_tasks_is_a_covariate(read):
    assert firsts(read(TRIPS.assign(sign=TRIPS["chid"] % 2 * 2 - 1))) == BEST


@pytest.mark.parametrize("spelling", ["{} - daily", "By - {}", "By - {} - daily"])
def test_a_display_order_spells_out_what_all_items_share(write, spelling):
    names = [spelling.format(x) for x in POOL]
    head = [
        ["ResponseId", *(f"Q3_{at}" for at in range(1, 6)), "Q3_DO"],
        ["Response ID", *(f"Pick - {x}" for x in names), "Pick - Display Order"],
    ]
    rows = [
        [
            f"R_{at}",
            *map(dict(zip(PICKED[at], ["Most", "Least"], strict=True)).get, POOL),
            "|".join(names[k] for k in own),
        ]
        for at, own in enumerate(SETS)
    ]
    data = rj.read_rankings(write(pd.DataFrame(head + rows).to_csv(index=False, header=False)))
    assert (picked(data), data.ranks.count(axis=1).tolist()) == (PICKED, [3] * 40)


def test_a_long_table_is_grouped_once_by_its_keys(read, monkeypatch):
    calls = []

    def combine(columns, rows):
        columns = list(columns)
        calls.append(b"".join(codes.tobytes() for codes, _ in columns))
        return combine_codes(columns, rows)

    monkeypatch.setattr(task_keys, "combine_codes", combine)
    assert firsts(read(TRIPS)) == BEST
    assert len(calls) == len(set(calls)) > 0


@pytest.mark.parametrize("levels", [3, 300])
def test_the_counts_of_a_long_table_are_those_of_its_distinct_rows(levels):
    frame = pd.DataFrame(np.random.default_rng(0).integers(0, levels, (400, 4)))
    table = task_keys.LongTable(frame, None)
    for names in (x for size in (1, 2, 3) for x in itertools.permutations(frame, size)):
        assert table.count(*names) == len(frame.drop_duplicates(list(names)))
