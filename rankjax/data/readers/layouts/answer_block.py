"""A row a ranking, in a block with a column for each item or each position."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from rankjax.data.frames import require_columns, row_weights
from rankjax.data.rank_codes import Unranked, check_size
from rankjax.data.rankings import Rankings
from rankjax.data.readers.answers import (
    order_columns,
    rank_columns,
    refuse_unclear_direction,
    settle_layout,
)
from rankjax.data.readers.ballots import counted_ranks
from rankjax.data.readers.blocks import Block, block_of, find_blocks
from rankjax.data.readers.display_order import shown_items, tells_shown
from rankjax.data.readers.layouts.proposals import OF_PICKS, Proposal, Request, Sureness
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.spelling import label_key
from rankjax.errors import DataError, Message, listing, quote


def propose(sheet: Sheet, request: Request) -> list[Proposal]:
    """Return the block that the caller named, or each that clearly holds rankings."""
    if named := request.positions or request.named("answer"):
        return [proposal(sheet, request, block_of(sheet, named), Sureness.SURE)]
    dense = request.ties is not None or request.ballot_rules is not None
    found = []
    for block in find_blocks(sheet, list(request.roles), dense):
        weak = block.by_values and len(block.columns) == 2
        found.append(proposal(sheet, request, block, Sureness.WEAK if weak else Sureness.LIKELY))
    return found


def proposal(sheet: Sheet, request: Request, block: Block, sureness: Sureness) -> Proposal:
    """Offer to read a block."""
    return Proposal(
        layout="a row a ranking",
        sureness=sureness,
        block=block,
        uses=dict.fromkeys(block.columns, ("answer", "")),
        read=functools.partial(_read, sheet, request, block),
    )


def _read(sheet: Sheet, request: Request, block: Block, notes: Notes) -> Rankings:
    named = bool(request.positions) or request.items_are_columns
    data = read_block(sheet, request, block, named, notes)
    columns = [name for name in notes.uses if name in block.columns]
    if notes.options["layout"] == "orders":
        notes.options |= {"positions": columns, "question": None}
    elif not request.items:
        notes.options |= {"items": columns, "question": None}
    return data


def read_block(sheet: Sheet, request: Request, block: Block, named: bool, notes: Notes) -> Rankings:
    """Read ranks or orders. The columns of a block that the caller ``named`` are in order."""
    request.refuse("ranks or orders", *OF_PICKS)
    for doubt in block.doubts:
        notes.doubt(doubt)
    check_size(len(sheet.frame), len(block.columns))
    labels = {label_key(label): label for label in block.labels}
    items = [x if x in block.labels else labels.get(label_key(x), x) for x in request.items]
    layout = block.layout or ("orders" if request.positions else request.layout)
    layout, unranked = layout or settle_layout(sheet, block, named), request.unranked
    rules, are_ballots = request.ballot_rules, request.ballot_rules is not None
    if layout == "ranks":
        answers = _ranks(sheet, request, block, items, notes)
        marks = functools.partial(_filled, sheet.frame[block.columns])
        unranked = _gaps_by_display(sheet, request, block, marks, notes)
        holds = {x: f"the rank of {y}" for x, y in zip(block.columns, block.labels, strict=True)}
    elif request.best is not None:
        raise DataError("best= applies to ranks. For orders, list positions= from best to worst.")
    else:
        answers, items, are_ballots = order_columns(
            sheet, block, items, named, rules, request.merge_labels, notes
        )
        listed = replace(block, labels=items, layout="orders")
        marks = functools.partial(_named_items, answers, items)
        unranked = _gaps_by_display(sheet, request, listed, marks, notes)
        holds = {name: f"position {at}" for at, name in enumerate(answers.columns, 1)}
    notes.uses |= {name: ("answer", own) for name, own in holds.items()}
    gaps = are_ballots and (answers.count(axis=1) < max(len(items), answers.shape[1])).any()
    if gaps and unranked is None:
        unranked = "below"
        notes.add("On a ballot, the items left out come after the others: unranked='below'.")
    if not block.are_ballots:
        notes.options["layout"] = layout
    notes.options["unranked"] = unranked

    covariates = sheet.frame.drop(columns=block.columns)
    answered = _answered_rows(answers, request.drop_blank, notes)
    if not answered.all():
        answers = answers[answered]
        covariates = covariates[answered] if request.drop_blank else covariates
    weights = None if request.weights is None else row_weights(covariates, request.weights)
    if layout == "ranks":
        _refuse_codes(answers)
        if request.best == "high":
            answers = answers.shape[1] + 1 - answers
        data = Rankings.from_ranks(answers, unranked=unranked, ties=request.ties)
        if block.by_values:
            _check_edges(sheet, block, answers, notes)
    else:
        data = Rankings.from_orders(answers, items=items, unranked=unranked)

    source = f"the question {quote(block.question)}" if block.question else "the columns"
    notes.add(
        f"Read {source} as {layout}, one column "
        f"{'an item' if layout == 'ranks' else 'a position'}: {listing(block.labels)}. "
        f"The first answer is {data.in_words()}."
    )
    if len(data) < len(covariates):
        codes = np.zeros((len(answered), len(data.items)), dtype=data._codes.dtype)
        codes[answered] = data._codes
        data = replace(data, _codes=codes, unranked=unranked or "unseen")
    data = replace(data, _weights=weights, covariates=covariates)
    if request.file_rows and len(data) < len(sheet.frame):
        data = replace(data, _file_rows=sheet.frame.index)
    return data._answered_by(request.respondent)


def _ranks(
    sheet: Sheet, request: Request, block: Block, items: list[Hashable], notes: Notes
) -> pd.DataFrame:
    if request.best is None:
        refuse_unclear_direction(sheet, block)
    answers = rank_columns(sheet, block, notes)
    if items:
        answers = answers[require_columns(answers, items)]
    if request.ballot_rules is not None:
        request.refuse("ballots", "best", "ties")
        _refuse_codes(answers)
        answers = counted_ranks(answers, request.ballot_rules, notes)
    return answers


def _filled(ranks: pd.DataFrame) -> np.ndarray:
    return ranks.notna().to_numpy()


def _named_items(orders: pd.DataFrame, items: list[Hashable]) -> np.ndarray:
    return np.column_stack([(orders == item).any(axis=1) for item in items])


def _gaps_by_display(
    sheet: Sheet, request: Request, block: Block, answered: Callable[[], np.ndarray], notes: Notes
) -> Unranked:
    """Say what a gap means, if the caller does not and the file says what was shown."""
    named = request.named("shown")
    free = named or [x for x in request.open_to("shown", sheet.frame) if tells_shown(sheet, x)]
    if not free or (shown := shown_items(sheet, block, free, bool(named), answered())) is None:
        return request.unranked
    if shown.cells is None:
        notes.doubt(
            f"{listing(shown.columns, 3)} should say what was shown, but does not fit the items "
            f"that were ranked, and was not used. Correct it, or pass "
            f"roles={dict.fromkeys(shown.columns, 'covariate')}."
        )
        return request.unranked
    ranked = answered()
    notes.uses |= dict.fromkeys(shown.columns, ("shown", "what the question showed"))
    cells, ranked = shown.cells[ranked.any(axis=1)], ranked[ranked.any(axis=1)]
    if cells.all() or request.unranked == "unseen":
        return request.unranked
    source = f"By {listing(shown.columns, 3)}, some items were not shown"
    if request.unranked is None and np.array_equal(cells, ranked):
        notes.add(f"{source}: unranked='unseen'.")
        return "unseen"
    if request.unranked is not None:
        notes.doubt(
            f"{source}, but unranked={request.unranked!r} treats them as shown. Pass "
            "unranked='unseen' to use only the order of the ranked items."
        )
    return request.unranked


def _answered_rows(answers: pd.DataFrame, drop_blank: bool, notes: Notes) -> np.ndarray:
    answered = np.zeros(len(answers), dtype=bool)
    for _, column in answers.items():
        answered |= column.notna().to_numpy()
        if answered.all():
            return answered
    if not answered.any():
        raise DataError(f"The columns {listing(answers.columns)} are empty. Check the export.")
    count = f"{(~answered).sum():,} of {len(answers):,} rows rank nothing"
    first = f"(the first is row {quote(answers.index[answered.argmin()])})"
    if drop_blank:
        notes.doubt(f"{count} and were left out {first}.")
    else:
        notes.add(f"{count} and stay in the sample {first}.")
    return answered


def _refuse_codes(ranks: pd.DataFrame) -> None:
    for name, column in ranks.items():
        if column.dtype.kind in "iuf" and (column.min() < 1 or column.max() > ranks.shape[1]):
            row = ((column < 1) | (column > ranks.shape[1])).idxmax()
            cell = quote(column[row])
            if ((ranks == 0).sum(axis=1) == 1).all():
                raise DataError(
                    "Every row has one rank of 0, but ranks start at 1. If they are counted from "
                    "0, add 1 to "
                    + Message(
                        "the columns of read_table(path) and call Rankings.from_ranks",
                        "them in the file",
                    )
                    + ". If 0 means no answer, pass missing=[0]."
                )
            raise DataError(
                f"Row {quote(row)}, column {quote(name)} holds {cell}, which is out of range: "
                f"ranks run from 1 to {ranks.shape[1]}. Correct it, pass missing=[{cell}] if it "
                "means no answer, or name all the item columns in items=.",
                about="items",
            )


def _check_edges(sheet: Sheet, block: Block, ranks: pd.DataFrame, notes: Notes) -> None:
    """With gaps in the answers, the cells alone may not show every item column."""
    if not any(column.hasnans for _, column in ranks.items()):
        return
    skipping = ranks.max(axis=1) > ranks.count(axis=1)
    if skipping.any():
        raise DataError(
            f"Row {quote(skipping.idxmax())} skips a rank in the columns {listing(block.columns)}, "
            "so an item may be missing from them. Name all the item columns in items=.",
            about="items",
        )
    names = list(sheet.frame.columns)
    edges = names.index(block.columns[0]) - 1, names.index(block.columns[-1]) + 1
    for name in (names[at] for at in edges if 0 <= at < len(names)):
        if sheet.frame[name].isna().all():
            notes.doubt(
                f"The empty column {quote(name)} was not taken for an item. If it is one that "
                "nobody ranked, name all the item columns in items=."
            )
