import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import rankjax as rj
from rankjax.data.answers.pooling import pool

NAN = np.nan
ITEMS = ["a", "b", "c", "d", "e"]
# Two versions of two tasks, and what three respondents picked in them.
DESIGN = pd.DataFrame(
    [[1, 1, 1, 2, 3, 4], [1, 2, 5, 3, 1, None], [2, 1, 4, 5, 2, 1], [2, 2, 2, 3, 4, 5]],
    columns=["Version", "Set", "Item1", "Item2", "Item3", "Item4"],
)
WIDE = pd.DataFrame(
    {
        "respondent": [7, 8, 9],
        "seen": [1, 2, 1],
        "age": [30, 41, 52],
        "b1": [2, 5, 4],
        "w1": [4, 1, None],
        "b2": [5, 3, None],
        "w2": [1, 2, 3],
    }
)
RANKS = [
    [2, 1, 2, 4, NAN],
    [3, NAN, 2, NAN, 1],
    [4, 2, NAN, 2, 1],
    [NAN, 4, 1, 2, 2],
    [2, 2, 2, 1, NAN],
    [1, NAN, 3, NAN, 1],
]
PICKS = {"best": ["b1", "b2"], "worst": ["w1", "w2"], "version": "seen", "items": ITEMS}


def long_table():
    rows = []
    for person in WIDE.to_dict("records"):
        for _, task, *shown in DESIGN[DESIGN.Version == person["seen"]].to_numpy():
            marks = {person[f"b{task:.0f}"]: "best", person[f"w{task:.0f}"]: "worst"}
            rows += [
                (
                    person["respondent"],
                    int(task),
                    person["age"],
                    ITEMS[int(x) - 1],
                    at,
                    marks.get(x),
                )
                for at, x in enumerate(shown, 1)
                if not np.isnan(x)
            ]
    return pd.DataFrame(rows, columns=["respondent", "task", "age", "item", "position", "choice"])


LONG = long_table()


def by_task(column):
    return LONG.pivot(index=["respondent", "task"], columns="position", values=column)


def picked(side, column):
    return LONG[LONG.choice == side].set_index(["respondent", "task"])[column]


def a_row_a_respondent(table):
    flat = table.unstack("task")
    return flat.set_axis([f"{name}_{task}" for name, task in flat], axis=1).assign(age=[30, 41, 52])


def layouts():
    numbers = LONG.choice.map({"best": 1, "worst": -1}).fillna(0)
    yield LONG.sample(frac=1, random_state=0), {}
    yield LONG.assign(choice=numbers), {}
    yield LONG.assign(choice=LONG.choice.replace({"best": " Most", "worst": "LEAST"})), {}
    yield LONG.assign(choice=numbers % 3), {"choices": {1: "best", 2: "worst"}}
    sides = {"best": "hi", "worst": "lo"}
    plain = LONG.drop(columns="choice")
    yield plain.assign(hi=numbers > 0, lo=(numbers < 0) * 1), sides
    names = pd.DataFrame({"hi": picked("best", "item"), "lo": picked("worst", "item")})
    yield plain.join(names, on=["respondent", "task"]), sides
    tasks = by_task("item").join(names)
    ages = np.repeat([30, 41, 52], 2)
    yield tasks.assign(age=ages).reset_index(), sides | {"shown": [1, 2, 3, 4]}
    listed = {"task_design": DESIGN, "items": ITEMS}
    seen = names.sort_index().assign(age=ages, version=np.repeat([1, 2, 1], 2)).reset_index()
    yield seen, sides | listed
    yield WIDE, PICKS | listed
    yield WIDE, PICKS | {"task_design": DESIGN.iloc[::-1]}
    yield WIDE, PICKS | {"task_design": DESIGN.drop(columns="Set")}
    melted = DESIGN.melt(["Version", "Set"], value_name="item").dropna().drop(columns="variable")
    yield WIDE, PICKS | {"task_design": melted}
    places = pd.DataFrame({"hi": picked("best", "position"), "lo": picked("worst", "position")})
    each = {"best": ["hi_1", "hi_2"], "worst": ["lo_1", "lo_2"]}
    yield a_row_a_respondent(places).assign(version=[1, 2, 1]).reset_index(), each | listed
    columns = [[f"{at}_{task}" for at in (1, 2, 3, 4)] for task in (1, 2)]
    yield a_row_a_respondent(tasks).reset_index(), each | {"shown": columns}
    marks = a_row_a_respondent(by_task("choice")).assign(version=[1, 2, 1])
    yield marks.reset_index(), listed | {"choice": columns}


@pytest.mark.parametrize(("frame", "options"), list(layouts()))
def test_every_layout_of_best_worst_answers_reads_the_same(frame, options):
    data = rj.Rankings.from_best_worst(frame, **options)
    assert data.items == ITEMS
    assert_array_equal(data.ranks, RANKS)
    people = [[7, 1, 30], [7, 2, 30], [8, 1, 41], [8, 2, 41], [9, 1, 52], [9, 2, 52]]
    assert_array_equal(data.covariates[["respondent", "task", "age"]], people)
    expected = LONG.sort_values(["respondent", "task", "item"])
    assert_array_equal(data.attributes[["item", "position"]], expected[["item", "position"]])
    assert "1 of 6 tasks have no worst." in data.notes
    assert "6 rows of 3 respondents, 5 items, best–worst" in repr(data)


def changed(row, **cells):
    frame = LONG.copy()
    frame.loc[row, list(cells)] = list(cells.values())
    return frame


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (changed(5, item="e"), {}, "Respondent 7, task 2 lists the item 'e' twice"),
        (changed(6, item="e"), {}, "Respondent 7, task 2 has 'e' as both best and worst"),
        (changed(5, choice="best"), {}, "Respondent 7, task 2 has both 'e' and 'c' as best"),
        (changed(5, choice="top"), {}, "Respondent 7, task 2 has the choice 'top'.*choices="),
        (changed(5, item=" "), {}, "Respondent 7, task 2 has a row that names no item"),
        (changed(5, task=NAN), {}, "Row 5 names no task"),
        (changed(5, age=31), {"covariates": ["age"]}, "Respondent 7, task 2 has both 30 and 31"),
        (changed(5, age=31), {"weights": "age"}, "Respondent 7, task 2 has both 30 and 31"),
        (
            LONG.assign(age=LONG.task),
            {"covariates": "age"},
            "Respondent 7, task 2 differs.*1 and 2",
        ),
        (LONG, {"task": None}, "Respondent 7 (lists|has)"),
        (LONG, {"items": ITEMS[:4]}, "Row 4, column 'item': There is no item 'e'"),
        (LONG.assign(choice=None), {}, "No task has a best or a worst"),
        (LONG.assign(task=range(len(LONG))), {}, "Every task shows one item"),
        (WIDE, PICKS, "needs the items that each task showed"),
    ],
)
def test_bad_long_tables_are_refused_by_respondent_and_task(frame, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.Rankings.from_best_worst(frame, **options)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"w2": [5, 2, 3]}, {}, "Respondent 7, task 2 has 'e' as both best and worst"),
        ({"w2": [1, 1, 3]}, {}, "Respondent 8, task 2 picks 1, which is no item of that task"),
        ({"seen": [1, 3, 1]}, {}, r"no row for respondent 8, task 1 \(version 3\)"),
        ({"respondent": [7, 8, 7]}, {}, "Respondent 7, task 1 is in two rows"),
        ({}, {"version": None}, "several versions"),
        ({}, {"worst": ["w1"]}, "one of each"),
        (
            {},
            {"task_design": DESIGN.assign(Item3=[1, 1, 2, 4])},
            "7, task 1 lists the item 'a' twice",
        ),
        ({}, {"task_design": DESIGN.assign(Set=1)}, "lists version 1, task 1 twice"),
        ({}, {"task_design": DESIGN.assign(Version=1, Set=range(4))}, "task_design has 4"),
        ({"seen": 1, "b1": 2, "w1": 1, "b2": 3, "w2": 1}, {}, "picks='item' or picks='position'"),
    ],
)
def test_bad_wide_tables_are_refused_by_respondent_and_task(columns, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.Rankings.from_best_worst(
            WIDE.assign(**columns), **PICKS | {"task_design": DESIGN} | options
        )


def test_spellings_of_an_item_merge_unless_they_meet_in_a_task():
    data = rj.Rankings.from_best_worst(changed(0, item="A "))
    assert_array_equal(data.ranks, RANKS)
    assert "'A ' was read as 'a'" in data.notes[0]
    assert "A" in rj.Rankings.from_best_worst(changed(1, item="A")).items


def test_count_scores_match_a_tally_of_the_long_table():
    data = rj.Rankings.from_best_worst(LONG, weights="age")
    tally = LONG.assign(shown=1, best=LONG.choice == "best", worst=LONG.choice == "worst")
    counts = tally[["shown", "best", "worst"]].mul(LONG.age, axis=0)
    for by in ([], ["respondent"]):
        expected = counts.groupby([LONG[name] for name in [*by, "item"]]).sum()
        found = data.count_scores(by)
        assert found.index.tolist() == expected.index.tolist()
        assert_array_equal(found[["shown", "best", "worst"]], expected)
        assert_array_equal(found["score"], (expected.best - expected.worst) / expected.shown)


def test_a_covariate_that_changes_in_a_task_is_named_when_it_is_used():
    with pytest.raises(rj.DataError, match=r"Respondent 7, task 2 has both 30 and 31 in .*'age'"):
        rj.Rankings.from_best_worst(changed(5, age=31)).count_scores("age")


def ranked(*tasks):
    rows = [(1, at, *cell) for at, task in enumerate(tasks, 1) for cell in task.items()]
    return pd.DataFrame(rows, columns=["respondent", "task", "item", "rank"])


@pytest.mark.parametrize(
    ("tasks", "options", "ranks", "meaning"),
    [
        ([{"a": 2, "b": 1}, {"c": 1, "a": 2}], {}, [[2, 1, NAN], [2, NAN, 1]], ("unseen", None)),
        (
            [{"a": 2, "b": 1}, {"c": 1}],
            {"unranked": "below"},
            [[2, 1, NAN], [NAN, NAN, 1]],
            ("below", None),
        ),
        (
            [{"a": NAN, "b": 1, "c": NAN}, {"c": 1, "a": NAN}],
            {"unranked": "below"},
            [[2, 1, 2], [2, NAN, 1]],
            ("unseen", "unknown"),
        ),
        ([{"a": 1.5, "b": 3, "c": 1.5}], {"ties": "equal"}, [[1, 3, 1]], (None, "equal")),
    ],
)
def test_long_rankings_with_gaps_and_ties(tasks, options, ranks, meaning):
    data = rj.Rankings.from_long(ranked(*tasks), task="task", **options)
    assert_array_equal(data.ranks, ranks)
    assert (data.unranked, data.ties) == meaning


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ({"a": 1, "b": 1}, {}, "Respondent 1, task 2 gives 'a' the rank 1, a tie"),
        (
            {"a": 1, "b": 99},
            {},
            "Respondent 1, task 2 gives 'b' the rank 99, which is out of range",
        ),
        ({"a": 1, "b": NAN}, {}, "Respondent 1, task 2 leaves an item unranked"),
        ({"a": 2, "b": NAN}, {"unranked": "below"}, "task 2 gives 'a' the rank 2, but a better"),
        ({"a": 1, "b": 2}, {"task": None}, "Respondent 1 lists the item 'a' twice.*task="),
    ],
)
def test_bad_long_rankings_are_refused_by_respondent_and_task(second, options, message):
    with pytest.raises(rj.DataError, match=message):
        rj.Rankings.from_long(ranked({"a": 1, "b": 2}, second), **{"task": "task"} | options)


def test_attributes_come_from_a_long_table_from_columns_or_from_another_table():
    wide = pd.DataFrame({"id": [5, 3], "a": [1, 2], "b": [2, 1], "has_a": [1, 0], "has_b": [2, 3]})
    owned = pd.DataFrame({"id": [3, 3, 5, 5], "item": [*"baab"], "own": [3, 0, 1, 2]})
    long = rj.Rankings.from_long(owned.assign(rank=[1, 2, 1, 2]), "id")
    assert long.index.tolist() == [3, 5]
    assert long.attributes.to_numpy().tolist() == [["a", 0], ["b", 3], ["a", 1], ["b", 2]]
    data = rj.Rankings.from_ranks(wide, ["a", "b"])
    for source in ({"own": ["has_a", "has_b"]}, {"own": {"b": "has_b", "a": "has_a"}}, owned):
        assert data.with_attributes(source).attributes["own"].tolist() == [1, 2, 0, 3]
    with pytest.raises(rj.DataError, match="no row for id 5, item 'b'"):
        data.with_attributes(owned[:3])
    games = pd.DataFrame(
        {"first": [*"ba"], "second": [*"ac"], "winner": "a", "x": [1, 2], "y": [3, 4]}
    )
    pairs = rj.Comparisons.from_frame(games).with_attributes({"rest": ["x", "y"]})
    assert pairs.attributes.to_numpy().tolist() == [["a", 3], ["b", 1], ["a", 2], ["c", 4]]


def test_the_parts_of_several_processes_keep_their_attributes():
    whole = rj.Rankings.from_best_worst(LONG)
    pooled = pool([rj.Rankings.from_best_worst(part) for part in (LONG[:4], LONG[4:])])
    assert_array_equal(pooled.ranks, whole.ranks)
    assert_array_equal(pooled.attributes, whole.attributes)
