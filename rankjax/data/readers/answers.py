"""A block of columns to rankings: as ranks or as orders, but never by a guess between them."""

import difflib
import itertools
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.readers import ballots
from rankjax.data.readers.blocks import Block, cell_rank, rank_view
from rankjax.data.readers.cells import Distinct, merge_spellings
from rankjax.data.readers.positions import (
    differ_in_numbers,
    names_positions,
    numbering,
    position_numbers,
)
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.readers.words import means_missing, tidy
from rankjax.data.spelling import case_key, label_key, merge_doubt, trimmed
from rankjax.errors import DataError, listing, quote

_MOST_COMPARED = 200
_PLACE = re.compile(
    r"(first|second|third|last|best|worst|middle|most|least|top|bottom|winner|loser|runner.?up"
    r"|favou?rite)([ _.-]\w+)?",
    re.IGNORECASE,
)
_ITEM_STEM = re.compile(
    r"\b(item|option|object|alt|alternative|candidate|product|brand|treatment|stimulus|sq)$"
)


_ONE_IS_WORST = re.compile(
    r"(?<![\d#])1\W{1,4}((is|being|as|for|means) )?((the|your) )?(least|worst|lowest)\b",
    re.IGNORECASE,
)


def settle_layout(sheet: Sheet, block: Block, named_as_items: bool) -> str:
    """Return ``"ranks"`` or ``"orders"`` if the cells and names leave no doubt."""
    answers = sheet.frame[block.columns].iloc[:2000].dropna(how="all")
    if answers.empty:
        answers = sheet.frame[block.columns].dropna(how="all").iloc[:2000]
    views = [rank_view(answers[name]) for name in block.columns]
    ranks = np.column_stack([view[0] for view in views])
    numerals = numbering(block.labels)
    numbered = numerals is not None or differ_in_numbers(block.labels)
    positions = names_positions(block.labels)
    first = answers.iloc[0].tolist() if len(answers) else []
    # Cast-vote records may number their candidates, but no rank is an overvote.
    words = (cell for _, own in answers.items() if own.dtype.kind == "O" for cell in own.unique())
    if positions and any("vote" in str(x).casefold() and ballots.read_mark(str(x)) for x in words):
        return "orders"
    if np.isfinite(ranks).sum() > answers.count().sum() * (0.75 if positions else 0) or not first:
        placed = sum(bool(_PLACE.fullmatch(str(label))) for label in block.labels) > 1
        if not first or not (numbered or placed):
            return "ranks"
        if any(view[1] for view in views) and not positions:
            return "ranks"
        stem = numerals[0].stem if numerals else ""
        if not positions and (named_as_items or _ITEM_STEM.search(stem)):
            return "ranks"
        order = [at for at in np.argsort(ranks[0]) if not np.isnan(ranks[0, at])]
        raise DataError(
            f"The columns {listing(block.labels, 4)} may be items or positions. If each cell is "
            f"its column's rank, the first answer is {_chain([block.labels[at] for at in order])}: "
            "pass layout='ranks'. If each cell is the number of an item, it is "
            f"{_chain([f'item {quote(cell)}' for cell in first if not pd.isna(cell)])}: pass "
            "layout='orders'."
        )
    # LimeSurvey's question codes, Q1[1] and Q1[2], number the positions and say no more.
    bare = numerals is not None and all(str(label).isdigit() for label in block.labels)
    if positions or bare:
        return "orders"
    coded = all(name in sheet.codes for name in block.columns)
    remedy = "pass layout='ranks' to use their codes" if coded else "write them as numbers"
    raise DataError(
        f"The columns {listing(block.labels, 4)} hold words. If they are positions from best to "
        f"worst, the first answer is {_chain([cell for cell in first if not pd.isna(cell)])}: pass "
        f"layout='orders'. If the words stand for ranks, {remedy}."
    )


def refuse_unclear_direction(sheet: Sheet, block: Block) -> None:
    """Stop where the question or a label says that 1 is the worst rank."""
    texts = [block.question]
    for name in block.columns:
        column = sheet.frame[name]
        texts += [sheet.aliases.get(name, ""), f"1 = {sheet.value_labels.get(name, {}).get(1, '')}"]
        if column.dtype.kind == "O":
            texts += map(str, column.iloc[:2000].dropna().unique())
    for text in texts:
        if match := _ONE_IS_WORST.search(text):
            raise DataError(
                f"The file says {quote(match[0])}, but ranks are read with 1 as the best. Pass "
                "best='high' if the largest number is the best, or best='low' if 1 is."
            )


def rank_columns(sheet: Sheet, block: Block, notes: Notes) -> pd.DataFrame:
    """Return the block as numbers under its items' names."""
    columns = {}
    for name, label in zip(block.columns, block.labels, strict=True):
        column = sheet.frame[name]
        if column.dtype.kind == "O":
            distinct = Distinct.of(column)
            ranks = [cell_rank(cell) for cell in distinct.cells]
            unread = [
                at
                for at, cell in enumerate(distinct.cells)
                if ranks[at] is None and not means_missing(str(cell))
            ]
            skips = [x for x in unread if ballots.read_mark(str(distinct.cells[x])) == ballots.SKIP]
            if skips:
                marks = listing(distinct.cells[at] for at in skips)
                count = distinct.counts()[skips].sum()
                notes.add(f"In {quote(name)}, {marks} is no answer (cells: {count:,}).")
                unread = [at for at in unread if at not in skips]
            read = distinct.rebuild(ranks, float)
            if unread and name in sheet.codes and (read.isna() | (read == sheet.codes[name])).all():
                column = sheet.codes[name].where(column.notna())
                notes.add(f"The codes of {quote(name)}, and not its labels, are the ranks.")
            elif unread:
                row = column.index[np.argmax(distinct.codes == unread[0])]
                cell = quote(distinct.cells[unread[0]])
                raise DataError(
                    f"Row {quote(row)}, column {quote(name)} holds {cell}, which is not a rank. "
                    f"Correct it, or pass missing=[{cell}] if it means no answer."
                )
            else:
                column = read
        columns[label] = column
    return pd.DataFrame(columns, copy=False)


class Orders(NamedTuple):
    """Positions from first to last, their items, and whether the file is known to hold ballots."""

    frame: pd.DataFrame
    items: list[Hashable]
    are_ballots: bool


def order_columns(
    sheet: Sheet,
    block: Block,
    items: list[Any],
    in_given_order: bool,
    rules: ballots.BallotRules,
    merge: bool,
    notes: Notes,
) -> Orders:
    """Read a block of positions, without the marks and by the rules of ballots."""
    columns = block.columns
    numbers = None if in_given_order else position_numbers(block.labels)
    if numbers is not None:
        if sorted(numbers) not in (list(range(first, first + len(numbers))) for first in (0, 1)):
            raise DataError(
                f"The positions {listing(block.labels)} do not run from 1 without a gap. List "
                "the columns from best to worst in positions=."
            )
        columns = [name for _, name in sorted(zip(numbers, columns, strict=True))]
    distinct = _row_by_row(sheet.frame[columns], block.question or "the answers")
    # Columns are typed one by one, so the same item may be 2, 2.0 and "2".
    texts = [
        str(int(c)) if isinstance(c, float) and c.is_integer() else str(c) for c in distinct.cells
    ]
    leading = set(pd.unique(distinct.codes[:: len(columns)]))
    wanted = {label_key(item): item for item in items}
    codes = distinct.codes.reshape(-1, len(columns))
    marks = ballots.find_marks(texts, codes, set(wanted), rules, notes)
    padding = [
        text
        for at, text in enumerate(texts)
        if means_missing(text) and at not in leading and label_key(text) not in {"none", *wanted}
    ]
    if padding:
        notes.add(f"Among the answers, {listing(padding)} was read as an empty position.")
    kept = [None if text in padding or at in marks else text for at, text in enumerate(texts)]
    labels = merge_spellings(distinct, kept, merge, notes)
    named = [label for label in labels if label is not None]
    if all(re.fullmatch(r"-?[0-9]{1,18}", label) for label in named):
        labels = _numbered_items(labels, items, wanted)
        items = items or sorted({label for label in labels if label is not None})
    else:
        labels = _listed_items(labels, items, wanted if merge else {}, notes)
    numbered, names = pd.factorize(np.array([*labels, None], dtype=object))
    numbered[list(marks)] = list(marks.values())
    marked = block.are_ballots or bool(marks)
    codes = ballots.apply_rules(numbered[codes], sheet.frame.index, rules, marked, notes)
    values = np.append(names, np.array([None]))[codes]
    if not items:
        items = list(dict.fromkeys(named))
        _refuse_misspelt(values, items if merge else [])
    frame = pd.DataFrame(values, index=sheet.frame.index, columns=columns, dtype=object)
    # A survey's "No answer" does not say where the items left out belong.
    votes = any(not re.search("answer|response", texts[at].casefold()) for at in marks)
    return Orders(frame, items, block.are_ballots or rules is not None or votes)


def _listed_items(
    labels: list[Any], items: list[Any], by_key: dict[str, Any], notes: Notes
) -> list[Any]:
    """Spell the labels as ``items`` does."""
    by_case = {case_key(item): item for item in items}
    found = {
        label: by_case.get(case_key(label), by_key.get(label_key(label), label))
        for label in filter(None, labels)
    }
    if doubt := merge_doubt(found):
        notes.doubt(f"Among the answers, {doubt}")
    return [found.get(label) for label in labels]


def _row_by_row(frame: pd.DataFrame, name: str) -> Distinct:
    """Pool the columns' distinct cells, in the order in which the rows first name them."""
    cells: list[object] = []
    codes = np.empty(frame.shape, dtype=np.int64)
    for at, (_, column) in enumerate(frame.items()):
        own = Distinct.of(column)
        codes[:, at] = np.where(own.codes < 0, -1, own.codes + len(cells))
        cells += [trimmed(cell) if isinstance(cell, str) else cell for cell in own.typed]
    seen = pd.unique(codes.ravel())
    seen = seen[seen >= 0]
    renumbered = np.full(len(cells) + 1, -1)
    renumbered[seen], pooled = pd.factorize(np.array([cells[at] for at in seen], dtype=object))
    plain = [tidy(cell) if isinstance(cell, str) else cell for cell in pooled]
    return Distinct(
        pd.Series(name=name, dtype=object), renumbered[codes.ravel()], plain, list(pooled)
    )


def _refuse_misspelt(cells: np.ndarray, items: list[str]) -> None:
    """A slip of the keyboard would otherwise become an item that nearly nobody ranked."""
    if not cells.shape[1] < len(items) <= _MOST_COMPARED:
        return
    uses = pd.Series(cells.ravel()).value_counts().reindex(items, fill_value=0)
    for rare, usual in itertools.permutations(items, 2):
        if uses[rare] * 5 > uses[usual] or re.findall(r"\d+", rare) != re.findall(r"\d+", usual):
            continue
        alike = difflib.SequenceMatcher(None, rare[:200], usual[:200]).ratio() >= 0.85
        if alike and not (cells[(cells == rare).any(axis=1)] == usual).any():
            raise DataError(
                f"The answer {quote(rare)} is rare, and looks like {quote(usual)}. Correct it or, "
                "if they are two items, list every item in items=."
            )


def _numbered_items(
    labels: list[str | None], items: list[Hashable], wanted: dict[str, Hashable]
) -> list[Any]:
    """Item numbers stay numbers, unless ``items`` gives the names of 1, 2, 3 and so on."""
    if not items or all(label is None or label in wanted for label in labels):
        return [None if label is None else wanted.get(label, int(label)) for label in labels]
    for label in labels:
        if label is not None and not 1 <= int(label) <= len(items):
            raise DataError(
                f"The answers name item {label}, but items lists the names of 1 to {len(items)}. "
                f"List every item, or pass missing=[{label}] if it means no answer."
            )
    return [None if label is None else items[int(label) - 1] for label in labels]


def _chain(labels: list[Hashable]) -> str:
    return '"' + " > ".join(map(str, labels[:6])) + (' > …"' if len(labels) > 6 else '"')
