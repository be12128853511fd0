"""Best–worst answers in the coding of ranks: a first item, an unordered middle and a last item."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from rankjax.data.frames import check_choice
from rankjax.data.long_tables import TaskTable, find_items, plain_label
from rankjax.errors import DataError, Message, quote

Choices = Mapping[Hashable, str] | None
"""Maps the labels of a column of choices to ``"best"``, ``"worst"`` or ``"neither"``."""

_MEANINGS = {"best": 1, "worst": -1, "neither": 0}
_WORDS = {
    **dict.fromkeys(["best", "most", "b", "1", "+1", "true", "yes"], 1),
    **dict.fromkeys(["worst", "least", "w", "-1"], -1),
    **dict.fromkeys(["neither", "none", "", "0", "false", "no"], 0),
}
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": False}


def long_picks(
    table: TaskTable,
    frame: pd.DataFrame,
    sides: list[list[Hashable]],
    choice: Hashable,
    choices: Choices,
) -> list[np.ndarray]:
    """Mark a long table's best and worst rows, from a column for each side or one of choices."""
    if not any(sides):
        return marked(table, frame[choice], choices)
    nothing = np.zeros(len(frame), dtype=bool)
    return [_flagged(table, frame[side[0]]) if side else nothing for side in sides]


def marked(table: TaskTable, column: pd.Series, choices: Choices) -> list[np.ndarray]:
    """Read a mark for each item shown. Return which are best, and which are worst."""
    if not isinstance(choices, Mapping | None):
        raise DataError("choices must map labels to meanings, as in {1: 'best', 2: 'worst'}.")
    for meaning in (choices or {}).values():
        check_choice("choices", meaning, _MEANINGS)
    # Once numbers are given a meaning, 1 and -1 no longer have their usual one.
    words = {word: mark for word, mark in _WORDS.items() if not (choices and word.endswith("1"))}
    words |= {plain_label(label): _MEANINGS[meaning] for label, meaning in (choices or {}).items()}
    codes, labels = pd.factorize(column)
    for at, label in enumerate(labels.tolist()):
        if plain_label(label) not in words:
            table.refuse(
                table.tasks[(codes == at).argmax()],
                f"has the choice {quote(label)}, which is not known. Correct it, or say what each "
                f"label means: choices={{{quote(label)}: 'best'"
                + Message(" or 'worst' or 'neither', ...}", "} (or worst, neither)"),
            )
    marks = np.array([*(words[plain_label(label)] for label in labels.tolist()), 0], dtype=np.int8)[
        codes
    ]
    return [marks > 0, marks < 0]


def _flagged(table: TaskTable, column: pd.Series) -> np.ndarray:
    """Read a long table's column that flags the picked row, or names the task's picked item."""
    codes, levels = pd.factorize(column)
    labels = levels.tolist()
    if all(plain_label(label) in _FLAGS for label in labels):
        return np.array([*(_FLAGS[plain_label(label)] for label in labels), False])[codes]
    named = np.append(find_items(table.items, labels), -1)[codes]
    picked = named == table.shown
    given = np.array([*(plain_label(label) != "" for label in labels), False])[codes]
    found = np.full(len(table.covariates), -2)
    found[table.tasks[picked]] = named[picked]
    if (stray := given & (named != found[table.tasks])).any():
        table.refuse(
            table.tasks[stray.argmax()],
            f"has {quote(column.iloc[stray.argmax()])} in column {quote(column.name)}, which is "
            "neither a flag (1 or 0) nor one of the items shown. Correct it",
        )
    return picked


def coded_picks(table: TaskTable, best: np.ndarray, worst: np.ndarray) -> np.ndarray:
    """Return tasks × items of rank codes, given which of the items shown were picked."""
    twice = table.repeated()
    both = twice if best[twice].any() and worst[twice].any() else np.flatnonzero(best & worst)
    if len(both):
        name = quote(table.items[table.shown[both[0]]])
        table.refuse(table.tasks[both[0]], f"has {name} as both best and worst. Correct one")
    if len(twice):
        table.refuse_repeat(twice[0])
    sizes, answered = table.sizes, []
    for side, picked in (("best", best), ("worst", worst)):
        counts = np.bincount(table.tasks[picked], minlength=len(sizes))
        if (counts > 1).any():
            task = int((counts > 1).argmax())
            one, two = table.shown[picked & (table.tasks == task)][:2]
            names = f"{quote(table.items[one])} and {quote(table.items[two])}"
            table.refuse(task, f"has both {names} as {side}. A task takes one: correct it")
        answered.append(counts > 0)
    has_best, has_worst = answered
    if not (has_best | has_worst).any():
        raise DataError("No task has a best or a worst item. Check the columns of choices.")
    if sizes.max() < 2:
        raise DataError(
            "Every task shows one item, so nothing is compared. Check that task= names the column "
            "that is the same for all items of a task."
        )
    kinds = {"no worst": has_best & ~has_worst, "no best": ~has_best & has_worst}
    for kind, lacking in (kinds | {"no answer": ~has_best & ~has_worst}).items():
        if lacking.any():
            table.notes.append(f"{lacking.sum():,} of {len(sizes):,} tasks have {kind}.")
    codes = (1 + has_best).astype(np.int16)[table.tasks]
    codes[worst] = sizes[table.tasks[worst]]
    codes[best] = 1
    return table.spread(codes)


def ends(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark the item that is first alone, and the one that is last alone. Code 0 is not shown."""
    sizes = np.count_nonzero(codes, axis=1).astype(codes.dtype)[:, None]
    first = codes == 1
    alone = np.count_nonzero(first, axis=1)[:, None] == 1
    return first & alone & (sizes > 1), (codes == sizes) & (sizes > 1)


def count_table(
    codes: np.ndarray, weights: np.ndarray, groups: np.ndarray, index: pd.Index
) -> pd.DataFrame:
    """Count each item's picks in each group of rows. ``index`` labels groups × items."""
    best, worst = ends(codes)
    answered = (best | worst).any(axis=1, keepdims=True)
    counts = {}
    for name, cells in (("shown", (codes > 0) & answered), ("best", best), ("worst", worst)):
        rows, items = np.nonzero(cells)
        counts[name] = np.bincount(groups[rows] * codes.shape[1] + items, weights[rows], len(index))
    table = pd.DataFrame(counts, index=index)
    table["best_minus_worst"] = table["best"] - table["worst"]
    table["score"] = table["best_minus_worst"] / table["shown"]
    return table[table["shown"] > 0]
