"""The layouts of public files, with invented items and people."""

import csv
from pathlib import Path

import pytest

import rankjax as rj

FILES = Path(__file__).parent / "samples" / "layouts"
ONE_TWO = {1: "best", 2: "worst"}
ANA, BO, CY, DI = "Ana Reed", "Bo Quill", "Cy Marsh", "Di Frost"


def read(name, **options):
    return rj.read_rankings(FILES / name, **options)


def task(shown, best, worst=None):
    return sorted(map(str, shown)), str(best), worst and str(worst)


def tasks(data):
    """Each task's items, its best and its worst, in no particular order of tasks."""
    found = []
    for _, row in data.ranks.iterrows():
        row = row.dropna()
        last = list(row.index[row == len(row)])
        found.append(task(row.index, row.idxmin(), last[0] if last else None))
    return sorted(found, key=str)


def orders(data):
    return [list(row.dropna().sort_values().index) for _, row in data.ranks.iterrows()]


def respondents(data):
    return len(data._owners()[1])


def picked(*rows):
    """Choice tasks. Of two items, the one not chosen is the worst."""
    return sorted(
        (task(s, b, next(x for x in s if x != b) if len(s) == 2 else None) for s, b in rows),
        key=str,
    )


EXTRAS = dict(enumerate(["Sauna", "Pool", "Gym", "Garden", "Library", "Bakery"], 1))
SETS = sorted(  # four people, two sets each, four of six items a set
    (
        task([EXTRAS[int(i)] for i in shown], EXTRAS[best], EXTRAS[worst])
        for shown, best, worst in [
            *(("5132", 1, 5), ("4623", 6, 2), ("2641", 4, 2), ("3516", 3, 6)),
            *(("6354", 5, 3), ("1245", 2, 1), ("1425", 2, 4), ("6314", 1, 3)),
        ]
    ),
    key=str,
)
ALL = ["ferry", "tram", "bike"]
TRIPS = picked(*((ALL, best) for best in ["tram", "bike", "ferry", "tram", "bike", "bike"]))
OPEN_TRIPS = picked(
    (ALL, "tram"),
    (["tram", "bike"], "tram"),
    (["tram", "bike"], "bike"),
    (["ferry", "tram"], "ferry"),
    (ALL, "bike"),
)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("qualtrics_order_one_cell.csv", {"choices": ONE_TWO}),  # Q3_DO holds 5|1|3|2
        ("qualtrics_order_legacy.csv", {"choices": ONE_TWO}),  # DO-Q-Q3, after all questions
        ("qualtrics_order_split.csv", {}),  # Q3_DO_1, with the ImportId QID3_DO and a choiceId
    ],
    ids=["one_cell", "legacy", "split"],
)
def test_qualtrics_display_order_says_what_was_shown(name, options):
    assert tasks(read(name, **options)) == SETS


def test_qualtrics_sets_with_one_wording_keep_their_own_display_order():
    assert tasks(read("qualtrics_same_wording.csv")) == SETS


@pytest.mark.parametrize("options", [{}, {"layout": "best_worst"}], ids=["plain", "layout"])
def test_qualtrics_maxdiff_project_takes_its_items_from_the_fields(options):
    """The row [Field-1.3_MAXDIFF] showed the item that the column 1.3_MAXDIFF names."""
    assert tasks(read("qualtrics_maxdiff_project.csv", **options)) == SETS


def test_sawtooth_picks_go_with_the_set_of_their_number():
    """The columns are sorted as text, so MD_10 and MD_11 come before MD_1."""
    with open(FILES / "sawtooth_design.csv") as file:
        design = {(row[0], row[1]): row[2:] for row in csv.reader(file)}
    right = []
    with open(FILES / "sawtooth_sorted_columns.csv") as file:
        for row in csv.DictReader(file):
            for number in range(1, 12):
                shown = design[row["sys_MXDVersion_MD"], str(number)]
                best, worst = (shown[int(row[f"MD_{number}_{end}"]) - 1] for end in "bw")
                right.append(task(shown, best, worst))
    data = read("sawtooth_sorted_columns.csv", task_design=FILES / "sawtooth_design.csv")
    assert tasks(data) == sorted(right, key=str)


def test_support_bws_pair_table_counts_only_the_chosen_pairs():
    data = read("support_bws_pairs.csv")
    right = [
        task([EXTRAS[int(i)] for i in shown], EXTRAS[best], EXTRAS[worst])
        for shown, best, worst in [
            *(("123", 1, 3), ("124", 4, 2), ("234", 3, 4)),
            *(("123", 2, 1), ("124", 1, 4), ("234", 2, 3)),
        ]
    ]
    assert (len(data), respondents(data)) == (6, 2)
    assert tasks(data) == sorted(right, key=str)


@pytest.mark.parametrize("name", ["stacked_sets", "long_flags", "long_flags_version"])
def test_sets_in_rows_keep_their_respondents(name):
    data = read(f"{name}.csv")
    assert (tasks(data), respondents(data)) == (SETS, 4)


@pytest.mark.parametrize(
    ("name", "right", "people"),
    [
        ("avail", OPEN_TRIPS, 5),
        ("result", OPEN_TRIPS, 5),
        ("chid", TRIPS, 3),
        ("obsid", TRIPS, 3),
        ("true_false", TRIPS, 6),
    ],
)
def test_long_choices(name, right, people):
    data = read(f"long_{name}.csv")
    assert (tasks(data), respondents(data)) == (right, people)


def test_two_names_on_two_lines_of_a_cell_are_an_overvote():
    data = read("ballots_two_lines.csv", ballot_rules="usual")
    assert sorted(data.items) == [ANA, BO, CY]
    assert orders(data) == [[ANA, BO, CY], [CY], [BO, CY, ANA], [ANA], [CY, ANA], [BO, ANA, CY]]


def test_items_4_1_and_4_10_stay_apart():
    assert sorted(read("numbered_items.csv").items) == ["4.1", "4.10", "4.2", "4.9"]


def test_comments_with_arrows_are_no_ranking():
    with pytest.raises(rj.DataError, match="No block"):
        read("free_text.csv", unranked="below")
    with pytest.warns(rj.DataWarning, match="'Any other comments.' look like free text"):
        read("free_text.csv", positions=["Any other comments?"], unranked="below")


def test_qualtrics_metadata_alone_is_no_task():
    """Status is 0, Finished is 1 and LocationAccuracy is -1."""
    with pytest.raises(rj.DataError, match="No block"):
        read("qualtrics_metadata_only.csv")


@pytest.mark.parametrize("name", ["sets", "codes"])
def test_qualtrics_metadata_beside_a_set_is_no_task(name):
    four = list(EXTRAS.values())[:4]
    right = [task(four, EXTRAS[b], EXTRAS[w]) for b, w in [(1, 4), (2, 3), (3, 1), (4, 2)]]
    data = read(f"qualtrics_metadata_and_{name}.csv", choices=ONE_TWO if name == "codes" else None)
    assert sorted(data.items) == sorted(four)
    assert tasks(data) == sorted(right, key=str)


def test_self_comparisons_can_be_dropped():
    path = FILES / "arena_self_battles.csv"
    with pytest.raises(rj.DataError, match=r"with itself \(such rows: 2\).*drop_self=True"):
        rj.read_comparisons(path)
    data = rj.read_comparisons(path, drop_self=True)
    assert data.outcomes.select_dtypes("number").to_numpy().sum() == 4
    assert "2 of 6 rows compare an item with itself" in data.notes[-1]


def test_tricot_letters_name_the_columns_of_varieties():
    assert orders(read("tricot.csv")) == [
        ["Kesa", "Lumo", "Mira"],
        ["Kesa", "Lumo", "Noro"],
        ["Kesa", "Mira", "Noro"],
        ["Lumo", "Noro", "Mira"],
        ["Mira", "Noro", "Kesa"],
    ]


def test_blt_ballots():
    data = read("ward.blt")
    assert orders(data) == [[ANA, BO, CY, DI], [CY, ANA], [BO], [DI, CY, BO]]
    assert (data.weights.tolist(), data.unranked) == ([5, 3, 2, 1], "below")


def test_ballots_marked_skipped_are_read_like_those_marked_undervote():
    data = read("ballots_skipped.csv")
    assert data.unranked == "below"
    assert orders(data) == [[ANA, BO], [CY], [BO, CY, ANA], [DI, ANA], [ANA]]


def test_candidate_named_only_in_and_after_an_overvote():
    data = read("ballots_only_after_overvote.csv", ballot_rules="usual")
    assert orders(data)[:3] == [[BO, CY, DI], [CY], [DI, BO, CY]]


def test_two_candidates_joined_by_a_slash_are_no_new_candidate():
    with pytest.warns(rj.DataWarning, match=f"'{ANA}/{BO}'.* was read as an overvote"):
        data = read("ballots_slash.csv", ballot_rules="usual")
    assert sorted(data.items) == [ANA, BO, CY] and orders(data)[1] == [CY]
    tickets = [ANA, BO, CY, f"{ANA}/{BO}", f"{BO}/{CY}"]
    assert read("ballots_slash.csv", items=tickets, ballot_rules="usual").items == tickets
