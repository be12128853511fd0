"""Where a block of rankings must end: at a survey tool's own columns, and at the next question."""

import re
from collections import defaultdict
from collections.abc import Hashable

from rankjax.data.readers.records import Sheet
from rankjax.data.readers.words import PLACE_NAME

_OWN = re.compile(
    r"(start|end|recorded|submit)date|date(submitted|started|lastaction|stamp)|ipaddr(ess)?"
    r"|(response|respondent|collector|network)id|durationinseconds|recipient(first|last)name"
    r"|recipientemail|external(data)?reference|location(latitude|longitude|accuracy)|distributionchannel"
    r"|userlanguage|lastpage|startlanguage|refurl|(completion|lastmodified|submission)time"
    r"|versmaxdiff|timestamp|castvoterecord|ballotstyle|tabulator(id|num)|responsetype|responseset"
)
_OWN_PREFIX = re.compile(r"sys_|Q_(Re|Total|URL|Data|Ballot|Straight|Unans|Terminate)|redcap_")
# These can be items too, so they count only beside one of the others.
_OWN_IF_EXPORTED = re.compile(r"status|progress|finished|seed|id|token|starttime|customdata\d*")
_CODE = re.compile(r"((?:\d+_)?(?:G\d+)?Q(?:ID)?\d+(?:\.\d+)?)(.*)", re.IGNORECASE | re.DOTALL)
_OWN_QUESTION = re.compile(r"\?$|^Q\d+[.:)]? ", re.IGNORECASE)


def own_columns(sheet: Sheet) -> set[Hashable]:
    """Return the columns in which a survey tool records the response, and not an answer."""
    keys = {
        name: re.sub(r"[\W_]+", "", str(name).casefold())
        for name in sheet.frame.columns
        if name not in sheet.parts
    }
    own = {
        name for name, key in keys.items() if _OWN.fullmatch(key) or _OWN_PREFIX.match(str(name))
    }
    if sheet.tool or len(own) > 1:
        # The tools put these before the first question.
        for name in sheet.frame.columns:
            if name not in own and not _OWN_IF_EXPORTED.fullmatch(keys.get(name, "")):
                break
            own.add(name)
    anywhere = ["finished", *["status", "progress"] * (sheet.tool == "Qualtrics" or len(own) > 2)]
    return own | {name for name, key in keys.items() if own and key in anywhere}


def by_question(sheet: Sheet, names: list[Hashable]) -> list[list[Hashable]]:
    """Split the columns by their question, as far as the file says which that is."""
    exported = bool(sheet.tool) or len(own_columns(sheet)) > 1
    groups = defaultdict(list)
    for name in names:
        groups[_question(sheet, name, exported)].append(name)
    return list(groups.values())


def _question(sheet: Sheet, name: Hashable, exported: bool) -> Hashable:
    """Return a key that is equal for columns that may belong together."""
    if part := sheet.parts.get(name):
        code = _CODE.match(part.item)
        return part.question, part.code, code and code[2] and code[1].casefold()
    alias = sheet.aliases.get(name, "")
    text = f"{name} {alias}"
    code = _CODE.match(str(name))
    if code and re.match(r"[_.\[-]\w|[a-z]\d*$", code[2]):
        return code[1].casefold()
    # "Your rank for parks?" and "Your rank for schools?" ask for one ranking.
    if re.search(r"(?<![a-z])rank", text.casefold()) or PLACE_NAME.match(str(name).casefold()):
        return None
    if "?" in alias or re.search(r"\?\W+\w", str(name)):
        return (alias if "?" in alias else str(name)).partition("?")[0]
    if sheet.tool:  # Qualtrics repeats the name of embedded data, which belong to no question
        return None if alias == name else (name,)
    return (name,) if exported and (code or "?" in str(name)) else None


def are_questions(names: list[Hashable]) -> bool:
    """Whether most names are questions of their own. One item's name may well look like one."""
    asked = [name for name in map(str, names) if _OWN_QUESTION.search(name)]
    return 2 * sum("rank" not in name.casefold() for name in asked) > len(names)
