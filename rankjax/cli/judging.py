"""What the command adds to a fit on request: checks, leaderboards and follow-ups of classes."""

import argparse
from typing import Any

from rankjax.cli.output import Output, captioned
from rankjax.cli.values import given


def add_result(output: Output, name: str, result: Any, *, plot: bool = True) -> None:
    """Print a further result, and offer its table and any plot under ``name``."""
    output.sections.append(result.summary())
    output.tables[name] = result.tidy
    if plot:
        output.plots[name] = result.plot


def add_leaderboard(output: Output, args: argparse.Namespace, ranked: Any) -> None:
    """Add the items' ranks with their intervals, if they were asked for."""
    if args.leaderboard is not None:
        together = args.leaderboard == "simultaneous"
        table = ranked.leaderboard(simultaneous=together)
        scope = "all items at once" if together else "each item on its own"
        output.sections.append(captioned(f"Ranks, with 95% intervals for {scope}", table))
        output.tables["leaderboard"] = lambda: table


def add_judgements(output: Output, args: argparse.Namespace) -> None:
    """Add all that was asked of a preference fit."""
    fitted = output.result
    add_leaderboard(output, args, fitted)
    if args.check is not None:
        check = fitted.check(draws=args.check, **given(args, "seed"))
        add_result(output, "check", check)
        output.tables["check-tests"] = lambda: check.tests
    if args.class_regression is not None:
        logit = fitted.class_regression(args.class_regression, method="ml")
        add_result(output, "class-regression", logit, plot=False)
    if args.class_means is not None:
        add_result(output, "class-means", fitted.class_means(args.class_means))
