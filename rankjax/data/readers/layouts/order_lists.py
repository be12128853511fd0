"""A whole order in one cell."""

import functools
from collections.abc import Hashable

from rankjax.data.rankings import Rankings
from rankjax.data.readers.blocks import Block, answer_columns
from rankjax.data.readers.layouts.answer_block import read_block
from rankjax.data.readers.layouts.proposals import Proposal, Request, Sureness
from rankjax.data.readers.one_cell import split_orders
from rankjax.data.readers.records import Notes, Sheet


def propose(sheet: Sheet, request: Request) -> list[Proposal]:
    """Return the column that the caller named, or each whose lists are plainly orders."""
    if named := request.positions or request.named("answer"):
        return _proposals(sheet, request, named[: len(named) == 1], 2, Sureness.SURE)
    names = answer_columns(sheet, list(request.roles))
    return _proposals(sheet, request, names, 0, Sureness.LIKELY)


def propose_loosely(sheet: Sheet, request: Request) -> list[Proposal]:
    """Return each column of lists whose items change places."""
    names = answer_columns(sheet, list(request.roles))
    return _proposals(sheet, request, names, 1, Sureness.POSSIBLE)


def _proposals(
    sheet: Sheet, request: Request, names: list[Hashable], trust: int, sureness: Sureness
) -> list[Proposal]:
    splits = {name: split_orders(sheet, name, request.items, trust) for name in names}
    return [
        Proposal(
            layout="a whole order in one cell",
            sureness=sureness,
            block=split[1],
            uses={name: ("answer", "the whole order")},
            read=functools.partial(_read, *split, request, name),
        )
        for name, split in splits.items()
        if split is not None
    ]


def _read(sheet: Sheet, block: Block, request: Request, name: Hashable, notes: Notes) -> Rankings:
    data = read_block(sheet, request, block, bool(request.positions), notes)
    if block.layout is None and notes.options["layout"] == "ranks":
        notes.options["roles"] = {name: "answer"}
    else:
        notes.options |= {"positions": [name], "layout": None, "question": None}
    return data
