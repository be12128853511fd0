"""The one place that chooses among the readings that the layouts propose."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

from rankjax.data.readers.blocks import questions
from rankjax.data.readers.cell_marks import flags
from rankjax.data.readers.column_names import columns_called, columns_named, look_up
from rankjax.data.readers.layouts import (
    answer_block,
    ballot_grid,
    design_picks,
    long_table,
    marked_sets,
    order_lists,
    picks,
    possible_picks,
)
from rankjax.data.readers.layouts.proposals import Proposal, Request, Sureness
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.reading import Role
from rankjax.data.spelling import label_key
from rankjax.errors import DataError, Message, joined, listing, quote

Layout = Callable[[Sheet, Request], list[Proposal]]

_LAYOUTS: dict[Layout, tuple[str, ...]] = {
    design_picks.propose: ("best_worst",),
    picks.propose: ("best_worst",),
    possible_picks.propose: ("best_worst", "long"),
    long_table.propose: ("best_worst", "long"),
    marked_sets.propose: ("best_worst",),
    ballot_grid.propose: ("grid",),
    order_lists.propose: ("ranks", "orders"),
    answer_block.propose: ("ranks", "orders"),
}
"""The layouts, from the most particular, with the values of ``layout=`` that ask for each."""
_BY_ITEM = (marked_sets.propose, answer_block.propose)
NAMES = ("ranks", "orders", "long", "best_worst", "grid")

_MOST_LISTED = 20


def choose(sheet: Sheet, request: Request, notes: Notes) -> Proposal:
    """Return the one reading that fits best. Tell the notes of answers that it leaves unread."""
    request = _with_item_columns(sheet, request)
    offered = _proposals(sheet, request)
    if request.question is not None:
        found = _by_question(sheet, request, offered)
    else:
        found = _by_items(sheet, request, offered) or _surest(offered)
    if len(found) > 1:
        raise DataError(
            f"The file holds {len(found)} rankings. " + _menu(found, offered), about="items"
        )
    named = request.layout == "orders" or request.positions or request.named("answer")
    if not named and (not found or (found[0].block.labels and not found[0].block.tasks)):
        design_picks.refuse_bare_picks(sheet.frame, found[0].block if found else None)
    if not found:
        raise _nothing_fits(sheet, request)
    for rival in offered if request.question is None and not request.items else ():
        if rival is not found[0] and rival.sureness >= Sureness.FAIR:
            notes.doubt(
                f"The columns {listing(rival.block.columns, 3)} hold answers too, but stay as "
                "covariates. To read them, "
                + Message("call ", "pass ")
                + _call(rival, offered)
                + "."
            )
    return found[0]


def _with_item_columns(sheet: Sheet, request: Request) -> Request:
    """Where ``items`` lists columns, they are the answers."""
    if request.positions or request.question is not None or not request.items:
        return request
    if None in look_up(sheet, request.items) or request.named("answer"):
        return request
    answers: dict[Hashable, Role] = dict.fromkeys(columns_named(sheet, request.items), "answer")
    if both := [name for name in answers if name in request.roles]:
        raise DataError(f"The column {listing(both)} has another role. Take it out of items.")
    return replace(request, items=[], roles=request.roles | answers, items_are_columns=True)


def _proposals(sheet: Sheet, request: Request) -> list[Proposal]:
    """Ask the layouts in turn, until one is sure."""
    layout = "orders" if request.positions else request.layout
    found: list[Proposal] = []
    for propose in _BY_ITEM if request.items_are_columns else _LAYOUTS:
        if layout not in (None, *_LAYOUTS[propose]):
            continue
        found = _merged(propose(sheet, request), found)
        if request.question is None and any(own.sureness == Sureness.SURE for own in found):
            return _surest(found)
    doubtful = all(own.sureness < Sureness.FAIR for own in found)
    if layout in (None, "ranks", "orders") and (doubtful or isinstance(request.question, str)):
        found = _merged(order_lists.propose_loosely(sheet, request), found)
    return found


def _merged(general: list[Proposal], particular: list[Proposal]) -> list[Proposal]:
    """Of two readings of the same columns keep the more particular, as sure as the surer."""
    kept, particular = [], list(particular)
    for own in general:
        answers = [name for name, (role, _) in own.uses.items() if role == "answer"]
        rivals = [
            at
            for at, other in enumerate(particular)
            if other.sureness > Sureness.WEAK and not other.uses.keys().isdisjoint(answers)
        ]
        for at in rivals:
            sureness = max(own.sureness, particular[at].sureness)
            particular[at] = replace(particular[at], sureness=sureness)
        kept += [] if rivals else [own]
    return kept + particular


def _surest(found: list[Proposal]) -> list[Proposal]:
    most = max((own.sureness for own in found), default=None)
    return [own for own in found if own.sureness == most]


def _numbered(found: list[Proposal]) -> list[Proposal]:
    """Return the readings that ``question`` counts."""
    return [own for own in found if own.sureness >= Sureness.FAIR] or _surest(found)


def _questions(sheet: Sheet, request: Request) -> list[Proposal]:
    """The header's questions, whose cells need not look like rankings if the caller names one."""
    if request.layout not in (None, "ranks", "orders"):
        return []
    return [answer_block.proposal(sheet, request, own, Sureness.WEAK) for own in questions(sheet)]


def _by_question(sheet: Sheet, request: Request, offered: list[Proposal]) -> list[Proposal]:
    question, asked = request.question, _questions(sheet, request)
    if isinstance(question, int):
        found = _numbered(offered)[question - 1 : question] if question > 0 else []
    else:
        found = _matching(offered, str(question)) or _matching(asked, str(question))
    if not found:
        choices = _numbered(offered) or asked
        raise DataError(
            f"No ranking matches question={quote(question)}. " + _menu(choices, offered)
        )
    return found


def _matching(found: list[Proposal], question: str) -> list[Proposal]:
    blocks = [(own, [own.block, *own.block.tasks]) for own in found]
    exact = [own for own, each in blocks if any(block.is_called(question) for block in each)]
    return exact or [own for own, each in blocks if any(x.mentions(question) for x in each)]


def _by_items(sheet: Sheet, request: Request, offered: list[Proposal]) -> list[Proposal]:
    if not request.items or any(own.sureness == Sureness.SURE for own in offered):
        return []
    if sum(name is not None for name in look_up(sheet, request.items)) > len(request.items) / 2:
        columns_named(sheet, request.items)  # names the one that is misspelt
    keys = set(map(label_key, request.items))
    for choices in (offered, _questions(sheet, request)):
        if found := [own for own in choices if keys <= set(map(label_key, own.block.labels))]:
            return _surest(found)
    return []


def _menu(found: list[Proposal], offered: list[Proposal]) -> str:
    if not found:
        return "Name the columns of ranks in items=, or those of an order in positions=."
    calls = (f"for {own.block.describe()}, " + _call(own, offered) for own in found[:_MOST_LISTED])
    how = "Pass question= with the number or some words of one, or name its items=. " * any(
        own.block.labels for own in found
    )
    return how + Message("Call one of these: ", "The choices are: ") + joined("; ", calls) + "."


def _call(proposal: Proposal, offered: list[Proposal]) -> str:
    """Write the call that asks for one reading."""
    options: dict[str, Any] = proposal.options
    numbers = [at for at, own in enumerate(_numbered(offered), 1) if own is proposal]
    if not any(options.get(name) for name in ("roles", "question")):
        block = proposal.block
        options = {"question": numbers[0] if numbers else block.code or block.question}
    given = [f"{name}={value!r}" for name, value in options.items() if value is not None]
    return Message(f"read_rankings({', '.join(['path', *given])})", " ".join(given))


def _nothing_fits(sheet: Sheet, request: Request) -> DataError:
    names = listing(sheet.frame.columns, 12)
    if request.layout == "long":
        return DataError(
            f"No columns of respondents, items and ranks are clear among {names}. Name the "
            + Message(
                "columns in Rankings.from_long, or those of choices in Rankings.from_best_worst.",
                "columns with --respondent, --item and --rank, or --choice.",
            )
        )
    columns_named(sheet, request.items)
    if request.layout in ("best_worst", "grid"):
        return DataError(f"layout={request.layout!r} fits none of {names}. Leave it out.")
    for name in columns_called(sheet.frame.columns, "choice chosen")[:1]:
        if flags(sheet.frame[name]) is not None:
            return DataError(
                f"The column {quote(name)} marks choices, but no columns of items and tasks are "
                "clear, under which each task has one choice and no item twice. Give them their "
                "roles=, or name the columns of a ranking in items=.",
                about="items",
            )
    return DataError(
        f"No block of columns clearly holds rankings among {names}. "
        "Name the columns of ranks in items=, or those of an order in positions=. For "
        "ratings, pass "
        + Message("read_table(path) to Rankings.from_ratings", "--layout ratings")
        + ". For a long table of ranks or choices, give its columns their roles=.",
        about="items",
    )
