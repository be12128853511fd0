"""The groups of flags that several subcommands share. A flag that is not typed is None."""

import argparse
from collections.abc import Callable
from typing import Any

from rankjax.cli.values import Words, number_or_text, option_word, whole_numbers

SWITCH: dict[str, Any] = {"action": "store_true", "default": None}
OFF: dict[str, Any] = {"action": "store_false", "default": None}
LIST: dict[str, Any] = {"action": Words, "nargs": "+"}
NAMES: dict[str, Any] = LIST | {"metavar": "NAME"}
COLUMNS: dict[str, Any] = LIST | {"metavar": "COLUMN"}
COLUMN: dict[str, Any] = {"metavar": "COLUMN"}
COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
NUMBER: dict[str, Any] = {"type": float, "metavar": "X"}

TABLE_SHAPE = (
    "delimiter",
    "decimal",
    "sheet",
    "orient",
    "header",
    "skip_rows",
    "text",
    "value_labels",
)
READING = ("encoding", "missing", "merge_labels", *TABLE_SHAPE)
_TASK_DESIGN = ("task_design", "version", "picks")
BEST_WORST = ("choice", "choices", "best_columns", "worst_columns", "shown", *_TASK_DESIGN)
TASKS = ("task", "item", "rank", *BEST_WORST)
_LAYOUT = ("items", "positions", "layout", "question", "unranked", "ties", "best", "scale")
RANKING = (*_LAYOUT, "respondent", "ballot_rules", "roles", *TASKS)
SAMPLING = ("strata", "clusters", "stages", "population_size", "single_cluster", "cr2")
RAKING = ("rake_total", "rake_bounds", "rake_max_iterations", "rake_tolerance")
CALIBRATION = ("calibrate_total", "calibrate_method", "calibrate_bounds")
TRIMMING = ("trim_upper", "trim_lower", "trim_relative")
ADJUSTMENTS = ("rake", *RAKING, "calibrate", *CALIBRATION, *TRIMMING)
MADE_REPLICATES = ("replicates", "form", "replicate_seed", "rerake")
PUBLISHED_REPLICATES = ("replicate_scale", "multipliers", "df")
REPLICATION = ("replicate_weights", "fay", "center", *MADE_REPLICATES, *PUBLISHED_REPLICATES)
DESIGN = ("weights", *SAMPLING, *ADJUSTMENTS, "replicate", *REPLICATION)

_REPLICATE_METHODS = ["jackknife", "brr", "random_groups", "bootstrap"]
_REPLICATE_METHODS += ["paired_jackknife", "successive_difference"]


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the options of ``read_table``."""
    about = "Needed only if the file is ambiguous, and then the message names the flag."
    add = parser.add_argument_group("reading the file", about).add_argument
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1250")
    add("--delimiter", metavar="CHARACTER", help="the character between cells, or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", type=number_or_text, help="a worksheet's name, or its number from 1")
    add("--orient", choices=["columns", "index"], help="what the outer keys of nested JSON name")
    rows: dict[str, Any] = {"type": whole_numbers, "nargs": "+", "metavar": "ROW"}
    add("--header", **rows, help="the row or rows of column names, from 1; 0 for none")
    add("--skip-rows", **rows, help="rows to leave out, such as 2 or 2:4")
    codes = "codes for no answer: 8 9 for all columns, or COLUMN=8,9 for one"
    add("--missing", action="extend", nargs="+", metavar="CODE", help=codes)
    add("--text", **COLUMNS, help="columns to keep as typed, such as postcodes")
    add("--no-value-labels", dest="value_labels", **OFF, help="keep SPSS and Stata codes")
    apart = "keep labels apart that differ in spacing or punctuation"
    add("--no-merge-labels", dest="merge_labels", **OFF, help=apart)


def add_rankings(parser: argparse.ArgumentParser, designs: bool = False) -> None:
    """Add the options that say which columns hold rankings, and what they mean."""
    add = parser.add_argument_group("rankings", "By default the columns are detected.").add_argument
    add("--items", **NAMES, help="the items: their columns, or the names in the cells")
    add("--positions", **COLUMNS, help="the columns of an order, from best to worst")
    layouts = "a column an item (ranks, ratings), a position (orders) or both (grid); or tasks"
    names = ["ranks", "orders", "ratings", "long", "best_worst", "grid"]
    add("--layout", type=option_word, choices=names, help=layouts)
    add_roles(add)
    add("--question", type=number_or_text, help="one of several rankings: words, code or number")
    gaps = "an item without a rank is below the ranked ones, was not shown, or is to be summed out"
    add("--unranked", choices=["below", "unseen", "missing"], help=gaps)
    add("--ties", choices=["unknown", "equal"], help="equal ranks hide an order, or are real ties")
    add("--best", choices=["low", "high"], help="which end of the ranks or ratings is preferred")
    add("--scale", **LIST, metavar="POINT", help="the points of ratings, from low to high")
    rules = ["usual", "two_skips", "skip_overvotes"]
    faults = "how to count ballots that skip, repeat or overvote a position"
    add("--ballot-rules", type=option_word, choices=rules, help=faults)
    if designs:
        add("--drop-blank", **SWITCH, help="leave rows that rank nothing out of the design too")
    _add_tasks(parser)


def add_roles(add: Callable[..., argparse.Action]) -> None:
    """Add the roles of columns."""
    roles = "answer, item, task, respondent, shown, weight, tool or covariate"
    add("--roles", action="extend", nargs="+", metavar="COLUMN=ROLE", help=roles)


def _add_tasks(parser: argparse.ArgumentParser) -> None:
    about = "A long table has a row for each item shown. With the default names it is detected."
    add = parser.add_argument_group("several answers a respondent", about).add_argument
    add(
        "--respondent",
        **COLUMN,
        help="who answered; standard errors are then clustered by respondent",
    )
    add("--task", **COLUMN, help="what tells a respondent's tasks apart (task)")
    add("--item", **COLUMN, help="a long table's items (item)")
    add("--rank", **COLUMN, help="a long table's ranks (rank)")
    about = "Lists of columns may be patterns, such as 'MD_*_b'."
    add = parser.add_argument_group("best-worst (MaxDiff)", about).add_argument
    by_task: dict[str, Any] = {"action": "append", "nargs": "+", "metavar": "COLUMN"}
    marks = "the marks of best and worst (choice); in a wide file, once for each task"
    add("--choice", **by_task, help=marks)
    add("--choices", **LIST, metavar="MARK=MEANING", help="other marks, such as 1=best 2=worst")
    add("--best-columns", **COLUMNS, help="in place of --choice, each task's best item")
    add("--worst-columns", **COLUMNS, help="each task's worst item")
    add("--shown", **by_task, help="the items that a task showed; once for each task of a row")
    add("--task-design", metavar="FILE", help="or a table of them: version, task, then the items")
    add("--task-version", dest="version", **COLUMN, help="the version that a respondent saw")
    add("--picks", choices=["item", "position"], help="what best and worst hold, if both would fit")


def add_design(parser: argparse.ArgumentParser) -> None:
    """Add the weights, and the options of ``Design``."""
    group = parser.add_argument_group("weights and survey design")
    one_of, add = group.add_mutually_exclusive_group().add_argument, group.add_argument
    one_of("--weights", **COLUMN, help="sampling weights; standard errors are design-based")
    one_of("--counts", **COLUMN, help="frequencies: a row with 2 counts as two rows; no design")
    one_of("--no-weights", **SWITCH, help="confirm that a column such as n is no weight")
    add("--strata", **COLUMNS, help="the design's strata")
    add("--clusters", **COLUMNS, help="the first-stage units")
    add("--stages", **COLUMNS, help="in place of --clusters, the units of each stage")
    size = "the clusters, or else the rows, in each stratum's population; N1,N2 for two stages"
    add("--population-size", metavar="COLUMN|N", help=size)
    lonely = "how to treat a stratum with one cluster"
    add("--single-cluster", choices=["certain", "center", "average"], help=lonely)
    add("--cr2", **SWITCH, help="correct the design's standard errors for few clusters")

    add = parser.add_argument_group("raking").add_argument
    add("--rake", metavar="FILE", help="a table with the columns margin, category and target")
    add("--rake-total", **NUMBER, help="what the raked weights sum to")
    bounds = "the least and greatest factor on a weight"
    add("--rake-bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help=bounds)
    add("--rake-max-iterations", **COUNT, help="the most passes over the margins (1000)")
    add("--rake-tolerance", **NUMBER, help="the relative gap that a category may keep")

    about = "In this order, after any raking."
    add = parser.add_argument_group("calibration and trimming", about).add_argument
    add("--calibrate", metavar="FILE", help="as for --rake; a numeric total has no category")
    add("--calibrate-total", **NUMBER, help="the population's size, unless counts give it")
    add("--calibrate-method", choices=["linear", "raking", "logit"], help="of the factors (linear)")
    add("--calibrate-bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help=bounds)
    add("--trim-upper", **NUMBER, help="the greatest weight")
    add("--trim-lower", **NUMBER, help="the least weight")
    add("--trim-relative", **SWITCH, help="these two are multiples of the mean weight")

    add = parser.add_argument_group(
        "replicates", "By default standard errors are linearised."
    ).add_argument
    methods = "%(choices)s; the last two only with --replicate-weights"
    add("--replicate", type=option_word, choices=_REPLICATE_METHODS, metavar="METHOD", help=methods)
    add("--replicates", **COUNT, help="how many to make")
    add("--replicate-seed", **COUNT, help="seeds the bootstrap, or forms groups at random")
    add("--fay", **NUMBER, help="for brr, the share of its weight that a left-out half keeps")
    forms = ["conservative", "complement", "average", "difference"]
    add("--form", choices=forms, metavar="FORM", help="the variance formula: %(choices)s")
    add("--center", choices=["mean", "estimate"], help="what the replicates deviate from")
    add("--no-rerake", dest="rerake", **OFF, help="keep the full sample's adjustments")
    add("--replicate-weights", **COLUMNS, help="published replicate weights, such as 'repwt*'")
    add("--replicate-scale", **NUMBER, help="their coefficient, in place of the method's")
    factors = "whether they are factors on the full weights"
    add("--multipliers", action=argparse.BooleanOptionalAction, help=factors)
    add("--df", **NUMBER, help="their degrees of freedom")


def add_iteration(group: argparse._ArgumentGroup) -> None:
    """Add the stopping rule of an iterative fit."""
    group.add_argument("--max-iterations", **COUNT, help="the most iterations")
    group.add_argument("--tolerance", **NUMBER, help="the change at which iteration stops")


def add_preference(parser: argparse.ArgumentParser) -> Any:
    """Add the options that models of rankings and of pairs share, and return their group."""
    model = parser.add_argument_group("model")
    add = model.add_argument
    add("--formula", help='covariates that shift the worths, such as "age + sex"')
    add("--reference", metavar="ITEM", help="the item whose parameters are zero (the last)")
    add("--item-covariates", metavar="FILE", help="a table of the items, named in a column item")
    add("--item-formula", metavar="FORMULA", help="the terms to take from it (all columns)")
    differ = 'terms that differ between the items of an answer, such as "own + price"'
    add("--attribute-formula", metavar="FORMULA", help=differ)
    sides = "in a wide file, an attribute's column for each item or side, such as own=own_a,own_b"
    add("--attributes", action="extend", nargs="+", metavar="NAME=COLUMNS", help=sides)
    add("--ridge", **NUMBER, help="the precision of a prior that keeps estimates finite")
    kinds = ["auto", "exact", "swap", "approximate", "pseudo"]
    about = "of a pattern model: exact, swap, approximate or pseudo (exact if within reach)"
    add("--likelihood", choices=kinds, metavar="KIND", help=about)
    add("--errors", choices=["hessian", "sandwich", "cr2"], help="the kind of standard errors")
    add("--table-strata", **COLUMNS, help="columns that split the deviance's table; not a design")
    add_iteration(model)
    draws: dict[str, Any] = COUNT | {"nargs": "?", "const": 199}
    add("--check", **draws, help="compare the fitted tables with the observed, in N draws (199)")
    add_leaderboard(model)
    _add_whole_patterns(parser)

    add = parser.add_argument_group("latent classes").add_argument
    classes = "3 fits three classes; 1:6 or 2,4 compares these numbers by BIC"
    add("--classes", type=whole_numbers, metavar="N|FROM:TO", help=classes)
    add("--mixing", choices=["respondent", "cell"], help="what belongs to a class (respondent)")
    varying = "terms whose effects differ by class; all of them if none is named"
    add("--varying", nargs="*", metavar="TERM", help=varying)
    add("--membership", metavar="FORMULA", help="covariates of the chance of each class")
    add("--starts", **COUNT, help="the starting points for each number of classes")
    add("--method", choices=["search", "random"], help="how starts are chosen (search)")
    add("--seed", **COUNT, help="the seed of the starts and of any draws (0)")
    add("--careless", **SWITCH, help="add a class that answers at random")
    add("--test-classes", **draws, help="test --classes against one fewer, in N draws (199)")
    corrected = "corrected for misclassification"
    add("--class-regression", metavar="FORMULA", help=f"a logit of class, {corrected}")
    add("--class-means", **COLUMNS, help=f"each class's means or proportions, {corrected}")

    add = parser.add_argument_group("each respondent's own utilities").add_argument
    shape = "fit random effects; their covariance is full (the default), diagonal, or of N factors"
    add("--random-effects", nargs="?", const="full", metavar="full|diagonal|N", help=shape)
    add("--draws", **COUNT, help="draws a respondent (as many as are needed)")
    add("--prior", **NUMBER, help="the weight of the covariance's prior (a quarter of the items)")
    return model


def _add_whole_patterns(parser: argparse.ArgumentParser) -> None:
    about = "These model each respondent's pairs, ratings or occasions together."
    add = parser.add_argument_group("whole patterns", about).add_argument
    terms: dict[str, Any] = {"nargs": "?", "const": "each", "choices": ["each", "common", "none"]}
    add("--dependence", **terms, help="terms for the pairs that share an item (none)")
    gaps = ["shift", "common", "item", "pair", "item_answer", "pair_answer"]
    add("--gaps", type=option_word, choices=gaps, metavar="MODEL", help="of blanks: %(choices)s")
    add("--gap-terms", **NAMES, help="the items, or pairs as A-B, that get terms (all with gaps)")
    add("--occasion", **COLUMN, help="when a row was answered; needs --respondent")
    add("--carry-over", **terms, help="terms for a pair on successive occasions (each)")


def add_leaderboard(group: argparse._ArgumentGroup) -> None:
    """Add the items' ranks with their intervals."""
    scopes, about = ["each", "simultaneous"], "ranks with intervals for each item, or all at once"
    group.add_argument("--leaderboard", nargs="?", const="each", choices=scopes, help=about)


def add_running(parser: argparse.ArgumentParser, out: str | None = None) -> None:
    """Add where to compute and what to write."""
    add = parser.add_argument_group("output").add_argument
    add("--json", **SWITCH, help="print the tidy result as JSON, and nothing else")
    default = f" ({out})" if out else ""
    add("--out", metavar="DIR", default=out, help=f"write a report, tables and plots{default}")
    add("--save", metavar="FILE", help="save the result for rankjax.load")
    group = parser.add_argument_group("computing")
    group.add_argument("--device", help="cpu, gpu, gpu:1, tpu or all")
    add = group.add_mutually_exclusive_group().add_argument
    add("--precision", choices=["float64", "float32"], help="of the arithmetic (float64)")
    short = "short for --precision float32"
    add("--float32", dest="precision", action="store_const", const="float32", help=short)
