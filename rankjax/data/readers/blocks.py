"""Find the blocks of columns that hold rankings."""

import re
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.readers.ballots import read_mark
from rankjax.data.readers.boundaries import are_questions, by_question, own_columns
from rankjax.data.readers.cells import Distinct
from rankjax.data.readers.exports import DISPLAY_ORDER
from rankjax.data.readers.numbers import read_number
from rankjax.data.readers.positions import names_positions, numbered_runs, position_numbers
from rankjax.data.readers.records import Sheet
from rankjax.data.readers.windows import enough, last_ranks, rank_sets, ranking_share
from rankjax.data.readers.words import means_missing, read_rank, split_shared
from rankjax.data.spelling import label_key
from rankjax.errors import listing

_SAMPLE_ROWS = 500
_LEAST_CODE = 77  # 77, 88, 99 and the like stand for "no answer"


@dataclass(frozen=True)
class Block:
    """Columns that answer one question, with the item or position that each stands for."""

    columns: list[Hashable]
    labels: list[Any]
    question: str = ""
    code: str = ""
    by_values: bool = False
    """Whether only the cells, and no name or option, mark where the block ends."""
    layout: str | None = None
    """``"ranks"`` or ``"orders"``, if the way in which the block was found settles it."""
    doubts: tuple[str, ...] = ()
    """Warnings that are due if this block is the one read."""
    tasks: tuple["Block", ...] = ()
    """For best–worst choices, the columns of each task."""
    are_ballots: bool = False

    def is_called(self, question: str) -> bool:
        """Whether this is the block's code, or its whole question."""
        return label_key(question) in map(label_key, (self.code, self.question))

    def mentions(self, question: str) -> bool:
        """Whether these words are in the block's question, or start all its names."""
        key = label_key(question)
        starts = all(label_key(name).startswith(key) for name in self.columns)
        return starts or key in label_key(self.question)

    def describe(self) -> str:
        """Name the block in a message."""
        code = f" ({self.code})" if self.code and self.question else self.code
        span = f"{self.columns[0]!r} to {self.columns[-1]!r}"
        return (repr(self.question) if self.question else "") + code or span


def block_of(sheet: Sheet, columns: list[Hashable], by_values: bool = False) -> Block:
    """Label the columns by their items, without the question that their names repeat."""
    parts = [sheet.parts.get(name) for name in columns]
    if parts[0] and len({part and (part.question, part.code) for part in parts}) == 1:
        labels = [part.item for part in parts if part]
        if len(set(labels)) == len(labels):
            return Block(columns, labels, parts[0].question, parts[0].code)
    names = [str(name) for name in columns]
    aliases = [sheet.aliases.get(name, "") for name in columns]
    if all(aliases) and len(set(aliases)) == len(names) and all(n[-1].isdigit() for n in names):
        names = aliases  # variable labels say more than Q3_1
    question, labels = split_shared(names, (" - ", ": ", "? "))
    return Block(
        columns, labels if question or names is aliases else columns, question, "", by_values
    )


def questions(sheet: Sheet) -> list[Block]:
    """Return the questions that the header spreads over several columns."""
    groups = defaultdict(list)
    for name, part in sheet.parts.items():
        if not is_display_order(sheet, name):
            groups[part.question, part.code].append(name)
    blocks = []
    for columns in groups.values():
        ranked = [name for name in columns if not _is_comment(sheet, name)]
        if len(ranked) > 1:
            blocks.append(block_of(sheet, ranked))
    return blocks


def answer_columns(sheet: Sheet, excluded: list[Hashable]) -> list[Hashable]:
    """Return the columns that could hold a ranking."""
    left_out = {*excluded, *own_columns(sheet)}
    return [n for n in sheet.frame.columns if n not in left_out and not is_display_order(sheet, n)]


def find_blocks(sheet: Sheet, excluded: list[Hashable], dense_ties: bool) -> list[Block]:
    """Return every block that clearly holds ranks or orders, from left to right."""
    sample = sample_rows(sheet.frame)
    names = answer_columns(sheet, excluded)
    views = {name: rank_view(sample[name]) for name in names}
    for name in sheet.codes.keys() & views.keys():
        if np.isnan(views[name][0]).sum() > sample[name].isna().sum():  # labels such as "Best"
            views[name] = rank_view(sheet.codes[name].loc[sample.index])
    values = {name: _plausible(view[0], len(names)) for name, view in views.items()}
    blocks = []
    for block in questions(sheet):
        if any(name not in views for name in block.columns):
            continue
        matrix = np.column_stack([values[name] for name in block.columns])
        worded = sum(views[name][1] for name in block.columns) > len(block.columns) / 2
        if worded or ranking_share(matrix, dense_ties) or _holds_orders(sample[block.columns]):
            blocks.append(block)
    taken = {name for block in blocks for name in block.columns}
    numbered = [
        block_of(sheet, run)
        for run in numbered_runs([name for name in names if name not in taken])
        if (names_positions(run) or len(by_question(sheet, run)) == 1)
        and _holds_orders(sample[run])
    ]
    for block in numbered:
        if any(sample[name].dtype.kind == "O" for name in block.columns):
            blocks.append(block)
            taken.update(block.columns)

    free = [name for name in names if name not in taken]
    windows = []
    for own in by_question(sheet, free):
        ranked = [name for name in own if not np.isnan(values[name]).all()]
        if len(ranked) < 2:
            continue
        matrix = np.column_stack([values[name] for name in ranked])
        found = [[ranked[at] for at in run] for run in rank_sets(matrix)]
        worded_columns = [name for name in ranked if views[name][1]]
        if not found and len(worded_columns) > 2:
            found = [worded_columns]
        windows += [(own, window) for window in found if not are_questions(window)]
    # Two columns of ones and twos are too easily something else.
    if blocks or any(len(window) > 2 for _, window in windows):
        windows = [(own, window) for own, window in windows if len(window) > 2]
    for own, window in windows:
        between = own[own.index(window[0]) : own.index(window[-1]) + 1]
        columns = [n for n in between if n in window or sheet.frame[n].isna().all()]
        if sample[window].notna().all(axis=None):
            columns = window
        block = block_of(sheet, columns, by_values=True)
        if len(between) > len(columns) > len(window):  # covariates stand among the items
            empty = listing(name for name in columns if name not in window)
            doubt = f"The empty column {empty} was taken for an item. If it is none, pass items=."
            block = replace(block, doubts=(doubt,))
        blocks.append(_with_last_items(block, {name: values[name] for name in own}))
    taken = {name for block in blocks for name in block.columns}
    blocks += [b for b in numbered if names_positions(b.labels) and taken.isdisjoint(b.columns)]
    if not blocks:  # on ballots, many rows may repeat a candidate
        runs = [run for run in numbered_runs(free) if names_positions(run)]
        blocks = [block_of(sheet, run) for run in runs if sample[run[0]].dtype.kind == "O"]
    if not blocks:
        blocks = [block_of(sheet, run) for run in _shared_label_runs(sample[free])]
    place = {name: at for at, name in enumerate(names)}
    return sorted(blocks, key=lambda block: place[block.columns[0]])


def _with_last_items(block: Block, values: dict[Hashable, np.ndarray]) -> Block:
    """The ranks are whole without an item that is always last, and a constant looks like one."""
    inside, matrix = set(block.columns), np.column_stack(list(values.values()))
    own = np.array([name in inside for name in values])
    others = [name for name in values if name not in inside]
    last = [others[at] for at in last_ranks(matrix[:, own], matrix[:, ~own])]
    if not last:
        return block
    doubt = (
        f"The column {listing(last)} carries on the ranks in each row, as an item that is always "
        "last would, but was not used. If it is one, name all the item columns in items=, and "
        f"otherwise pass roles={dict.fromkeys(last, 'covariate')}."
    )
    return replace(block, doubts=(*block.doubts, doubt))


def rank_view(column: pd.Series) -> tuple[np.ndarray, bool]:
    """Return the cells as ranks (NaN if they are none), and whether words call them ranks."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan), False
    if column.dtype.kind != "O":
        return np.full(len(column), np.nan), False
    distinct = Distinct.of(column.astype(str).where(column.notna()))
    ranks = [cell_rank(cell) for cell in distinct.cells]
    worded = any((read_rank(cell) or (0, False))[1] for cell in distinct.cells)
    words = [r is None and not _unanswered(c) for r, c in zip(ranks, distinct.cells, strict=True)]
    found = [rank is not None for rank in ranks]
    counts = distinct.counts()
    if counts[words].sum() > counts[found].sum() and sum(words) > 1:
        return np.full(len(column), np.nan), False
    return distinct.rebuild(ranks, float).to_numpy(), worded


def cell_rank(cell: object) -> float | None:
    """Read one cell as a rank."""
    rank = read_rank(cell) if isinstance(cell, str) else None
    return read_number(cell, ".") if rank is None else rank[0]


def is_display_order(sheet: Sheet, name: Hashable) -> bool:
    """Whether a column records the order in which a survey tool showed something."""
    return any(DISPLAY_ORDER.search(text) for text in (str(name), sheet.aliases.get(name, "")))


def _is_comment(sheet: Sheet, name: Hashable) -> bool:
    """A box for free text that a tool files under the ranking question."""
    if not re.search(r"specify|comment|^other$| - text$", sheet.parts[name].item, re.IGNORECASE):
        return False
    return bool(np.isnan(rank_view(sheet.frame[name].dropna().iloc[:_SAMPLE_ROWS])[0]).all())


def sample_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Evenly spread rows, and for each column that is blank in them, a row where it is not."""
    rows = np.unique(np.linspace(0, len(frame) - 1, _SAMPLE_ROWS).astype(int))
    rare = frame.columns[frame.iloc[rows].count() < 5] if len(rows) < len(frame) else []
    extra = [np.flatnonzero(frame[name].notna())[:5] for name in rare]
    return frame.iloc[np.unique(np.concatenate([rows, *extra]))]


def _plausible(values: np.ndarray, columns: int) -> np.ndarray:
    """Blank the codes for "no answer", and all of a column that is plainly something else."""
    answers = (values >= 1) & (values < max(_LEAST_CODE, columns + 1))
    others = np.unique(values[~answers & ~np.isnan(values)])
    too_large = (answers & ((values > columns) | (values * 2 != np.rint(values * 2)))).sum()
    if len(others) > 4 or too_large > answers.sum() / 2:
        return np.full(len(values), np.nan)
    return np.where(answers, values, np.nan)


def _holds_orders(sample: pd.DataFrame) -> bool:
    """Whether the columns draw on one list of labels, and no row names a label twice."""
    rows = [
        [label_key(cell).removesuffix(".0") for cell in row if not _unanswered(cell)]
        for row in sample.to_numpy(dtype=object)
    ]
    rows = [row for row in rows if row]
    several = [row for row in rows if len(row) > 1]
    if not several or not enough(sum(len(set(row)) == len(row) for row in several), len(several)):
        return False
    if sample.shape[1] > 2 and all(set(row) == set(rows[0]) for row in rows):
        return len({tuple(row) for row in rows}) > 1 or position_numbers(list(sample)) is not None
    leading, later = {row[0] for row in rows}, {cell for row in rows for cell in row[1:]}
    return bool(leading & later) or names_positions(list(sample))


def _unanswered(cell: Any) -> bool:
    if isinstance(cell, str):
        return means_missing(cell) or read_mark(cell) is not None
    return not np.ndim(cell) and pd.isna(cell)


def _shared_label_runs(sample: pd.DataFrame) -> list[list[Hashable]]:
    """Return runs of text columns that share their labels."""
    runs: list[list[Hashable]] = []
    seen: set[str] = set()
    for name, column in sample.items():
        labels = set(map(label_key, column.dropna())) if column.dtype.kind == "O" else set()
        if len(labels & seen) <= len(labels) / 2:
            runs.append([])
            seen = set()
        runs[-1].append(name)
        seen |= labels
    return [run for run in runs if len(run) > 1 and _holds_orders(sample[run])]
