"""The headers of survey tools, which spread a question over several columns and rows."""

import re
from collections import Counter, defaultdict

from rankjax.data.readers.numbers import is_number
from rankjax.data.readers.records import Header, Part, Tag
from rankjax.data.readers.words import split_shared
from rankjax.data.spelling import label_key

Row = list[str]

_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']\s*:\s*["']([^"']*)""")
_DEFAULT_CODE = re.compile(r"(\d+_)?(Q|QID|V)\d[\w.#]*", re.IGNORECASE)
_CHOICE_NUMBER = re.compile(r"[_-]x*\d+(?=\D*$)")
_QUALTRICS_FIELDS = {"startdate", "enddate", "responseid", "recordeddate"}
_SINGLE_ANSWER = {"", "response", "open-endedresponse"}
_BRACKETED = re.compile(r"(.*?) ?\[((?:[^\[\]]|\[[^\[\]]*\])+)\]")
DISPLAY_ORDER = re.compile(r"_DO(_|$)|^DO-|(?i:Display[ _]?Order|^q\d+_do(_|$))")
"""Qualtrics columns that record a random order of display, which looks just like a ranking."""


def survey_header(rows: list[Row], names_row: int | None) -> Header | None:
    """Recognise Qualtrics, SurveyMonkey or Dominion; ``names_row`` picks one of Qualtrics' rows."""
    filled = [at for at, row in enumerate(rows[:40]) if any(row)]
    for at in filled[2:4] if names_row is None else ():
        if label_key(rows[at][0]) == "cvrnumber" and not rows[at - 1][0] and any(rows[at - 2][1:]):
            return _dominion(rows[at - 2], rows[at - 1], rows[at], at + 1)
    for upper, lower, third in zip(filled, filled[1:], [*filled[2:], None], strict=False):
        ids = [] if third is None else [_import_id(cell) for cell in rows[third]]
        pairs = list(zip(rows[upper], rows[lower], strict=True))
        if names_row in (None, upper, lower) and (any(ids) or _repeats_fields(pairs)):
            start = (third if third is not None and any(ids) else lower) + 1
            chosen = None if names_row is None else rows[names_row]
            return _qualtrics(rows[upper], rows[lower], ids, chosen, start)
        if names_row is None and _is_surveymonkey(pairs):
            return stacked_header([rows[upper], rows[lower]], lower + 1, "SurveyMonkey")
    return None


def stacked_header(rows: list[Row], start: int, tool: str = "") -> Header:
    """Join rows of questions, each written once over its columns, with a row of items."""
    names, parts = [], {}
    spans = [""] * (len(rows) - 1)
    for column, (*above, item) in enumerate(zip(*rows, strict=True)):
        spans = [cell or (span if item else "") for cell, span in zip(above, spans, strict=True)]
        question = " ".join(filter(None, spans))
        if not question or label_key(item) in _SINGLE_ANSWER:
            names.append(question or item)
            continue
        names.append(f"{question} [{item}]")
        opened = max((at for at in range(column + 1) if rows[-2][at]), default=0)
        # A question that is asked twice is two questions.
        code = f"column {opened + 1}" if "" in rows[-2][opened : opened + 2] else ""
        parts[column] = Part(question, item, code)
    return Header(names=names, start=start, parts=parts, tool=tool)


def bracketed_parts(names: list[str]) -> dict[int, Part]:
    """Split the ``Question [item]`` names of Google Forms and LimeSurvey."""
    parts = {}
    asked: Counter[str] = Counter()
    for column, name in enumerate(names):
        if len(name) < 2000 and (match := _BRACKETED.fullmatch(name)):
            asked[name] += 1
            parts[column] = Part(match[1], match[2], f"repeat {asked[name]}" * (asked[name] > 1))
    return parts


def _dominion(contests: Row, candidates: Row, fields: Row, start: int) -> Header:
    """Cast vote records name a contest, a candidate, and then a party or a field of the ballot."""
    names = [
        f"{contest.partition(' (')[0]}: {candidate}" if candidate else field
        for contest, candidate, field in zip(contests, candidates, fields, strict=True)
    ]
    return Header(names=names, start=start, tool="Dominion")


def _import_id(cell: str) -> str:
    match = _IMPORT_ID.match(cell)
    return match[1] if match else ""


def _repeats_fields(pairs: list[tuple[str, str]]) -> bool:
    """Qualtrics workbooks and older exports have the codes and texts, but no import row."""
    if any(is_number(text) for _, text in pairs):
        return False
    return any(
        label_key(text) in _QUALTRICS_FIELDS
        and (label_key(code) == label_key(text) or _DEFAULT_CODE.fullmatch(code))
        for code, text in pairs
    ) and any(code != text for code, text in pairs)


def _is_surveymonkey(pairs: list[tuple[str, str]]) -> bool:
    no_id = any(label_key(top).replace("_", "") == "respondentid" and not low for top, low in pairs)
    marked = any(top and low and label_key(low) in _SINGLE_ANSWER for top, low in pairs)
    spanned = any(low and not top for top, low in pairs)
    return (no_id and (marked or spanned)) or (marked and spanned and not pairs[0][1])


def _qualtrics(codes: Row, texts: Row, ids: Row, chosen: Row | None, start: int) -> Header:
    uses = Counter(texts)
    # A code that the author chose ("age") is a better name than the question; "Q4" is not.
    names = chosen or [
        text if text and uses[text] == 1 and (not code or _DEFAULT_CODE.fullmatch(code)) else code
        for code, text in zip(codes, texts, strict=True)
    ]
    questions = defaultdict(list)
    for column, code in enumerate(codes):
        key, found = _CHOICE_NUMBER.subn("_#", ids[column] if any(ids) else code)
        if found:
            questions[key].append(column)
    parts: dict[int, Part] = {}
    for columns in questions.values():
        question, items = split_shared([texts[at] or codes[at] for at in columns], (" - ", "-"))
        code = _CHOICE_NUMBER.sub("", codes[columns[0]])
        parts |= {at: Part(question, item, code) for at, item in zip(columns, items, strict=True)}
    aliases = {at: code if code != names[at] else texts[at] for at, code in enumerate(codes)}
    tags = {at: Tag(code, texts[at], ids[at] if ids else "") for at, code in enumerate(codes)}
    return Header(
        names=names, start=start, parts=parts, aliases=aliases, tags=tags, tool="Qualtrics"
    )
