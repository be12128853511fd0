"""Build a survey design from its flags."""

import argparse
import contextlib
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import rankjax as rj
from rankjax.cli import flags
from rankjax.cli.reading import read_other_table
from rankjax.cli.values import as_label, given, matching_columns, number_or_text, refuse
from rankjax.cli.wording import passing
from rankjax.data.frames import require_columns
from rankjax.errors import DataError, quote

_MARGIN_COLUMNS = ["margin", "category", "target"]


def optional_design(args: argparse.Namespace, frame: pd.DataFrame) -> "rj.Design | None":
    """Return the design if any of its flags was typed."""
    return build_design(args, frame)[0] if given(args, *flags.DESIGN) else None


def build_design(args: argparse.Namespace, frame: pd.DataFrame) -> "tuple[rj.Design, list[Any]]":
    """Return the design on a table's rows, and the columns that it uses."""
    refuse(
        args, ["counts"], "cannot be part of a survey design. For sampling weights use --weights."
    )
    if args.rake is None:
        refuse(args, flags.RAKING, "needs --rake.")
    if args.calibrate is None:
        refuse(args, flags.CALIBRATION, "needs --calibrate.")
    if args.trim_upper is None and args.trim_lower is None:
        refuse(args, flags.TRIMMING, "needs --trim-upper or --trim-lower.")
    if not given(args, *flags.ADJUSTMENTS):
        refuse(args, ["rerake"], "needs --rake, --calibrate or trimming.")
    if args.replicate is None:
        refuse(args, flags.REPLICATION, "needs a method, such as --replicate jackknife.")
    used = [args.weights, *_sizes(args, frame), *(args.strata or ())]
    used += [*(args.clusters or ()), *(args.stages or ())]
    if args.replicate_weights is None:
        design = _sampled(args, frame)
    else:
        others = [name for name in frame.columns if name != args.weights]
        columns = require_columns(frame, matching_columns(others, args.replicate_weights))
        design, used = _published(args, frame, columns), used + columns
    for name, own in ("rake", flags.RAKING), ("calibrate", flags.CALIBRATION):
        if getattr(args, name) is not None:
            margins = _read_margins(getattr(args, name), f"--{name}", frame)
            used += [each for key in margins for each in (key if isinstance(key, tuple) else [key])]
            with _step(args, name, *own) as options:
                design = getattr(design, name)(margins, **options)
    if given(args, *flags.TRIMMING):
        with _step(args, "trim", *flags.TRIMMING) as options:
            design = design.trim(**options)
    if args.replicate is not None and args.replicate_weights is None:
        with _step(args, "replicate", "fay", "center", *flags.MADE_REPLICATES) as options:
            design = design.replicate(args.replicate, **options)
    return design, [name for name in frame.columns if name in used]


def _sampled(args: argparse.Namespace, frame: pd.DataFrame) -> "rj.Design":
    refuse(args, flags.PUBLISHED_REPLICATES, "needs --replicate-weights.")
    options = given(args, "weights", *flags.SAMPLING)
    for name in {"strata", "clusters"} & options.keys():
        columns = require_columns(frame, options[name])
        options[name] = columns[0] if len(columns) == 1 else columns
    if sizes := _sizes(args, frame):
        options["population_size"] = sizes if args.stages else sizes[0]
    if options.pop("cr2", None):
        options["errors"] = "cr2"
    with _step(args, "design"):
        return rj.Design(frame, **options)


def _sizes(args: argparse.Namespace, frame: pd.DataFrame) -> list[Hashable]:
    """The population size of each stage, as a column's name or a number."""
    typed = args.population_size
    if typed is None:
        return []
    words = typed.split(",") if args.stages and typed not in frame.columns else [typed]
    return [word if word in frame.columns else number_or_text(word.strip()) for word in words]


def _published(
    args: argparse.Namespace, frame: pd.DataFrame, columns: list[Hashable]
) -> "rj.Design":
    clash = "does not go with --replicate-weights, which already hold the design."
    refuse(args, [*flags.SAMPLING, *flags.MADE_REPLICATES], clash)
    if args.weights is None:
        raise DataError("--replicate-weights needs the full sample's weights as --weights.")
    with _step(args, "replicate", "fay", "center", *flags.PUBLISHED_REPLICATES) as options:
        return rj.Design.from_replicates(
            frame, weights=args.weights, replicates=columns, method=args.replicate, **options
        )


@contextlib.contextmanager
def _step(args: argparse.Namespace, step: str, *names: str) -> Iterator[dict[str, Any]]:
    """Yield the typed options of a step, as the library calls them: ``rake_total`` is ``total``."""
    options = {name: name.removeprefix(f"{step}_") for name in names}
    own = {option: args.flags[name] for name, option in options.items()}
    with passing(args, **{"weights": "--weights", "method": "--replicate"} | own):
        yield {options[name]: value for name, value in given(args, *names).items()}


def _read_margins(path: str, flag: str, frame: pd.DataFrame) -> dict[Hashable, Any]:
    """Read a row a category. A joint margin joins its columns, and its labels, with colons."""
    table = _margins_table(path, flag)
    margins: dict[Hashable, Any] = {}
    for margin, rows in table.groupby("margin", sort=False, observed=True):
        if rows["category"].isna().any():
            if len(rows) > 1:
                raise DataError(
                    f"{flag}: {quote(margin)} has a row without a category, which is a numeric "
                    "total, and other rows too. Keep one total, or fill in the categories."
                )
            margins[as_label(margin, frame.columns)] = rows["target"].item()
            continue
        names = [margin] if margin in frame.columns else str(margin).split(":")
        columns = require_columns(frame, [as_label(name, frame.columns) for name in names])
        levels = [frame[name].dropna().unique().tolist() for name in columns]
        targets = margins.setdefault(_one_or_tuple(columns), {})
        for category, target in zip(rows["category"], rows["target"].tolist(), strict=True):
            words = category.split(":", len(columns) - 1)
            label = _one_or_tuple(list(map(as_label, words, levels)))
            if len(words) < len(columns) or label in targets:
                fault = "is listed twice" if label in targets else "needs a label for each column"
                raise DataError(
                    f"{flag}: the category {quote(category)} of {quote(margin)} {fault}."
                )
            targets[label] = target
    return margins


def _margins_table(path: str, flag: str) -> pd.DataFrame:
    needs = "the columns margin, category and target, with targets such as 4421 or 0.51"
    errors = []
    # The labels must be kept as typed, so their columns are named before the file is read.
    for spelled in (str.lower, str.title, str.upper):
        try:
            table = read_other_table(path, flag, needs, text=map(spelled, _MARGIN_COLUMNS[:2]))
        except DataError as error:
            errors.append(error)
            continue
        table = table.rename(columns=str.lower)
        filled = _MARGIN_COLUMNS if flag == "--rake" else ["margin", "target"]
        if list(table).count("target") != 1 or table[filled].isna().any(axis=None):
            raise DataError(f"{flag}: every row of {path!r} must fill {needs}.")
        numbers = pd.to_numeric(table["target"].astype(object), errors="coerce")
        for row, cell in table["target"][~np.isfinite(numbers)].items():
            raise DataError(
                f"{flag}: Row {row}, column 'target' holds {quote(cell)}, which is not a number. "
                "Write targets such as 4421 or 0.51."
            )
        return table
    raise errors[0]


def _one_or_tuple(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else tuple(parts)
