"""Check that what was read makes sense as answers."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import is_display_order
from rankjax.data.readers.cell_marks import cell_text, holds_scalars
from rankjax.data.readers.column_names import ITEM_WORDS, columns_called, is_place, name_words
from rankjax.data.readers.display_order import question_code
from rankjax.data.readers.layouts.piped_items import PIPED
from rankjax.data.readers.layouts.proposals import Request
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.readers.words import is_prose, joined_labels
from rankjax.data.spelling import label_key
from rankjax.errors import Message, listing, quote

_MOST_COMPARED = 2000
_OF_BLOCKS = re.compile(r"FL_\d+|DO-B[LR]-.*")


def check_rankings(sheet: Sheet, data: Rankings, request: Request, notes: Notes) -> None:
    """Warn of items that are unlikely ones, unless the caller lists them, and of unlikely tasks."""
    listed = request.items
    answers = [name for name, (role, _) in notes.uses.items() if role == "answer"]
    answers = [name for name in answers if name in sheet.frame]
    if piped := [item for item in data.items if PIPED.search(str(item))]:
        notes.doubt(
            f"The items {listing(piped, 3)} stand for fields, whose text may differ between "
            "respondents. If it does, make a long table with each respondent's own items."
        )
    uses = np.count_nonzero(data._codes, axis=0)
    in_header = {label_key(sheet.parts[x].item if x in sheet.parts else x) for x in answers}
    if not listed and uses.min() < len(data) and in_header.isdisjoint(map(label_key, data.items)):
        check_items(dict(zip(data.items, uses.tolist(), strict=True)), answers, notes)
    free = [name for name in data._frame if name not in notes.uses]
    for name in columns_called(free, "winner")[: len(answers) == 2]:
        if data._frame[name].isin(data.items).mean() > 0.5:
            notes.doubt(
                f"The column {quote(name)} names items, but was not used. If the rows are matches, "
                + Message("read the file with read_comparisons.", "use rankjax pairs.")
            )
    for name in columns_called(free, "contest election office")[: data.unranked == "below"]:
        _check_one_contest(data, name, notes)
    if not listed and data._row_labels is None:
        _check_places(data, [name for name in free if name not in request.roles], notes)
    if data._best_worst and data._codes.all():
        _check_display_order(sheet, answers, len(data.items), notes)


def check_items(uses: Mapping[Hashable, int], columns: list[Hashable], notes: Notes) -> None:
    """Warn of items from the cells that are free text, or several items in one."""
    texts = {item: count for item, count in uses.items() if isinstance(item, str)}
    if is_prose(texts):
        notes.doubt(
            f"The items from {listing(columns, 3)} look like free text, such as "
            f"{quote(max(texts, key=len))}. Name the columns that hold the answers or, if these "
            "are the items, list them in items=."
        )
    elif len(texts) <= _MOST_COMPARED:
        keys = set(map(label_key, texts))
        if joined := [item for item in texts if joined_labels(item, keys)]:
            notes.doubt(
                f"{listing(joined, 4)} joins the names of other items, but was read as an item of "
                "its own. Correct it, or list every item in items= to confirm it."
            )


def _check_places(data: Rankings, free: list[Hashable], notes: Notes) -> None:
    """Items such as ``A`` or ``rank_a`` may be places, which other columns fill or choose among."""
    words = [name_words(item) for item in data.items]
    if not all(own and is_place(own[-1]) for own in words) or len({x[:-1] for x in words}) > 1:
        return
    places, frame = [own[-1] for own in words], data._frame
    runs: dict[tuple[str, ...], dict[str, Hashable]] = defaultdict(dict)
    for name in free:
        own = name_words(name)
        if frame[name].dtype.kind == "O" and ITEM_WORDS.intersection(own[:-1]):
            runs[own[:-1]][own[-1]] = name
    for run in (list(run.values()) for run in runs.values() if run.keys() == set(places)):
        if holds_scalars(frame[run[0]]) and frame[run[0]].nunique() > 1:
            notes.doubt(
                f"The columns {listing(run, 3)} may say what {listing(data.items, 3)} stood for in "
                "each row, but were not used. If so, make a long table with a row for each item, "
                f"or else pass roles={dict.fromkeys(run, 'covariate')}."
            )
            notes.confirm_covariates(*run)
    for name in columns_called(free, "choice chosen") if len(words[0]) > 1 else ():
        first = np.array(places)[(data._codes == 1).argmax(axis=1)]
        picks = frame[name].map(cell_text)
        if picks.isin(places).all() and (picks == first).mean() < 0.8:
            notes.doubt(
                f"The column {quote(name)} seems to choose among {listing(data.items, 3)}, which "
                "were read as ranks. If they describe alternatives, make a long table with a row "
                f"for each, or else pass roles={ {name: 'covariate'} }."
            )
            notes.confirm_covariates(name)


def _check_one_contest(data: Rankings, name: Hashable, notes: Notes) -> None:
    ranked = pd.DataFrame(data._codes > 0).groupby(data._frame[name].astype(str).to_numpy()).any()
    if len(ranked) > 1 and ranked.sum().max() == 1:
        notes.doubt(
            f"The column {quote(name)} has {len(ranked):,} contests with candidates of their own, "
            "which were read as one. Keep one contest in the file."
        )


def _check_display_order(sheet: Sheet, answers: list[Hashable], count: int, notes: Notes) -> None:
    if any(role == "shown" for role, _ in notes.uses.values()):
        return
    unused = [name for name in sheet.frame if name not in notes.uses]
    others = {question_code(sheet, x) or sheet.code_of(x) for x in unused}
    others &= {
        question_code(sheet, x) or sheet.code_of(x)
        for x in unused
        if not is_display_order(sheet, x)
    }
    for name in (name for name in unused if is_display_order(sheet, name)):
        owner = question_code(sheet, name) or sheet.code_of(name)
        if owner not in others and not _OF_BLOCKS.fullmatch(owner):
            sign = f"is a display order, and every task was read as showing all {count} items"
            notes.suspect(name, "shown", sign)
            return
