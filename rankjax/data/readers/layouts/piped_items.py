"""Items that Qualtrics pipes into a question from fields, as its MaxDiff projects do."""

import re
from collections.abc import Hashable

import numpy as np

from rankjax.data.readers.blocks import Block
from rankjax.data.readers.records import Sheet
from rankjax.errors import DataError, quote

PIPED = re.compile(r"\[Field-([^\]]+)\]|\$\{e://Field/([^}]+)\}")
_MAXDIFF_ROW = re.compile(r"C(\d+)_(\d+)", re.IGNORECASE)


def field_of(sheet: Sheet, name: Hashable) -> Hashable | None:
    """Return the column that says which item a column of answers was about."""
    part = sheet.parts.get(name)
    if match := PIPED.search(part.item if part else str(name).rpartition(" - ")[2]):
        code = match[1] or match[2]
    elif match := _MAXDIFF_ROW.fullmatch(sheet.code_of(name)):
        code = f"{match[1]}.{match[2]}_MAXDIFF"
    else:
        return None
    alike = (x for x in sheet.frame.columns if sheet.code_of(x).casefold() == code.casefold())
    return code if code in sheet.frame.columns else next(alike, None)


def item_fields(sheet: Sheet, block: Block) -> list[Hashable]:
    """Return the field of each of a block's columns, or nothing if its header names the items."""
    fields = [field_of(sheet, name) for name in block.columns]
    return [] if None in fields else fields


def piped_items(sheet: Sheet, block: Block) -> np.ndarray | None:
    """Return the item behind each of a block's cells."""
    if fields := item_fields(sheet, block):
        return sheet.frame[fields].to_numpy(dtype=object)
    for name, label in zip(block.columns, block.labels, strict=True):
        if PIPED.fullmatch(str(label)) and field_of(sheet, name) is None:
            raise DataError(
                f"The item {quote(label)} stands for a field that the file lacks. Export the "
                "survey again with its embedded data."
            )
    return None
