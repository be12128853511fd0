"""The flags that ask ``fit`` and ``pairs`` for a model of whole patterns."""

import argparse
from typing import Any

import rankjax as rj
from rankjax.cli.values import as_label, given, refuse
from rankjax.errors import DataError

_TERMS = {"each": True, "common": "common", "none": False}


def fit_single(args: argparse.Namespace, data: Any, options: dict[str, Any]) -> Any:
    """Fit the model without classes that the flags ask for."""
    if (terms := _terms(args, data)) is None:
        return rj.fit_model(data, args.formula, **options)
    if args.occasion is None:
        return rj.fit_paired_pattern(data, args.formula, **terms, **options)
    return rj.fit_repeated(data, args.formula, occasion=args.occasion, **terms, **options)


def for_classes(args: argparse.Namespace, data: Any) -> tuple[Any, dict[str, Any]]:
    """Return the data for a mixture, and its ``model`` if the flags ask for whole patterns."""
    if (terms := _terms(args, data)) is None:
        return data, {}
    if args.gaps == "shift":
        raise DataError("--gaps shift does not go with --classes. Test it without them.")
    linked = data if args.occasion is None else rj.link_occasions(data, occasion=args.occasion)
    return linked, {"model": rj.PairedPattern(**terms)}


def _terms(args: argparse.Namespace, data: Any) -> dict[str, Any] | None:
    if args.occasion is None:
        refuse(args, ["carry_over"], "needs --occasion.")
    if args.gaps is None or args.occasion is not None:
        refuse(args, ["gap_terms"], "needs --gaps, and one occasion.")
    if not given(args, "dependence", "gaps", "occasion"):
        return None
    others = ["model", "order_effect", "match_formula"]
    refuse(args, others, "does not go with --dependence, --gaps or --occasion.")
    terms = {"dependence": _TERMS[args.dependence or "none"], "missing": args.gaps or "ignorable"}
    if args.occasion is not None:
        if data._respondent is None:
            raise DataError("--occasion needs --respondent, to link each person's rows.")
        terms["carry_over"] = _TERMS[args.carry_over or "each"]
    if args.gap_terms is not None:
        terms["missing_terms"] = [as_label(word, data.items) for word in args.gap_terms]
    return terms
