"""Validate the items and outcomes of paired comparisons, and code them as numbers."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.frames import as_names, check_choice, numeric_column, unknown_name
from rankjax.data.grouping import level_codes
from rankjax.data.spelling import case_key, label_key, merge_doubt
from rankjax.errors import DataError, Message, listing, quote, warn

MAX_ITEMS = 1_000_000

Outcomes = Mapping[Hashable, str] | None

_MARGINS = {"first": 1.0, "second": -1.0, "tie": 0.0}
_TIE = re.compile(r"(tied?|drawn?|undecided)( ?\(.*\))?|(tie.)?both_?bad")
_THREADED_ROWS = 100_000


class Entries(NamedTuple):
    """One entry a comparison.

    Attributes:
        margin: 1 if the first item won, -1 if the second did, or a value between.
        undecided: Marks undecided answers; None if there are none.
        counts: How often each entry occurred; None for once.
        rows: Each entry's row of the caller's table; None where they are the same.
    """

    first: np.ndarray
    second: np.ndarray
    margin: np.ndarray
    undecided: np.ndarray | None
    counts: np.ndarray | None
    rows: np.ndarray | None

    @property
    def source_rows(self) -> np.ndarray:
        """Each entry's row of the caller's table."""
        return np.arange(len(self.first)) if self.rows is None else self.rows

    def take(self, chosen: np.ndarray) -> "Entries":
        """Keep some entries."""
        parts: Any = self._replace(rows=self.source_rows)
        return Entries(*(None if part is None else part[chosen] for part in parts))  # type: ignore[arg-type]

    def by_pair(self) -> tuple["Entries", np.ndarray]:
        """Return one entry for each pair in a row, with its first wins, ties and second wins."""
        tied = np.zeros(len(self.margin)) if self.undecided is None else self.undecided
        wins = np.column_stack([1 - tied + self.margin, 2 * tied, 1 - tied - self.margin]) / 2
        if self.counts is None:
            return self, wins
        keys = np.array([self.source_rows, self.first, self.second])
        opens = np.flatnonzero(np.diff(keys, prepend=-1).any(axis=0))
        return self.take(opens), np.add.reduceat(wins * self.counts[:, None], opens)


def item_codes(
    frame: pd.DataFrame,
    first: Hashable,
    second: Hashable,
    items: list[Hashable],
    notes: list[str] | None = None,
    merge: bool = True,
    keep_self: bool = False,
) -> tuple[list[Hashable], np.ndarray, np.ndarray]:
    """Return the items, and the numbers of each row's two.

    With ``notes``, a name that the columns spell in two ways is one item, and a note says so.
    Without ``merge``, the spellings may differ only in case and outer spaces.
    """
    sides = _factorised(frame[first], frame[second])
    for (codes, labels), name in zip(sides, (first, second), strict=True):
        _refuse_blanks(frame[name], codes, labels, "item")
    if len(set(items)) < len(items):
        raise DataError(f"items lists a name twice: {listing(items)}. Name each item once.")
    key = label_key if merge else case_key
    if notes is not None and (usual := _usual_spellings(sides, items, notes, key)):
        plain = f"{listing(usual)} was read as {listing(usual.values())}."
        doubt = merge_doubt(usual)
        notes.append(warn(f"Among the items, {doubt}") if doubt else f"Among the items, {plain}")
        sides = [(codes, pd.Index([usual.get(x, x) for x in labels])) for codes, labels in sides]
    if not items:
        named = pd.concat([pd.Series(labels) for _, labels in sides], ignore_index=True)
        codes, levels = level_codes(named)
        items = levels[np.unique(codes)].tolist()
    if len(items) > MAX_ITEMS:
        raise DataError(
            f"{len(items):,} items are past the limit of {MAX_ITEMS:,}. Check that the columns "
            f"{quote(first)} and {quote(second)} name items."
        )
    numbers = []
    for (codes, labels), name in zip(sides, (first, second), strict=True):
        lookup = positions(items, labels)
        if (lookup < 0).any():
            row = frame.index[(codes == lookup.argmin()).argmax()]
            cause = unknown_name(labels[lookup.argmin()], items, "item")
            raise DataError(f"Row {quote(row)}, column {quote(name)}: {cause}")
        numbers.append(lookup[codes])
    same = numbers[0] == numbers[1]
    if same.any() and not keep_self:
        remedy = "Correct it" + ", or pass drop_self=True to leave such rows out" * (
            notes is not None
        )
        raise DataError(
            f"Row {quote(frame.index[same.argmax()])} compares "
            f"{quote(items[numbers[0][same.argmax()]])} with itself (such rows: {same.sum():,}). "
            f"{remedy}."
        )
    return items, numbers[0], numbers[1]


def _usual_spellings(
    sides: list[tuple[np.ndarray, pd.Index]],
    items: list[Hashable],
    notes: list[str],
    key_of: Callable[[object], str],
) -> dict[str, Any]:
    """Map names to their spelling in ``items``, or else to the mixed-case or commoner one."""
    (one, left), (two, right) = sides
    names = [left.tolist(), right.tolist()]
    if items:
        others = sorted(x for x in {*names[0], *names[1]} - set(items) if isinstance(x, str))
        return {x: items[at] for x, at in _respelt(others, items, key_of).items()}
    texts = [name for name in dict.fromkeys(names[0] + names[1]) if isinstance(name, str)]
    keys = pd.Index(list(map(key_of, texts)), dtype=object)
    if keys.is_unique:
        return {}
    places = [_by_key(own, key_of) for own in names]
    usual, twins = {}, np.full(len(left), -1)
    uses = np.bincount(one), np.bincount(two)
    for key, at in places[0].items():
        if (other := places[1].get(key)) is not None and names[0][at] != names[1][other]:
            counted = {names[1][other]: uses[1][other], names[0][at]: uses[0][at]}
            rare, common = sorted(counted, key=lambda name: (_mixes_case(name), counted[name]))
            usual[rare], twins[at] = common, other
    if usual and not (twins[one] == two).any():
        return usual
    alike = [texts[at] for at in np.flatnonzero(keys == keys[keys.duplicated().argmax()])]
    doubt = (
        f"{listing(alike)} are spelt alike, but count as different items, since such names share "
        "a column or meet in a row. Correct them, or confirm it by listing all items in items=."
    )
    notes.append(warn(doubt))
    return {}


def _mixes_case(name: str) -> bool:
    return not (name.isupper() or name.islower())


def _respelt(
    names: list[Any], items: list[Hashable], key_of: Callable[[object], str]
) -> dict[Any, int]:
    """Return the place of each name that is another spelling of an item."""
    found: dict[Hashable, int] = {}
    for own in (key_of, case_key) if names else ():
        places = _by_key(items, own)
        found |= {name: places[key] for name in names if (key := own(name)) in places}
    return found


def _by_key(names: list[Hashable], key_of: Callable[[object], str]) -> dict[str, int]:
    """Each text's place by its plain spelling; none if case or spacing tells some apart."""
    keys = [(key_of(name), at) for at, name in enumerate(names) if isinstance(name, str)]
    places = dict(keys)
    return places if len(places) == len(keys) else {}


def listed_margins(
    frame: pd.DataFrame,
    columns: list[Hashable],
    outcomes: Outcomes,
    items: list[Hashable],
    first: np.ndarray,
    second: np.ndarray,
    merge: bool,
) -> np.ndarray:
    """Code the outcomes of a match list, whose ``columns`` are first, second and winner."""
    one, two, winner = (frame[name] for name in columns)
    # Only text can name a side: in a table with numbered columns, 0 and 1 would be misread.
    named = zip(columns, ("first", "second"), strict=False)
    sides = {name: side for name, side in named if isinstance(name, str)}
    arrow = getattr(winner.dtype, "storage", None) == "pyarrow"
    if outcomes is not None or not (arrow and one.dtype == two.dtype == winner.dtype):
        return winner_margins(winner, outcomes, items, first, second, sides, merge)
    # Comparing Arrow strings is several times faster than hashing them.
    won, lost = ((winner == side).to_numpy(dtype=bool, na_value=False) for side in (one, two))
    margin, rest = np.subtract(won, lost, dtype=float), np.flatnonzero(won == lost)
    if len(rest) > len(margin) / 2:
        return winner_margins(winner, None, items, first, second, sides, merge)
    margin[rest] = winner_margins(
        winner.iloc[rest], None, items, first[rest], second[rest], sides, merge
    )
    return margin


def winner_margins(
    column: pd.Series,
    outcomes: Outcomes,
    items: list[Any],
    first: np.ndarray,
    second: np.ndarray,
    sides: Mapping[str, str],
    merge: bool = True,
) -> np.ndarray:
    """Code a column that names the winning item or side: 1, -1, 0 for a tie, NaN for a blank."""
    if not isinstance(outcomes, Mapping | None):
        raise DataError("outcomes must map labels to meanings, as in {1: 'first', 0: 'second'}.")
    codes, labels = pd.factorize(column)
    given, values = outcomes or {}, labels.tolist()
    for meaning in given.values():
        check_choice("outcomes", meaning, _MARGINS)
    words: dict[Any, str] = {word: word for word in _MARGINS}
    words |= {word: "tie" for word in map(case_key, values) if _TIE.fullmatch(word)}
    words |= {case_key(name): side for name, side in sides.items()} | dict(sides)
    meanings = [
        given.get(label) or words.get(label) or words.get(case_key(label)) for label in values
    ]
    # A word is a side only if it cannot be an item, and True is not the item 1.
    named = positions(items, labels)
    if strays := [at for at in np.flatnonzero(named < 0) if meanings[at] is None]:
        found = _respelt([values[at] for at in strays], items, label_key if merge else case_key)
        named[strays] = [found.get(values[at], -1) for at in strays]
        if doubt := merge_doubt({name: items[at] for name, at in found.items()}):
            warn(f"In {quote(column.name)}, {doubt}")
    named[[label in given or isinstance(label, bool | np.bool_) for label in values]] = -1
    fixed = [_MARGINS.get(meaning or "", np.nan) for meaning in meanings]
    margin = np.append(np.where(named < 0, fixed, np.nan), np.nan)[codes]
    if (named >= 0).any():
        winner = np.append(named, np.int32(-1))[codes]
        won, lost = winner == first, winner == second
        margin = np.where(won | lost, np.subtract(won, lost, dtype=float), margin)
    unknown = np.isnan(margin) & (codes >= 0)
    if unknown.any():
        row = int(unknown.argmax())
        pair = (items[np.broadcast_to(side, len(column))[row]] for side in (first, second))
        raise DataError(
            f"Row {quote(column.index[row])}, column {quote(column.name)} holds "
            f"{quote(column.iloc[row])}, which is neither of that row's items ({listing(pair)}) "
            "nor a known outcome. Correct it, or say what it means: "
            f"outcomes={{{quote(column.iloc[row])}: 'first'"
            + Message(" or 'second' or 'tie'}", "} (or second, tie)")
            + ". For shares of a win, use first_share=."
        )
    return margin


def shares(column: pd.Series) -> np.ndarray:
    """Read the first item's share of each win."""
    values = numeric_column(column, "a share from 0 to 1")
    _refuse(column, (values < 0) | (values > 1), "a share from 0 to 1")
    return values


def counts(column: pd.Series) -> np.ndarray:
    """Read a column of counts."""
    values = numeric_column(column, "a count")
    _refuse(column, ~(values >= 0), "a count of zero or more")
    return values


def pair_table(
    pairs: Mapping[Hashable, tuple[Hashable, Hashable]] | Iterable[Hashable], items: list[Hashable]
) -> pd.DataFrame:
    """Return each outcome column's first and second item."""
    if not isinstance(pairs, Mapping):
        columns, expected = as_names(pairs), len(items) * (len(items) - 1) // 2
        if len(columns) != expected:
            raise DataError(
                f"{len(items)} items make {expected} pairs, but {len(columns)} columns are listed. "
                "List the items in items=, or map each column to its two items."
            )
        listed = [(one, two) for at, two in enumerate(items) for one in items[:at]]
    else:
        columns, listed = list(pairs), list(pairs.values())
    if not listed or any(len(as_names(pair)) != 2 for pair in listed):
        raise DataError(
            "pairs must map each outcome column to two items, as in {'V1': ('A', 'B')}."
        )
    return pd.DataFrame(listed, index=columns, columns=["first", "second"])


def _refuse_blanks(column: pd.Series, codes: np.ndarray, labels: pd.Index, kind: str) -> None:
    """Refuse a factorised column of names with a gap or an empty name."""
    texts = [] if labels.dtype.kind in "iuf" else labels.tolist()
    empty = [at for at, name in enumerate(texts) if not str(name).strip()]
    if (empty or codes.min() < 0) and (blank := np.isin(codes, [-1, *empty])).any():
        raise DataError(
            f"Row {quote(column.index[blank.argmax()])} names no {kind} in column "
            f"{quote(column.name)}. Fill it in or drop the row."
        )


def respondent_codes(
    frame: pd.DataFrame, name: Hashable, kind: str = "respondent"
) -> tuple[np.ndarray, pd.Index]:
    """Return each row's respondent, and the respondents in their natural order."""
    codes, labels = level_codes(column := frame[name])
    _refuse_blanks(column, codes, labels, kind)
    if not isinstance(column.dtype, pd.CategoricalDtype):  # only those have unused levels
        return codes, labels.rename(name)
    named = np.bincount(codes, minlength=len(labels)) > 0
    return (np.cumsum(named) - 1)[codes], labels[named].rename(name)


def positions(items: Iterable[Hashable], labels: Iterable[Hashable]) -> np.ndarray:
    """Return each label's place among the items, or -1."""
    known, asked = (pd.Index(list(x), dtype=object, tupleize_cols=False) for x in (items, labels))
    return known.get_indexer(asked).astype(np.int32)


def _factorised(*columns: pd.Series) -> list[tuple[np.ndarray, pd.Index]]:
    """Hashing names is a third of a large fit, and Arrow does it without the interpreter lock."""
    if len(columns[0]) < _THREADED_ROWS:
        return [column.factorize() for column in columns]
    with ThreadPoolExecutor(len(columns)) as pool:
        return list(pool.map(pd.Series.factorize, columns))


def _refuse(column: pd.Series, bad: np.ndarray, meaning: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise DataError(
            f"Row {quote(column.index[row])}, column {quote(column.name)} holds "
            f"{quote(column.iloc[row])}, which is not {meaning}. Correct it or drop the row."
        )
