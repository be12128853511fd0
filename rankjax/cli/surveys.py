"""``rankjax estimate``."""

import argparse

import pandas as pd

from rankjax.cli.designs import build_design
from rankjax.cli.output import Output, beside, flat
from rankjax.cli.reading import read_table
from rankjax.cli.values import given, refuse
from rankjax.cli.wording import passing

_NEEDS = {"interval": "proportion", "at": "quantile", "rank_scores": "rank_test", "rank_test": "by"}


def estimate(args: argparse.Namespace) -> Output:
    """Estimate totals, means, counts, proportions, ratios and quantiles, or describe the design."""
    frame, reading = read_table(args)
    design, _ = build_design(args, frame)
    for option, needed in _NEEDS.items():
        if getattr(args, needed) is None:
            refuse(args, [option], f"needs --{needed.replace('_', '-')}.")
    asked = given(args, "total", "mean", "count")
    results = [(kind, getattr(design, kind)(names, by=args.by)) for kind, names in asked.items()]
    if args.proportion is not None:
        shares = design.proportion(args.proportion, by=args.by, **given(args, "interval"))
        results.append(("proportion", shares))
    results += [
        ("ratio", design.ratio(top, bottom, by=args.by)) for top, bottom in args.ratio or ()
    ]
    if args.quantile is not None:
        with passing(args, quantiles="--at"):
            results.append(("quantile", design.quantile(args.quantile, args.at or 0.5, by=args.by)))
    for name in args.rank_test or ():
        test = design.rank_test(name, args.by, method=args.rank_scores or "wilcoxon")
        results.append(("rank_test", test))

    def tidy() -> pd.DataFrame:
        tables = [flat(pd.concat({kind: each.tidy()}, names=["kind"])) for kind, each in results]
        joined = pd.concat([table.astype(object) for table in tables], ignore_index=True)
        # The kinds differ in their labels, which come first.
        labels = [name for name in ("kind", "variable", "level", "quantile") if name in joined]
        return joined[[*labels, *joined.columns.drop(labels)]]

    if results:
        sections = [result.summary() for _, result in results]
        output = Output(reading=reading, sections=sections, result=design, tidy=tidy)
        output.saved = {"design": design, "estimates": [result for _, result in results]}
        for kind in dict.fromkeys(kind for kind, _ in results if kind != "rank_test"):
            plots = [result.plot for own, result in results if own == kind]
            for number, plot in enumerate(plots, 1):
                output.plots[f"{kind}-{number}" if len(plots) > 1 else kind] = plot
    else:
        refuse(args, ["by"], "needs something to estimate, such as --mean or --total.")
        sections = [design.summary()]
        output = Output(reading=reading, sections=sections, result=design, tidy=design.tidy)
    if args.rake is not None or args.calibrate is not None:
        output.tables["raking"] = lambda: design.margins
    output.row_tables["weights"] = lambda: beside(design.weights.rename("final_weight"), frame)
    return output
