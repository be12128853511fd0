"""Find the two sides and the outcome among the columns of a list of matches."""

import re
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import require_columns
from rankjax.data.pair_codes import Outcomes
from rankjax.data.readers.column_names import columns_called, name_words
from rankjax.data.readers.records import Notes, Sheet
from rankjax.data.readers.roles import account, given_roles
from rankjax.data.reading import Role
from rankjax.data.spelling import case_key
from rankjax.errors import DataError, Message, listing, quote

Roles = dict[str, Hashable]

_SIDES = (
    *(("first", "second"), ("home", "away"), ("home", "visitor"), ("home", "visiting")),
    *(("a", "b"), ("1", "2"), ("left", "right"), ("white", "black"), ("one", "two"), ("h", "a")),
    *(("team", "opponent"), ("player", "opponent"), ("winner", "loser"), ("w", "l")),
)
_ITEM = re.compile(
    r"(team|club|player|model|item|option|alternative|object|product|stimulus|candidate|system"
    r"|fighter|competitor|side|image)?(name|id)?"
)
_SCORE = re.compile(r"(team|player|model|ft|fulltime|final)?(scores?|goals|points|pts|runs|g)(ft)?")
_WINS = re.compile(r"(team|player|model|item)?(wins?|won)|winner(model)?")
_ABBREVIATED = {"fthg": ("home", "goals"), "ftag": ("away", "goals")}
_ABBREVIATED |= {"hg": ("home", "goals"), "ag": ("away", "goals")}
_WINNERS = "winner outcome result ftr res choice chosen preferred preference vote"
_AMOUNT = r"(\d+(?:\.\d+)?|1/2|½)"
_TWO_SCORES = re.compile(rf"{_AMOUNT} ?[-–—:] ?{_AMOUNT}(?: \(?a\.?e\.?t\.?\)?| \(?OT\)?)?", re.I)
_KINDS = (
    ("winner",),
    ("first_share",),
    ("score",),
    ("first_score", "second_score"),
    ("first_wins", "second_wins", "ties"),
)


class ColumnPair(NamedTuple):
    """Two columns whose names differ only in the side; ``rest`` is what they share."""

    first: Hashable
    second: Hashable
    sides: tuple[str, str]
    rest: str


def match_columns(frame: pd.DataFrame, given: Roles, labelled: bool) -> Roles:
    """Return the columns of the items and the outcome; ``labelled`` asks for one of winners."""
    for name in given.values():
        require_columns(frame, [name])
    pairs = list(_column_pairs(frame))
    sides = _item_columns(frame, pairs, given)
    outcome = _outcome_columns(frame, pairs, sides, given, labelled)
    return {"first": sides.first, "second": sides.second, **outcome}


def comparisons_in(
    sheet: Sheet,
    given: Roles,
    outcomes: Outcomes,
    best: Any,
    notes: Notes,
    *,
    roles: Mapping[Hashable, Role] | None,
    respondent: Hashable | None,
    weights: Hashable | None,
    **options: Any,
) -> Comparisons:
    """Build comparisons from the ``given`` columns, and from those found for the other roles."""
    fixed = given_roles(sheet, roles, respondent, weights)
    of_role = {role: name for name, role in fixed.items()}
    if of_role.keys() & {"item", "answer"}:
        raise DataError("Name the items in first= and second=, and the outcome in winner=.")
    free = [name for name in sheet.frame if name not in fixed or name in given.values()]
    columns = match_columns(sheet.frame[free], given, outcomes is not None)
    options |= {"respondent": of_role.get("respondent"), "weights": of_role.get("weight")}
    data, outcomes = _comparisons(sheet.frame, dict(columns), outcomes, best, options)
    for option, name in reversed(columns.items()):
        role: Role = "item" if option in ("first", "second") else "answer"
        notes.uses[name] = role, option.replace("_", " ")
    notes.options |= columns | {"outcomes": outcomes, "drop_self": options["drop_self"] or None}
    unweighted = weights is None and "weight" not in of_role
    fixed = {name: role for name, role in fixed.items() if name not in notes.uses}
    reading = account(sheet, data, "a row a comparison", fixed, unweighted, notes)
    return replace(data, notes=(*notes.finish(), *data.notes), _reading=reading)


def _comparisons(
    frame: pd.DataFrame, roles: Roles, outcomes: Outcomes, best: Any, options: dict[str, Any]
) -> tuple[Comparisons, Outcomes]:
    named = {side: roles.pop(side) for side in ("first", "second")}
    sides = _item_columns(frame, list(_column_pairs(frame)), named)
    scored = bool(roles.keys() & {"score", "first_score"})
    if best is not None and not scored:
        raise DataError("best= applies to scores. Leave it out, or name them in first_score=.")
    if outcomes is not None and "winner" not in roles:
        raise DataError("outcomes= applies to a column of winners. Name it in winner=.")
    options |= named | roles
    if "score" in roles:
        scores = _split_scores(frame[options.pop("score")])
        frame = pd.concat([frame.drop(columns=[roles["score"]]), scores], axis=1)
        options["first_score"], options["second_score"] = scores.columns
    if scored:
        data = Comparisons.from_scores(frame, best=best or "high", **options)
    elif "first_wins" in roles:
        data = Comparisons.from_counts(frame, **options)
    else:
        if "winner" in roles and outcomes is None:
            outcomes = _side_labels(frame, roles["winner"], sides)
        data = Comparisons.from_frame(frame, outcomes=outcomes, **options)
    how = f", where the {'lower' if best == 'low' else 'higher'} score wins" * scored
    note = (
        f"Read {quote(sides.first)} against {quote(sides.second)}, decided by "
        f"{listing(roles.values())}{how}. The first outcome is {_first_outcome(data)}."
    )
    return replace(data, notes=(note, *data.notes)), outcomes


def _first_outcome(data: Comparisons) -> str:
    entries = data._entries
    sign = {1: ">", 0: "=", -1: "<"}[int(np.sign(entries.margin[0]))]
    return f"{data._items[entries.first[0]]} {sign} {data._items[entries.second[0]]}"


def _column_pairs(frame: pd.DataFrame) -> Iterator[ColumnPair]:
    named = {_ABBREVIATED.get(case_key(x)) or name_words(x): x for x in reversed(frame.columns)}
    for one, two in _SIDES:
        for words, name in named.items():
            for at in (at for at, word in enumerate(words) if word == one):
                before, after = words[:at], words[at + 1 :]
                if (other := named.get((*before, two, *after))) is not None:
                    yield ColumnPair(name, other, (one, two), "".join(before + after))


def _item_columns(frame: pd.DataFrame, pairs: list[ColumnPair], given: Roles) -> ColumnPair:
    first, second = given.get("first"), given.get("second")
    found = [own for own in pairs if first in (None, own.first) and second in (None, own.second)]
    if first is None and second is None:
        found = [own for own in found if _ITEM.fullmatch(own.rest)]
        # Names say more than numbers, and "home" and "away" may hold the goals.
        found.sort(
            key=lambda own: own[:2] != ("first", "second") and frame[own.first].dtype.kind != "O"
        )
    if found:
        return found[0]
    first, second = given.get("first", "first"), given.get("second", "second")
    for side, name in (("first", first), ("second", second)):
        if name not in frame.columns:
            raise DataError(
                f"Name the column of each comparison's {side} item with {side}="
                + Message("", ", or the outcome columns with --pairs")
                + f". The file has {listing(frame.columns)}."
            )
    turned = [own.sides[::-1] for own in pairs if own[:2] == (second, first)]
    return ColumnPair(first, second, turned[0] if turned else ("first", "second"), "")


def _outcome_columns(
    frame: pd.DataFrame, pairs: list[ColumnPair], sides: ColumnPair, given: Roles, labelled: bool
) -> Roles:
    kinds = [kind for kind in _KINDS if given.keys() & set(kind)]
    if len(kinds) > 1:
        one, two = (next(role for role in kind if role in given) for kind in kinds[:2])
        raise DataError(f"{one}= does not go with {two}=. Name one kind of outcome.")
    free = [name for name in frame.columns if name not in sides[:2]]
    # A side is spelt the same in all its columns, but for W and H.
    initials = tuple(word[0] for word in sides.sides)
    own = [pair for pair in pairs if pair.sides in (sides.sides, initials) and pair.first in free]
    own += [
        ColumnPair(pair.second, pair.first, sides.sides, pair.rest)
        for pair in pairs
        if pair.sides == sides.sides[::-1] and pair.first in free
    ]
    if kinds:
        roles = {role: given.get(role, role) for role in kinds[0]}
        return {role: x for role, x in roles.items() if role != "ties" or x in frame.columns}
    if "winner" in frame.columns:
        return {"winner": "winner"}
    if sides.sides in (("winner", "loser"), ("w", "l")):
        return {"winner": sides.first}
    winners = columns_called(free, _WINNERS)
    if labelled and winners:
        return {"winner": winners[0]}
    if "first_wins" in free:
        return {role: role for role in _KINDS[-1] if role != "ties" or role in free}
    if wins := [pair for pair in own if _WINS.fullmatch(pair.rest)]:
        drawn = zip(["ties"], columns_called(free, "ties draws winnertie"), strict=False)
        return {"first_wins": wins[0].first, "second_wins": wins[0].second, **dict(drawn)}
    if named := columns_called(free, "winner"):
        return {"winner": named[0]}
    scores = {pair[:2] for pair in own if _SCORE.fullmatch(pair.rest)}
    if len(scores) == 1:
        return dict(zip(("first_score", "second_score"), scores.pop(), strict=True))
    for name in columns_called(free, "score result ft fulltime finalscore"):
        cells = frame[name].dropna().iloc[:200].astype(str)
        if 2 * sum(bool(_TWO_SCORES.fullmatch(cell)) for cell in cells) > len(cells):
            return {"score": name}
    if winners and not scores:
        return {"winner": winners[0]}
    raise DataError(
        f"No outcome is clear among {listing(free, 12) or 'the columns'}. Name it in winner=, or "
        "the scores in first_score= and second_score=, or counts in first_wins= and second_wins=."
    )


def _side_labels(frame: pd.DataFrame, winner: Hashable, sides: ColumnPair) -> Outcomes:
    """Read ``H``, ``D``, ``A`` or ``left``, ``right`` as sides, unless an item has such a name."""
    if winner in sides[:2] or sides.sides == ("first", "second"):
        return None
    words = {"d": "tie", "x": "tie"}
    for word, side in zip(sides.sides, ("first", "second"), strict=True):
        words |= dict.fromkeys([word, f"{word} win", f"{word}_win"], side)
        if word in ("home", "away", "left", "right", "white", "black"):
            words[word[0]] = side
    labels = frame[winner].dropna().unique().tolist()
    keys = {label: case_key(label).removesuffix(".0") for label in labels}
    found = {label: words[key] for label, key in keys.items() if key in words}
    # With 0 among them, 1 may be the second side or a win for the first.
    if not found or "0" in keys.values():
        return None
    items = {case_key(item) for name in sides[:2] for item in frame[name].unique().tolist()}
    return found if items.isdisjoint(keys[label] for label in found) else None


def _split_scores(column: pd.Series) -> pd.DataFrame:
    codes, cells = pd.factorize(column)
    scores = np.full((len(cells) + 1, 2), np.nan)
    for at, cell in enumerate(cells.tolist()):
        if (match := _TWO_SCORES.fullmatch(str(cell))) is None:
            raise DataError(
                f"Row {quote(column.index[(codes == at).argmax()])}, column {quote(column.name)} "
                f"holds {quote(cell)}, which is not two scores such as 2-1. Correct it, or pass "
                f"missing=[{quote(cell)}] if the match was not played."
            )
        scores[at] = [0.5 if part in ("1/2", "½") else float(part) for part in match.groups()]
    names = [f"{column.name} ({side})" for side in ("first", "second")]
    return pd.DataFrame(scores[codes], index=column.index, columns=names)
