"""``rankjax scale`` and ``rankjax score``."""

import argparse
import os
import re
from typing import TYPE_CHECKING, Any

import pandas as pd

import rankjax as rj
from rankjax.cli.designs import build_design, optional_design
from rankjax.cli.flags import DESIGN, TABLE_SHAPE
from rankjax.cli.output import Output, beside
from rankjax.cli.reading import read_table
from rankjax.cli.values import as_label, given, missing_codes, refuse
from rankjax.data.frames import row_weights
from rankjax.data.readers.identifiers import identifiers, warn_of_other_roles
from rankjax.errors import listing, warn

if TYPE_CHECKING:
    from rankjax.scaling import AldrichMcKelvey, BasicSpace, TransposedSpace

    Scaled = AldrichMcKelvey | BasicSpace | TransposedSpace

_SPACE = ("dims", "min_answers", "method", "max_iterations", "tolerance")
# A control file has a line of whole numbers, and below it a Fortran format.
_CONTROL_CARDS = re.compile(rb"^ *\d+(?:[ \t]+\d+){2,4} *\n[-\s\d]*\(.*[AIFX].*\) *$", re.I | re.M)


def scale(args: argparse.Namespace) -> Output:
    """Fit a basic space, its transpose or Aldrich–McKelvey scaling."""
    if not args.aldrich_mckelvey:
        refuse(args, ["self_placement"], "needs --aldrich-mckelvey.")
    if args.control or _is_control_file(args.file):
        return _run_control_file(args)
    refuse(args, ["data"], "applies to a control file, and FILE was taken for a table.")
    if args.draws is None:
        refuse(args, ["seed"], "needs --draws.")
    else:
        refuse(
            args, DESIGN, "makes a design, which --draws would ignore. Use --replicate bootstrap."
        )

    # Codes such as 8 and 9 are meant for the scales, not for strata, weights or identifiers.
    missing, codes = missing_codes(args.missing), None
    if isinstance(missing, list):
        codes = [code for code in missing if not isinstance(code, str)] or None
        missing = [code for code in missing if isinstance(code, str)] or None
    frame, reading = read_table(args, missing=missing)
    design, used = build_design(args, frame) if given(args, *DESIGN) else (None, [args.counts])
    items = args.items or [name for name in frame if name not in [*used, args.self_placement]]
    if not args.items and (numbers := identifiers(frame, items)):
        items = [name for name in items if name not in numbers]
        warn(f"{listing(numbers)} numbers the rows, and was not scaled. --items names the scales.")
    if not args.items:
        warn_of_other_roles(frame, items)
    options = {"items": items, "missing": codes, "weights": args.counts, "design": design}
    options |= _left(args) | {"weight_kind": _weight_kind(args, frame)}
    fit: Scaled
    if args.aldrich_mckelvey:
        refuse(
            args, ["dims", "max_iterations", "tolerance"], "does not apply to --aldrich-mckelvey."
        )
        options |= given(args, "method", "min_answers")
        fit = rj.aldrich_mckelvey(frame, self_placement=args.self_placement, **options)
    else:
        method = rj.basic_space_transpose if args.transpose else rj.basic_space
        fit = method(frame, **options, **given(args, *_SPACE))
    if args.draws is not None:
        fit = fit._with_bootstrap(fit.bootstrap(args.draws, **given(args, "seed")))
    return _scaling_output(fit, reading, frame.drop(columns=items))


def score(args: argparse.Namespace) -> Output:
    """Fit optimal scores."""
    frame, reading = read_table(args)
    options = given(args, "method", "max_iterations", "tolerance")
    if args.anchors is not None:
        outcome = args.formula.partition("~")[0].strip(" `")
        labels = frame[outcome].dropna().unique().tolist() if outcome in frame else []
        options["anchors"] = [as_label(word, labels) for word in args.anchors]
    design = optional_design(args, frame)
    fit = rj.optimal_scoring(frame, args.formula, weights=args.counts, design=design, **options)
    return Output(
        reading=reading,
        sections=[fit.summary()],
        result=fit,
        tidy=fit.tidy,
        tables={"scores": fit.scale.tidy, "classification": fit.classification_table},
        row_tables={"predicted": lambda: beside(fit.predict(), frame)},
        plots={"scores": fit.plot},
    )


def _is_control_file(name: str) -> bool:
    path = os.path.expanduser(name)
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):  # a pipe can be read only once
        return False
    with open(path, "rb") as file:
        start = b"\n".join(file.read(4_096).replace(b"\0", b"").splitlines()[:12])
    return path.lower().endswith(".ctl") or bool(_CONTROL_CARDS.search(start))


def _run_control_file(args: argparse.Namespace) -> Output:
    unusable = [*TABLE_SHAPE, *DESIGN, "counts", "weight_kind", "transpose", "aldrich_mckelvey"]
    refuse(args, unusable, "does not apply to a control file. Save the data as a table to use it.")
    control = rj.read_control_file(args.file, **given(args, "data", "encoding"))
    if args.draws is None and control.draws is None:
        refuse(args, ["seed"], "needs --draws.")
    options = given(args, *_SPACE, "items", "draws", "seed") | _left(args)
    if args.missing is not None:
        codes = missing_codes(args.missing)
        options["missing"] = control.missing | codes if isinstance(codes, dict) else codes
    source = f"{len(control.frame):,} rows from {str(control.data_path)!r}"
    reading = [f"Read the control file {args.file!r} ({control.title}) and {source}."]
    fit = control.run(**options)
    return _scaling_output(fit, [*reading, *control.notes], control.frame[[]])


def _weight_kind(args: argparse.Namespace, frame: pd.DataFrame) -> str | None:
    """Whole ``--counts`` are what the flag says. Fractions leave the library to guess, and warn."""
    if args.counts is None:
        refuse(args, ["weight_kind"], "describes --counts. For a design's weights use --weights.")
        return None
    return args.weight_kind or (None if (row_weights(frame, args.counts) % 1).any() else "counts")


def _left(args: argparse.Namespace) -> dict[str, Any]:
    return {"left": args.left[0] if len(args.left) == 1 else args.left} if args.left else {}


def _scaling_output(fit: "Scaled", reading: list[str], others: pd.DataFrame) -> Output:
    output = Output(reading=reading, sections=[fit.summary()], result=fit, tidy=fit.tidy)
    output.row_tables["respondents"] = lambda: beside(fit.respondents, others)
    exports = fit._exports()
    output.tables |= exports.tables
    output.plots |= exports.figures
    return output
