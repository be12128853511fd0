"""Ranked ballots: marks that are no candidates, and the rules for faulty positions."""

import re
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from rankjax.data.readers.records import Notes
from rankjax.data.readers.words import joined_labels
from rankjax.data.spelling import label_key
from rankjax.errors import DataError, listing, quote

BallotRules = Literal["usual", "two_skips", "skip_overvotes"] | None
RULES = (None, "usual", "two_skips", "skip_overvotes")

SKIP, OVERVOTE = -1, -2
"""The codes of a position that names no candidate. Candidates count from 0."""

_MARKS = {
    SKIP: re.compile(
        r"undervote[ds]?|skipped(rank(ing)?)?|no(ranking|rank|selection|vote|answer|response)"
        r"|not(ranked|answered)|unranked|blankvote|leftblank"
    ),
    OVERVOTE: re.compile(r"overvote[ds]?"),
}
# These could be items, so they are marks only in what is known to be a ballot.
_MARKS_ON_BALLOTS = {
    SKIP: re.compile(r"under|skip|blank|empty|unmarked|exhausted|no(choice|preference)"),
    OVERVOTE: re.compile(r"over|spoil(ed|t)|invalid|defective"),
}


@lru_cache(maxsize=4096)
def read_mark(text: str, on_ballot: bool = False) -> int | None:
    """Return ``SKIP`` or ``OVERVOTE`` if the text is such a mark."""
    word = re.sub(r"[\W_]+", "", text.casefold()) if len(text) < 30 else ""
    for marks in (_MARKS, _MARKS_ON_BALLOTS)[: 1 + on_ballot]:
        for code, pattern in marks.items():
            if pattern.fullmatch(word):
                return code
    return None


def find_marks(
    texts: list[str], codes: np.ndarray, items: set[str], rules: BallotRules, notes: Notes
) -> dict[int, int]:
    """Return the code of each distinct cell that is a mark. ``codes`` is rows × positions."""
    free = {at: text for at, text in enumerate(texts) if label_key(text) not in items}
    sure = rules is not None or any(read_mark(text) for text in free.values())
    names, marks, joined = {*map(label_key, texts), *items}, {}, []
    for at, text in free.items():
        mark = read_mark(text, on_ballot=True)
        if mark and (sure or ((codes == at).sum(axis=1) > 1).any()):
            marks[at] = mark
        elif len(parts := notes.lines.get(text, text.split("|"))) > 1:
            # Some records list the candidates of an overvote.
            known = [label_key(part) in names for part in parts]
            if all(known) or (sure and any(known)):
                marks[at] = OVERVOTE
                joined += [] if all(known) else [text]
        elif sure and re.search("[/&+;]", text) and joined_labels(text, names):
            marks[at] = OVERVOTE
            joined.append(text)
    if joined:
        notes.doubt(
            f"{listing(joined)} joins the names of candidates, and was read as an overvote. If it "
            "is a candidate of its own, list every candidate in items=."
        )
    if marks:
        counts = np.bincount(codes.ravel() + 1, minlength=len(texts) + 1)[1:]
        shown = ", ".join(f"{quote(texts[at])} ({counts[at]:,})" for at in list(marks)[:8])
        rest = sum(counts[at] for at in list(marks)[8:])
        shown += f" and others ({rest:,})" * bool(rest)
        notes.add(f"These marks are no answers (cells): {shown}. List one in items= if it is.")
    return marks


def apply_rules(
    codes: np.ndarray, rows: pd.Index, rules: BallotRules, marked: bool, notes: Notes
) -> np.ndarray:
    """Return ballots × positions with the candidates that count, closed up and then ``SKIP``.

    With no ``rules``, the usual ones apply with a warning if the file is ``marked`` as ballots.
    """
    named, skipped, over = codes >= 0, codes == SKIP, codes == OVERVOTE
    ordered = np.sort(codes, axis=1)
    twice = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1)
    faulty = twice | over.any(axis=1) | (skipped[:, :-1] & named[:, 1:]).any(axis=1)
    if rules is None and not faulty.any():
        return codes
    if rules is None and not marked:
        row = int(faulty.argmax())
        raise DataError(
            f"Row {quote(rows[row])} {'names an item twice' if twice[row] else 'skips a position'} "
            f"(rows that skip or repeat: {faulty.sum():,}). Correct it, or pass "
            "ballot_rules='usual' to close up skipped positions and keep an item's best one."
        )
    own, named, skipped, over = codes[faulty], named[faulty], skipped[faulty], over[faulty]
    long_skip = np.zeros_like(skipped)
    if rules == "two_skips":
        more = np.logical_or.accumulate(~skipped[:, ::-1], axis=1)[:, ::-1]
        long_skip[:, :-1] = skipped[:, :-1] & skipped[:, 1:] & more[:, 1:]
    ends = long_skip | (over & (rules != "skip_overvotes"))
    ended = np.cumsum(ends, axis=1)
    first_end = ends & (ended == 1)
    repeated = np.zeros_like(named)
    for at in range(1, own.shape[1]):
        repeated[:, at] = named[:, at] & (own[:, :at] == own[:, [at]]).any(axis=1)
    kept = named & ~repeated & (ended == 0)
    kept_later = np.logical_or.accumulate(kept[:, ::-1], axis=1)[:, ::-1]
    touched = {
        "a skipped position was closed up": skipped & kept_later,
        "a repeated item kept only its best position": repeated & (ended == 0),
    }
    if rules == "skip_overvotes":
        touched["an overvote was passed over"] = over
    else:
        touched["an overvote ended the ballot"] = first_end & over
    if rules == "two_skips":
        touched["two skipped positions in a row ended the ballot"] = first_end & long_skip
    counts = "; ".join(f"{rule} on {hit.any(axis=1).sum():,}" for rule, hit in touched.items())
    report = f"Of {len(codes):,} ballots, {counts}."
    if rules is None:
        notes.options["ballot_rules"] = "usual"
        notes.doubt(f"{report} Pass ballot_rules='usual' to confirm these rules, or name others.")
    else:
        notes.add(report)
    order = np.argsort(~kept, axis=1, kind="stable")
    counted = codes.copy()
    counted[faulty] = np.take_along_axis(np.where(kept, own, SKIP), order, axis=1)
    return counted


def counted_ranks(ranks: pd.DataFrame, rules: BallotRules, notes: Notes) -> pd.DataFrame:
    """Apply the rules to a column a candidate, where a rank that is used twice is an overvote."""
    values = ranks.to_numpy(dtype=float, na_value=np.nan)
    if (values % 1 > 0).any():
        fractions: Any = np.unique(values[values % 1 > 0])
        raise DataError(f"Ballots take whole ranks, not {listing(fractions)}. Correct them.")
    codes = np.full(values.shape, SKIP)
    for item, column in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(column))
        cells = rows, column[rows].astype(int) - 1
        codes[cells] = np.where(codes[cells] == SKIP, item, OVERVOTE)
    codes = apply_rules(codes, ranks.index, rules, True, notes)
    rows, places = np.nonzero(codes >= 0)
    counted = np.full(values.shape, np.nan)
    counted[rows, codes[rows, places]] = places + 1
    return pd.DataFrame(counted, index=ranks.index, columns=ranks.columns)
