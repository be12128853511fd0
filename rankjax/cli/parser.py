"""The subcommands and their help. Nothing here imports JAX or pandas."""

import argparse
import re
import textwrap
from collections.abc import Callable
from typing import Any, NoReturn

from rankjax import __version__
from rankjax.cli import flags
from rankjax.cli.console import complain, show
from rankjax.cli.flags import COLUMN, COLUMNS, COUNT, LIST, NAMES, NUMBER, OFF, SWITCH
from rankjax.cli.values import option_word

_SUBCOMMANDS = {
    "demo": ("fit a simulated survey, offline, and save its plots", ["", "--out plots"]),
    "inspect": (
        "show how a file is read: each column's role, the counts and the first answers",
        ["export.csv", "choices.csv --roles situation=task open=shown"],
    ),
    "fit": (
        "fit a model of rankings, with covariates and latent classes",
        [
            'survey.csv --formula "age + sex" --classes 1:6',
            "top3.xlsx --unranked below --model plackett_luce --out results",
            "maxdiff.csv --respondent id --task set --choice pick --classes 3",
        ],
    ),
    "pairs": (
        "fit the Bradley-Terry model to paired comparisons",
        [
            "games.csv --first home --second away --winner winner --order-effect",
            "totals.csv --first a --second b --first-wins a_wins --second-wins b_wins",
        ],
    ),
    "mean-ranks": (
        "estimate mean ranks by group, and fit a linear model to them",
        ["survey.csv --by sex age", 'survey.csv --formula "sex + age" --weights pw'],
    ),
    "rank-test": (
        "run the Friedman, extreme rank sum and multiple range tests",
        [
            "survey.csv",
            "scores.csv --block dataset --no-ascending --method nemenyi",
            "long.csv --block judge --treatment wine --value rank",
        ],
    ),
    "scale": (
        "recover a basic space from a table of scales or a Poole control file",
        [
            "issues.csv --dims 3 --missing 0 8 9",
            "placements.csv --aldrich-mckelvey --self-placement Self --left Carter",
            "BLACKB.CTL --out results",
        ],
    ),
    "score": (
        "score the categories of an outcome so that a regression explains them best",
        ['work.csv --formula "work ~ income + children"'],
    ),
    "estimate": (
        "estimate survey totals, means, proportions, ratios and quantiles",
        [
            "schools.csv --mean score --total pupils --weights pw --clusters district",
            "poll.csv --proportion vote --by sex --rake margins.csv --replicate jackknife",
        ],
    ),
}
_LISTS = "Separate the names of a list by spaces or commas, and put FILE before the flags."
# The library's names for what several flags, or one value of a flag, choose.
_CHOSEN_BY = {
    "design": "the design flags",
    "fit_pattern": "--model pattern",
    "fit_plackett_luce": "--model plackett_luce",
    "basic_space_transpose": "--transpose",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working as soon as a flag with the same start was added.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)
        # Before Python 3.14, codes such as -99,-98 or -1=second would be taken for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        complain("error", f"{message}. See {self.prog} --help.")
        raise SystemExit(2)

    def print_help(self, file: Any = None) -> None:
        if file is None:
            show(self.format_help().rstrip())
        else:
            super().print_help(file)


class _Version(argparse.Action):
    def __call__(self, *_: object, **__: object) -> NoReturn:
        show(f"rankjax {__version__}")
        raise SystemExit(0)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    examples = [f"{name} {lines[0]}" for name, (_, lines) in _SUBCOMMANDS.items()]
    parser = _Parser(
        prog="rankjax",
        description="Statistics of rankings, preferences and survey scales.",
        epilog=f"{_examples(examples)}\n\nrankjax COMMAND --help lists a command's flags.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    own_flags = {
        "inspect": _inspect,
        "fit": _fit,
        "pairs": _pairs,
        "mean-ranks": _mean_ranks,
        "rank-test": _rank_test,
        "scale": _scale,
        "score": _score,
        "estimate": _estimate,
    }
    for name, (purpose, lines) in _SUBCOMMANDS.items():
        about = textwrap.fill(f"{purpose[0].upper()}{purpose[1:]}.", 79)
        command = commands.add_parser(
            name,
            prog=f"rankjax {name}",
            help=purpose,
            usage=f"%(prog)s {'FILE ' if name in own_flags else ''}[flags]",
            description=f"{about}\n\n{_examples([f'{name} {line}' for line in lines])}",
            epilog=_LISTS if name in own_flags else None,
        )
        if name in own_flags:
            kinds = "CSV, Excel, JSON, SPSS, Stata, SAS, Parquet or a survey tool's export"
            ranked = "; or PrefLib or BLT" * (name in ("inspect", "fit", "mean-ranks", "rank-test"))
            command.add_argument("file", metavar="FILE", help=kinds + ranked)
            own_flags[name](command)
            flags.add_reading(command)
        if name != "inspect":
            if name in own_flags:
                flags.add_design(command)
            flags.add_running(command, out="rankjax-demo" if name == "demo" else None)
        command.set_defaults(flags=_flags_by_option(command))
    return parser


def _examples(lines: list[str]) -> str:
    return "\n".join(["examples:", *(f"  rankjax {line}".rstrip() for line in lines)])


def _flags_by_option(command: argparse.ArgumentParser) -> dict[str, str]:
    actions = [action for action in reversed(command._actions) if action.option_strings]
    found = {action.dest: action.option_strings[0] for action in actions}
    # Outside a design, the library's weights are frequencies.
    return found | _CHOSEN_BY | ({"weights": "--counts"} if "counts" in found else {})


def _inspect(parser: argparse.ArgumentParser) -> None:
    flags.add_rankings(parser)
    _add_sides(parser.add_argument_group("paired comparisons").add_argument)
    add = parser.add_argument_group("weights and output").add_argument
    add("--counts", **COLUMN, help="frequencies: a row with 2 counts as two rows")
    add("--no-weights", **SWITCH, help="confirm that a column such as n is no weight")
    add("--json", **SWITCH, help="print the reading as JSON, and nothing else")


def _fit(parser: argparse.ArgumentParser) -> None:
    add = flags.add_preference(parser).add_argument
    models = ["pattern", "plackett_luce", "best_worst", "sequential", "joint", "marginal"]
    usual = "pattern or plackett_luce; for best-worst files, sequential, joint or marginal"
    add("--model", type=option_word, choices=models, metavar="NAME", help=usual)
    flags.add_rankings(parser, designs=True)


def _pairs(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a row a comparison", "Usual names are detected.").add_argument
    _add_sides(add)
    add("--first-share", **COLUMN, help="in place of --winner, the first item's share of the win")
    add("--first-score", **COLUMN, help="or the first item's score; equal scores are a tie")
    add("--second-score", **COLUMN, help="the second item's score")
    add("--score", **COLUMN, help="or both scores in one column, as in 2-1")
    add("--best", choices=["low", "high"], help="which score wins (high)")
    add(
        "--respondent",
        **COLUMN,
        help="who judged; standard errors are then clustered by respondent",
    )
    add("--items", **NAMES, help="all items, in the order to report them")
    flags.add_roles(add)
    add = parser.add_argument_group("a row a pair").add_argument
    add("--first-wins", **COLUMN, help="how often the first item won")
    add("--second-wins", **COLUMN, help="how often the second item won")
    add("--ties", **COLUMN, help="how often neither won")
    add = parser.add_argument_group("a row a respondent").add_argument
    order = "COLUMN=FIRST:SECOND, or columns in the order (1,2) (1,3) (2,3) ... of --items"
    add("--pairs", **COLUMNS, help=f"the outcome columns: {order}")
    add = flags.add_preference(parser).add_argument
    add("--order-effect", **SWITCH, help="estimate the first item's advantage")
    add("--match-formula", metavar="FORMULA", help="covariates of the first item's advantage")


def _add_sides(add: Callable[..., argparse.Action]) -> None:
    add("--first", **COLUMN, help="the first item: at home, or shown first (first)")
    add("--second", **COLUMN, help="the second item (second)")
    add("--winner", **COLUMN, help="the winning item or side, or tie (winner)")
    meanings = "what other outcomes mean, such as H=first A=second D=tie"
    add("--outcomes", **LIST, metavar="LABEL=SIDE", help=meanings)
    add("--drop-self", **SWITCH, help="leave out the rows that compare an item with itself")


def _mean_ranks(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("groups and model").add_argument
    add("--by", **COLUMNS, help="the columns that form the groups (those of --formula)")
    add("--formula", help='a linear model of the groups\' mean ranks, such as "sex + age"')
    pooled = "give the pooled covariance to all groups, or to those whose own is singular"
    add("--pool", nargs="?", const="all", choices=["all", "singular"], help=pooled)
    flags.add_leaderboard(parser.add_argument_group("ranks"))
    flags.add_rankings(parser, designs=True)


def _rank_test(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tests", "They take --counts, but no design.").add_argument
    tests = "friedman, extreme-rank-sums or multiple-range (all three)"
    add("--tests", **LIST, metavar="TEST", help=tests)
    add("--alpha", **NUMBER, help="the significance level (0.05)")
    add("--method", choices=["duncan", "nemenyi"], help="of the multiple range test (duncan)")
    add("--correct-ties", **SWITCH, help="allow for ties in the multiple range test")
    add("--tails", choices=["auto", "exact", "normal"], help="of the extreme rank sums (auto)")
    add("--drop-incomplete", **SWITCH, help="leave out blocks with a missing cell")
    about = "With one of these, FILE holds measurements, which are ranked within each block."
    add = parser.add_argument_group("blocks and treatments", about).add_argument
    any_number: dict[str, Any] = COLUMNS | {"nargs": "*"}
    add("--columns", **any_number, help="the treatments; all if none is named")
    add("--block", **COLUMNS, help="the columns that label the blocks")
    add("--treatment", **COLUMN, help="a long table's treatment names")
    add("--value", **COLUMN, help="a long table's values")
    add("--no-ascending", dest="ascending", **OFF, help="give rank 1 to the largest value")
    flags.add_rankings(parser, designs=True)


def _scale(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model")
    add = group.add_mutually_exclusive_group().add_argument
    add("--transpose", **SWITCH, help="locate the stimuli that respondents place on one scale")
    add("--aldrich-mckelvey", **SWITCH, help="put stimuli and respondents on one scale")
    add("--control", **SWITCH, help="FILE is a control file (by default this is detected)")
    add = group.add_argument
    add("--data", metavar="FILE", help="the data file, in place of the one a control file names")
    add("--items", **COLUMNS, help="the columns to scale (all that the design does not use)")
    add("--dims", **COUNT, help="the most dimensions (2; with --transpose, 1)")
    add("--min-answers", **COUNT, help="the answers that a respondent needs (dims + 2)")
    how = "how to fit (poole); --aldrich-mckelvey is classic, or shrunk to allow gaps"
    add("--method", choices=["poole", "converged", "shrunk", "classic"], help=how)
    add("--left", **COLUMNS, help="an item that is to be negative, for each dimension")
    add("--self-placement", **COLUMN, help="for Aldrich-McKelvey, the respondents' own positions")
    add("--weight-kind", choices=["counts", "sampling"], help="what fractional --counts are")
    add("--draws", **COUNT, help="print bootstrap standard errors from this many draws")
    add("--seed", **COUNT, help="the seed of those draws (0)")
    flags.add_iteration(group)


def _score(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("model")
    add = group.add_argument
    add("--formula", required=True, help='the regression, such as "work ~ income + children"')
    add("--method", choices=["eigen", "oqdv", "iterated"], help="how to find scores (eigen)")
    add("--anchors", **NAMES, help="the two categories that score 0 and 1")
    flags.add_iteration(group)


def _estimate(parser: argparse.ArgumentParser) -> None:
    about = "Give any of these; with none, the design itself is described."
    add = parser.add_argument_group("estimates", about).add_argument
    add("--total", **COLUMNS, help="totals of numeric columns")
    add("--mean", **COLUMNS, help="means of numeric columns")
    add("--count", **COLUMNS, help="the population at each level of some columns")
    add("--proportion", **COLUMNS, help="the share at each level of some columns")
    ratio = "one column's total over another's; may be repeated"
    add("--ratio", action="append", nargs=2, metavar=("TOP", "BOTTOM"), help=ratio)
    intervals = ["auto", "logit", "beta", "wald"]
    add("--interval", choices=intervals, help="of proportions (auto: within 0 and 1)")
    add("--quantile", **COLUMNS, help="quantiles of numeric columns")
    add("--at", type=float, nargs="+", metavar="SHARE", help="which quantiles (0.5)")
    add("--rank-test", **COLUMNS, help="test that these columns rank alike in the groups of --by")
    scores = ["wilcoxon", "median", "van_der_waerden"]
    add("--rank-scores", type=option_word, choices=scores, help="of that test (wilcoxon)")
    add("--by", **COLUMNS, help="estimate in each domain of these columns")
