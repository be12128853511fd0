"""Encode the covariates that favour the first item of a pair."""

from collections.abc import Callable
from dataclasses import replace

from rankjax.data.formula import Covariates
from rankjax.errors import DataError, quote, warn
from rankjax.preference.fitting.options import Specification


def match_covariates(specification: Specification, encode: Callable[..., Covariates]) -> Covariates:
    """Encode ``match_formula``, whose intercept is the order effect.

    Without one a factor needs a column for every level, or its first would have no advantage.
    """
    formula = specification.match_formula
    match = encode(formula)
    encoding = match.encoding
    if formula is not None and encoding.columns == ("Intercept",):
        raise DataError("match_formula has no terms. For a constant, pass order_effect=True.")
    if specification.order_effect or "Intercept" not in encoding.terms:
        return match
    products = ([encoding.factors[at] for at in each.factors] for each in encoding.products)
    of_levels = [own for own in products if all(each.levels is not None for each in own)]
    factors = [factor for own in of_levels for factor in own]
    if any(each.levels is not None and each.levels.inferred_type != "boolean" for each in factors):
        return encode(formula, intercept=False)
    if not factors:
        return match
    note = warn(
        f"Where {quote(factors[0].label)} is False, the first item is taken to have no advantage. "
        "Pass order_effect=True to estimate one there too, or code it as 0 and 1 if that is meant."
    )
    return replace(match, notes=(*match.notes, note))
