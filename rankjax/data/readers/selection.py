"""Choose the answer columns from the caller's options, or from the blocks that were found."""

from dataclasses import replace
from typing import Any

from rankjax.data.frames import require_columns
from rankjax.data.readers.best_worst_files import marked_tasks
from rankjax.data.readers.blocks import Block, answer_columns, block_of, find_blocks, questions
from rankjax.data.readers.one_cell import split_orders
from rankjax.data.readers.records import Sheet
from rankjax.data.readers.task_files import refuse_bare_picks
from rankjax.data.spelling import label_key
from rankjax.errors import DataError, listing, quote


def columns_named(sheet: Sheet, names: list[Any]) -> list[Any]:
    """Return the columns with these names, codes or labels."""
    found = _look_up(sheet, names)
    return require_columns(
        sheet.frame, [n if c is None else c for n, c in zip(names, found, strict=True)]
    )


def choose_block(
    sheet: Sheet,
    items: list[Any],
    positions: list[Any],
    question: str | int | None,
    excluded: list[Any],
    dense_ties: bool,
    layout: str | None,
) -> tuple[Sheet, Block, list[Any], bool]:
    """Return the table, its block, the items still to look for, and whether they were columns."""
    if positions:
        columns = columns_named(sheet, positions)
        split = split_orders(sheet, columns[0], items, trust=2) if len(columns) == 1 else None
        return *(split or (sheet, block_of(sheet, columns))), items, False
    known = [name is not None for name in _look_up(sheet, items)]
    if items and all(known) and question is None:
        columns = columns_named(sheet, items)
        block = block_of(sheet, columns)
        if layout in (None, "best_worst"):
            others = [name for name in sheet.frame.columns if name not in columns]
            if tasks := marked_tasks(sheet, others, layout is not None):
                block = (
                    _joined(tasks) if len(tasks[0].columns) * len(tasks) >= len(columns) else block
                )
        return sheet, block, [], True

    found = _candidates(sheet, items, question, excluded, dense_ties, layout)
    asked = [(sheet, block) for block in questions(sheet)]
    if question is not None:
        matches = _matching(found, question)
        if not matches and isinstance(question, str):
            sets = [(sheet, task) for _, block in found for task in block.tasks]
            if own := [task for _, task in _matching(sets, question)]:
                matches = [(sheet, _joined(own))]
        if not matches and isinstance(question, str):
            matches = _matching(asked, question)
        if not matches:
            raise DataError(
                f"No ranking matches question={quote(question)}. {_menu(found or asked)}"
            )
        found = matches
    elif items:
        if sum(known) > len(items) / 2:
            columns_named(sheet, items)  # names the one that is misspelt
        keys = set(map(label_key, items))
        for choices in (found, asked):
            if matches := [each for each in choices if keys <= set(map(label_key, each[1].labels))]:
                found = matches
                break
    if len(found) > 1:
        raise DataError(f"The file holds {len(found)} rankings. {_menu(found)}")
    if layout != "orders" and not (found and found[0][1].tasks):
        refuse_bare_picks(sheet.frame, found[0][1] if found else None)
    if not found:
        columns_named(sheet, items)
        raise DataError(
            f"No block of columns clearly holds rankings among {listing(sheet.frame.columns, 12)}. "
            "Name the columns of ranks in items=, or those of an order in positions=. For "
            "ratings, pass read_table(path) to Rankings.from_ratings. For a long table, name the "
            "columns in Rankings.from_long."
        )
    sheet, block = found[0]
    labels = {label_key(label): label for label in block.labels}
    named = [item if item in block.labels else labels.get(label_key(item), item) for item in items]
    return sheet, block, named, False


def _candidates(
    sheet: Sheet,
    items: list[Any],
    question: str | int | None,
    excluded: list[Any],
    dense_ties: bool,
    layout: str | None,
) -> list[tuple[Sheet, Block]]:
    """Return the file's rankings. All its best–worst tasks together count as one."""
    asked = layout == "best_worst"
    tasks = marked_tasks(sheet, excluded, asked) if asked or layout is None else []
    if asked:
        return [(sheet, _joined(tasks))] if tasks else []
    blocks = find_blocks(sheet, excluded, dense_ties)
    picks = {name for task in tasks for name in task.columns}
    found = [(sheet, block) for block in blocks if picks.isdisjoint(block.columns)]
    rivals = len(found) < len(blocks)
    names = answer_columns(sheet, [*excluded, *picks])
    splits = {name: own for name in names if (own := split_orders(sheet, name, items, trust=0))}
    found += splits.values()
    if tasks and (rivals or question is not None or not found):
        found.append((sheet, _joined(tasks)))
    # Two columns of ones and twos are weaker evidence than a column of lists.
    weak = all(block.by_values and len(block.columns) == 2 for _, block in found)
    if weak or isinstance(question, str):
        lists = [split_orders(sheet, name, items, trust=1) for name in names if name not in splits]
        if any(lists):
            found = [*([] if weak else found), *filter(None, lists)]
    return found


def _joined(tasks: list[Block]) -> Block:
    columns = [name for task in tasks for name in task.columns]
    labels = list(dict.fromkeys(label for task in tasks for label in task.labels))
    if len(tasks) == 1:
        return replace(tasks[0], tasks=tuple(tasks))
    return Block(columns, labels, f"{len(tasks)} best–worst tasks", tasks=tuple(tasks))


def _look_up(sheet: Sheet, names: list[Any]) -> list[Any]:
    """Return each name's column, or None; case and spacing count only where they tell apart."""
    by_key: dict[str, set[Any]] = {}
    for column in sheet.frame.columns:
        for spelling in (column, sheet.aliases.get(column, column)):
            by_key.setdefault(label_key(spelling), set()).add(column)
    exact = list(sheet.frame.columns)
    near = [list(by_key.get(label_key(name), ())) for name in names]
    return [
        close[0] if len(close) == 1 else name if isinstance(name, str) and name in exact else None
        for name, close in zip(names, near, strict=True)
    ]


def _matching(found: list[tuple[Sheet, Block]], question: str | int) -> list[tuple[Sheet, Block]]:
    if isinstance(question, int):
        return found[question - 1 : question] if question > 0 else []
    key = label_key(question)
    exact = [each for each in found if key in map(label_key, (each[1].code, each[1].question))]
    return exact or [
        (sheet, block)
        for sheet, block in found
        if key in label_key(block.question)
        or all(label_key(name).startswith(key) for name in block.columns)
    ]


def _menu(found: list[tuple[Sheet, Block]]) -> str:
    if not found:
        return "Name the columns of ranks in items=, or those of an order in positions=."
    choices = "; ".join(f"{at}: {block.describe()}" for at, (_, block) in enumerate(found[:20], 1))
    return f"Pass question= with the number or some words of one, or name its items=. {choices}."
