"""``rankjax fit`` and ``rankjax pairs``."""

import argparse
from typing import TYPE_CHECKING, Any

import pandas as pd

import rankjax as rj
from rankjax.cli.comparisons import comparisons
from rankjax.cli.designs import optional_design
from rankjax.cli.flags import DESIGN
from rankjax.cli.judging import add_judgements, add_result
from rankjax.cli.output import Output, beside
from rankjax.cli.reading import read_other_table, read_rankings, read_table
from rankjax.cli.values import as_label, given, refuse, split
from rankjax.cli.whole_patterns import fit_single, for_classes
from rankjax.data.frames import require_columns
from rankjax.errors import DataError

if TYPE_CHECKING:
    from rankjax.preference import PairMixture, RankingMixture

_MODEL = ("item_formula", "attribute_formula", "ridge", "errors", "max_iterations", "tolerance")
_MIXTURE = ("mixing", "varying", "membership", "starts", "method", "seed", "careless")
_EFFECTS = ("draws", "prior")
_FOLLOW_UPS = ("class_regression", "class_means")
_UNTESTED = ("mixing", "method", "table_strata", "errors", "max_iterations", "tolerance")


def fit(args: argparse.Namespace) -> Output:
    """Fit a model of rankings."""
    _check_classes(args)
    data, reading = read_rankings(args)
    output = _fit(args, data, data.covariates, reading)
    if data._best_worst:
        output.tables["shares"] = lambda: _shares(output.result)
        output.tables["counts"] = data.count_scores
    return output


def _shares(fitted: Any) -> pd.DataFrame:
    rescaled = fitted.preference_shares(kind="rescaled").add_prefix("rescaled_")
    return pd.concat([fitted.preference_shares(), rescaled], axis=1)


def pairs(args: argparse.Namespace) -> Output:
    """Fit a model of paired comparisons."""
    _check_classes(args)
    frame, reading = read_table(args)
    data = comparisons(args, frame)
    reading += data.notes
    return _fit(args, data, frame, reading)


def _fit_output(fitted: Any, reading: list[str]) -> Output:
    """Return the summary, tables and plots of any preference model."""
    output = Output(reading=reading, sections=[fitted.summary()], result=fitted, tidy=fitted.tidy)
    output.tables["worths"] = fitted.worths
    output.plots["worths"] = fitted.plot
    if fitted._study.data._occasion in fitted._study.predictor.encoding.variables:
        output.tables["changes"] = fitted.changes
    return output


def mixture_output(mixture: "RankingMixture | PairMixture", reading: list[str]) -> Output:
    """Add the classes' sizes and effects to the output of any fit."""
    output = _fit_output(mixture, reading)
    if len(mixture.masses) > 1:
        output.tables["classes"] = lambda: pd.concat([mixture.masses, mixture.shares], axis=1)
    if mixture.classes > 1:
        output.plots["class-effects"] = mixture.plot_effects
    return output


def _check_classes(args: argparse.Namespace) -> None:
    counts = args.classes or [1]
    if len(counts) > 1 or counts == [1]:
        refuse(args, ["test_classes"], "needs one number of --classes, two or more.")
    if args.test_classes is not None:
        refuse(args, _UNTESTED, "does not go with --test-classes.")
    if args.random_effects is not None:
        others = [name for name in (*_MIXTURE, *_FOLLOW_UPS) if name != "seed"]
        others += ["classes", "table_strata", "likelihood", "dependence", "gaps", "occasion"]
        others += ["carry_over", "gap_terms"]
        refuse(args, others, "does not go with --random-effects.")
        return
    refuse(args, _EFFECTS, "needs --random-effects.")
    if counts == [1] and not args.careless:
        idle = [name for name in _MIXTURE if name != "seed" or args.check is None]
        refuse(args, [*idle, *_FOLLOW_UPS], "needs --classes of two or more.")
    elif len(counts) > 1:
        refuse(
            args,
            DESIGN,
            "makes a survey design, under which BIC cannot compare numbers of classes. Choose "
            "the number without the design, then pass both. For frequencies use --counts.",
        )


def _fit(args: argparse.Namespace, data: Any, frame: pd.DataFrame, reading: list[str]) -> Output:
    options = given(args, *_MODEL, "model", "likelihood", "order_effect", "match_formula")
    if args.attribute_formula is None:
        refuse(args, ["attributes"], "needs --attribute-formula.")
    elif args.attributes is not None:
        data = data.with_attributes(_attribute_columns(args.attributes))
    options["reference"] = as_label(args.reference, data.items)
    options["strata"] = args.table_strata
    options["design"] = optional_design(args, frame)
    if args.item_covariates is not None:
        table = read_other_table(args.item_covariates, "--item-covariates", "a column item")
        require_columns(table, "item")
        items = [as_label(str(name), data.items) for name in table["item"]]
        options["item_covariates"] = table.assign(item=items)
    if args.random_effects is not None:
        output = _random_effects(args, data, options | given(args, *_EFFECTS, "seed"), reading)
    elif args.classes in (None, [1]) and not args.careless:
        output = _fit_output(fit_single(args, data, options), reading)
    else:
        data, model = for_classes(args, data)
        output = _fit_classes(args, data, options | model | given(args, *_MIXTURE), reading)
    add_judgements(output, args)
    return output


def _fit_classes(
    args: argparse.Namespace, data: Any, options: dict[str, Any], reading: list[str]
) -> Output:
    counts = args.classes or [1]
    if args.varying == []:
        options["varying"] = True
    if args.test_classes is not None:
        del options["strata"]
        test = rj.test_classes(data, args.formula, counts[0], draws=args.test_classes, **options)
        mixture, output = test.larger, mixture_output(test.larger, reading)
        add_result(output, "class-test", test)
    elif len(counts) == 1:
        mixture = rj.fit_mixture(data, args.formula, counts[0], **options)
        output = mixture_output(mixture, reading)
    else:
        path = rj.select_classes(data, args.formula, counts, **options)
        mixture, output = path.best, mixture_output(path.best, reading)
        output.sections.insert(0, path.summary())
        output.tables["bic"], output.plots["bic"] = path.tidy, path.plot
    output.row_tables["posterior"] = lambda: _posterior(mixture, data)
    return output


def _random_effects(
    args: argparse.Namespace, data: Any, options: dict[str, Any], reading: list[str]
) -> Output:
    del options["strata"]
    word = args.random_effects
    covariance = int(word) if word.isdecimal() else word
    fitted = rj.fit_random_effects(data, args.formula, covariance=covariance, **options)
    output = _fit_output(fitted, reading)
    output.tables |= {"population": fitted.population, "correlation": lambda: fitted.correlation}
    if args.attribute_formula is None:
        output.tables["first-choice"] = lambda: fitted.first_choice_shares().to_frame()
    output.row_tables["utilities"] = lambda: pd.concat(
        [fitted.utilities, fitted.utility_se.add_suffix("_se")], axis=1
    )
    output.plots |= {"spread": fitted.plot_spread, "correlation": fitted.plot_correlation}
    return output


def _posterior(mixture: "RankingMixture | PairMixture", data: Any) -> pd.DataFrame:
    table = mixture.posterior.add_prefix("class_").assign(assigned=mixture.assigned)
    by_row = data._rows_are_tasks and data._respondent is None
    return beside(table, data.covariates, data._file_rows) if by_row else table


def _attribute_columns(words: list[str]) -> dict[str, list[str]]:
    if not all("=" in word for word in words):
        raise DataError("--attributes takes NAME=COLUMNS, such as price=price_a,price_b.")
    return {name: split(columns) for name, columns in (word.split("=", 1) for word in words)}
