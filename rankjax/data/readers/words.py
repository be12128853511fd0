"""How people spell labels, missing values and ranks."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from itertools import takewhile

from rankjax.data.spelling import PLAIN_PUNCTUATION, label_key

SPREADSHEET_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#SPILL!"})
NEVER_LABELS = SPREADSHEET_ERRORS | {
    *("", ".", "N/A", "n/a", "#N/A", "#NULL!", "NULL", "null", "NaN", "nan", "<NA>", "\\N"),
}
"""Missing in any column."""
_MISSING_WORDS = {word.casefold() for word in NEVER_LABELS} | {
    *("na", "n.a.", "n.a", "none", "nil", "missing", "-", "--", "---", "–", "—", "?", ".."),
    *("...", "#na", "#nv", "k.a.", "n/d"),
}

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\u200b\u200e\u200f\u2060\ufeff\u00ad]")
ORDINALS = (
    *("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth"),
    *("tenth", "eleventh", "twelfth", "thirteenth", "fourteenth", "fifteenth"),
)
_ORDINAL = rf"(?P<word>{'|'.join(ORDINALS)})|(?P<digits>\d{{1,4}})"
ENDING = r"(?:st|nd|rd|th|er|re|ère|ème|e|o|a|°|\.)"
PLACE_WORD = (
    r"(?:rank(?:ing|ed)?|choice|place|pos(?:ition)?|pref(?:erence)?|priority|pick|order|top"
    r"|rang|platz|wahl|choix|classement|puesto|lugar|opción|keuze|scelta)"
)
_RANK = re.compile(
    rf"(?P<before>{PLACE_WORD} ?#?|#|no\. ?)?(?:{_ORDINAL})(?:[.,]0+)?(?P<ending>{ENDING})?"
    rf"(?P<after> ?{PLACE_WORD}| most [^\d]+)?(?P<gloss> ?[-–:=] ?[^\d ].*| ?\([^\d].*\))?"
)
_WORTH = r"(?:points?|pts?|pkt|punkte?|puntos?|punt[io]|punten|marks?|votes?|stars?)"
POINTS = re.compile(
    rf"(?:worth )?(?<![\d.])\d+(?:[.,]\d+)?[ _-]?(?:{_WORTH}(?![a-z])|%)"
    rf"|(?<![a-z])(?:{_WORTH}|score|weight) ?[:=] ?\d+|(?<![a-z\d])[x×] ?\d+(?=\))"
)
"""What a position is worth, as in ``1st choice (3 points)``."""
PLACE_NAME = re.compile(rf"(?<![a-z]){PLACE_WORD}(?![a-z])")
_JOINS = re.compile(r" ?[/|&+;,] ?| and | ")
_RUNNING_WORDS = re.compile(r"\S+ [a-z]\S* \S|\S+ \S+ [a-z]")


def tidy(text: str) -> str:
    """Drop invisible characters, compose accents, and reduce each run of spaces to one."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())


def means_missing(text: str) -> bool:
    """Whether a tidy cell means "missing" when it stands among numbers."""
    return text.casefold() in _MISSING_WORDS


def read_rank(text: str) -> tuple[int, bool] | None:
    """Read ``2``, ``2nd choice`` or ``1 (best)``; say too whether the words call it a rank."""
    text = unicodedata.normalize("NFKC", text).casefold()
    match = _RANK.fullmatch(text)
    if match is None and text[-1:] in ")st" and (worth := POINTS.search(text)):
        match = _RANK.fullmatch(text[: worth.start()].rstrip(" (-–:="))
    if match is None:
        return None
    return _number(match), any(match[part] for part in ("before", "word", "ending", "after"))


def split_shared(texts: list[str], separators: tuple[str, ...]) -> tuple[str, list[str]]:
    """Split off the question that all texts start with, and a last part that all repeat."""
    plain = [text.translate(PLAIN_PUNCTUATION) for text in texts]
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*plain, strict=False))
    shared = "".join(letters[0] for letters in alike)
    for separator in separators:
        question, found, _ = shared.rpartition(separator)
        items = [text[len(question) + len(found) :].strip() for text in texts]
        if found and len(texts) > 1 and all(items):
            if len({item.rpartition(" - ")[2] for item in items}) == 1:
                items = [item.rpartition(" - ")[0] or item for item in items]
            return question.strip(), items
    return "", texts


def joined_labels(text: str, known: Collection[str]) -> bool:
    """Whether a label is two or more ``known`` ones, with a mark, "and" or a space between."""
    for join in _JOINS.finditer(text[:300]):
        rest = text[join.end() :]
        if label_key(text[: join.start()]) in known and (
            label_key(rest) in known or (rest.count(" ") < 12 and joined_labels(rest, known))
        ):
            return True
    return False


def is_prose(uses: Mapping[str, int]) -> bool:
    """Whether labels are free text. Items may be sentences too, but then they recur."""
    once = [text for text, count in uses.items() if count == 1]
    sentences = sum(bool(_RUNNING_WORDS.search(text[:200])) for text in once)
    return 2 * len(once) > len(uses) and sentences > max(1, len(uses) / 4)


def _number(match: re.Match[str]) -> int:
    return ORDINALS.index(match["word"]) + 1 if match["word"] else int(match["digits"])
