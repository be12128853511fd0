"""Columns of cells as people type them, to columns of numbers or labels."""

import datetime
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, require_columns
from rankjax.data.readers.column_names import names_labels
from rankjax.data.readers.numbers import MARKS, is_number, mark_evidence, number_twins, read_number
from rankjax.data.readers.records import Notes, Options
from rankjax.data.readers.words import NEVER_LABELS, SPREADSHEET_ERRORS, means_missing, tidy
from rankjax.data.spelling import case_key, label_key, merge_doubt, trimmed
from rankjax.errors import DataError, listing, quote

_LONG = 10_000  # rows from which the quick paths pay
_DRESSED_NUMBER = re.compile(r"[-(]?[$€£¥]? ?-?\d[\d., ]*[$€£¥%]?[-)]?")
_NUMBER_LIST = re.compile(r"\d+([,;] ?\d+)+")


@dataclass(frozen=True)
class Distinct:
    """A column as its distinct tidy cells, so that each is looked at once."""

    column: pd.Series
    codes: np.ndarray  # -1 where blank
    cells: list[Any]
    typed: list[object]  # the same cells before they were tidied

    @classmethod
    def of(cls, column: pd.Series) -> "Distinct":
        """Find the distinct cells."""
        codes, cells = pd.factorize(column)
        typed = cells.tolist()
        return cls(column, codes, [tidy(c) if isinstance(c, str) else c for c in typed], typed)

    def counts(self) -> np.ndarray:
        """How often each cell occurs."""
        return np.bincount(self.codes + 1, minlength=len(self.cells) + 1)[1:]

    def rebuild(self, values: Sequence[object], dtype: Any = None) -> pd.Series:
        """Return the column with each distinct cell replaced; None makes it blank."""
        known = pd.Series([np.nan if each is None else each for each in values], dtype=dtype)
        taken = known.array.take(self.codes, allow_fill=True)
        return pd.Series(taken, index=self.column.index, name=self.column.name, copy=False)


def clean_cells(
    frame: pd.DataFrame, options: Options, delimiter: str, points: bool, notes: Notes
) -> pd.DataFrame:
    """Settle each column's type. ``points`` says that the file is known to have decimal points."""
    as_typed = require_columns(frame, options.text)
    columns, numeric = {}, {}
    for name, column in frame.items():
        if name in as_typed:
            columns[name] = column.map(lambda cell: str(cell).strip() or np.nan, na_action="ignore")
        elif column.dtype.kind in "iuf":
            columns[name] = whole_if_possible(column)
        elif options.missing is None and _is_long_and_clean(column):
            columns[name] = column
        elif _is_long_free_text(column):
            stripped = column.str.strip()
            blank = stripped.isin(NEVER_LABELS)
            columns[name] = stripped.mask(blank) if blank.any() else stripped
        else:
            distinct = Distinct.of(column)
            distinct = _without_codes(distinct, _codes_for(options.missing, name), notes)
            if _holds_numbers(distinct, options.decimal):
                numeric[name] = distinct
            else:
                columns[name] = _as_text(distinct, options.merge_labels, notes)
    for name in _numbered_labels(numeric, notes):
        columns[name] = _as_text(numeric.pop(name), False, notes)
    evidence = {name: mark_evidence(distinct.cells) for name, distinct in numeric.items()}
    marks = {mark for found in evidence.values() for mark in found if mark in MARKS}
    marks |= {"."} if points else set()
    for name, distinct in numeric.items():
        mark = options.decimal or _decimal_mark(name, evidence[name], marks, delimiter, notes)
        values = [read_number(cell, mark) for cell in distinct.cells]
        columns[name] = whole_if_possible(distinct.rebuild(values, float))
        _report_blanked(distinct, [value is None for value in values], notes)
    if options.decimal is None and "," in marks:
        notes.add("Commas in numbers were read as decimal marks.")
    cleaned = pd.DataFrame({name: columns[name] for name in frame.columns}, copy=False)
    return blank_codes(cleaned, options.missing, notes)


def _numbered_labels(numeric: dict[Hashable, Distinct], notes: Notes) -> list[Hashable]:
    """Return the columns of labels in which 4.1 and 4.10 would become one number."""
    labelled = [name for name in numeric if names_labels(name)]
    for name in (name for name in numeric if name not in labelled):
        if twins := number_twins(numeric[name].cells):
            notes.doubt(
                f"In {quote(name)}, {twins[0]} and {twins[1]} were read as one number. Pass "
                f"text=[{name!r}] if they are two labels."
            )
    if not (twins := number_twins(cell for name in labelled for cell in numeric[name].cells)):
        return []
    kept = [
        name for name in labelled if any(re.search("[.,]", str(x)) for x in numeric[name].cells)
    ]
    notes.add(f"{listing(kept)} stays text, so that {twins[0]} and {twins[1]} stay apart.")
    return kept


def clean_labels(column: pd.Series, merge: bool, notes: Notes) -> pd.Series:
    """Tidy a column that is known to be text."""
    distinct = Distinct.of(column)
    labels = [cell or None for cell in distinct.cells]
    return distinct.rebuild(merge_spellings(distinct, labels, merge, notes))


def spelt_alike(
    frame: pd.DataFrame, columns: list[Hashable], merge: bool, notes: Notes
) -> pd.DataFrame:
    """Give each item one spelling in all the columns of text that name items."""
    frame = frame.copy(deep=False)
    if texts := [name for name in columns if pd.api.types.infer_dtype(frame[name]) == "string"]:
        pooled = pd.concat([frame[name] for name in texts], ignore_index=True).rename("the items")
        labels = clean_labels(pooled, merge, notes).array
        for at, name in enumerate(texts):
            frame[name] = labels[at * len(frame) : (at + 1) * len(frame)]
    return frame


def merge_spellings(distinct: Distinct, labels: list[Any], merge: bool, notes: Notes) -> list[Any]:
    """Give labels that differ only in case, or with ``merge`` in spacing, their usual spelling."""
    named = [label for label in labels if label is not None]
    if len(set(map(label_key, named))) == len(named):
        return labels
    counts = distinct.counts()
    if len(set(named)) > max(50, counts.sum() / 2):  # identifiers, where case may matter
        return labels
    typed = {
        at: trimmed(cell) if isinstance(cell, str) else label
        for at, (label, cell) in enumerate(zip(labels, distinct.typed, strict=True))
        if label is not None
    }
    groups: dict[str, Counter[str]] = defaultdict(Counter)
    for at, text in typed.items():
        groups[label_key(labels[at]) if merge else case_key(text)][text] += counts[at]
    usual = {text: uses.most_common(1)[0][0] for uses in groups.values() for text in uses}
    name = quote(distinct.column.name)
    changed = {text: spelling for text, spelling in usual.items() if text != spelling}
    if doubt := merge_doubt(changed):
        notes.doubt(f"In {name}, {doubt}")
    if near := {old: new for old, new in changed.items() if case_key(old) == case_key(new)}:
        notes.add(f"In {name}, {listing(near)} was read as {listing(near.values())}.")
    spelt = tidy if merge else str
    return [spelt(usual[typed[at]]) if at in typed else None for at in range(len(labels))]


def padded(lists: list[list[Any]]) -> pd.DataFrame:
    """Make rows of lists that differ in length."""
    longest = max(map(len, lists))
    return pd.DataFrame([own + [None] * (longest - len(own)) for own in lists], dtype=object)


def whole_if_possible(column: pd.Series) -> pd.Series:
    """Make ``1.0`` and ``1`` read alike."""
    values = column.to_numpy()
    if values.dtype.kind != "f":
        return column
    for part in (values[:100], values):
        if not ((np.abs(part) < 2**53) & (part == np.rint(part))).all():
            return column
    return column.astype(np.int64)


def blank_codes(frame: pd.DataFrame, missing: Any, notes: Notes) -> pd.DataFrame:
    """Blank the caller's codes for "no answer"."""
    if isinstance(missing, Mapping):
        require_columns(frame, list(missing))
    for name in frame.columns if missing is not None else ():
        if codes := _codes_for(missing, name):
            column = frame[name]
            hit = column.isin(codes + [read_number(code, ".") for code in codes if is_number(code)])
            if (hit := hit & column.notna()).any():
                column = column.mask(hit)
                if isinstance(column.dtype, pd.CategoricalDtype):
                    column = column.cat.remove_unused_categories()
                frame[name] = column
                _report_codes(name, hit.sum(), notes)
    return frame


def _codes_for(missing: Any, name: Hashable) -> list[Hashable]:
    return as_names(missing.get(name) if isinstance(missing, Mapping) else missing)


def _report_codes(name: Hashable, count: int, notes: Notes) -> None:
    notes.add(f"missing= blanked {count:,} of the cells in {quote(name)}.")
    notes.blanked.append(name)


def _without_codes(distinct: Distinct, codes: list[Any], notes: Notes) -> Distinct:
    """Blank the codes first, since a word such as "refused" would make numbers read as text."""
    keys = {label_key(code) for code in codes}
    hit = [label_key(cell) in keys for cell in distinct.cells] if keys else []
    if not any(hit):
        return distinct
    _report_codes(distinct.column.name, distinct.counts()[hit].sum(), notes)
    cells = ["" if gone else cell for cell, gone in zip(distinct.cells, hit, strict=True)]
    return replace(distinct, cells=cells)


def _is_long_and_clean(column: pd.Series) -> bool:
    """A few labels that need no mending, which spares a copy of the column."""
    if len(column) <= _LONG or column.iloc[:: len(column) // 1000].nunique() > 500:
        return False
    labels = [label for label in column.unique().tolist() if not pd.isna(label)]
    return all(
        isinstance(label, str)
        and label == tidy(label)
        and not (means_missing(label) or is_number(label) or _DRESSED_NUMBER.fullmatch(label))
        and label.casefold() not in ("true", "false")
        for label in labels
    ) and len(set(map(label_key, labels))) == len(labels)


def _is_long_free_text(column: pd.Series) -> bool:
    """Identifiers, times and comments: too many to look at singly, and no labels to merge."""
    if len(column) <= _LONG:
        return False
    sample = column.iloc[:: len(column) // 2000].dropna()
    if sample.nunique() < 1500 or pd.api.types.infer_dtype(column) != "string":
        return False
    cells = [tidy(cell) for cell in sample.iloc[::20]]
    return sum(bool(is_number(c) or _DRESSED_NUMBER.fullmatch(c)) for c in cells) < len(cells) / 2


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and means_missing(cell)


def _holds_numbers(distinct: Distinct, decimal: str | None) -> bool:
    values = [cell for cell in distinct.cells if not _is_blank(cell)]
    if not values:
        return not any(cell.casefold() == "none" for cell in distinct.cells)
    if any(isinstance(cell, str) and len(cell) > 15 and cell.isdigit() for cell in values):
        return False
    if decimal is not None:
        return all(read_number(cell, decimal) is not None for cell in values)
    return all(map(is_number, values))


def _decimal_mark(
    name: Hashable, found: dict[str, str], in_file: set[str], delimiter: str, notes: Notes
) -> str:
    """Go by the column's own cells, then by the rest of the file, then by the delimiter."""
    if "." in found and "," in found:
        raise DataError(
            f"Column {quote(name)} writes numbers both as {found['.']!r} and as {found[',']!r}. "
            f"Use one decimal mark, or pass text=[{name!r}] if these are not numbers."
        )
    if "," in found and (delimiter in (",", "") or "." in in_file):
        notes.doubt(
            f"In {quote(name)}, {found[',']!r} was read as a number with a decimal comma. Pass "
            f"decimal=',' to confirm it, or text=[{name!r}] if it lists several answers."
        )
    if "," in found or "." in found or not found:
        return "," if "," in found else "."
    cell = found["?"]
    written = "." if "." in cell else ","
    readings = " or ".join(f"decimal={mark!r} for {read_number(cell, mark):g}" for mark in MARKS)
    if written == "." and delimiter == ",":
        return "."
    if len(in_file) == 1:
        mark = next(iter(in_file))
    elif delimiter == ";" or (written == "." and not in_file):
        mark = written
    else:
        raise DataError(f"Column {quote(name)} holds {cell!r}, which is unclear. Pass {readings}.")
    if mark != written or (delimiter == ";" and not in_file):
        notes.doubt(
            f"In {quote(name)}, {cell!r} was read as {read_number(cell, mark):g}. To be sure, "
            f"pass {readings}."
        )
    return mark


def _report_blanked(distinct: Distinct, blanked: list[bool], notes: Notes) -> None:
    words = {cell for cell, gone in zip(distinct.cells, blanked, strict=True) if gone and cell}
    if words:
        report = notes.doubt if words & SPREADSHEET_ERRORS else notes.add
        report(f"In {quote(distinct.column.name)}, {listing(sorted(words))} was read as missing.")


def _as_text(distinct: Distinct, merge: bool, notes: Notes) -> pd.Series:
    name, cells, counts = distinct.column.name, distinct.cells, distinct.counts()
    if {isinstance(cell, datetime.datetime) for cell in cells if not _is_blank(cell)} == {True}:
        return distinct.rebuild([None if _is_blank(c) else c for c in cells], "datetime64[us]")
    texts = [str(cell) for cell in cells]
    for text, typed in zip(texts, distinct.typed, strict=True):
        if isinstance(typed, str) and "\n" in typed.strip():
            notes.lines[text] = [tidy(line) for line in typed.splitlines() if line.strip()]
    if {text.casefold() for text in texts} <= {"true", "false"} and (distinct.codes >= 0).all():
        return distinct.rebuild([text.casefold() == "true" for text in texts], bool)
    numbers = np.array([is_number(cell) for cell in cells], dtype=bool)
    words = ~numbers & np.array([not means_missing(text) for text in texts], dtype=bool)
    strays = [text for text, word in zip(texts, words, strict=True) if word]
    strays = [text for text in strays if not _NUMBER_LIST.fullmatch(text)]
    dressed = all(_DRESSED_NUMBER.fullmatch(text) and text.count(".") < 2 for text in strays)
    if strays and (dressed or counts[numbers].sum() > counts[words].sum()):
        notes.doubt(
            f"Column {quote(name)} is mostly numbers but was read as text, because it holds "
            f"{listing(strays, 3)}. Correct that, list it in missing=, or pass text=[{name!r}].",
            name,
        )
    blanked = [text in NEVER_LABELS for text in texts]
    _report_blanked(distinct, blanked, notes)
    if "NA" in texts:
        notes.add(f"In {quote(name)}, 'NA' stays a label. If it is not, pass missing=['NA'].")
    labels = [None if gone else text for text, gone in zip(texts, blanked, strict=True)]
    return distinct.rebuild(merge_spellings(distinct, labels, merge, notes))
