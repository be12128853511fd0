"""``rankjax estimate``."""

import argparse

import pandas as pd

from rankjax.cli.designs import build_design
from rankjax.cli.output import Output, beside, flat
from rankjax.cli.reading import read_table
from rankjax.cli.values import given, refuse


def estimate(args: argparse.Namespace) -> Output:
    """Estimate totals, means, counts, proportions and ratios, or describe the design."""
    frame, reading = read_table(args)
    design, _ = build_design(args, frame)
    asked = given(args, "total", "mean", "count", "proportion")
    results = [(kind, getattr(design, kind)(names, by=args.by)) for kind, names in asked.items()]
    results += [
        ("ratio", design.ratio(top, bottom, by=args.by)) for top, bottom in args.ratio or ()
    ]

    def tidy() -> pd.DataFrame:
        tables = [flat(pd.concat({kind: each.tidy()}, names=["kind"])) for kind, each in results]
        # Counts have more label columns than totals, and labels come first.
        widest = max(tables, key=lambda table: table.shape[1]).columns
        joined = pd.concat([table.astype(object) for table in tables], ignore_index=True)
        return joined[[*widest, *joined.columns.difference(widest)]]

    if results:
        sections = [result.summary() for _, result in results]
        output = Output(reading=reading, sections=sections, result=design, tidy=tidy)
        output.saved = {"design": design, "estimates": [result for _, result in results]}
    else:
        refuse(args, ["by"], "needs something to estimate, such as --mean or --total.")
        sections = [design.summary()]
        output = Output(reading=reading, sections=sections, result=design, tidy=design.tidy)
    if args.rake is not None:
        output.tables["raking"] = lambda: design.margins
    output.row_tables["weights"] = lambda: beside(design.weights.rename("final_weight"), frame)
    return output
