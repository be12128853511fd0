"""A column an item, in which each set has one best and one worst marked: as from Qualtrics."""

import functools
import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.best_worst import Choices
from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import Block, answer_columns, block_of, questions, sample_rows
from rankjax.data.readers.cell_marks import (
    BEST,
    MEANINGS,
    WORST,
    cell_text,
    holds_scalars,
    worded_mark,
)
from rankjax.data.readers.cells import spelt_alike
from rankjax.data.readers.column_names import RESPONDENTS, TASKS, columns_called
from rankjax.data.readers.display_order import Shown, shown_items
from rankjax.data.readers.identifiers import names_people, respondent_column
from rankjax.data.readers.layouts.piped_items import field_of, item_fields, piped_items
from rankjax.data.readers.layouts.proposals import Proposal, Request, Sureness, unused_name
from rankjax.data.readers.records import Notes, Sheet, Uses
from rankjax.data.spelling import case_key
from rankjax.errors import DataError, listing, quote

_ASKS_BOTH = re.compile(rf"{BEST}.*{WORST}|{WORST}.*{BEST}|max.?diff", re.IGNORECASE | re.DOTALL)
_ASKS_RANKS = re.compile(
    rf"\b(rank|order|sort|arrange)|{BEST}[\w ]{{0,25}} to (\w+ )?{WORST}", re.IGNORECASE
)
_QUESTION = re.compile(r".*\d.*?(?=[_r]\d+$)|.*?\?|.*?(?= - )|.*?(?=: )")
_NEITHER = (0, -99, "0", "-99", "neither", "Neither")
_MOST_ON_A_SCREEN = 7


def propose(sheet: Sheet, request: Request) -> list[Proposal]:
    """Return all the file's sets as one reading, or those that ``question`` names."""
    if request.task_design is not None:
        return []
    named = request.named("answer")
    free = named or answer_columns(sheet, list(request.roles))
    sets = _marked_sets(sheet, free, request.layout == "best_worst", request.choices)
    if isinstance(request.question, str):
        matches = [own for own in sets if own.is_called(request.question)]
        sets = matches or [own for own in sets if own.mentions(request.question)] or sets
    if not sets or sum(len(own.columns) for own in sets) < len(named):
        return []
    columns = [name for own in sets for name in own.columns]
    uses: Uses = {}
    for own in sets:
        fields = item_fields(sheet, own)
        uses |= dict.fromkeys(fields, ("item", "what a row of a set showed"))
        labels = [f"the item in {name}" for name in fields] or own.labels
        uses |= {
            x: ("answer", f"the mark of {y}") for x, y in zip(own.columns, labels, strict=True)
        }
        if not fields and (shown := _shown(sheet, request, own)) is not None:
            uses |= dict.fromkeys(shown.columns, ("shown", "what a set showed"))
    who = _respondent(sheet.frame, request, uses)
    options: dict[str, Any] = {"layout": "best_worst", "respondent": who}
    others = answer_columns(sheet, list(request.roles))
    if sets != _marked_sets(sheet, others, True, request.choices):
        options["roles"] = dict.fromkeys(columns, "answer")
    labels = list(dict.fromkeys(label for own in sets for label in own.labels))
    block = sets[0] if len(sets) == 1 else Block(columns, labels, f"{len(sets)} best–worst tasks")
    return [
        Proposal(
            layout="a column an item, with best and worst marks",
            sureness=Sureness.SURE if named else Sureness.FAIR,
            block=replace(block, tasks=tuple(sets)),
            uses=uses,
            options=options,
            read=functools.partial(_read, sheet, request, sets, uses, who),
        )
    ]


def _respondent(frame: pd.DataFrame, request: Request, uses: Uses) -> Hashable | None:
    """Sets may be stacked, with several rows for a respondent."""
    who = request.respondent
    if who is None:
        free = request.open_to("respondent", [name for name in frame if name not in uses])
        who = respondent_column(frame, free, unique=False)
        if who is None or frame[who].is_unique or frame[who].hasnans:
            return None
        if not names_people(frame[who]):
            return None
    uses[who] = "respondent", ""
    return who


def _marked_sets(sheet: Sheet, free: list[Hashable], asked: bool, choices: Choices) -> list[Block]:
    """The cells or the question must say best and worst, unless the caller has ``asked``."""
    sample = sample_rows(sheet.frame[free])
    if words := {case_key(x): own for x, own in (choices or {}).items() if isinstance(x, str)}:
        sample = sample.map(lambda x: words.get(case_key(x), x) if isinstance(x, str) else x)
    blocks = [block for block in questions(sheet) if set(block.columns) <= set(free)]
    keys = columns_called(free, f"{RESPONDENTS} {TASKS} version vers versmaxdiff")
    loose = [name for name in free if name not in sheet.parts and name not in keys]
    filled = [
        name
        for name in loose
        if _could_mark(sample[name], asked or _ASKS_BOTH.search(_wording(sheet, name)))
    ]
    heads = {name: match[0] for name in loose if (match := _QUESTION.match(str(name)))}
    by_head = sum(name in heads for name in filled) > len(filled) / 2
    stems = defaultdict(list)
    for name in loose:
        # An item that nobody picked has an empty column.
        if name in filled or (by_head and name in heads and sample[name].isna().all()):
            stems[heads.get(name, "") if by_head else ""].append(name)
    blocks += [block_of(sheet, _without_flags(sample[own])) for own in stems.values()]
    return [
        block
        for block in blocks
        if len(block.columns) > 2
        and _holds_picks(sample[block.columns], _wording(sheet, block.columns[0]), asked)
    ]


def _without_flags(sample: pd.DataFrame) -> list[Hashable]:
    """Leave out covariates of ones and zeros, which would give rows a second best item."""
    ones = sample.astype(str).isin(["1", "1.0"])
    worded = any(own.dtype.kind == "O" for _, own in sample.items())
    columns = list(sample.columns)
    for name in [name for name in columns if sample[name].isin([0, 1]).all()]:
        bests = ones[columns].sum(axis=1)
        if worded or (bests - ones[name] == 1).sum() > (bests == 1).sum():
            columns.remove(name)
    return columns or list(sample.columns)


def _wording(sheet: Sheet, name: Hashable) -> str:
    """Return a column's question, or else all the words that the file has for it."""
    part = sheet.parts.get(name)
    if not part and (field := field_of(sheet, name)) is not None:
        return str(field).replace("_", " ")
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
            rf"{BEST}[\w ]{{0,25}}\b(and|&) (the )?{WORST}|max.?diff", question, re.I
        )
        if not asked and (ranks or not _ASKS_BOTH.search(question)):
            return False
    codes_as = {"1": 1, "2": -1}
    marks = [
        codes_as.get(cell_text(x)) if m is None else m for x, m in zip(labels, marks, strict=True)
    ]
    if marks.count(None) == 1 and -1 in marks and 1 not in marks:
        marks[marks.index(None)] = 1  # such as "Favourite"; the reader then asks for choices=
    if None in marks:
        return False
    table = np.array([*marks, 0])[codes].reshape(sample.shape)
    best, worst = (table == 1).sum(axis=1), (table == -1).sum(axis=1)
    return bool(((best == 1) & (worst == 1)).sum() > 0.5 * np.count_nonzero(best + worst))


def _shown(sheet: Sheet, request: Request, block: Block) -> Shown | None:
    cells = sheet.frame[block.columns]
    neither = [x for x, meaning in dict(request.choices or {}).items() if meaning == "neither"]
    picked = (cells.notna() & ~cells.isin([*_NEITHER, *neither])).to_numpy()
    free = request.open_to("shown", sheet.frame.columns)
    return shown_items(sheet, block, free, bool(request.named("shown")), picked)


def _read(
    sheet: Sheet,
    request: Request,
    sets: list[Block],
    uses: Uses,
    respondent: Hashable | None,
    notes: Notes,
) -> Rankings:
    request.refuse_rank_options(f"{sets[0].describe()} holds", ", or pass layout='ranks'")
    request.refuse("marks of best and worst", "picks")
    fields = [name for name, (role, _) in uses.items() if role == "item"]
    frame = spelt_alike(sheet.frame, fields, request.merge_labels, notes)
    sheet = replace(sheet, frame=frame)
    cells = [frame[block.columns].to_numpy(dtype=object) for block in sets]
    labels = [x for x in pd.unique(np.concatenate([own.ravel() for own in cells])) if pd.notna(x)]
    meanings = _meanings(labels, _wording(sheet, sets[0].columns[0]), request.choices, notes)
    # Where unpicked items have a code of their own, a blank is an item that was not shown.
    coded = "neither" in meanings.values()
    rows, turns, names, marks, listed = [], [], [], [], []
    for turn, (block, own) in enumerate(zip(sets, cells, strict=True), 1):
        filled = pd.notna(own)
        if (items := piped_items(sheet, block)) is not None:
            shown = pd.notna(items) | (filled & ~pd.DataFrame(own).isin(_NEITHER).to_numpy())
        else:
            items = np.broadcast_to(np.array(block.labels, dtype=object), own.shape)
            shown = _displayed(sheet, request, block, filled if coded else None, notes)
            listed += block.labels
        row, column = np.nonzero(shown & filled.any(axis=1, keepdims=True))
        rows.append(row)
        turns.append(np.full(len(row), turn))
        names.append(items[row, column])
        marks.append(own[row, column])
    row = np.concatenate(rows)
    if blank := len(frame) * len(sets) - sum(len(np.unique(own)) for own in rows):
        notes.doubt(f"{blank:,} of {len(frame) * len(sets):,} tasks are blank and were left out.")
    said = [name for name, (role, _) in uses.items() if role in ("shown", "item")]
    blanks = "A blank is an item that was not shown." if coded else "A blank is an item not picked."
    notes.add(
        f"Read {listing(block.question or block.columns[0] for block in sets)} as best–worst "
        "tasks, one column an item. "
        + (f"What each showed is in {listing(said, 4)}." if said else blanks)
    )
    others = frame.drop(columns=[name for block in sets for name in block.columns])
    _report_stray_marks(others, request, [x for x in meanings if meanings[x] != "neither"], notes)
    added = ("respondent", "task", "item", "choice")
    who, task, item, choice = (unused_name(name, others.columns) for name in added)
    long = others.iloc[row].assign(**{item: np.concatenate(names), choice: np.concatenate(marks)})
    if respondent is None:
        long[who] = frame.index[row]
    else:
        who = respondent  # type: ignore[assignment]
    earlier = others.groupby(who, dropna=False).cumcount().to_numpy()[row] if who in others else 0
    long[task] = earlier * len(sets) + np.concatenate(turns)
    in_order = list({case_key(x): x for x in listed}.values())
    in_order = in_order if len(listed) == sum(len(block.labels) for block in sets) else []
    in_order, weights = request.items or in_order, request.weights
    return Rankings.from_best_worst(
        long, who, task, item, choice, choices=meanings, items=in_order, weights=weights
    )


def _report_stray_marks(
    others: pd.DataFrame, request: Request, marks: list[Hashable], notes: Notes
) -> None:
    """One mistyped mark keeps an item's column out of its set."""
    words = [mark for mark in marks if isinstance(mark, str)]
    named = request.question is not None or request.named("answer")
    for name in () if named or not words else request.open_to("answer", others):
        if others[name].dtype.kind != "O" or not holds_scalars(others[name]):
            continue
        cells = others[name].dropna()
        if 0.5 <= (known := cells.isin(words)).mean() < 1:
            notes.confirm_covariates(name)
            notes.doubt(
                f"The column {quote(name)} holds marks too, but also {quote(cells[~known].iloc[0])}"
                f", and was not used. Correct that, or pass roles={ {name: 'covariate'} }."
            )


def _meanings(
    labels: list[Hashable], question: str, choices: Choices, notes: Notes
) -> dict[Hashable, str]:
    found = {x: MEANINGS[mark] for x in labels if (mark := worded_mark(x)) is not None}
    if choices is not None:
        return found | dict(choices)
    codes = {cell_text(label): label for label in labels}
    if "2" not in codes or "worst" in found.values():
        return found | {1: "best"}
    best, worst = (re.search(side, question.casefold()) for side in (BEST, WORST))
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
    notes.options["choices"] = {1: "best", 2: "worst"}
    return found | {1: "best", 2: "worst"}


def _displayed(
    sheet: Sheet, request: Request, block: Block, coded: np.ndarray | None, notes: Notes
) -> np.ndarray:
    """Mark the items that each row was shown."""
    if (shown := _shown(sheet, request, block)) is not None:
        if shown.cells is None:
            raise DataError(
                f"The column {quote(shown.columns[0])} should say what {block.describe()} showed, "
                "but it lacks an item that was picked or names an unknown one. Correct it, or "
                f"pass roles={dict.fromkeys(shown.columns, 'covariate')} to ignore it."
            )
        return shown.cells
    if coded is not None:
        return coded
    if len(block.columns) > _MOST_ON_A_SCREEN:
        notes.doubt(
            f"Each task of {block.describe()} was taken to show all {len(block.columns)} items. "
            "If it showed fewer, export the display order, or a code such as 0 for the items "
            "shown but not picked."
        )
    return np.ones((1, len(block.columns)), dtype=bool)
