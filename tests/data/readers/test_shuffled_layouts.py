"""A simulated survey is written in each layout, shuffled, and read back."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rankjax as rj
from tests.data.readers import layout_writers as writers
from tests.data.readers.layout_writers import POOL
from tests.data.readers.seeded import seeded
from tests.data.readers.test_public_layouts import orders, respondents, task, tasks
from tests.data.readers.test_ranking_files import as_csv

a_few = settings(seeded, max_examples=3)
randoms = st.integers(0, 2**32).map(random.Random)


def shuffled(random, head, rows):
    order = random.sample(range(len(head[0])), len(head[0]))
    return as_csv(*([row[at] for at in order] for row in [*head, *random.sample(rows, len(rows))]))


def read_twice(path, **options):
    """The options that a reading records must give the same data."""
    data = rj.read_rankings(path, **options)
    assert list(data.reading.index) == list(rj.read_table(path))
    assert rj.read_rankings(path, **options | dict(data._reading.options)).ranks.equals(data.ranks)
    return data


@pytest.mark.parametrize("layout", [*writers.CHOICES, *writers.BEST_WORST])
@a_few
@given(randoms)
def test_tasks(write, layout, random):
    people = random.randint(6, 9)
    survey = writers.simulate(random, people, random.randint(3, 4), random.randint(3, 4))
    head, rows = (writers.CHOICES | writers.BEST_WORST)[layout](survey)
    data = read_twice(write(shuffled(random, head, rows)))
    right = [
        task(t.shown, t.best, t.worst if layout in writers.BEST_WORST else None) for t in survey
    ]
    assert (tasks(data), respondents(data)) == (sorted(right, key=str), people)


@a_few
@given(randoms)
def test_picks_by_position_with_their_design(write, random):
    survey = writers.simulate(random, 3, 12, 4)
    head, rows = writers.a_row_a_person(
        lambda t: {
            "sys_MXDVersion_MD": t.who,
            f"MD_{t.turn}_b": writers.place(t, t.best),
            f"MD_{t.turn}_w": writers.place(t, t.worst),
        }
    )(survey)
    names = ["Version", "Set", "Item1", "Item2", "Item3", "Item4"]
    design = shuffled(random, [names], [[t.who, t.turn, *t.shown] for t in survey])
    data = read_twice(write(shuffled(random, head, rows)), task_design=write(design, "design.csv"))
    assert tasks(data) == sorted((task(*t[2:]) for t in survey), key=str)


CANDIDATES = ["Ana Reed", "Bo Quill", "Cy Marsh", "Di Frost (2nd ward)"]


def ballots(random):
    return [CANDIDATES[:3], CANDIDATES[:0:-1]] + [
        random.sample(CANDIDATES, random.randint(1, 3)) for _ in range(12)
    ]


@pytest.mark.parametrize(
    "name",
    [
        "{name}({rank})",
        "{name}_{rank}",
        "{name} R{rank}",
        "r{rank}_{name}",
        "{name} (Vote {rank})",
        "{name} No. {rank}",
        "{name} #{rank}",
        "Rank {rank} - {name}",
        "Mayor [{name}] choice {rank}",
        "Choice_2{code}_1:City, District 4:{rank}:Number of Winners 3:{name}:NON",
    ],
)
@a_few
@given(randoms)
def test_grids_of_ballots(write, name, random):
    cast, cells = ballots(random), [(x, rank) for x in CANDIDATES for rank in (1, 2, 3)]
    head = [name.format(name=x, rank=rank, code=CANDIDATES.index(x)) for x, rank in cells]
    rows = [[at, *(int(own[n - 1 : n] == [x]) for x, n in cells)] for at, own in enumerate(cast)]
    data = read_twice(write(shuffled(random, [["Ballot ID", *head]], rows)))
    assert (sorted(orders(data)), data.unranked) == (sorted(cast), "below")


@a_few
@given(randoms)
def test_blt_files(write, random):
    cast, names = ballots(random), random.sample([*CANDIDATES, "Ed Gone"], 5)
    counts, gone = [random.randint(1, 99) for _ in cast], names.index("Ed Gone") + 1
    lines = [
        f"{count} {gone} {' '.join(str(names.index(x) + 1) for x in own)} 0"
        for count, own in zip(counts, cast, strict=True)
    ]
    text = "\r\n".join(
        ["5 2", f"-{gone}", *lines, "0", *(f'"{x}" "Party"' for x in names), '"Ward"']
    )
    data = rj.read_rankings(write(text, "renamed.txt"))
    assert (orders(data), data.weights.tolist()) == (cast, counts)
    assert sorted(data.items) == CANDIDATES


@pytest.mark.parametrize("layout", ["ranks", "orders", "one cell", "long"])
@a_few
@given(randoms)
def test_rankings(write, layout, random):
    given = [random.sample(POOL, 6) for _ in range(8)]
    head, rows = {
        "ranks": (POOL, lambda own: [[own.index(x) + 1 for x in POOL]]),
        "orders": ([f"Choice {n}" for n in range(1, 7)], lambda own: [own]),
        "one cell": (["Order"], lambda own: [[" > ".join(own)]]),
        "long": (["option", "place"], lambda own: [[x, n] for n, x in enumerate(own, 1)]),
    }[layout]
    rows = [[100 + at, *row] for at, own in enumerate(given) for row in rows(own)]
    data = read_twice(write(shuffled(random, [["id", *head]], rows)))
    assert dict(zip(data.covariates["id"] - 100, orders(data), strict=True)) == dict(
        enumerate(given)
    )
