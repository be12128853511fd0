"""Write a simulated survey in each layout. A writer returns rows of names, and rows of data."""

import itertools
from typing import NamedTuple

POOL = ["Sauna", "Pool", "Gym - large", "Garden", "Library", "Café, bar"]
ASKED = "Which matters most, and which least?"


class Task(NamedTuple):
    who: int
    turn: int
    shown: list
    best: str
    worst: str


def simulate(random, people, turns, size):
    tasks = []
    for who, turn in itertools.product(range(101, 101 + people), range(1, turns + 1)):
        shown = random.sample(POOL, size)
        tasks.append(Task(who, turn, shown, *random.sample(shown, 2)))
    return tasks


def number(item):
    return POOL.index(item) + 1


def mark(task, item, marks):
    return marks[{task.best: 0, task.worst: 1}.get(item, 2)]


def long(names, row, items=lambda task: task.shown):
    def write(tasks):
        rows = [row(at * 7 % 1009, t, x) for at, t in enumerate(tasks, 1) for x in items(t)]
        return [names.split()], rows

    return write


def place(task, item):
    return task.shown.index(item) + 1


def cost(task, item):
    return round(number(item) * 1.7 + task.who * task.turn % 11, 1)


CHOICES = {
    "mlogit": long(
        "idx.chid idx.alt id mode price",
        lambda n, t, x: [n, x, t.who, str(x == t.best).upper(), cost(t, x)],
    ),
    "xlogit": long(
        "custom_id alt ID CHOICE AV CO",
        lambda n, t, x: [n, x, t.who, int(x == t.best), int(x in t.shown), cost(t, x)],
        lambda task: POOL,
    ),
    "xlogit, naming the choice": long(
        "id chid alt choice price", lambda n, t, x: [t.who, n, x, t.best, cost(t, x)]
    ),
    "logitr": long(
        "id obsID alt choice label sauna",
        lambda n, t, x: [t.who, n, place(t, x), int(x == t.best), x, int(x == "Sauna")],
    ),
    "yes and no": long(
        "individual case extra chosen student",
        lambda n, t, x: [t.who, n, x, "yes" if x == t.best else "no", t.who % 2],
    ),
    "no usual flag": long(
        "person task option took_it unavailable",
        lambda n, t, x: [t.who, t.turn, x, int(x == t.best), int(x not in t.shown)],
        lambda task: POOL,
    ),
    "no usual keys": long(
        "id menu alt choice", lambda n, t, x: [t.who, f"m{t.turn}", x, int(x == t.best)]
    ),
    "waves of tasks": long(
        "id wave task alt choice",
        lambda n, t, x: [t.who, t.turn // 2, t.turn % 2, x, int(x == t.best)],
    ),
}


def by_person(tasks):
    return [list(own) for _, own in itertools.groupby(tasks, lambda task: task.who)]


def qualtrics(columns):
    """``columns`` lists the code, text, import ID and cell of each column of a task."""

    def write(tasks):
        def cells(own):
            start = [("StartDate", "Start Date", "startDate", "2031-03-01")]
            start += [("Status", "Response Type", "status", 0), ("Finished", "Finished", "f", 1)]
            start += [("ResponseId", "Response ID", "_recordId", own[0].who)]
            return start + [cell for task in own for cell in columns(task, f"Q{task.turn}")]

        people = [cells(own) for own in by_person(tasks)]
        codes, texts, ids, _ = zip(*people[0], strict=True)
        head = [codes, texts, [f'{{"ImportId":"{each}"}}' for each in ids]]
        return head, [[cell[3] for cell in own] for own in people]

    return write


def pool_marks(t, q):
    words = ("Most", "Least", "")
    return [
        (f"{q}_{n}", f"{ASKED} - {x}", f"QID{t.turn}_{n + 3}", mark(t, x, words))
        for n, x in enumerate(POOL, 1)
    ]


def listed_order(code, spell):
    def columns(t, q):
        cell = "|".join(str(spell(x)) for x in t.shown)
        return [*pool_marks(t, q), (code.format(q), f"{ASKED} - Display Order", f"{q}_DO", cell)]

    return qualtrics(columns)


def split_order(t, q):
    return pool_marks(t, q) + [
        (f"{q}_DO_{n}", f"{ASKED} - Display Order - {x}", f"{q}_DO", place(t, x) if shown else "")
        for n, x in enumerate(POOL, 1)
        for shown in [x in t.shown]
    ]


def maxdiff_project(t, _):
    columns = []
    for n, x in enumerate(t.shown, 1):
        field, cell = f"{t.turn}.{n}_MAXDIFF", mark(t, x, ("Most wanted", "Least wanted", ""))
        columns += [(f"C{t.turn}_{n}", f"{ASKED} - [Field-{field}]", f"QID{t.turn}_{n}", cell)]
        columns += [(field, field, field, x)]
    return columns


def a_row_a_person(columns):
    def write(tasks):
        people = [
            {"id": own[0].who} | {k: v for t in own for k, v in columns(t).items()}
            for own in by_person(tasks)
        ]
        return [list(people[0])], [list(own.values()) for own in people]

    return write


def a_row_a_task(columns):
    def write(tasks):
        rows = [{"id": t.who, "set": t.turn} | columns(t) for t in tasks]
        return [list(rows[0])], [list(row.values()) for row in rows]

    return write


def support_bws(offers, names):
    def write(tasks):
        rows = [
            [t.who, t.turn, *own, number(t.best), number(t.worst), str(made).upper(), *signs]
            for t in tasks
            for own, made, best, worst in offers(t)
            for signs in [[(x == best) - (x == worst) for x in POOL]]
        ]
        return [["ID", "Q", *names, "RES.B", "RES.W", "RES", *POOL]], rows

    return write


def pairs(t):
    for at, (b, w) in enumerate(itertools.permutations(t.shown, 2), 1):
        yield [at, number(b), number(w)], (b, w) == (t.best, t.worst), b, w


def sides(t):
    yield from (([place(t, x), 1, number(x)], x == t.best, x, None) for x in t.shown)
    yield from (([place(t, x), -1, number(x)], x == t.worst, None, x) for x in t.shown)


def lettered(t):
    picks = {
        "overall_pos": "ABCD"[place(t, t.best) - 1],
        "overall_neg": "ABCD"[place(t, t.worst) - 1],
    }
    return {f"package_item_{'ABCD'[n]}": x for n, x in enumerate(t.shown)} | picks


BEST_WORST = {
    "long marks": long(
        "resp set alt statement bw",
        lambda n, t, x: [t.who, t.turn, place(t, x), x, mark(t, x, (1, -1, 0))],
    ),
    "long flags": long(
        "id qu item best worst set",
        lambda n, t, x: [t.who, t.turn, x, x == t.best, x == t.worst, t.who % 2],
    ),
    "display order of numbers": listed_order("{}_DO", number),
    "display order of IDs": listed_order("DO-Q-{}", lambda x: number(x) + 3),
    "display order of labels": listed_order("{}_DO", str),
    "split display order": qualtrics(split_order),
    "MaxDiff project": qualtrics(maxdiff_project),
    "stacked sets": a_row_a_task(
        lambda t: (
            {x: mark(t, x, (1, -1, 0)) if x in t.shown else "" for x in POOL}
            | {"female": t.who % 2}
        )
    ),
    "stacked sets with flags": a_row_a_task(
        lambda t: (
            {x: mark(t, x, ("Best", "Worst", "")) for x in POOL}
            | {f"shown_{x}": int(x in t.shown) for x in POOL}
        )
    ),
    "picks by position": a_row_a_task(
        lambda t: (
            {f"item{n}": x for n, x in enumerate(t.shown, 1)}
            | {"best": place(t, t.best), "worst": place(t, t.worst)}
        )
    ),
    "picks beside a list": a_row_a_task(
        lambda t: {"shown": "|".join(t.shown), "most": t.best, "least": t.worst}
    ),
    "picks of several tasks": a_row_a_person(
        lambda t: (
            {f"set{t.turn}_item{n}": x for n, x in enumerate(t.shown, 1)}
            | {f"best_{t.turn}": t.best, f"worst_{t.turn}": t.worst}
        )
    ),
    "tricot": a_row_a_task(lettered),
    "support.BWS pairs": support_bws(pairs, ["PAIR", "BEST", "WORST"]),
    "support.BWS sides": support_bws(sides, ["ALT", "BW", "ITEM"]),
}
