"""Best–worst (MaxDiff) exports with a row for each respondent, or for each task."""

import re
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.best_worst import Choices
from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import Block, block_of, questions, sample_rows
from rankjax.data.readers.column_names import name_words
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.spelling import case_key
from rankjax.errors import DataError, listing, quote

_BEST, _WORST = r"\b(?:most|best)\b", r"\b(?:least|worst)\b"
_ASKS_BOTH = re.compile(
    rf"{_BEST}.*{_WORST}|{_WORST}.*{_BEST}|max.?diff", re.IGNORECASE | re.DOTALL
)
_ASKS_RANKS = re.compile(r"\b(rank|order|sort|arrange)|\b(most|best)\b[\w ]{0,25} to\b", re.I)
_NEITHER = ("0", "-99", "neither")
_SIDES = {"best": 0, "most": 0, "b": 0, "worst": 1, "least": 1, "w": 1}
_SHOWN = re.compile(r"(item|option|alt(ernative)?|shown|concept)[ _.]?\d+", re.IGNORECASE)
_QUESTION = re.compile(r".*\d.*?(?=[_r]\d+$)|.*?\?|.*?(?= - )|.*?(?=: )")
_MOST_ON_A_SCREEN = 7


def _text(cell: object) -> str:
    return case_key(cell).removesuffix(".0")


def worded_mark(cell: object) -> int | None:
    """Read ``Most important`` as 1, ``Worst`` as −1 and 0 as 0; None for any other cell."""
    text = _text(cell)
    best, worst = (bool(re.search(side, text)) for side in (_BEST, _WORST))
    if text in _NEITHER or text == "-1":
        return -(text == "-1")
    return None if best == worst or re.search(r"\d|second|next", text) else best - worst


def marked_tasks(sheet: Sheet, excluded: list[Any], asked: bool) -> list[Block]:
    """Return the blocks with a column an item, in which a row marks one best and one worst.

    The cells or the question must say so, unless the caller has ``asked`` for best–worst.
    """
    sample = sample_rows(sheet.frame.drop(columns=excluded))
    blocks = [block for block in questions(sheet) if set(block.columns) <= set(sample.columns)]
    loose = [
        name
        for name in sample.columns
        if name not in sheet.parts
        and _could_mark(sample[name], asked or _ASKS_BOTH.search(_wording(sheet, name)))
    ]
    heads = [_QUESTION.match(str(name)) for name in loose]
    stems = defaultdict(list)
    for name, head in zip(loose, heads, strict=True):
        stems[head[0] if head and all(heads) else ""].append(name)
    blocks += [block_of(sheet, own) for own in stems.values()]
    return [
        block
        for block in blocks
        if len(block.columns) > 2
        and _holds_picks(sample[block.columns], _wording(sheet, block.columns[0]), asked)
    ]


def _wording(sheet: Sheet, name: Any) -> str:
    """Return a column's question, or else all the words that the file has for it."""
    part = sheet.parts.get(name)
    return part.question if part else f"{name} {sheet.aliases.get(name, '')}".replace("_", " ")


def _could_mark(column: pd.Series, coded: object) -> bool:
    if column.dtype.kind in "iuf":
        values = set(np.unique(column.dropna())) or {None}
        return values <= {1, 0, -1, -99, *([2] if coded else [])}
    labels = column.dropna().astype(str).unique() if column.dtype.kind == "O" else []
    return 0 < len(labels) < 5 and all(worded_mark(x) is not None for x in labels)


def _holds_picks(sample: pd.DataFrame, question: str, asked: bool) -> bool:
    codes, labels = pd.factorize(sample.astype(str).where(sample.notna()).to_numpy(object).ravel())
    if len(labels) > 8:
        return False
    marks = [worded_mark(label) for label in labels]
    if 1 not in marks and -1 not in marks:  # only the question can tell 1, 2 from a top two
        ranks = _ASKS_RANKS.search(question) and not re.search(
            rf"{_BEST}[\w ]{{0,25}}\b(and|&) (the )?{_WORST}|max.?diff", question, re.I
        )
        if not asked and (ranks or not _ASKS_BOTH.search(question)):
            return False
    codes_as = {"1": 1, "2": -1}
    marks = [codes_as.get(_text(x)) if m is None else m for x, m in zip(labels, marks, strict=True)]
    if None in marks:
        return False
    table = np.array([*marks, 0])[codes].reshape(sample.shape)
    best, worst = (table == 1).sum(axis=1), (table == -1).sum(axis=1)
    return bool(((best == 1) & (worst == 1)).sum() > 0.5 * np.count_nonzero(best + worst))


def read_marked(
    sheet: Sheet,
    tasks: list[Block],
    items: list[Any],
    respondent: Hashable | None,
    weights: Hashable | None,
    choices: Choices,
    notes: Notes,
) -> Rankings:
    """Read the blocks that ``marked_tasks`` found as each respondent's tasks."""
    frame = sheet.frame
    cells = [frame[block.columns].to_numpy(dtype=object) for block in tasks]
    labels = [x for x in pd.unique(np.concatenate([own.ravel() for own in cells])) if pd.notna(x)]
    meanings = _meanings(labels, _wording(sheet, tasks[0].columns[0]), choices, notes)
    # Where unpicked items have a code of their own, a blank is an item that was not shown.
    coded = "neither" in meanings.values()
    rows, turns, names, marks = [], [], [], []
    for turn, (block, own) in enumerate(zip(tasks, cells, strict=True), 1):
        filled = pd.notna(own)
        shown = filled if coded else _displayed(sheet, block, notes) | filled
        row, column = np.nonzero(shown & filled.any(axis=1, keepdims=True))
        rows.append(row)
        turns.append(np.full(len(row), turn))
        names.append(np.array(block.labels, dtype=object)[column])
        marks.append(own[row, column])
    row = np.concatenate(rows)
    if blank := len(frame) * len(tasks) - sum(len(np.unique(own)) for own in rows):
        notes.doubt(f"{blank:,} of {len(frame) * len(tasks):,} tasks are blank and were left out.")
    notes.add(
        f"Read {listing(block.question or block.columns[0] for block in tasks)} as best–worst "
        "tasks, one column an item. "
        + ("A blank is an item that was not shown." if coded else "A blank is an item not picked.")
    )
    others = frame.drop(columns=[name for block in tasks for name in block.columns])
    who, task, item, choice = (_unused(x, others) for x in ("respondent", "task", "item", "choice"))
    long = others.iloc[row].assign(**{item: np.concatenate(names), choice: np.concatenate(marks)})
    if respondent is None:
        long[who] = frame.index[row]
    else:
        who = respondent  # type: ignore[assignment]
    earlier = others.groupby(who, dropna=False).cumcount().to_numpy()[row] if who in others else 0
    long[task] = earlier * len(tasks) + np.concatenate(turns)
    in_order = list({case_key(x): x for block in tasks for x in block.labels}.values())
    return Rankings.from_best_worst(
        long, who, task, item, choice, choices=meanings, items=items or in_order, weights=weights
    )


def _unused(name: str, frame: pd.DataFrame) -> str:
    return _unused(f"{name}_", frame) if name in frame.columns else name


def _meanings(labels: list[Any], question: str, choices: Choices, notes: Notes) -> dict[Any, str]:
    words = {1: "best", -1: "worst", 0: "neither"}
    found = {x: words[mark] for x in labels if (mark := worded_mark(x)) is not None}
    if choices is not None:
        return found | dict(choices)
    codes = {_text(label): label for label in labels}
    if "2" not in codes or "worst" in found.values():
        return found | {1: "best"}
    best, worst = (re.search(side, question.casefold()) for side in (_BEST, _WORST))
    if best and worst and worst.start() < best.start():
        raise DataError(
            f"The question {quote(question)} asks for a worst and a best item, but the file does "
            "not say which of them is 1. Pass choices={1: 'worst', 2: 'best'}, or the reverse."
        )
    notes.doubt(
        "The question asks for a best and a worst item, so 1 was read as the best and 2 as the "
        "worst. Pass choices={1: 'best', 2: 'worst'} to confirm it, or the reverse, or "
        "layout='ranks' if they are a first and a second choice."
    )
    return found | {1: "best", 2: "worst"}


def _displayed(sheet: Sheet, block: Block, notes: Notes) -> np.ndarray:
    """Mark the items that each row was shown, by Qualtrics' display order if the file has it."""
    order = {
        part.item: name
        for name, part in sheet.parts.items()
        if part.question.startswith(block.question) and "Display Order" in part.question
    }
    if block.question and order.keys() >= set(block.labels):
        return sheet.frame[[order[label] for label in block.labels]].notna().to_numpy()
    if len(block.columns) > _MOST_ON_A_SCREEN:
        notes.doubt(
            f"Each task of {block.describe()} was taken to show all {len(block.columns)} items. "
            "If it showed fewer, export a code such as 0 for the items shown but not picked."
        )
    return np.ones((1, len(block.columns)), dtype=bool)


def pick_columns(frame: pd.DataFrame) -> tuple[list[Any], list[Any]]:
    """Return the columns of each task's best and worst pick, such as ``MD_1_b`` and ``MD_1_w``."""
    tasks: dict[tuple[str, ...], dict[int, Any]] = defaultdict(dict)
    for name in frame.columns:
        words = name_words(name)
        sides = [at for at, x in enumerate(words) if x in _SIDES and (len(x) > 1 or at > 1)]
        if sides:
            rest = (*words[: sides[-1]], *words[sides[-1] + 1 :])
            tasks[rest][_SIDES[words[sides[-1]]]] = name
    whole = [own for own in tasks.values() if len(own) == 2]
    return [own[0] for own in whole], [own[1] for own in whole]


def shown_columns(frame: pd.DataFrame) -> list[Any]:
    """Return the columns that list a task's items, such as ``item1`` to ``item4``."""
    return [name for name in frame.columns if _SHOWN.fullmatch(str(name))]
