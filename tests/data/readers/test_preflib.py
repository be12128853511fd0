import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rankjax as rj

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
NAMES = "# ALTERNATIVE NAME 1: a\n# ALTERNATIVE NAME 2: b: c\n# ALTERNATIVE NAME 3: d, e\n"


def test_old_layout_holds_the_clean_answers(samples, clean):
    data = rj.read_rankings(samples / "preflib_old.soc")
    assert data.items == list(clean.columns[:4])
    rows = np.repeat(data.ranks.to_numpy(), data.weights.astype(int), axis=0)
    assert sorted(rows.tolist()) == sorted(clean.iloc[:, :4].to_numpy().tolist())


def test_published_files(data_dir):
    sushi = rj.read_rankings(data_dir / "sushi.soc")
    assert (len(sushi), sushi.weights.sum()) == (4926, 5000)
    assert sushi.in_words().startswith("tamago (egg) > ika (squid)")
    cities = rj.read_rankings(data_dir / "cities.soi", unranked="unseen")
    assert (cities.ranks.count(axis=1) == 6).all()
    with pytest.warns(rj.DataWarning, match="no name for item 12"):
        courses = rj.read_rankings(data_dir / "education_courses.toi", unranked="below")
    assert courses.ranks.iloc[0].fillna(0).tolist() == [1, 2, 2, 2, 7, 0, 2, 2, 0, 0, 8, 0]


@seeded
@given(
    st.lists(st.tuples(st.integers(1, 99), st.tuples(*[st.integers(0, 3)] * 3)), min_size=1),
    st.booleans(),
    st.sampled_from([",", ", "]),
)
def test_any_orders_read_back(write, votes, old, comma):
    lines = []
    for count, levels in votes:
        groups = [[str(at + 1) for at in range(3) if levels[at] == level] for level in (1, 2, 3)]
        blocks = [g[0] if len(g) == 1 else "{" + comma.join(g) + "}" for g in groups if g]
        lines.append(f"{count}{',' if old else ': '}{comma.join(blocks)}\n")
    total = sum(count for count, _ in votes)
    start = f"3\n1,a \n2,b: c \n3,d, e \n{total},{total},{len(votes)}\n" if old else NAMES
    data = rj.read_rankings(write(start + "".join(lines), "x.toi"), unranked="unseen")
    expected = [[x and 1 + sum(0 < y < x for y in levels) for x in levels] for _, levels in votes]
    assert data.items == ["a", "b: c", "d, e"]
    assert data.ranks.fillna(0).to_numpy().tolist() == expected
    assert data.weights.tolist() == [count for count, _ in votes]


@seeded
@given(st.sampled_from(["", NAMES, "2\n1,a\n2,b\n"]), st.text("0123,:{}# \n-é", max_size=30))
def test_any_text_is_read_or_refused(write, start, rest):
    with contextlib.suppress(rj.DataError, rj.DataWarning):
        data = rj.read_rankings(write(start + rest, "x.toi"), unranked="unseen")
        assert data.weights.sum() > 0


def test_the_format_settles_ties_but_not_gaps(write):
    assert rj.read_rankings(write(NAMES + "2: {1,3},2", "x.toc")).ties == "equal"
    assert rj.read_rankings(write(NAMES + "2: {1,3},2", "x.toc"), ties="unknown").ties == "unknown"
    with pytest.raises(rj.DataError, match=r"Line 4 .* unranked='below'"):
        rj.read_rankings(write(NAMES + "2: 1,3", "x.soi"))
    with pytest.raises(rj.DataError, match=r"imbued.*ties='unknown'"):
        rj.read_rankings(write("# MODIFICATION TYPE: imbued\n" + NAMES + "2: 2,{1,3}", "x.toc"))


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("1: 1,2,4", "item 4, which the header does not list"),
        ("1: 1,2,2", "item 2 twice"),
        ("1: 1,{2,3", "not a PrefLib order"),
        ("-1: 1,2,3", "not a PrefLib order"),
        ("1: 1,2", "leaves out an item"),
        ("1: 1,{2,3}", "forbids"),
        ("# NUMBER VOTERS: 5\n1: 1,2,3", "cut short"),
        ("# DATA TYPE: wmd\n1: 1,{2,3}", "holds no orders"),
        ("", "no votes"),
    ],
)
def test_damage_is_named(write, rest, message):
    with pytest.raises(rj.DataError, match=message):
        rj.read_rankings(write(NAMES + rest, "x.soc"))


@pytest.mark.parametrize(
    "text", ["# NUMBER ALTERNATIVES: 1000000000\n1: 1,2\n", "1000000000\n1,a\n2,b\n1,1,1\n1,1,2\n"]
)
def test_a_billion_items_are_refused_before_memory_is_taken(write, text):
    read, path = rj.read_rankings, write(text, "x.soi")
    tracemalloc.start()
    try:
        with pytest.raises(rj.DataError, match="past the limit"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_options_and_renamed_files(write):
    path = write(NAMES + "2: 3,1,2", "download.txt")
    assert rj.read_rankings(path, ["d, e", "a", "b: c"]).ranks.iloc[0].tolist() == [1, 2, 3]
    with pytest.raises(rj.DataError, match="weights= does not apply"):
        rj.read_rankings(path, weights="count")
    with pytest.raises(rj.DataError, match="read_rankings"):
        rj.read_table(path)
