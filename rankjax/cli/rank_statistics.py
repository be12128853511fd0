"""``rankjax mean-ranks`` and ``rankjax rank-test``."""

import argparse
from typing import TYPE_CHECKING, Any

import rankjax as rj
from rankjax.cli.designs import build_design, optional_design
from rankjax.cli.flags import DESIGN, RANKING
from rankjax.cli.judging import add_leaderboard
from rankjax.cli.output import Output, captioned
from rankjax.cli.reading import read_rankings, read_table
from rankjax.cli.values import given, refuse
from rankjax.cli.wording import passing
from rankjax.errors import DataError, listing, message_of, quote, warn

if TYPE_CHECKING:
    import pandas as pd

    from rankjax.inference.report import Result

_TESTS = ("friedman", "extreme-rank-sums", "multiple-range")
_BLOCKS = ("columns", "block", "treatment", "value", "ascending")


def mean_ranks(args: argparse.Namespace) -> Output:
    """Estimate mean ranks, test indifference, and fit any formula."""
    data, reading = read_rankings(args)
    design = optional_design(args, data.covariates)
    pool: Any = {None: False, "all": True}.get(args.pool, args.pool)
    if args.formula is not None and args.by is None:
        refuse(args, ["leaderboard"], "ranks the observed groups, so name them with --by.")
        return _gsk_output(rj.fit_gsk(data, args.formula, pool=pool, design=design), reading)
    means = rj.mean_ranks(data, args.by, design=design)
    if args.formula is None:
        output = Output(reading=reading, sections=[], result=means, tidy=means.tidy)
        output.plots["mean-ranks"] = means.plot
    else:
        output = _gsk_output(rj.fit_gsk(means, args.formula, pool=pool), reading)
        output.tables["mean-ranks"] = means.tidy
    first: list[str] = [means.summary()]
    try:
        tests = means.indifference(pool=pool)
    except DataError as error:
        warn("Indifference was not tested. " + message_of(error))
    else:
        first.append(captioned("Tests that all items have the same expected rank", tests))
        output.tables["indifference"] = lambda: tests
    output.sections[:0] = first
    add_leaderboard(output, args, means)
    return output


def _gsk_output(fit: "rj.gsk.GSKFit", reading: list[str]) -> Output:
    return Output(
        reading=reading,
        sections=[fit.summary()],
        result=fit,
        tidy=fit.tidy,
        tables={"tests": fit.tests, "predicted": fit.predict},
        plots={"mean-ranks": fit.plot},
    )


def rank_test(args: argparse.Namespace) -> Output:
    """Run the tests on rankings, or on a table of blocks and treatments."""
    tests = _chosen_tests(args)
    data, reading, options = _read_blocks(args)
    options |= given(args, "drop_incomplete")
    if given(args, *DESIGN):
        options["design"], used = build_design(
            args, data.covariates if isinstance(data, rj.Rankings) else data
        )
        if not isinstance(data, rj.Rankings) and options["items"] is None and args.value is None:
            options["items"] = data.columns.drop([*used, *(args.block or ())], errors="ignore")
    results: dict[str, Any] = {}
    with passing(args, items="--columns"):
        for name in tests:
            results[name] = _run_test(args, name, data, options)
    ranges = results.get("multiple-range")
    return Output(
        reading=reading,
        sections=[result.summary() for result in results.values()],
        result=results[tests[0]],
        tidy=results[tests[0]].tidy,
        tables={name: results[name].tidy for name in tests[1:]},
        plots={} if ranges is None else {"critical-difference": ranges.plot},
    )


def _run_test(
    args: argparse.Namespace, name: str, data: "rj.Rankings | pd.DataFrame", options: dict[str, Any]
) -> "Result":
    if name == "friedman":
        return rj.friedman(data, **options)
    if name == "multiple-range":
        return rj.multiple_range(data, **options, **given(args, "alpha", "method", "correct_ties"))
    with passing(args, method="--tails"):
        own: dict[str, Any] = given(args, "alpha") | {"method": args.tails or "auto"}
        return rj.extreme_rank_sums(data, **options, **own)


def _chosen_tests(args: argparse.Namespace) -> list[str]:
    tests = list(dict.fromkeys(name.replace("_", "-") for name in args.tests or _TESTS))
    if unknown := [name for name in tests if name not in _TESTS]:
        raise DataError(f"--tests {quote(unknown[0])} is not known. Choose from {listing(_TESTS)}.")
    unused = ["alpha"] if tests == ["friedman"] else []
    unused += [] if "extreme-rank-sums" in tests else ["tails"]
    unused += [] if "multiple-range" in tests else ["method", "correct_ties"]
    refuse(args, unused, "does not apply to the chosen --tests.")
    return tests


def _read_blocks(
    args: argparse.Namespace,
) -> tuple["rj.Rankings | pd.DataFrame", list[str], dict[str, Any]]:
    if options := given(args, *_BLOCKS):
        refuse(args, RANKING, "describes rankings, not a table of blocks and treatments.")
        frame, reading = read_table(args)
        items = options.pop("columns", None) or None
        return frame, reading, options | {"items": items, "weights": args.counts}
    try:
        return *read_rankings(args), {}
    except DataError as error:
        if given(args, *RANKING) or error._about != "items":
            raise
        raise DataError(
            message_of(error) + " For a table of measurements, pass --columns or --block."
        ) from None
