"""Put the library's messages in the command's words: ``ties='equal'`` is ``--ties equal``."""

import ast
import re
import shlex
import traceback
from collections.abc import Mapping
from typing import Any

_STRING = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_VALUE = (
    rf"{_STRING}|\[(?:{_STRING}|[^\]])*\]|\{{(?:{_STRING}|[^}}])*\}}|\([^()]*\)"
    r"|True|False|None|\.\.\.|-?\d+(?:\.\d+)?(?:e-?\d+)?"
)
# Quoted text comes from the user's file, so it is matched first and left alone.
_OPTION = re.compile(
    rf"(?<!\w){_STRING}"
    rf"|(?<![\w.-])(?P<name>[a-z_]+)=(?P<value>{_VALUE})?"
    r"|(?<![\w./\\-])(?P<bare>[a-z]+_[a-z_]+)\b(?![(.]\w)|^(?P<first>[a-z]+)(?= must )"
)
_ARGUMENT = re.compile(rf", ([a-z_]+)=({_VALUE})")
_CALL = re.compile(rf"(?:call )?read_rankings\(path((?:, [a-z_]+=(?:{_VALUE}))*)\)")

# The same word is another option when a design, a deviance table or a test complains.
_BY_ORIGIN = {
    "rankjax.survey": {
        "weights": "--weights",
        "method": "--replicate",
        "seed": "--replicate-seed",
        "scale": "--replicate-scale",
        "total": "--rake-total",
        "bounds": "--rake-bounds",
        "max_iterations": "--rake-max-iterations",
        "tolerance": "--rake-tolerance",
    },
    "rankjax.survey.calibration": {
        "total": "--calibrate-total",
        "method": "--calibrate-method",
        "bounds": "--calibrate-bounds",
    },
    "rankjax.survey.trimming": {name: f"--trim-{name}" for name in ("upper", "lower", "relative")},
    "rankjax.survey.quantiles": {"quantiles": "--at"},
    "rankjax.cli.tasks": {"best": "--best-columns", "worst": "--worst-columns"},
    "rankjax.preference": {"strata": "--table-strata"},
    "rankjax.rank_tests.blocks": {"items": "--columns"},
    "rankjax.rank_tests.extremes": {"method": "--tails"},
    "rankjax.rank_tests.tails": {"method": "--tails"},
}
_PHRASES = {
    rf"weights=({_STRING})\s+to\s+weight\s+by\s+it,\s+or\s+weights=False": (
        r"counts=\1 if it holds frequencies, --weights if sampling weights, or --no-weights"
    ),
    r"(?:design\.)?replicate\('(\w+)',\s+fay=([\d.]+)\)": r"--replicate \1 --fay \2",
    r"(?:design\.)?replicate\('(\w+)'\)": r"--replicate \1",
    r"replicates=frame\.filter\([^)]*\)": "--replicate-weights 'repwt*'",
    r"read_table\(path\) to Rankings\.from_ratings": "--layout ratings",
    r"Rankings\.from_ratings": "--layout ratings",
    r"design\.replicate\(\)": "--replicate",
    r"design=rankjax\.Design\(frame, weights=\.\.\.\)": "--weights",
    r"linearise with errors='cr2'": "pass --cr2",
    r"bounds=\(0, None\) or\s+method='raking'": "--calibrate-method raking",
    r"rankjax\.mean_ranks\(\.\.\.\)\.indifference\(\)|(?<=, )mean_ranks(?=,)": "rankjax mean-ranks",
    r"leave groups or items out with \.select\(\)": "use fewer groups or items",
    r"such items out with \.select\(items=\.\.\.\)": "such items out of the file",
    r" Call \.cat\.remove_unused_categories\(\) to silence this\.": "",
    r"Pick groups with where=.*": "Use fewer groups.",
    r"Call one of these": "The choices are",
    r", or those of choices in Rankings\.from_best_worst": ", or --choice",
    r"the columns in Rankings\.from_long": "the columns with --respondent, --item and --rank",
    r"the picks in Rankings\.from_best_worst": "the picks in --best-columns and --worst-columns",
    r"(item with (?:first|second)=)\.": r"\1, or the outcome columns with --pairs.",
    r"read the file with read_comparisons": "use rankjax pairs",
    r"Read it with read_rankings": "Use it with fit, mean-ranks or rank-test",
    r"the columns of read_table\(path\) and call Rankings\.from_ranks": "them in the file",
    r"fit_pattern \(or model='pattern'\)|\bfit_pattern\b": "--model pattern",
    r"\bfit_plackett_luce\b": "--model plackett_luce",
    r", or build the data with Rankings\.from_best_worst": ", or --layout best_worst",
    r"pass the design to fit_mixture": "pass them with that one number as --classes",
    r"\bbasic_space_transpose\b": "--transpose",
    r"respondent= when you build the Comparisons": "--respondent",
    r"(sampling\s+weights(?:,\s+pass|\s+through)\s+)design=": r"\1--weights",
    r"\bdesign=": "the design flags",
}


def explain(error: BaseException, flags: Mapping[str, str]) -> str:
    """Return an error's message, with the flags that its options have where it was raised."""
    renamed = dict(flags)
    for frame, _ in traceback.walk_tb(error.__traceback__):
        for origin, words in _BY_ORIGIN.items():
            if frame.f_globals.get("__name__", "").startswith(origin):
                renamed = {**flags, **words}
    return in_flags(str(error), renamed)


def in_flags(message: str, flags: Mapping[str, str]) -> str:
    """Rewrite each option that has a flag; ``flags`` maps the options' names to their flags."""
    message = _CALL.sub(lambda call: "pass " * (call[0][0] == "c") + _spaced(call[1]), message)
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)

    def rewrite(found: re.Match[str]) -> str:
        flag = flags.get(found["name"] or found["bare"] or found["first"] or "")
        return found[0] if flag is None else _spelled(flag, found["value"])

    return _OPTION.sub(rewrite, message)


def as_flags(arguments: str, flags: Mapping[str, str]) -> str:
    """Write ``, name=value`` and so on as a command's flags."""

    def rewrite(found: re.Match[str]) -> str:
        if found[1] == "weights" and found[2] == "False":
            return " --no-weights"
        return " " + _spelled(flags.get(found[1], f"--{found[1].replace('_', '-')}"), found[2])

    return _ARGUMENT.sub(rewrite, arguments).lstrip()


def _spaced(arguments: str) -> str:
    return _ARGUMENT.sub(r" \1=\2", arguments).lstrip()


def _spelled(flag: str, source: str | None) -> str:
    if source is None:
        return flag
    try:
        value = ast.literal_eval(" ".join(source.split("\n")))
    except (ValueError, SyntaxError):
        if sides := re.match(rf"\{{({_VALUE}): 'first' or", source):
            return f"{flag} {shlex.quote(f'{ast.literal_eval(sides[1])}=first')} (or second, tie)"
        if marks := re.match(rf"\{{({_VALUE}): 'best' or", source):
            return f"{flag} {shlex.quote(f'{ast.literal_eval(marks[1])}=best')} (or worst, neither)"
        return f"{flag} {source}"
    if isinstance(value, bool):
        opposite = f"--{flag[5:]}" if flag.startswith("--no-") else f"--no-{flag[2:]}"
        return flag if value != flag.startswith("--no-") else opposite
    if isinstance(value, dict):
        value = [f"{key}={','.join(map(_word, _listed(each)))}" for key, each in value.items()]
    words = [_word(each) for each in _listed(value)]
    if flag in ("--items", "--positions", "--text"):  # these split at commas
        words = [re.sub(r",(?! )", r"\\,", word) for word in words]
    return " ".join([flag, *map(shlex.quote, words)])


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _word(value: Any) -> str:
    return "..." if value is ... else "tab" if value == "\t" else str(value)
